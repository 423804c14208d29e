"""Writing PSS/E files: RAW 33, RAW 35 and RAWX.

`export` turns a case into the records of a `Document`. Where the case came from such a file, `merging` puts those into
the source's own records. `raw_text` and `rawx` then give the text.
"""

import os
import warnings
from pathlib import Path

import numpy as np

from qss.formats.raw.sections import RawFile
from qss.formats.raw.translation import translate
from qss.formats.raw_writer import merging
from qss.formats.raw_writer.corrections import number_tables
from qss.formats.raw_writer.defaults import fill_defaults
from qss.formats.raw_writer.document import Document
from qss.formats.raw_writer.export import export
from qss.formats.raw_writer.grid import Grid, solve_quietly
from qss.formats.raw_writer.layouts import NEWEST
from qss.formats.raw_writer.names import fit_names
from qss.formats.raw_writer.notes import Notes
from qss.formats.raw_writer.raw_source import parse_raw
from qss.formats.raw_writer.raw_text import raw_text
from qss.formats.raw_writer.rawx import parse_rawx, rawx_text
from qss.formats.raw_writer.shunts import mend_switched_shunts
from qss.formats.raw_writer.versions import fit_to_version
from qss.model.case import Case, lineage_of
from qss.model.errors import CaseError, DataWarning, Error, warn
from qss.model.files import whole_file

_SAME_V_PU = 1e-6
_UTF_8 = "utf-8"


def write(case: Case, path: str | os.PathLike[str], version: int | None, as_json: bool, encoding: str) -> None:
    """Without a version, a source up to 33 gives 33, and anything else 35."""
    notes = Notes()
    source = _source_of(case, notes)
    if version is None:
        version = 33 if source and source.header["rev"] <= 33 and not as_json else NEWEST
    letters = _UTF_8 if as_json else encoding  # JSON has escapes for what an encoding lacks
    merged = _merged(case, source, version, as_json, letters, notes) if source else None
    if source is None or merged is None:
        source, grid = Document(), export(case, Document(), version, letters)
        document = grid.document
        document.header["title1"] = case.name
        notes.extend(grid.notes)
    else:
        document, grid = merged
    mend_switched_shunts(document, notes)
    _finish(document, source, version, letters, notes)
    if grid.point is not None:
        _check_solution(grid, raw_text(document, version), notes)
    text = rawx_text(document, only_ascii=not encoding.startswith("utf")) if as_json else raw_text(document, version)
    with whole_file(path) as draft:
        draft.write_bytes(text.encode(encoding, "replace"))
    for message in notes.messages():
        warn(f"{path}: {message}")


def _source_of(case: Case, notes: Notes) -> Document | None:
    if (source := lineage_of(case).source) is None or source.format not in ("raw", "rawx"):
        return None
    try:
        if source.format == "rawx":
            return parse_rawx(source.text)
        return parse_raw(source.text, RawFile(source.text, "", []).version)
    except (CaseError, ValueError, OverflowError):
        _note_source_lost(notes)
        return None


def _note_source_lost(notes: Notes) -> None:
    notes.about_file(
        "the records of the source could not be carried over, so the file is written from the case alone, "
        "without the owners, titles and other data that qss does not use"
    )


def _merged(
    case: Case, source: Document, version: int, as_json: bool, encoding: str, notes: Notes
) -> tuple[Document, Grid] | None:
    """The source with the case's changes, and the case's export. None if the result would not be the same grid."""

    def exported_as_read(document: Document) -> Grid:
        finished = _copy(document)
        _finish(finished, source, version, _UTF_8, Notes())
        return export(_read_back(raw_text(finished, version)), source, version, encoding, may_solve=False)

    own_notes = Notes()
    try:
        fit_to_version(source, version, as_json, own_notes)
        fill_defaults(source)
        before = exported_as_read(source)
    except (Error, KeyError):
        _note_source_lost(notes)
        return None
    wanted, document = export(case, source, version, encoding), _copy(source)
    if merging.apply_changes(document, before.document, wanted.document):
        try:
            after = exported_as_read(document).document
        except Error:
            after = Document()
        if not merging.has_same_equipment(after, wanted.document):
            _note_source_lost(notes)
            return None
        merging.overrule(document, after, wanted.document)
    notes.extend(own_notes)
    notes.extend(wanted.notes, but_for=before.notes)
    return document, wanted


def _copy(document: Document) -> Document:
    other = Document()
    other.system, other.other_tables, other.other_groups = document.system, document.other_tables, document.other_groups
    for section in document.sections():
        other[section].update({key: dict(record) for key, record in document[section].items()})
    return other


def _finish(document: Document, source: Document, version: int, encoding: str, notes: Notes) -> None:
    document.header["ic"] = 0  # a whole case, and no changes to another
    number_tables(document)
    fill_defaults(document)
    fit_names(document, source, version, encoding, notes)


def _read_back(text: str) -> Case:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return translate(RawFile(text, "the file", []), Path("the file"), [])


def _check_solution(grid: Grid, text: str, notes: Notes) -> None:
    """Stand-ins are made to give the solved point. Where they do not, the user must know."""
    try:
        v_pu = solve_quietly(_read_back(text)).bus["v_pu"]
    except Error as error:
        notes.about_file(f"the case solves, but the file does not: {error}")
        return
    own = [bus.id for bus in grid.rows("bus") if grid.is_own("bus", bus)]
    written = v_pu.reindex([str(grid.number(bus)) for bus in own]).fillna(0.0).to_numpy()
    gaps = np.abs(grid.point.bus["v_pu"][own].fillna(0.0).to_numpy() - written)
    if gaps.max() > _SAME_V_PU:
        notes.about_file(f"the file solves to other voltages: {gaps.max():.2g} pu off at bus {own[gaps.argmax()]!r}")
