"""PSS/E RAW files, versions 30 to 35.

`tokens`, `layouts` and `sections` turn the text into records; the other modules translate them.
"""

from pathlib import Path

from qss.formats.raw import areas, facts, generators, lcc, motors, network, shunts, taps, transformers, vsc
from qss.formats.raw.draft import Draft
from qss.formats.raw.sections import RawFile
from qss.formats.text import read_text
from qss.model.case import Case, Source, build_case, lineage_of
from qss.model.errors import CaseError


def read(path: Path) -> Case:
    notes: list[str] = []
    text = read_text(path, notes)
    raw = RawFile(text, str(path), notes)
    if raw.header["IC"]:
        notes.append(f"line {raw.header.line}: IC 1 marks changes to another case; read as a whole case")
    draft = Draft(raw)
    for translate in (
        *(network.add_buses, network.add_loads, generators.add_generators, network.group_sections),
        *(network.add_lines, motors.add_induction_machines, areas.add_areas, taps.name_converter_transformers),
        *(lcc.add_two_terminal_lines, vsc.add_vsc_lines, lcc.add_multi_terminal_lines, facts.add_facts_devices),
        *(transformers.add_transformers, shunts.add_shunts, _note_unmodelled),  # these name the converters
    ):
        translate(draft)
    if draft.faults:
        raise CaseError(*(f"{path}: {fault}" for fault in draft.faults))
    case = build_case(path.stem, draft.base_mva, draft.tables(), str(path), notes + draft.notes())
    lineage_of(case).source = Source("raw", text)
    return case


def _note_unmodelled(draft: Draft) -> None:
    records = draft.records
    for device in records["GNE"]:
        draft.note(device, device["NAME"], "a GNE device is not modelled; it is left out")
    for substation in records["substation"]:
        for part in substation.parts:
            message = "an open switch or node in a substation is ignored; its bus stays whole"
            draft.note(part, substation["NAME"] or "", message)
