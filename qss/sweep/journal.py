"""The finished chunks of an unfinished sweep, in a file that is only ever appended to.

One line of JSON says which sweep it is, and ends with the *marker*, a checksum of that line. Each record after it is
the marker, a range of points, their arrays and a checksum. So the records beyond a damaged one can be found, and they
show whose they are if the header is damaged. The first journals have no marker, and end at their first damage.
An array that is *ragged* has no row for each point, so its length comes after the range.
"""

import hashlib
import json
import os
import struct
import sys
import zlib
from bisect import bisect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qss.engine import Chunk

RAGGED = "each "  # the start of such an array's name
_RANGE = struct.Struct("<qq")
_CHECKSUM = struct.Struct("<I")
_HEADER_BYTES = 4096
_MARKER = "marker"
_SEARCHED_BYTES = 1 << 16


class Ranges:
    """A set of points, as sorted ranges that merge where they touch."""

    def __init__(self) -> None:
        self._ranges: list[tuple[int, int]] = []
        self.count = 0

    def add(self, first: int, last: int) -> None:
        self.count += last - first
        at = bisect(self._ranges, (first, last))
        if at < len(self._ranges) and self._ranges[at][0] == last:
            last = self._ranges.pop(at)[1]
        if at and self._ranges[at - 1][1] == first:
            at -= 1
            first = self._ranges.pop(at)[0]
        self._ranges.insert(at, (first, last))

    def overlaps(self, first: int, last: int) -> bool:
        at = bisect(self._ranges, (last, 0))
        return at > 0 and self._ranges[at - 1][1] > first

    def gaps(self, size: int) -> list[tuple[int, int]]:
        edges = [0, *(edge for pair in self._ranges for edge in pair), size]
        return [(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True) if first < last]


class Journal:
    """Open for this process alone: BlockingIOError if another has it. `blank` makes room for some points."""

    def __init__(self, path: Path, size: int, blank: Callable[[int], Chunk]) -> None:
        self.size, self.blank, self.done = size, blank, Ranges()
        self._point_bytes = sum(array.nbytes for array in blank(1).values())
        self._ragged = {name: array.dtype for name, array in sorted(blank(0).items()) if name.startswith(RAGGED)}
        self._lead = struct.Struct(_RANGE.format + "q" * len(self._ragged))
        self._marker, self._start = b"", 0
        self._file = open(path, "r+b", opener=_creating)  # noqa: SIM115 - the lock lasts as long as it is open
        try:
            _lock(self._file)
        except OSError:
            self._file.close()
            raise

    def close(self) -> None:
        self._file.close()

    def header(self, expected: dict[str, Any]) -> Any:
        """None if no whole header was written yet. ValueError if it is damaged past mending, or this is no journal."""
        self._file.seek(0)
        line = self._file.readline(_HEADER_BYTES)
        self._start = len(line)
        try:
            header = json.loads(line) if line.endswith(b"\n") else None
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict):
            header = None
        elif (marker := header.pop(_MARKER, None)) == _marker_of(header).hex():
            self._marker = _marker_of(header)
            return header
        elif _is_newer(header, expected):
            return header
        if self._find(_marker_of(expected), 0) is not None:
            self._write_header(expected)
            return expected
        if header is not None and marker is None:
            return header
        if not line.endswith(b"\n") and len(line) < _HEADER_BYTES and line[:1] in (b"", b"{", b"\0"):
            return None
        raise ValueError("no header")

    def begin(self, header: dict[str, Any]) -> None:
        self._file.truncate(0)
        self._write_header(header)

    def has_records(self) -> bool:
        return next(self.records(), None) is not None

    def recover(self) -> None:
        """Learn which points are done, and drop a spoiled end."""
        end = self._start
        for first, last, _ in self.records():
            self.done.add(first, last)
            end = self._file.tell()
        self._file.truncate(end)

    def append(self, first: int, last: int, chunk: Chunk) -> None:
        span = self._lead.pack(first, last, *(len(chunk[name]) for name in self._ragged))
        self._file.seek(0, os.SEEK_END)
        self._file.write(self._marker + span)
        self._file.writelines(_parts(chunk))
        self._file.write(_checksum(span, chunk))
        self._file.flush()
        self.done.add(first, last)

    def records(self) -> Iterator[tuple[int, int, Chunk]]:
        """Every sound record, and no point twice."""
        seen, length = Ranges(), os.fstat(self._file.fileno()).st_size
        at: int | None = self._start
        while at is not None:
            if (record := self._record(at, length)) is None:
                at = self._find(self._marker, at + 1) if self._marker else None
                continue
            at = self._file.tell()
            if not seen.overlaps(*record[:2]):
                seen.add(*record[:2])
                yield record

    def _record(self, at: int, length: int) -> tuple[int, int, Chunk] | None:
        file = self._file
        file.seek(at)
        if file.read(len(self._marker)) != self._marker or len(span := file.read(self._lead.size)) < self._lead.size:
            return None
        first, last, *counts = self._lead.unpack(span)
        ragged = list(zip(self._ragged.items(), counts, strict=True))
        size = (last - first) * self._point_bytes + sum(kind.itemsize * count for (_, kind), count in ragged)
        if not 0 <= first < last <= self.size or min(counts, default=0) < 0 or file.tell() + size > length:
            return None
        chunk = self.blank(last - first) | {name: np.empty(count, kind) for (name, kind), count in ragged}
        for part in _parts(chunk):
            file.readinto(part)
        return (first, last, chunk) if file.read(_CHECKSUM.size) == _checksum(span, chunk) else None

    def _find(self, marker: bytes, at: int) -> int | None:
        while True:
            self._file.seek(at)
            block = self._file.read(_SEARCHED_BYTES + len(marker))
            if (found := block.find(marker)) >= 0:
                return at + found
            if len(block) <= _SEARCHED_BYTES:
                return None
            at += _SEARCHED_BYTES

    def _write_header(self, header: dict[str, Any]) -> None:
        self._marker = _marker_of(header)
        self._file.seek(0)
        self._start = self._file.write(json.dumps(header | {_MARKER: self._marker.hex()}).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())


def _creating(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o666)


def _marker_of(header: dict[str, Any]) -> bytes:
    return hashlib.sha256(json.dumps(header).encode()).digest()[:8]


def _is_newer(header: dict[str, Any], expected: dict[str, Any]) -> bool:
    """A header starts with the version of its format. A later one may have its checksum in another way."""
    name, version = next(iter(expected.items()))
    return isinstance(header.get(name), int) and header[name] > version


def _parts(chunk: Chunk) -> list[memoryview]:
    return [chunk[name].reshape(-1).view(np.uint8).data for name in sorted(chunk)]


def _checksum(span: bytes, chunk: Chunk) -> bytes:
    value = zlib.crc32(span)
    for part in _parts(chunk):
        value = zlib.crc32(part, value)
    return _CHECKSUM.pack(value)


def _lock(file: BinaryIO) -> None:
    """The system releases this lock when the process ends, however it ends."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
