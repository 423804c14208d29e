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

from qss.engine import INDICES, Chunk
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, warn
from qss.model.files import check_writable
from qss.model.schema import is_placeholder, is_short_line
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
# Fields that the first stores of format 1 do not know. Readers set them, so each set has a digest of its own, which
# the stores from before it lack: a file's case is still known by the store that was made of it.
_LATER_FIELDS: dict[str, dict[str, tuple[str, ...]]] = {
    "later_fields": {
        "line": ("shares_regulation",),
        "transformer": ("correction_ratios", "correction_factors", "correction_factors_imag"),
    },
    "plant_fields": {
        "generator": ("kind", "p_min_mw", "p_max_mw", "fuel", "x_step_up_pu"),
        "load": ("kind", "rated_mva", "p_max_mw", "fuel"),
        "line": ("outage_group",),
        "transformer": ("outage_group",),
    },
}
_OUTDATED = (
    "results in this store were computed by an earlier qss, which took inverter-based plants for synchronous machines, "
    "judged each pole of a station alone, and read less short-circuit data; they may make the grid look stronger "
    "than it is. To compute them again, delete the store or choose another"
)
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
        outdated = _check_finished(dataset, task, identity, path)
    except CaseError:
        dataset.close()
        raise
    _discard(_partial(path))
    if outdated:
        warn(f"{path}: {_OUTDATED}")
    return dataset


def _partial(path: Path) -> Path:
    return Path(os.path.realpath(path) + ".partial")


def _compact(data: object) -> str:
    return json.dumps(data, separators=(",", ":"))


def _pop_later_fields(data: dict[str, Any]) -> dict[str, str]:
    """Take the later fields out of a case's dictionary, and return each set of them as a text."""
    return {
        digest: _compact(
            [
                (table, record["id"], name, record.pop(name))
                for table, names in fields.items()
                for record in data.get(table, ())
                for name in names
                if name in record
            ]
        )
        for digest, fields in _LATER_FIELDS.items()
    }


def _to_first_form(data: dict[str, Any], limits: bool) -> None:
    """The first stores had a RAW machine with no reactive range under voltage control: with limits, the same grid."""
    for machine in data.get("generator", ()) if limits else ():
        if machine.get("q_min_mvar") == machine.get("q_max_mvar") == machine.get("q_mvar", 0):
            machine.pop("control", None)


def _identity(task: Task) -> dict[str, str]:
    """A digest of each thing that the results depend on. Threads, chunks and machines are not among them."""
    space, data = task.space, task.case.to_dict()
    texts = _pop_later_fields(data) | {"case": _compact(data)}
    _to_first_form(data, task.options.limits)
    layout: list[object] = [space.zipped and space.dims, [(axis.path, axis.values.shape) for axis in space.axes]]
    layout += [(axis.path, axis.ids) for axis in space.axes if axis.ids]
    texts |= {
        "case_in_first_form": _compact(data),
        "axes": json.dumps(layout),
        "outputs": json.dumps(sorted(task.outputs)),
        "options": json.dumps(task.options),
    }
    digests = {name: hashlib.sha256(text.encode()) for name, text in texts.items()}
    for axis in space.axes:
        step = max(1, _HASHED_VALUES // axis.values.shape[1])
        for first in range(0, len(axis.values), step):
            digests["axes"].update(np.ascontiguousarray(axis.values[first : first + step], dtype="<f8").data)
    return {name: digest.hexdigest() for name, digest in digests.items()}


def _check_same(stored: Any, identity: dict[str, str], task: Task, path: Path, netcdf_file: Path) -> bool:
    """Refuse the store of another sweep. True if it is this sweep's, but its results would now come out otherwise."""
    if not isinstance(stored, dict):
        raise netcdf.not_a_store(path)
    differs = {name: stored.get(name) != identity[name] for name in _DIFFERENCES}
    if "later_fields" not in stored:
        differs["case"] &= stored.get("case") != identity["case_in_first_form"]
    is_older = "plant_fields" not in stored
    read_anew = is_older and differs["case"] and _is_read_anew(netcdf_file, task)
    later_differ = any(stored[name] != identity[name] for name in _LATER_FIELDS if name in stored)
    differs["case"] = later_differ or (differs["case"] and not read_anew)
    if differences := [text for name, text in _DIFFERENCES.items() if differs[name]]:
        raise CaseError(
            f"{path} holds a sweep made from {' and '.join(differences)}; choose another store, or delete it"
        )
    if read_anew:  # a source's EMF follows its impedance
        return _rests_on_strength(task) or any(path.startswith("source.") for path in task.outputs)
    return is_older and _rests_on_strength(task) and _is_judged_anew(task.case)


def _is_read_anew(netcdf_file: Path, task: Task) -> bool:
    """Whether an older store's case differs only by short-circuit data and ratings that readers now take otherwise."""
    import h5py

    now = task.case.to_dict()
    try:
        with h5py.File(netcdf_file, "r") as file:
            then = json.loads(file.attrs["case"])
        for data in (then, now):
            _pop_later_fields(data)
            _to_first_form(data, task.options.limits)
        for table in ("generator", "source", "vsc"):
            for old, new in zip(then.get(table, ()), now.get(table, ()), strict=True):
                for name in _fields_read_anew(table, old, new):
                    old.pop(name, None)
                    new.pop(name, None)
    except (OSError, KeyError, ValueError, TypeError, AttributeError):
        return False
    return bool(then == now)


def _fields_read_anew(table: str, old: dict[str, Any], new: dict[str, Any]) -> tuple[str, ...]:
    """The fields in which two readings of one element may differ. None of them changes its power flow."""
    if table == "generator":
        was_default = "x_subtransient_pu" not in old and new.get("x_subtransient_pu", 1) > 0.8  # a ZX of 1, tapped
        return ("x_subtransient_pu", "r_subtransient_pu") if was_default or old["id"].startswith("ext_grid_") else ()
    if table == "source":  # pandapower's, at its least short-circuit power
        held_v_pu = old.get("e_pu") if old.get("x_pu") == 0 else old.get("bus_v_pu")
        is_weaker = new.get("sc_mva", np.nan) <= old.get("sc_mva", np.inf)
        same = old["id"].isdecimal() and is_weaker and held_v_pu == new.get("bus_v_pu", np.nan)
        return ("sc_mva", "z_deg", "x_pu", "e_pu", "bus_v_pu") if same else ()
    amperes = 1e3 * old.get("i_max_ka", 0)
    mva = np.sqrt(3) * old.get("i_max_ka", 0) * old.get("converter_kv", 0)
    was_placeholder = {
        "rated_mva": is_placeholder(old.get("rated_mva", 0)),
        "i_max_ka": is_placeholder(round(amperes, 3)) or round(mva) >= 9900,
    }
    return tuple(name for name, was in was_placeholder.items() if was and name not in new)


def _rests_on_strength(task: Task) -> bool:
    return task.options.subtransient or any(
        path.rpartition(".")[2] in INDICES or path.startswith(("interaction.", "hpvif.")) for path in task.outputs
    )


def _is_judged_anew(case: Case) -> bool:
    """Whether the case has plants, a step-up beside an assumed X″, or what may make a station."""
    tables = tables_of(case)
    machines, lines = tables["generator"], tables["line"]
    return bool(
        (machines["kind"] != "synchronous").any()
        or machines["x_step_up_pu"].any()
        or (tables["load"]["kind"] != "load").any()
        or len(tables["lcc"]) + len(tables["vsc"]) > 1
        or (is_short_line(lines["x_pu"], case.base_mva) | (lines["x_ohm"] == 0)).any()
    )


def _check_finished(dataset: "xr.Dataset", task: Task, identity: dict[str, str], path: Path) -> bool:
    """True if it holds results that would now come out otherwise."""
    try:
        outdated = _check_same(json.loads(dataset.attrs["identity"]), identity, task, path, path)
    except (KeyError, ValueError, TypeError):
        raise netcdf.not_a_store(path) from None
    for name, result in results(task, task.blank(0)).items():  # a part that xarray saved keeps the attributes
        if name not in dataset or dataset[name].shape != task.space.shape + result.values.shape[1:]:
            raise CaseError(f"{path} holds only a part of this sweep; choose another store, or delete it")
    return outdated or _OUTDATED in str(dataset.attrs.get("assumptions"))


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
            resumable, outdated = _resume(journal, identity, task, folder)
            if outdated:  # the finished file passes for a new one, so it must say this itself
                about = about | {"assumptions": f"{about['assumptions']}\n{_OUTDATED}".lstrip()}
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


def _resume(journal: Journal, identity: dict[str, str], task: Task, folder: Path) -> tuple[bool, bool]:
    """Take up an earlier run's chunks, or begin. Says whether there was such a run, and whether they are outdated."""
    try:
        header = journal.header()
    except ValueError:
        raise netcdf.not_a_store(folder) from None
    if header is None:
        journal.begin({"qss_sweep_format": netcdf.FORMAT_VERSION, **identity})
        return False, False
    netcdf.check_version(header.get("qss_sweep_format") if isinstance(header, dict) else None, folder)
    outdated = _check_same(header, identity, task, folder, folder / _DRAFT)
    journal.recover()
    return True, outdated and journal.done.count > 0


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
