"""Long work on disk: begun, or resumed where it stopped.

HDF5 does not survive a kill. So chunks go to a journal in the folder PATH.partial, the NetCDF file is
filled from it at the end, and only then takes the name PATH.
"""

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from qss.engine import Chunk
from qss.model.errors import CaseError
from qss.model.files import check_writable
from qss.sweep.chunks import Job
from qss.sweep.journal import Journal
from qss.sweep.progress import progress_bar
from qss.sweep.ranges import solve_ranges

Records = Iterator[tuple[int, int, Chunk]]

_JOURNAL, _DRAFT = "journal", "draft.nc"
_SPARE_BYTES = 1_000_000


class Keeper(ABC):
    """What a kind of store does in its own way. `header` says which work it is, and `other_bytes` are not results."""

    noun: str
    task: Job
    header: dict[str, Any]
    other_bytes: int

    @abstractmethod
    def check_header(self, header: Any, folder: Path, draft: Path, has_results: bool) -> None:
        """Refuse the journal of other work."""

    @abstractmethod
    def create(self, draft: Path) -> None:
        """Write all but the results."""

    @abstractmethod
    def fill(self, draft: Path, records: Records) -> None: ...

    def not_a_store(self, path: Path) -> CaseError:
        return CaseError(
            f"{path} is not a {self.noun} that qss stored, or is damaged; check the name, or choose another"
        )


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise CaseError(f'a store is named by a path, such as "sweep.nc", not by {path!r:.40}')
    return Path(path)


def complete(keeper: Keeper, path: Path, threads: int, client: Any, progress: bool | None) -> None:
    """Unless there is a file at the path already, which is for the caller to check."""
    try:
        if not os.path.isfile(path):
            _complete(keeper, check_writable(path), threads, client, progress)
    except OSError as error:
        raise CaseError(
            f"cannot write {path}: {error.strerror or error}; mend that, and run it again to resume"
        ) from error


def is_unfinished(path: Path) -> bool:
    return os.path.isfile(_partial(path) / _JOURNAL)


def tidy_up(path: Path) -> None:
    """Once the finished file has proved sound."""
    _discard(_partial(path))


def _partial(path: Path) -> Path:
    return Path(os.path.realpath(path) + ".partial")


def _complete(keeper: Keeper, path: Path, threads: int, client: Any, progress: bool | None) -> None:
    folder, task = _partial(path), keeper.task
    if os.path.exists(path):
        raise keeper.not_a_store(path)
    if os.path.lexists(folder) and not _is_ours(folder):
        raise CaseError(f"{folder} is in the way of the store {path}; move it, or choose another store")
    _check_room(keeper, path, folder)
    folder.mkdir(exist_ok=True)
    try:
        journal = Journal(folder / _JOURNAL, task.size, task.blank)
    except BlockingIOError:
        message = f"another {keeper.noun} is writing {path}; wait for it to end, or choose another store"
        raise CaseError(message) from None
    resumable = True
    try:
        with closing(journal):
            if os.path.isfile(path):  # another process finished it just now
                return
            resumable = _resume(journal, keeper, folder)
            keeper.create(folder / _DRAFT)  # first, so that what cannot be stored is found now
            with progress_bar(keeper.noun, task.size, progress) as advance:

                def keep(first: int, last: int, chunk: Chunk) -> None:
                    journal.append(first, last, chunk)
                    advance(last - first)

                advance(journal.done.count)
                solve_ranges(task, threads, client, journal.done.gaps(task.size), keep)
            _assemble(keeper, journal, folder / _DRAFT, path, progress)
    except BaseException:
        if not resumable and not journal.done.count:
            _discard(folder)
        raise


def _resume(journal: Journal, keeper: Keeper, folder: Path) -> bool:
    """Take up an earlier run's chunks, or begin. Says whether there was such a run."""
    try:
        header = journal.header()
    except ValueError:
        raise keeper.not_a_store(folder) from None
    if header is None:
        journal.begin(keeper.header)
        return False
    keeper.check_header(header, folder, folder / _DRAFT, journal.has_records())
    journal.recover()
    return True


def _assemble(keeper: Keeper, journal: Journal, draft: Path, path: Path, progress: bool | None) -> None:
    written = 0
    with progress_bar("store", journal.size, progress) as advance:

        def counted() -> Records:
            nonlocal written
            for first, last, chunk in journal.records():
                yield first, last, chunk
                written += last - first
                advance(last - first)

        keeper.fill(draft, counted())
    if written != journal.size:
        raise OSError("its chunks were damaged on the disk")
    with open(draft, "rb+") as file:
        os.fsync(file.fileno())
    if os.path.exists(path):
        raise OSError(f"a file of that name appeared during the {keeper.noun}")
    os.replace(draft, os.path.realpath(path))


def _check_room(keeper: Keeper, path: Path, folder: Path) -> None:
    """At the end the results are on the disk twice: in the journal, and in the file."""
    needed = keeper.task.size * (2 * keeper.task.workload.bytes_per_point + 2) + keeper.other_bytes + _SPARE_BYTES
    with suppress(FileNotFoundError):
        needed -= sum(item.stat().st_size for item in folder.iterdir())
    if needed > (free := shutil.disk_usage(folder.parent).free):
        raise CaseError(
            f"cannot write {path}: the {keeper.noun} needs {needed / 1e9:,.3f} GB of disk while it runs, and "
            f"{free / 1e9:,.3f} GB are free; make room, choose another disk, or ask for less"
        )


def _is_ours(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    names = {name for name in os.listdir(folder) if not name.startswith(".")}  # file managers add hidden ones
    return not names or (_JOURNAL in names and names <= {_JOURNAL, _DRAFT})


def _discard(folder: Path) -> None:
    with suppress(OSError):
        if _is_ours(folder):
            (folder / _DRAFT).unlink(missing_ok=True)
            (folder / _JOURNAL).unlink(missing_ok=True)
            folder.rmdir()
