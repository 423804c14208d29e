"""The summary of a sweep. It is read a block at a time, as a stored one may exceed memory."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qss.model.case import Case
from qss.report.summaries import MOST_ROWS, Block, Excerpt, LongTable, Summary, counted, spaced, title

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_CELLS = 2_000_000
_LABELS = ("converged", "reason", "iterations")


def sweep(case: Case, data: "xr.Dataset", varied: list[str]) -> Summary:
    points = data["converged"].size
    reasons, ranges = _survey(data)
    solved = reasons[""] + reasons["lower_branch"]
    failures = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common() if reason)
    blocks: list[Block] = [
        title(case, f"sweep of {counted(points, 'point')}", data.attrs["machines"]),
        f"{solved:,} of {points:,} solved." + (f" By reason: {failures}." if failures else ""),
    ]
    if len(ranges) and sum(data[name].size for name in ranges.index) > MOST_ROWS:
        blocks.append(Excerpt("Range of each output", ranges))

    def shown(block: "xr.Dataset") -> pd.DataFrame:
        frame = _frame(block, varied).set_index(varied)
        labels = frame[["reason"]] if failures else frame[[]]
        return pd.concat([labels, frame.drop(columns=list(_LABELS))], axis=1)

    dims = data["converged"].dims
    places = zip(*np.unravel_index(spaced(points), data["converged"].shape), strict=True)
    sample = [data.isel({dim: slice(at, at + 1) for dim, at in zip(dims, place, strict=True)}) for place in places]
    every = LongTable(points, lambda: map(shown, _blocks(data)))
    blocks.append(Excerpt("Points", every, pd.concat(map(shown, sample)), "evenly spaced"))
    return Summary(
        blocks,
        {"sweep": LongTable(points, lambda: (_frame(block, varied) for block in _blocks(data)))},
        {"varied": varied, "points": points, "solved": solved},
        data.attrs["machines"],
        tuple(data.attrs["assumptions"].splitlines()),
        data,
    )


def _blocks(data: "xr.Dataset") -> Iterator["xr.Dataset"]:
    """Runs of points, in row-major order."""
    dims, shape = data["converged"].dims, data["converged"].shape
    room = max(_BLOCK_CELLS * math.prod(shape) // sum(values.size for values in data.values()), 1)
    steps = [max(room // math.prod(shape[at + 1 :]), 1) for at in range(len(shape))]
    for corner in itertools.product(*(range(0, size, step) for size, step in zip(shape, steps, strict=True))):
        yield data.isel({dim: slice(at, at + step) for dim, at, step in zip(dims, corner, steps, strict=True)})


def _frame(block: "xr.Dataset", varied: list[str]) -> pd.DataFrame:
    """A row for each point. An output of a whole table, such as bus.v_pu, gives a column for each element."""
    grid = block["converged"].variable
    pieces = [pd.DataFrame({path: block[path].variable.set_dims(grid.sizes).values.ravel() for path in varied})]
    for name in (*(name for name in map(str, block) if name not in _LABELS), *_LABELS):
        values, names = block[name], [name]
        if values.ndim > grid.ndim:
            table, _, result = name.partition(".")
            names = [f"{table}.{element}.{result}" for element in block[table].values]
        names = [f"{name}_solved" if name in varied else name for name in names]
        pieces.append(pd.DataFrame(values.values.reshape(grid.size, len(names)), columns=names))
    frame = pd.concat(pieces, axis=1)
    return frame.loc[:, ~frame.columns.duplicated()]


def _survey(data: "xr.Dataset") -> tuple[Counter[str], pd.DataFrame]:
    """How many points end for each reason, and the extremes of each numeric output."""
    reasons: Counter[str] = Counter()
    ranges: dict[Any, tuple[float, float]] = {
        name: (np.nan, np.nan) for name, values in data.items() if values.dtype.kind == "f"
    }
    for block in _blocks(data):
        reasons.update(block["reason"].values.ravel().tolist())
        for name, (least, most) in ranges.items():
            values = block[name].values
            ranges[name] = (
                np.fmin.reduce(values, None, initial=least),
                np.fmax.reduce(values, None, initial=most),
            )
    return reasons, pd.DataFrame(list(ranges.values()), pd.Index(list(ranges), name="output"), ["least", "most"])
