"""A sweep made ready: it solves any range of its points, on any thread or machine, with the same result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import DEAD_BUSES, Chunk, Options, Variants, blank_chunk, network_of, record_failure, solve_alone
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError
from qss.sweep import chunks
from qss.sweep.given import SWITCH
from qss.sweep.space import Space


class Task:
    """`width` is the number of lanes; None suits the processor."""

    def __init__(
        self,
        case: Case,
        vary: Mapping[str, Any] | pd.DataFrame,
        outputs: Sequence[str],
        mode: str,
        options: Options,
        width: int | None = None,
    ) -> None:
        self._arguments = (case, vary, outputs, mode, options, width)
        self.case, self.options = case, options
        self.space = Space(case, vary, mode)
        self.size = self.space.size
        self.network = network_of(_template(case, self.space))
        self.variants = Variants(self.network, options, outputs, self.space.between(0, 1), width)
        self.outputs = self.variants.outputs
        self.variants.survey(self.space.at, self.size)
        if (sampled := self.variants.points_to_record(self.space.size)) is not None:
            self.variants.record(self.space.at(sampled), self.space.size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Task, self._arguments

    def blank(self, points: int) -> Chunk:
        of_switching = {DEAD_BUSES: np.zeros(points, dtype=np.int32)} if self.space.switches else {}
        return blank_chunk(self.outputs, points) | of_switching

    @property
    def bytes_per_point(self) -> int:
        return sum(array.nbytes for array in self.blank(1).values())

    @property
    def workload(self) -> chunks.Workload:
        variants, space = self.variants, self.space
        line = space.shape[-1] if variants.is_recorded else 0
        load = chunks.Workload(space.size, variants.work_per_point, variants.width, self.bytes_per_point, line)
        return load._replace(groups=variants.base_count, held_bytes=variants.input_bytes)

    def run(self, first: int, last: int, chunk: Chunk | None = None) -> Chunk:
        """Solve the points from `first` up to `last`, into `chunk` if one is given."""
        chunk = chunk or self.blank(last - first)
        for at in self.variants.run(self.space.between(first, last), chunk, self._unrecorded_chunk_points):
            try:
                solve_alone(self.case.with_values(self.space.settings(first + at)), self.options, chunk, at)
            except CaseError:
                record_failure(chunk, at, "invalid_input")
        return chunk

    def _unrecorded_chunk_points(self, points: int) -> int:
        return chunks.chunk_points(
            chunks.Workload(points, self.variants.work_per_point, self.variants.width), threads=1
        )


def _template(case: Case, space: Space) -> Case:
    """The case whose network serves the sweep: every varied field is set, and its extremes are valid.

    All that is in service at some point is so in it.
    """
    if any(axis.table != "load" for axis in space.axes):  # no rule ties a load's fields together
        for extreme in ("least", "most"):
            case.with_values({axis.path: axis.setting(getattr(axis, extreme)) for axis in space.axes})
    switches = [axis for axis in space.axes if axis.field == SWITCH]
    case = case.with_values({axis.path: axis.setting(axis.most) for axis in switches}) if switches else case
    settings, network = {}, network_of(case)
    for axis in (axis for axis in space.axes if axis.field != SWITCH):
        present = tables_of(case)[axis.table][axis.field][axis.rows]
        missing = np.isnan(present) | ((present == 0) & network.zero_matters(axis.table, axis.field))
        largest = np.where(np.abs(axis.least) > np.abs(axis.most), axis.least, axis.most)
        if (missing & (largest != present)).any():
            settings[axis.path] = axis.setting(np.where(missing, largest, present))
    try:
        return case.with_values(settings) if settings else case
    except CaseError:  # the case's own values do not go with the sweep's
        return case.with_values({axis.path: axis.setting(axis.most) for axis in space.axes})
