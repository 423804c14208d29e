"""Text that PSS/E can take: on one line, in one kind of quotes, no longer than its field, and in the encoding."""

from qss.formats.raw_writer.document import Document
from qss.formats.raw_writer.layouts import TITLES, fields_of
from qss.formats.raw_writer.notes import Notes

_UNQUOTED = ("title1", "title2")
_QUOTES = ("'", '"')
_WIDE_BLANKS = "\u00a0\u3000"


def fitted(text: str, width: int, encoding: str) -> str:
    line = _one_line(text, encoding)
    line = (line.replace('"', "'") if "'" in line else line)[:width].strip()
    is_in_quotes = line[:1] in _QUOTES and line[-1:] in _QUOTES  # which would pass for a spreadsheet's doubling
    return line.strip("'\" ") if is_in_quotes else line


def _one_line(text: str, encoding: str) -> str:
    if not text.isprintable():
        text = "".join(letter if letter.isprintable() or letter in _WIDE_BLANKS else " " for letter in text)
    return text.encode(encoding, "replace").decode(encoding).strip()


def fit_names(document: Document, source: Document, version: int, encoding: str, notes: Notes) -> None:
    """A text that the source holds in the same place keeps its length, unless this version takes less than that did."""
    for section in document.sections():
        texts = [field for field in fields_of(section, version).values() if field.kind is str]
        as_read = fields_of(section, source.header.get("rev", version))
        for key, record in document[section].items():
            for name, _, _, width in texts:
                if not (text := record.get(name)):
                    continue
                was_there = source[section].get(key, {}).get(name) == text
                if was_there and name in as_read and as_read[name].width <= width:
                    width = len(text)
                record[name] = _title(text, width, encoding) if name in _UNQUOTED else fitted(text, width, encoding)
                if record[name] != text.strip():
                    kind = TITLES.get(section, "title" if section == "caseid" else section).lower()
                    message = (
                        "PSS/E or the encoding cannot take it as it is, so it is cut short or has letters replaced"
                    )
                    notes.add(f"{kind} name" if kind != "title" else kind, f"{text[:60]} → {record[name]}", message)


def _title(text: str, width: int, encoding: str) -> str:
    """It needs no quotes, but must not pass for a comment."""
    line = _one_line(text, encoding)
    while line.startswith("@!"):
        line = line[2:].strip()
    return line[:width].strip()
