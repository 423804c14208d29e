"""A table of scenarios, a row an hour: in how many of them the grid is too weak, and in which."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qss.engine import DEAD_BUSES, INDICES, RESULTS, Options, converters_of, network_of, plants_of, require_case, solve
from qss.model import plugins
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, ConvergenceError, warn
from qss.model.scenarios import checked_scenarios
from qss.studies.common import infeed_rows
from qss.studies.plant_strength import rating_notes
from qss.studies.readings import HIGH_IS_BAD, Array, Reading, is_outside
from qss.studies.row_times import row_hours, time_notes
from qss.studies.screen import ask
from qss.studies.screened import DEFAULT_INDICES, Screened
from qss.studies.year_notes import Balance, Schedule, table_notes
from qss.studies.year_result import STATUSES, Series, Year, case_in_row, counting
from qss.sweep import sweep

if TYPE_CHECKING:
    import xarray as xr

# How far a value is from its threshold counts as a share of that threshold, as in `screen`; of a voltage, of this.
_LEAST_SCALE = 0.2


def year(
    case: Case,
    scenarios: pd.DataFrame | str | os.PathLike[str],
    *,
    converters: Sequence[str] | None = None,
    indices: Sequence[str] = DEFAULT_INDICES,
    thresholds: Mapping[str, float] | None = None,
    machines: str = "regulating",
    limits: bool = True,
    adjust: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
) -> Year:
    """Solve every row of a table, and count the hours in which a converter or a plant is past a threshold.

    Args:
        case: The grid, which has the values that the table does not give.
        scenarios: A table with a row for each hour and a column for each path, in the unit of that field. It is a
            DataFrame, or a file as `read_scenarios` takes it.
        converters: The ids of the converters and plants to measure. By default they are all that are in service in any
            hour.
        indices: The indices to measure, as in `screen`. Where a plant is measured, "scrif" is always among them.
        thresholds: Levels to move or add, as in `screen`.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        limits: False turns off the reactive limits of generators and VSCs.
        adjust: True lets transformer taps and switched shunts regulate.
        threads: How many threads to use. By default there is one for each core.
        progress: Whether to show a progress bar. By default a long run shows one in a terminal or a notebook.
        store: A NetCDF file for the results, as in `sweep`.
        client: A `distributed.Client` or a scheduler's address, to solve on a Dask cluster.

    Returns:
        The counts of hours, and every index in every hour. Hours without a solution are counted apart, never as safe.

    Raises:
        CaseError: If the table has faults, a converter or an index is unknown, or the store cannot be used.
    """
    network = network_of(require_case(case))
    if isinstance(scenarios, str | os.PathLike):
        table = plugins.call("read_scenarios", scenarios, case)
    else:
        table = checked_scenarios(case, scenarios).copy()
    schedule = Schedule(case, table)
    paths = _measured(schedule, converters)
    indices = list(dict.fromkeys([indices] if isinstance(indices, str) else indices))
    if "scrif" not in indices and any(path in plants_of(network).paths for path in paths):
        indices.append("scrif")
    question = ask(case, None, paths, indices, thresholds, None, machines, limits, adjust)
    screened, levels = Screened(network, paths, indices), question.criteria.levels
    options: dict[str, Any] = {"machines": machines, "limits": limits, "adjust": adjust}
    running: dict[str, Any] = {"threads": threads, "progress": progress, "client": client}
    outputs = _Outputs(case, screened)
    with sweep(case, table, outputs.paths, store=store, **options, **running) as data:
        reasons = data["reason"].to_numpy().astype(object)
        series = outputs.series(data, reasons == "")
        balance = Balance(schedule, outputs.generation_mw(data, reasons == ""))
        dead_buses = data[DEAD_BUSES].to_numpy() if DEAD_BUSES in data else 0
        notes = data.attrs["assumptions"].splitlines()
        if "scrif" in indices:
            notes += _rating_notes(schedule, outputs.by_output(data), reasons == "", question.options)
    for note in (own_notes := [*balance.notes(), *table_notes(schedule)]):
        warn(note)
    hours_a_row = row_hours(table.index)
    verdicts = _Verdicts(series, levels, table.index, reasons)
    hours, ranking = verdicts.hours()
    return Year(
        table=verdicts.table(
            dict(zip(screened.element_paths, tables_of(case)["bus"].ids[screened.buses], strict=True)), hours_a_row
        ),
        hours=hours.assign(slack_beyond_mw=balance.beyond_mw, dead_buses=dead_buses),
        thresholds=levels,
        row_hours=hours_a_row,
        machines=machines,
        assumptions=(*notes, *own_notes, *time_notes(table.index, hours_a_row)),
        _series=series,
        _ranking=ranking,
        _case=case,
        _scenarios=table,
        _screen_options={"converters": None if converters is None else paths, "indices": indices, "thresholds": levels}
        | options
        | running,
    )


def _measured(schedule: Schedule, named: Sequence[str] | None) -> list[str]:
    """The paths of the converters and plants to measure."""
    network = network_of(schedule.case)
    converters, plants = converters_of(network), plants_of(network)
    paths = [*converters.paths, *plants.paths]
    if named is not None:
        chosen = list(dict.fromkeys(paths[row] for row in infeed_rows(network, named)))
    else:
        tables, rows = np.append(converters.tables, plants.tables), np.append(converters.rows, plants.rows)
        serves = {table: schedule.values(table, "in_service").max(axis=0) for table in set(tables)}
        chosen = [path for path, table, row in zip(paths, tables, rows, strict=True) if serves[table][row]]
    if not chosen:
        raise CaseError(
            "there is no converter or plant in service to judge the grid at; mark wind, solar and battery generators "
            'with kind = "grid_following" or --inverters, or sweep the table for other results'
        )
    return chosen


class _Outputs:
    """What to ask of the sweep, and how to read it. Whole columns are the fastest, unless each row takes a solve."""

    def __init__(self, case: Case, screened: Screened) -> None:
        self._case, self._screened = case, screened
        self._owners = list(zip(screened.tables, screened.element_paths, strict=True))
        self._voltages = [f"bus.{bus}.v_pu" for bus in tables_of(case)["bus"].ids[screened.buses]]
        self._plant_tables = list(dict.fromkeys(plants_of(network_of(case)).tables)) * ("scrif" in screened.indices)
        paths = [
            *(path for name in (*screened.indices, "sc_mva") for path in self._of(name).values()),
            *self._voltages,
            *(f"{table}.rated_mw" for table in self._plant_tables),
            *["generator.p_mw"] * bool(len(tables_of(case)["generator"])),
        ]
        self.paths = list(dict.fromkeys(paths))

    def _of(self, index: str) -> dict[int, str]:
        """By the place among those measured."""
        if index == "v_pu":
            return dict(enumerate(self._voltages))
        return {
            at: f"{path if INDICES[index].row_by_row else table}.{index}"
            for at, (table, path) in enumerate(self._owners)
            if index in RESULTS[table]
        }

    def _values(self, data: "xr.Dataset", index: str) -> Array:
        paths = self._of(index)
        arrays = {path: _result(data, path) for path in set(paths.values())}
        columns = [
            arrays[path] if arrays[path].ndim == 1 else arrays[path][:, self._screened.own_rows[at]]
            for at, path in paths.items()
        ]
        return np.stack(columns, axis=1)

    def series(self, data: "xr.Dataset", is_solved: Array) -> dict[str, Series]:
        screened, found = self._screened, {}
        is_off = np.isnan(self._values(data, "sc_mva")) & is_solved[:, None]
        for index in (*screened.indices, "v_pu"):
            if places := list(self._of(index)):
                values = self._values(data, index)
                if index == "scrif":  # at an ideal source, which `plant_strength` calls unknown too
                    values[np.isposinf(values)] = np.nan
                values[is_off[:, places] | ~is_solved[:, None]] = np.nan
                elements = pd.Index(screened.element_paths[places], name="element", dtype=object)
                found[index] = Series(elements, values, is_off[:, places], screened.is_judged_by(index)[places])
        return found

    def generation_mw(self, data: "xr.Dataset", is_solved: Array) -> Array:
        if "generator.p_mw" not in self.paths:
            return np.empty((len(is_solved), 0))
        return np.where(is_solved[:, None], _result(data, "generator.p_mw"), np.nan)

    def by_output(self, data: "xr.Dataset") -> Array:
        """For each row, how many plants count with their output, for want of a rating that is as high."""
        plants, count = plants_of(network_of(self._case)), np.zeros(data.sizes["point"], dtype=int)
        for table in self._plant_tables:
            own = plants.tables == table
            rated_mw = _result(data, f"{table}.rated_mw")[:, plants.rows[own]]
            count += ((rated_mw > plants.stated_mw[own]) & ~np.isclose(rated_mw, plants.stated_mw[own])).sum(axis=1)
        return count


def _result(data: "xr.Dataset", path: str) -> Array:
    return np.asarray(data[f"{path}_solved" if f"{path}_solved" in data else path])


def _rating_notes(schedule: Schedule, by_output: Array, is_solved: Array, options: Options) -> tuple[str, ...]:
    """Those of `plant_strength`, in the hour that gives the most cause for them."""
    is_plain = tables_of(schedule.case)["load"]["kind"] == "load"
    injecting = (schedule.values("load", "p_mw") < 0) & schedule.values("load", "in_service") & is_plain
    if not is_solved.any():
        return ()
    row = int(np.where(is_solved, by_output + injecting.sum(axis=1), -1).argmax())
    try:
        return rating_notes(solve(network_of(case_in_row(schedule.case, schedule.scenarios, row)), options))
    except ConvergenceError:  # at the very edge of collapse; the year must not be lost for it
        warn(note := "the plants' ratings could not be checked; see qss.plant_strength for one hour")
        return (note,)


class _Verdicts:
    """Every element's indices against their thresholds. The arrays are rows × pairs of element and index."""

    def __init__(
        self, series: Mapping[str, Series], levels: Mapping[str, float], labels: pd.Index, reasons: Array
    ) -> None:
        self._labels, self._reasons, self._is_solved = labels, reasons, reasons == ""
        self._elements = np.concatenate([part.elements for part in series.values()])
        self._indices = np.repeat(np.array([*series], dtype=object), [len(part.elements) for part in series.values()])
        self._values = np.concatenate([part.values for part in series.values()], axis=1)
        self._is_off = np.concatenate([part.is_off for part in series.values()], axis=1)
        self._levels = np.concatenate(
            [np.where(part.is_judged, levels.get(index, np.nan), np.nan) for index, part in series.items()]
        )
        self._sign = np.where(np.isin(self._indices, HIGH_IS_BAD), 1.0, -1.0)
        badness, limit = self._sign * self._values, self._sign * self._levels
        self._is_past = is_outside(Reading("", self._elements, badness, -np.inf, limit, clearly=0.0))
        self._is_unknown = np.isnan(self._values) & ~self._is_off & self._is_solved[:, None]
        scale = np.where(self._indices == "v_pu", _LEAST_SCALE, np.maximum(np.abs(self._levels), _LEAST_SCALE))
        self._depth = (badness - limit) / scale  # above 0 past the threshold

    def hours(self) -> tuple[pd.DataFrame, Array]:
        """The table, and its rows from the worst to the best."""
        rows = np.arange(len(self._labels))
        weak, unknown = map(self._elements_with, (self._is_past, self._is_unknown & ~np.isnan(self._levels)))
        status = np.select([~self._is_solved, weak > 0, unknown > 0], [0, 1, 2], 3)
        weakest, has_one = _first_largest(self._depth, axis=1)
        columns = {
            "row": rows,
            "status": np.array(STATUSES, dtype=object)[status],
            "reason": self._reasons,
            "weak": np.where(self._is_solved, weak, np.nan),
            "unknown": np.where(self._is_solved, unknown, np.nan),
            "weakest": np.where(has_one, self._elements[weakest], ""),
            "index": np.where(has_one, self._indices[weakest], ""),
            "value": np.where(has_one, self._values[rows, weakest], np.nan),
            "threshold": np.where(has_one, self._levels[weakest], np.nan),
        }
        ranking = np.lexsort([-weak, -self._depth[rows, weakest], status])
        return pd.DataFrame(columns, self._labels.copy()), ranking

    def _elements_with(self, flags: Array) -> Array:
        """For each row, how many elements have the flag for any index."""
        places, names = pd.factorize(self._elements)
        found = np.zeros((len(names), len(flags)), dtype=bool)
        for place, column in zip(places, flags.T, strict=True):
            found[place] |= column
        return np.asarray(found.sum(axis=0))

    def table(self, buses: Mapping[str, str], hours_a_row: float) -> pd.DataFrame:
        """The longest past its threshold or unknown comes first, and then the nearest to it."""
        (unit, weight), pairs = counting(hours_a_row), np.arange(len(self._elements))
        worst, has_one = _first_largest(self._sign * self._values, axis=0)
        is_judged, past, unknown = ~np.isnan(self._levels), self._is_past.sum(axis=0), self._is_unknown.sum(axis=0)
        labels = pd.Series(self._labels.to_flat_index()[worst])
        table = pd.DataFrame({
            "element": self._elements,
            "index": self._indices,
            "bus": [buses[element] for element in self._elements],
            "threshold": self._levels,
            "worst": self._values[worst, pairs],
            "worst_hour": labels if has_one.all() else labels.astype(object).where(has_one, None),
            "worst_row": pd.Series(worst, dtype="Int64").where(has_one),
            "past": np.where(is_judged, past * weight, np.nan),
            "unknown": unknown * weight,
            "no_solution": (~self._is_solved).sum() * weight,
            "off": self._is_off.sum(axis=0) * weight,
            "unit": unit,
        })  # fmt: skip
        order = np.lexsort([-self._depth[worst, pairs], -(past + unknown) * is_judged, ~is_judged])
        return table.iloc[order].reset_index(drop=True)


def _first_largest(values: Array, axis: int) -> tuple[Array, Array]:
    """Its place along an axis, and whether there is any value but NaN."""
    largest = np.fmax.reduce(values, axis=axis, keepdims=True)
    is_largest = values == largest
    return is_largest.argmax(axis=axis), is_largest.any(axis=axis)
