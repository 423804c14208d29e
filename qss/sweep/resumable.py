"""Long work on disk: begun, or resumed where it stopped.

HDF5 does not survive a kill. So chunks go to a journal in the folder PATH.partial, beside a draft of the NetCDF
file without results. At the end a copy of the draft is filled from the journal, sealed, and only then takes the name
PATH.
"""

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from qss.engine import Chunk
from qss.model.errors import CaseError
from qss.model.files import check_writable
from qss.sweep import seal
from qss.sweep.chunks import Job
from qss.sweep.journal import Journal
from qss.sweep.progress import progress_bar
from qss.sweep.ranges import solve_ranges
from qss.sweep.reading import not_a_store
from qss.sweep.shield import Shield, write_shielded

Records = Iterator[tuple[int, int, Chunk]]

_JOURNAL, _DRAFT, _SCRATCH = "journal", "draft.nc", "scratch.nc"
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
    def create(self, draft: Shield) -> None:
        """Write all but the results."""

    @abstractmethod
    def fill(self, draft: Shield, records: Records) -> None: ...

    def not_a_store(self, path: Path) -> CaseError:
        return not_a_store(path, self.noun)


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
            _write_draft(keeper, folder)  # first, so that what cannot be stored is found now
            with progress_bar(keeper.noun, task.size, progress) as advance:

                def keep(first: int, last: int, chunk: Chunk) -> None:
                    journal.append(first, last, chunk)
                    advance(last - first)

                advance(journal.done.count)
                solve_ranges(task, threads, client, journal.done.gaps(task.size), keep)
            _assemble(keeper, journal, folder, path, progress)
    except BaseException:
        if not resumable and not journal.done.count:
            _discard(folder)
        raise


def _resume(journal: Journal, keeper: Keeper, folder: Path) -> bool:
    """Take up an earlier run's chunks, or begin. Says whether there was such a run."""
    try:
        header = journal.header(keeper.header)
    except ValueError:
        if not os.path.isfile(folder / _DRAFT):  # then nothing shows that qss made the folder
            raise keeper.not_a_store(folder) from None
        header = None
    if header is None:
        journal.begin(keeper.header)
        return False
    keeper.check_header(header, folder, folder / _DRAFT, journal.has_records())
    journal.recover()
    return True


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A file to be renamed once it is whole. Half of one would only take the room that the next run needs."""
    try:
        yield folder / _SCRATCH
    finally:
        (folder / _SCRATCH).unlink(missing_ok=True)


def _write_draft(keeper: Keeper, folder: Path) -> None:
    with _scratch(folder) as scratch:
        write_shielded(scratch, "w+", keeper.create)
        seal.add(scratch)
        os.replace(scratch, folder / _DRAFT)


def _assemble(keeper: Keeper, journal: Journal, folder: Path, path: Path, progress: bool | None) -> None:
    draft, written = folder / _DRAFT, 0
    if not draft.is_file() or seal.state_of(draft) is not seal.State.SOUND:
        _write_draft(keeper, folder)
    with _scratch(folder) as scratch, progress_bar("store", journal.size, progress) as advance:

        def counted(file: Shield) -> Records:
            nonlocal written
            for first, last, chunk in journal.records():
                file.check()
                yield first, last, chunk
                written += last - first
                advance(last - first)

        shutil.copyfile(draft, scratch)
        seal.remove(scratch)
        write_shielded(scratch, "r+", lambda file: keeper.fill(file, counted(file)))
        if written != journal.size:
            raise OSError("the disk has damaged some of its chunks")
        seal.add(scratch)
        if os.path.exists(path):
            raise OSError(f"a file of that name appeared during the {keeper.noun}")
        os.replace(scratch, os.path.realpath(path))


def _check_room(keeper: Keeper, path: Path, folder: Path) -> None:
    """At the end all is on the disk twice: in the journal or the draft, and in the file."""
    needed = 2 * (keeper.task.size * (keeper.task.workload.bytes_per_point + 1) + keeper.other_bytes) + _SPARE_BYTES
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
    return not names or (_JOURNAL in names and names <= {_JOURNAL, _DRAFT, _SCRATCH})


def _discard(folder: Path) -> None:
    with suppress(OSError):
        if _is_ours(folder):
            for name in (_SCRATCH, _DRAFT, _JOURNAL):
                (folder / name).unlink(missing_ok=True)
            folder.rmdir()
