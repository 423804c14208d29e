"""From a file's bytes to its text, for every reader."""

import codecs
from pathlib import Path

from qss.model.errors import CaseError, suggest
from qss.model.limits import MAX_FILE_BYTES

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, notes: list[str]) -> str:
    """The text with "\\n" line ends. A guess at the encoding is added to `notes`."""
    text = _decode(_read_bytes(path), path, notes).lstrip("\ufeff")
    if "\0" in text:
        raise CaseError(f"{path}: this is not a text file; export the case as text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")  # the end-of-file mark of DOS editors


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.exists():
            beside = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, beside)
            raise CaseError(f"{path}: no such file; {hint if hint.endswith('?') else 'check the path'}")
        if not path.is_file():
            raise CaseError(f"{path}: this is not a file; name a case file")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise CaseError(f"{path}: the file has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise CaseError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _decode(data: bytes, path: Path, notes: list[str]) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise CaseError(f"{path}: the file is not valid {encoding.upper()}; save it as UTF-8") from None
        line = data.count(b"\n", 0, error.start) + 1
        notes.append(f"line {line}: not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8")
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
