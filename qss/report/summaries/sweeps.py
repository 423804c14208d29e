"""The summary of a sweep. It is read a block at a time, as a stored one may exceed memory."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qss.engine import DEAD_BUSES, PLANT_INDICES, network_of, plants_of
from qss.model.case import Case, tables_of
from qss.model.errors import listing
from qss.report.narrowing import Narrowing
from qss.report.summaries import (
    MOST_ROWS,
    Answer,
    Block,
    Excerpt,
    Items,
    LongTable,
    Summary,
    counted,
    spaced,
    title,
    with_labels,
)
from qss.studies.row_times import label_text
from qss.studies.year_notes import Schedule

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_CELLS = 2_000_000
_FEW_ELEMENTS, _MANY_ELEMENTS = 5, 14
_LABELS = ("converged", "reason", "iterations", DEAD_BUSES)
_PLANT_OUTPUTS = set(itertools.product(("generator", "load"), PLANT_INDICES))


def sweep(
    case: Case, data: "xr.Dataset", varied: list[str], scenarios: pd.DataFrame | None, narrowing: Narrowing
) -> Summary:
    """`scenarios` is the table that was swept. Its labels then stand for its columns, which only files repeat."""
    points, drawn = data["converged"].size, data
    if scenarios is not None:
        of_points = [name for name, values in data.coords.items() if "point" in values.dims]
        data = data.drop_vars(of_points).assign_coords(point=np.arange(points))
        scenarios = with_labels(scenarios, "point")
        drawn = data.assign_coords(point=scenarios.index.to_flat_index().rename("point"))
    reasons, ranges = _survey(data)
    solved = reasons[""] + reasons["lower_branch"]
    failures = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common() if reason)
    blocks: list[Block] = [
        title(case, f"sweep of {counted(points, 'point')}", data.attrs["machines"]),
        Answer(
            [f"{solved:,} of {points:,} solved." + f" By reason: {failures}." * bool(failures), *_first_range(ranges)]
        ),
    ]
    if len(ranges) > 1 and sum(data[name].size for name in ranges.index) > MOST_ROWS:
        blocks.append(Excerpt("Range of each output", ranges))
    plant_outputs = [name for name in map(str, data) if name.partition(".")[::2] in _PLANT_OUTPUTS]
    blocks += [_plant_ranges(case, data, name, scenarios) for name in plant_outputs if name.endswith(("scr", "scrif"))]
    whole_tables = {name: name.partition(".")[0] for name in map(str, data) if data[name].ndim > data["converged"].ndim}
    blocks += [
        _element_ranges(data, name)
        for name, table in whole_tables.items()
        if name in ranges.index and name not in plant_outputs and data.sizes[table] > _MANY_ELEMENTS
    ]
    unwanted = {
        f"{table}.{element}.{name.partition('.')[2]}"
        for name, table in whole_tables.items()
        for element in data[table].values[~narrowing.keeps(f"{table}.{element}" for element in data[table].values)]
    }
    of_others = {
        f"{table}.{element}.{index}"
        for table, _, index in (name.partition(".") for name in plant_outputs)
        for element in tables_of(case)[table].ids[tables_of(case)[table]["kind"] != "grid_following"]
    }

    def shown(block: "xr.Dataset") -> pd.DataFrame:
        if scenarios is None:
            frame = _frame(block, varied).set_index(varied)
        else:
            name = " ".join(scenarios.index.names)
            texts = map(label_text, scenarios.index[block["point"].values])
            frame = _frame(block, []).set_axis(pd.Index(list(texts), name=name, dtype=object))
        labels = frame[["reason"]] if failures else frame[[]]
        return pd.concat([labels, frame.drop(columns=[*_LABELS, *of_others, *unwanted], errors="ignore")], axis=1)

    def saved(block: "xr.Dataset") -> pd.DataFrame:
        if scenarios is None:
            return _frame(block, varied)
        given, found = scenarios.iloc[block["point"].values], _frame(block, [])
        found = found.rename(columns={name: f"{name}_solved" for name in found.columns.intersection(varied)})
        both = pd.concat([given.reset_index(drop=True), found], axis=1)
        return both.loc[:, ~both.columns.duplicated()].set_axis(given.index)

    if scenarios is not None:
        blocks += _about_scenarios(data, scenarios)
    dims = data["converged"].dims
    places = zip(*np.unravel_index(spaced(points), data["converged"].shape), strict=True)
    sample = [data.isel({dim: slice(at, at + 1) for dim, at in zip(dims, place, strict=True)}) for place in places]
    every = LongTable(points, lambda: map(shown, _blocks(data)))
    blocks.append(Excerpt("Points", every, lambda _: pd.concat(map(shown, sample)), "evenly spaced"))
    blocks += [f"(narrowing hides {counted(len(unwanted - of_others), 'column')})"] * bool(unwanted - of_others)
    assumptions = tuple(data.attrs["assumptions"].splitlines())
    return Summary(
        blocks,
        {"sweep": LongTable(points, lambda: map(saved, _blocks(data)))},
        {"varied": varied, "points": points, "solved": solved},
        data.attrs["machines"],
        assumptions,
        drawn,
    )


def _first_range(ranges: pd.DataFrame) -> list[str]:
    return [
        f"{name} runs from {least:z.5g} to {most:z.5g} where it has a value."
        for name, least, most in ranges.head(1).dropna().itertuples()
    ]


def _element_ranges(data: "xr.Dataset", name: str) -> Excerpt:
    """The extremes at each element of a table, which has too many for a column each."""
    table = name.partition(".")[0]
    least, most = np.full((2, data.sizes[table]), np.nan)
    for block in _blocks(data):
        values = block[name].values.reshape(-1, len(least))
        least, most = np.fmin(least, np.fmin.reduce(values)), np.fmax(most, np.fmax.reduce(values))
    frame = pd.DataFrame({"least": least, "most": most}, pd.Index(data[table].values, name=table, dtype=object))

    def ends(rows: pd.DataFrame) -> pd.DataFrame:
        lowest = rows.nsmallest(_FEW_ELEMENTS, "least")
        return pd.concat([lowest, rows.drop(lowest.index).nlargest(_FEW_ELEMENTS, "most").iloc[::-1]])

    return Excerpt(f"Range of {name}", frame, ends, "the lowest and the highest")


def _about_scenarios(data: "xr.Dataset", scenarios: pd.DataFrame) -> list[Block]:
    """What the table sets, and which of its rows have no sound solution."""
    fields = Counter(f"{path.partition('.')[0]}.{path.rpartition('.')[2]}" for path in scenarios.columns)
    kinds = ", ".join(f"{count:,} of {field}" for field, count in fields.most_common())
    lines = [f"The table has {counted(scenarios.shape[1], 'column')}: {kinds}."]
    if len(failed := scenarios.index[data["reason"].values != ""]):
        lines.append(f"Without a sound solution: {listing(map(label_text, failed), 3)}.")
    return [Items(lines)]


def _plant_ranges(case: Case, data: "xr.Dataset", name: str, scenarios: pd.DataFrame | None) -> Excerpt:
    """Each running plant's extremes, the weakest first. Before those come any that lack a value at a solved point."""
    table, plants = name.partition(".")[0], plants_of(network_of(case))
    rows, serves = plants.rows[(plants.tables == table) & plants.running], None
    if scenarios is not None:
        serves = Schedule(case, scenarios).values(table, "in_service")
        rows = np.array([row for row in plants.rows[plants.tables == table] if serves[:, row].any()], dtype=int)
    least, most, missing = np.full(len(rows), np.nan), np.full(len(rows), np.nan), np.zeros(len(rows), dtype=int)
    for block in _blocks(data):
        is_solved = block["converged"].values.astype(bool)
        values = block[name].values[is_solved][:, rows]
        is_due = True if serves is None else serves[block["point"].values[is_solved]][:, rows]
        least = np.fmin(least, np.fmin.reduce(values, initial=np.nan))
        most = np.fmax(most, np.fmax.reduce(values, initial=np.nan))
        missing += (np.isnan(values) & is_due).sum(axis=0)
    index = pd.Index(tables_of(case)[table].ids[rows], name="plant")
    frame = pd.DataFrame({"least": least, "most": most, "points without a value": missing}, index)
    frame = frame.iloc[np.lexsort([least, missing == 0]), : 2 + missing.any()]
    where = "in the case" if scenarios is None else "in any scenario"
    return Excerpt(f"Range of {name} at each plant that runs {where}", frame, which="the weakest", decimals=2)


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
    given = {path: block[path].variable.set_dims(grid.sizes).values.ravel() for path in varied}
    pieces = [pd.DataFrame(given, pd.RangeIndex(grid.size))]
    for name in (
        *(name for name in map(str, block) if name not in _LABELS),
        *(name for name in _LABELS if name in block),
    ):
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
