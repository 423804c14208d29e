"""The checksum at the end of a stored file. It is checked before HDF5, which damage can crash, sees the file.

It follows the end that HDF5's superblock declares, where no reader looks. A file that stops exactly there has
none: an earlier qss wrote it, or another program saved it. A file that stops anywhere else nearby is damaged.
"""

import os
import struct
import zlib
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

ATTRIBUTE = "qss_checksum"  # in the file itself, so that a lost checksum shows
METHOD = "crc32"

_MARK = b"qss seal"
_SEAL = struct.Struct("<8sQI")  # the mark, the number of bytes before it, and their CRC-32
_HDF5 = b"\x89HDF\r\n\x1a\n"
_END_AT = {0: 40, 1: 44, 2: 28, 3: 28}  # where each version of the superblock declares the end
_BLOCK_BYTES = 1 << 20


class State(Enum):
    SOUND = auto()
    DAMAGED = auto()
    CUT_SHORT = auto()
    UNSEALED = auto()
    NOT_HDF5 = auto()


def add(path: Path) -> None:
    with open(path, "rb+") as file:
        file.write(_seal_of(file, os.fstat(file.fileno()).st_size))
        file.flush()
        os.fsync(file.fileno())


def remove(path: Path) -> None:
    os.truncate(path, os.path.getsize(path) - _SEAL.size)


def state_of(path: Path) -> State:
    with open(path, "rb") as file:
        length, end = os.fstat(file.fileno()).st_size, _declared_end(file.read(64))
        for at in (length - _SEAL.size, end or 0):  # a copy may have been padded
            file.seek(max(at, 0))
            if (seal := file.read(_SEAL.size)).startswith(_MARK):
                return State.SOUND if seal == _seal_of(file, at) else State.DAMAGED
    if end is None:
        return State.NOT_HDF5
    if length < end:
        return State.CUT_SHORT
    return State.DAMAGED if end < length <= end + _SEAL.size else State.UNSEALED


def _declared_end(start: bytes) -> int | None:
    if len(start) < 64 or not start.startswith(_HDF5) or (at := _END_AT.get(start[len(_HDF5)])) is None:
        return None
    return int.from_bytes(start[at : at + 8], "little")


def _seal_of(file: BinaryIO, length: int) -> bytes:
    file.seek(0)
    value = 0
    for at in range(0, length, _BLOCK_BYTES):
        value = zlib.crc32(file.read(min(_BLOCK_BYTES, length - at)), value)
    return _SEAL.pack(_MARK, max(length, 0), value)
