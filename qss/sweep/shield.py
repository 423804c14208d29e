"""A file for HDF5 to write to, on which no write ever fails.

After a failed write HDF5 cannot close its file, and crashes the process later. So what the disk refuses is held in
memory until HDF5 has let go, and only then is the error raised.
"""

import io
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any


class Shield(io.RawIOBase):
    def __init__(self, file: io.FileIO) -> None:
        self._file, self._at, self._length = file, 0, os.fstat(file.fileno()).st_size
        self._refused: list[tuple[int, bytes]] = []
        self.error: BaseException | None = None

    def check(self) -> None:
        """To be called between calls of HDF5, often enough that what is held stays small."""
        if self.error is not None:
            raise self.error

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._length}[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        room, first = memoryview(buffer).cast("B"), self._at
        self._file.seek(first)
        count = 0
        while count < len(room) and (more := self._file.readinto(room[count:])):
            count += more
        room[count:] = bytes(len(room) - count)
        self._at += len(room)
        for at, held in self._refused:
            if (low := max(at, first)) < (high := min(at + len(held), self._at)):
                room[low - first : high - first] = held[low - at : high - at]
        return len(room)

    def write(self, buffer: Any) -> int:
        data, count = memoryview(buffer).cast("B"), 0
        try:
            while count < len(data) and self.error is None:
                self._file.seek(self._at + count)
                count += self._file.write(data[count:])
        except OSError as error:
            self.error = error.with_traceback(None)  # its frames would hold on to HDF5's memory
        if count < len(data):
            self._refused.append((self._at, bytes(data)))
        self._at += len(data)
        self._length = max(self._length, self._at)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._length = self._at if size is None else size
        try:
            self._file.truncate(self._length)
        except OSError as error:
            self.error = self.error or error
        return self._length


def write_shielded(path: Path, mode: str, write: Callable[[Shield], None]) -> None:
    """`write` gets a thread of its own, since Ctrl-C within a write would look like a failure to HDF5."""
    with io.FileIO(path, mode) as file, ThreadPoolExecutor(1) as thread:
        shield = Shield(file)
        try:
            thread.submit(int).result()  # a thread that Ctrl-C meets as it starts is never waited for
            thread.submit(write, shield).result()
        except BaseException as error:
            shield.error = error  # so that the thread ends at its next check
            raise
    shield.check()
