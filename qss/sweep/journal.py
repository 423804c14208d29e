"""The finished chunks of an unfinished sweep, in a file that is only ever appended to.

One line of JSON says which sweep it is. Each record after it is a range of points, their arrays and a
checksum. A kill or a power cut can spoil only the end, which the next run drops and solves again.
An array that is *ragged* has no row for each point, so its length comes after the range.
"""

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
        self._file = open(path, "a+b")  # noqa: SIM115 - the lock lasts as long as it is open
        try:
            _lock(self._file)
        except OSError:
            self._file.close()
            raise

    def close(self) -> None:
        self._file.close()

    def header(self) -> Any:
        """None if no whole header was written yet. ValueError if the file is no journal."""
        self._file.seek(0)
        line = self._file.readline(_HEADER_BYTES)
        cut_short = not line.endswith(b"\n") and len(line) < _HEADER_BYTES and line[:1] in (b"", b"{", b"\0")
        return None if cut_short else json.loads(line)

    def begin(self, header: Any) -> None:
        self._file.truncate(0)
        self._file.write(json.dumps(header).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())

    def has_records(self) -> bool:
        return next(self.records(), None) is not None

    def recover(self) -> None:
        """Learn which points are done, and drop a spoiled end."""
        self.header()
        end = self._file.tell()
        for first, last, _ in self.records():
            self.done.add(first, last)
            end = self._file.tell()
        self._file.seek(end)
        self._file.truncate()

    def append(self, first: int, last: int, chunk: Chunk) -> None:
        span = self._lead.pack(first, last, *(len(chunk[name]) for name in self._ragged))
        self._file.write(span)
        self._file.writelines(_parts(chunk))
        self._file.write(_checksum(span, chunk))
        self._file.flush()
        self.done.add(first, last)

    def records(self) -> Iterator[tuple[int, int, Chunk]]:
        """Every record up to the first that is spoiled."""
        file, length = self._file, os.fstat(self._file.fileno()).st_size
        self.header()
        while len(span := file.read(self._lead.size)) == self._lead.size:
            first, last, *counts = self._lead.unpack(span)
            ragged = list(zip(self._ragged.items(), counts, strict=True))
            size = (last - first) * self._point_bytes + sum(kind.itemsize * count for (_, kind), count in ragged)
            if not 0 <= first < last <= self.size or min(counts, default=0) < 0 or file.tell() + size > length:
                return
            chunk = self.blank(last - first) | {name: np.empty(count, kind) for (name, kind), count in ragged}
            for part in _parts(chunk):
                file.readinto(part)
            if file.read(_CHECKSUM.size) != _checksum(span, chunk):
                return
            yield first, last, chunk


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
