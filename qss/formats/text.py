"""From a file's bytes to its text, for every reader."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from qss.model.errors import CaseError, suggest
from qss.model.limits import MAX_FILE_BYTES

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_CODE_PAGES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7")  # Python has these codecs too
_EXAMPLES = "gbk (Chinese), cp932 (Japanese) or cp1251 (Cyrillic)"
_given_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


class Wording(NamedTuple):
    """How messages speak of a kind of file."""

    file: str
    content: str
    code_page: str


_CASE = Wording("a case file", "the case", "a case's code page with encoding= or --encoding")


@contextmanager
def decoding(encoding: str | None, path: Path) -> Iterator[None]:
    """Within this, `read_text` takes files to be in the encoding that the user gave for `path`."""
    token = _given_encoding.set(None if encoding is None else _codec(encoding, path))
    try:
        yield
    finally:
        _given_encoding.reset(token)


def _codec(encoding: str, path: Path) -> str:
    try:
        "text".encode(encoding).decode(encoding, errors="replace")
        name = codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError):
        name = None
    if name is None or name in _NO_CODE_PAGES:
        raise CaseError(f"{path}: the encoding {encoding!r:.60} is not known; give one such as {_EXAMPLES}")
    return name


def read_text(path: Path, notes: list[str], prefers_utf8: bool = False) -> str:
    """The text with "\\n" line ends. A guess at the encoding, or a doubt of the given one, is added to `notes`.

    With `prefers_utf8`, the given encoding is only for a file that is not valid UTF-8.
    """
    return text_of_bytes(read_bytes(path), path, notes, prefers_utf8=prefers_utf8)


def text_of_bytes(
    data: bytes, path: Path, notes: list[str], wording: Wording = _CASE, prefers_utf8: bool = False
) -> str:
    """The same for a file that is read already, and may be of another kind."""
    text = _decode(data, path, notes, wording, prefers_utf8).lstrip("\ufeff")
    if "\0" in text:
        raise CaseError(f"{path}: this is not a text file; export {wording.content} as text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")  # the end-of-file mark of DOS editors


def read_bytes(path: Path, wording: Wording = _CASE) -> bytes:
    try:
        if not path.exists():
            beside = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, beside)
            raise CaseError(f"{path}: no such file; {hint if hint.endswith('?') else 'check the path'}")
        if not path.is_file():
            raise CaseError(f"{path}: this is not a file; name {wording.file}")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise CaseError(f"{path}: the file has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise CaseError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _decode(data: bytes, path: Path, notes: list[str], wording: Wording, prefers_utf8: bool) -> str:
    """A byte-order mark outranks a given encoding, so that one option serves files of both kinds."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return _decode_wide(data, marked, path)
    given = _given_encoding.get()
    head = data[:400]
    if given is None and head.count(0) > len(head) // 4:
        guess = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        return _decode_wide(data, guess, path)
    try:
        as_utf8 = data.decode()
    except UnicodeDecodeError as error:
        if given is not None:
            return _decode_as_given(data.removeprefix(codecs.BOM_UTF8), given, notes)
        notes.append(
            f"line {_line_at(data, error.start)}: not UTF-8, so read as Windows-1252; if names look wrong, save it as "
            f"UTF-8, or give {wording.code_page}, such as {_EXAMPLES}"
        )
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if given in (None, "utf-8", "utf-8-sig") or data.startswith(codecs.BOM_UTF8) or (prefers_utf8 and 0 not in head):
        return as_utf8
    if not data.isascii() and 0 not in head:
        notes.append(f"read as {given}, but it is valid UTF-8 too; if names look wrong, leave the encoding out")
    return _decode_as_given(data, str(given), notes)


def _decode_wide(data: bytes, encoding: str, path: Path) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise CaseError(f"{path}: the file is not valid {encoding.upper()}; save it as UTF-8") from None


def _decode_as_given(data: bytes, encoding: str, notes: list[str]) -> str:
    """A tool that cuts names to a number of bytes leaves half characters, which must not cost the file."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        notes.append(
            f"line {_line_at(data, error.start)}: not valid {encoding}, so such bytes are read as \ufffd; "
            "if more than the end of a name looks wrong, give another encoding"
        )
        return data.decode(encoding, errors="replace")


def _line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1
