"""PSS/E RAW files, versions 29 to 36, and RAWX.

`sections` turns the text of a RAW file into records, and `rawx` that of a RAWX file. `translation` makes a case of
either.
"""

from pathlib import Path

from qss.formats.raw.rawx import RawxFile
from qss.formats.raw.sections import RawFile
from qss.formats.raw.translation import translate
from qss.formats.text import read_text
from qss.model.case import Case, Source, lineage_of


def read(path: Path) -> Case:
    return _read(path, "raw", RawFile)


def read_rawx(path: Path) -> Case:
    return _read(path, "rawx", RawxFile)


def _read(path: Path, format_name: str, parse: type[RawFile] | type[RawxFile]) -> Case:
    notes: list[str] = []
    text = read_text(path, notes)
    case = translate(parse(text, str(path), notes), path, notes)
    lineage_of(case).source = Source(format_name, text)
    return case
