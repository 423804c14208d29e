"""From a file's records to a case, for RAW and RAWX alike."""

import re
from collections.abc import Sequence
from pathlib import Path

from qss.formats.raw import areas, facts, generators, lcc, motors, network, shunts, taps, transformers, vsc
from qss.formats.raw.draft import Draft, Parsed
from qss.formats.raw.flaws import left_out
from qss.formats.raw.idle import idle_records
from qss.formats.raw.notes import Notes
from qss.model.case import Case, build_case
from qss.model.errors import CaseError

_AT_LINE = re.compile(r"line ([^:]+): (.*)", re.DOTALL)
_PASSES = 3  # the faults of translating, those of validating, and one more for what those hid


def translate(raw: Parsed, path: Path, notes: list[str]) -> Case:
    """A faulty element that does not act is left out, and the rest translated again."""
    if raw.header["IC"]:
        notes.append(f"line {raw.header.line}: IC 1 marks changes to another case; read as a whole case")
    dropped = Notes()
    for _ in range(_PASSES):
        try:
            return _case(raw, path, notes + dropped.texts())
        except CaseError as error:
            faults = [fault.removeprefix(f"{path}: ") for fault in error.faults]
            if remaining := _drop_idle_elements(raw, faults, dropped):
                raise CaseError(*(f"{path}: {fault}" for fault in remaining)) from None
    return _case(raw, path, notes + dropped.texts())


def _case(raw: Parsed, path: Path, notes: list[str]) -> Case:
    draft = Draft(raw)
    for step in (
        *(network.add_buses, network.add_loads, generators.add_generators, network.group_sections),
        *(network.add_lines, motors.add_induction_machines, areas.add_areas, taps.name_converter_transformers),
        *(lcc.add_two_terminal_lines, vsc.add_vsc_lines, lcc.add_multi_terminal_lines, facts.add_facts_devices),
        *(transformers.add_transformers, shunts.add_shunts, _note_unmodelled),  # these name the converters
    ):
        step(draft)
    if draft.faults:
        raise CaseError(*(f"{path}: {fault}" for fault in draft.faults))
    return build_case(path.stem, draft.base_mva, draft.tables(), str(path), notes + draft.notes())


def _drop_idle_elements(raw: Parsed, faults: Sequence[str], dropped: Notes) -> list[str]:
    """Take the idle elements that these faults lie in out of `raw`. Returns the other faults."""
    owners = {
        str(line.line): (section, record)
        for section, record in idle_records(raw.records)
        for line in (record, *record.parts)
    }
    remaining = []
    for fault in faults:
        if (place := _AT_LINE.match(fault)) is None or place[1] not in owners:
            remaining.append(fault)
            continue
        section, record = owners[place[1]]
        if not record.is_lost:
            record.is_lost = True
            dropped.add(record.line, place[2].partition("; ")[0], left_out(section))
    for records in raw.records.values():
        records[:] = [record for record in records if not record.is_lost]
    return remaining


def _note_unmodelled(draft: Draft) -> None:
    for device in draft.records["GNE"]:
        draft.note(device, device["NAME"], "a GNE device is not modelled; it is left out")
    for substation in draft.records["substation"]:
        for part in substation.parts:
            message = "an open switch or node in a substation is ignored; its bus stays whole"
            draft.note(part, substation["NAME"] or "", message)
