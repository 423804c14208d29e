"""A sweep on disk: begun, resumed or reopened."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qss.model.errors import CaseError, warn
from qss.sweep import netcdf
from qss.sweep.dataset import attributes, count_lower_branch, results
from qss.sweep.identity import OUTDATED, check_same, compact, identity_of
from qss.sweep.resumable import Keeper, Records, as_path, complete, is_unfinished, tidy_up
from qss.sweep.shield import Shield
from qss.sweep.task import Task

if TYPE_CHECKING:
    import xarray as xr


def open_sweep(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open the file that `sweep(..., store=path)` wrote.

    Args:
        path: The finished store.

    Returns:
        The same xarray Dataset that the sweep gave. Above 100 MB it is read lazily, as it is indexed, and `close()`
        releases the file.

    Raises:
        CaseError: If the file is missing, unfinished, damaged, of a newer format, or no sweep of qss.
    """
    target = as_path(path)
    if os.path.isfile(target):
        return netcdf.read(target)
    if is_unfinished(target):
        raise CaseError(f"the sweep {target} is not finished; run it again with the same store, and it resumes")
    raise CaseError(f"cannot read {target}: there is no such file")


class _SweepStore(Keeper):
    noun = "sweep"
    task: Task

    def __init__(self, task: Task, notes: list[str]) -> None:
        self.task, self.identity, case = task, identity_of(task), compact(task.case.to_dict())
        self.header = {"qss_sweep_format": netcdf.FORMAT_VERSION, **self.identity}
        self.other_bytes = sum(axis.values.nbytes for axis in task.space.axes) + len(case)
        self._about = attributes(task, notes) | {"case": case, "identity": json.dumps(self.identity)}

    def check_header(self, header: Any, folder: Path, draft: Path, has_results: bool) -> None:
        netcdf.check_version(header.get("qss_sweep_format") if isinstance(header, dict) else None, folder)
        outdated = check_same(header, self.identity, self.task, folder, draft)
        if has_results:  # the finished file passes for a new one, so it must say this itself
            self._about["assumptions"] = "\n".join([self._about["assumptions"], *outdated]).lstrip()

    def create(self, draft: Shield) -> None:
        netcdf.create(draft, self.task, self._about)

    def fill(self, draft: Shield, records: Records) -> None:
        lower_branch = 0

        def counted() -> Records:
            nonlocal lower_branch
            for record in records:
                lower_branch += count_lower_branch(record[2])
                yield record

        netcdf.fill(draft, self.task, counted())
        netcdf.set_attribute(draft, "lower_branch_points", lower_branch)

    def check_finished(self, dataset: "xr.Dataset", path: Path) -> list[str]:
        """Returns the reasons, if any, why its results would now come out otherwise."""
        task = self.task
        try:
            outdated = check_same(json.loads(dataset.attrs["identity"]), self.identity, task, path, path)
        except (KeyError, ValueError, TypeError):
            raise self.not_a_store(path) from None
        for name, result in results(task, task.blank(0)).items():  # a part that xarray saved keeps the attributes
            if name not in dataset or dataset[name].shape != task.space.shape + result.values.shape[1:]:
                raise CaseError(f"{path} holds only a part of this sweep; choose another store, or delete it")
        return [text for text in OUTDATED if text in outdated or text in str(dataset.attrs.get("assumptions"))]


def run_stored(
    task: Task, path: Path, notes: list[str], threads: int, client: Any, progress: bool | None
) -> "xr.Dataset":
    keeper = _SweepStore(task, notes)
    complete(keeper, path, threads, client, progress)
    dataset = netcdf.read(path)
    try:
        outdated = keeper.check_finished(dataset, path)
    except CaseError:
        dataset.close()
        raise
    tidy_up(path)
    for text in outdated:
        warn(f"{path}: {text}")
    return dataset
