"""A sweep on disk: begun, resumed or reopened.

HDF5 does not survive a kill. So chunks go to a journal in the folder PATH.partial, the NetCDF file is
filled from it at the end, and only then takes the name PATH.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qss.engine import Chunk
from qss.model.case import Case
from qss.model.errors import CaseError
from qss.model.files import check_writable
from qss.sweep import netcdf
from qss.sweep.dataset import attributes, count_lower_branch, results
from qss.sweep.journal import Journal
from qss.sweep.progress import progress_bar
from qss.sweep.task import Task

if TYPE_CHECKING:
    import xarray as xr

Receiver = Callable[[int, int, Chunk], None]
Solver = Callable[[list[tuple[int, int]], Receiver], None]  # solves ranges of points, and hands over chunks

_JOURNAL, _DRAFT = "journal", "draft.nc"
_DIFFERENCES = {
    "case": "another case",
    "axes": "other axes",
    "outputs": "other outputs",
    "options": "other options",
}
# Fields that the first stores of format 1 do not know. Readers set them, so they have a digest of their own, which
# those stores lack: a file's case is still known by the store that was made of it.
_LATER_FIELDS = {
    "line": ("shares_regulation",),
    "transformer": ("correction_ratios", "correction_factors", "correction_factors_imag"),
}
_SPARE_BYTES = 1_000_000
_HASHED_VALUES = 1_000_000  # at a time, since an axis may be a view that is much larger than its memory


def open_sweep(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open the file that `sweep(..., store=path)` wrote. Above 100 MB it is read lazily, as it is indexed."""
    target = as_path(path)
    if os.path.isfile(target):
        return netcdf.read(target)
    if os.path.isfile(_partial(target) / _JOURNAL):
        raise CaseError(f"the sweep {target} is not finished; run it again with the same store, and it resumes")
    raise CaseError(f"cannot read {target}: there is no such file")


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise CaseError(f'a store is named by a path, such as "sweep.nc", not by {path!r:.40}')
    return Path(path)


def run_stored(task: Task, path: Path, notes: list[str], solve: Solver, progress: bool | None) -> "xr.Dataset":
    case = _compact(task.case.to_dict())
    identity = _identity(task)
    if not os.path.isfile(path):
        about = attributes(task, notes) | {"case": case, "identity": json.dumps(identity)}
        try:
            _complete(task, check_writable(path), identity, about, solve, progress)
        except OSError as error:
            raise CaseError(
                f"cannot write {path}: {error.strerror or error}; mend that, and run it again to resume"
            ) from error
    dataset = netcdf.read(path)
    try:
        _check_finished(dataset, task, identity, path)
    except CaseError:
        dataset.close()
        raise
    _discard(_partial(path))
    return dataset


def _partial(path: Path) -> Path:
    return Path(os.path.realpath(path) + ".partial")


def _compact(data: object) -> str:
    return json.dumps(data, separators=(",", ":"))


def _case_texts(case: Case, limits: bool) -> tuple[str, str, str]:
    """The case without its later fields, those fields, and the case as the first stores may know it.

    For those, a RAW machine with no reactive range was under voltage control. With limits on, that is the same grid.
    """
    data = case.to_dict()
    later = [
        (table, record["id"], name, record.pop(name))
        for table, names in _LATER_FIELDS.items()
        for record in data.get(table, ())
        for name in names
        if name in record
    ]
    text = _compact(data)
    for machine in data.get("generator", ()) if limits else ():
        if machine.get("q_min_mvar") == machine.get("q_max_mvar") == machine.get("q_mvar", 0):
            machine.pop("control", None)
    return text, _compact(later), _compact(data)


def _identity(task: Task) -> dict[str, str]:
    """A digest of each thing that the results depend on. Threads, chunks and machines are not among them."""
    space = task.space
    case, later_fields, first_form = _case_texts(task.case, task.options.limits)
    layout = [space.zipped and space.dims, [(axis.path, axis.values.shape) for axis in space.axes]]
    texts = (case, json.dumps(layout), json.dumps(sorted(task.outputs)), json.dumps(task.options))
    digests = {name: hashlib.sha256(text.encode()) for name, text in zip(_DIFFERENCES, texts, strict=True)}
    digests["later_fields"] = hashlib.sha256(later_fields.encode())
    digests["case_in_first_form"] = hashlib.sha256(first_form.encode())
    for axis in space.axes:
        step = max(1, _HASHED_VALUES // axis.values.shape[1])
        for first in range(0, len(axis.values), step):
            digests["axes"].update(np.ascontiguousarray(axis.values[first : first + step], dtype="<f8").data)
    return {name: digest.hexdigest() for name, digest in digests.items()}


def _check_same(stored: Any, identity: dict[str, str], path: Path) -> None:
    if not isinstance(stored, dict):
        raise netcdf.not_a_store(path)
    differs = {name: stored.get(name) != identity[name] for name in _DIFFERENCES}
    if "later_fields" in stored:
        differs["case"] |= stored["later_fields"] != identity["later_fields"]
    else:
        differs["case"] &= stored.get("case") != identity["case_in_first_form"]
    if differences := [text for name, text in _DIFFERENCES.items() if differs[name]]:
        raise CaseError(
            f"{path} holds a sweep made from {' and '.join(differences)}; choose another store, or delete it"
        )


def _check_finished(dataset: "xr.Dataset", task: Task, identity: dict[str, str], path: Path) -> None:
    try:
        _check_same(json.loads(dataset.attrs["identity"]), identity, path)
    except (KeyError, ValueError, TypeError):
        raise netcdf.not_a_store(path) from None
    for name, result in results(task, task.blank(0)).items():  # a part that xarray saved keeps the attributes
        if name not in dataset or dataset[name].shape != task.space.shape + result.values.shape[1:]:
            raise CaseError(f"{path} holds only a part of this sweep; choose another store, or delete it")


def _complete(
    task: Task,
    path: Path,
    identity: dict[str, str],
    about: dict[str, Any],
    solve: Solver,
    progress: bool | None,
) -> None:
    folder, size = _partial(path), task.space.size
    if os.path.exists(path):
        raise netcdf.not_a_store(path)
    if os.path.lexists(folder) and not _is_ours(folder):
        raise CaseError(f"{folder} is in the way of the store {path}; move it, or choose another store")
    _check_room(task, path, folder, len(about["case"]))
    folder.mkdir(exist_ok=True)
    try:
        journal = Journal(folder / _JOURNAL, size, task.blank)
    except BlockingIOError:
        raise CaseError(f"another sweep is writing {path}; wait for it to end, or choose another store") from None
    resumable = True
    try:
        with closing(journal):
            if os.path.isfile(path):  # another process finished it just now
                return
            resumable = _resume(journal, identity, folder)
            netcdf.create(folder / _DRAFT, task, about)  # first, so that what cannot be stored is found now
            with progress_bar("sweep", size, progress) as advance:

                def keep(first: int, last: int, chunk: Chunk) -> None:
                    journal.append(first, last, chunk)
                    advance(last - first)

                advance(journal.done.count)
                solve(journal.done.gaps(size), keep)
            _assemble(task, journal, folder / _DRAFT, path, progress)
    except BaseException:
        if not resumable and not journal.done.count:
            _discard(folder)
        raise


def _resume(journal: Journal, identity: dict[str, str], folder: Path) -> bool:
    """Take up an earlier run's chunks, or begin. True if there was an earlier run."""
    try:
        header = journal.header()
    except ValueError:
        raise netcdf.not_a_store(folder) from None
    if header is None:
        journal.begin({"qss_sweep_format": netcdf.FORMAT_VERSION, **identity})
        return False
    netcdf.check_version(header.get("qss_sweep_format") if isinstance(header, dict) else None, folder)
    _check_same(header, identity, folder)
    journal.recover()
    return True


def _assemble(task: Task, journal: Journal, draft: Path, path: Path, progress: bool | None) -> None:
    written = lower_branch = 0
    with progress_bar("store", journal.size, progress) as advance:

        def counted() -> Iterator[tuple[int, int, Chunk]]:
            nonlocal written, lower_branch
            for first, last, chunk in journal.records():
                yield first, last, chunk
                written, lower_branch = written + last - first, lower_branch + count_lower_branch(chunk)
                advance(last - first)

        netcdf.fill(draft, task, counted())
    if written != journal.size:
        raise OSError("its chunks were damaged on the disk")
    netcdf.set_attribute(draft, "lower_branch_points", lower_branch)
    with open(draft, "rb+") as file:
        os.fsync(file.fileno())
    if os.path.exists(path):
        raise OSError("a file of that name appeared during the sweep")
    os.replace(draft, os.path.realpath(path))


def _check_room(task: Task, path: Path, folder: Path, case_bytes: int) -> None:
    """At the end the results are on the disk twice: in the journal, and in the file."""
    axes = sum(axis.values.nbytes for axis in task.space.axes)
    needed = task.space.size * (2 * task.bytes_per_point + 2) + axes + case_bytes + _SPARE_BYTES
    with suppress(FileNotFoundError):
        needed -= sum(item.stat().st_size for item in folder.iterdir())
    if needed > (free := shutil.disk_usage(folder.parent).free):
        raise CaseError(
            f"cannot write {path}: the sweep needs {needed / 1e9:,.3f} GB of disk while it runs, and "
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
