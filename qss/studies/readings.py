"""What a screening holds against its limits: a `Reading` for each quantity, taken from the engine's results."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine import (
    BRANCHES,
    INDICES,
    ON_LOWER_BRANCH,
    Chunk,
    Elements,
    Outcome,
    believable_range_mw,
    network_of,
    star_points,
    unbounded_slacks,
)
from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError
from qss.model.outages import OutageList
from qss.model.schema import TABLES, V_RANGE_PU, is_placeholder
from qss.studies.couplers import CouplerLoadings
from qss.studies.screened import Screened

Array = NDArray[Any]

HIGH_IS_BAD = tuple(name for name, index in INDICES.items() if index.high_is_bad)
_ROUNDING = 1e-6  # relative: a bus that is held at its limit is within it
_ROUNDING_MW = 1e-3
_RIGHT_ANGLE_DEG = 90.0
_NO_LIMIT_MVAR = 1e12
_FACTS_LOADING = "series_facts.loading_percent"


class Criteria(NamedTuple):
    """What the user has set."""

    levels: Mapping[str, float]  # by index
    v_step_pu: float | None
    monitored: OutageList  # its limits; not its outages


class Reading(NamedTuple):
    """One quantity at some outages: outages × elements, or what broadcasts to that. NaN passes no limit.

    What is judged is `measure`. Where that is not what a finding shows, `value` and `limit` are.
    """

    quantity: str
    element: Array  # codes; see `Paths`
    measure: Array
    low: Any
    high: Any
    clearly: float  # a change of `measure` by more than this is clearly worse
    value: Array | None = None
    limit: Array | None = None
    details: Sequence[str] = ()  # for each outage
    of_whole_grid: bool = False  # one column, whose element differs from outage to outage


class Paths:
    """A code for each element of a case, and for each interface."""

    def __init__(self, case: Case, interfaces: Sequence[str]) -> None:
        ids = {name: tables_of(case)[name].ids for name in TABLES} | {"interface": np.array(interfaces, dtype=object)}
        self._case, self._ids = case, np.concatenate([*ids.values(), [""]])
        self._tables = np.repeat(
            np.array([*(f"{name}." for name in ids), ""], dtype=object), [*map(len, ids.values()), 1]
        )
        self.first = dict(zip(ids, np.cumsum([0, *map(len, ids.values())]).tolist(), strict=False))

    def of_table(self, name: str) -> Array:
        return self.first[name] + np.arange(len(tables_of(self._case)[name]))

    def code(self, path: str) -> int:
        table, _, element_id = path.partition(".")
        return self.first[table] + tables_of(self._case)[table].row(element_id)

    def every(self) -> list[str]:
        return list(self[:-1])

    def __getitem__(self, codes: Any) -> Any:
        """-1 is no element."""
        return self._tables[codes] + self._ids[codes]


class Gauges:
    """Takes the readings of one case. `intact` is its results without an outage, at `outputs`."""

    def __init__(self, case: Case, screened: Screened, plants: Screened, criteria: Criteria, limits: bool) -> None:
        tables, monitored = tables_of(case), criteria.monitored
        self._case, self._screened, self._levels = case, (screened, plants), criteria.levels
        self.paths = Paths(case, [interface.name for interface in monitored.interfaces])
        self._branches = np.concatenate([self.paths.of_table(name) for name in BRANCHES["bus"]])
        rated, emergency = (
            np.concatenate([tables[name][field] for name in BRANCHES["bus"]])
            for field in ("rated_mva", "emergency_mva")
        )
        self._emergency_percent = np.nan_to_num(100 * emergency / rated, nan=100.0)
        self._couplers = CouplerLoadings(case)
        self._v_range, self._v_step = _voltage_limits(case, screened, criteria)
        self._rated_mw = np.array([interface.rated_mw for interface in monitored.interfaces])
        self._interfaces = [
            [f"{path}.p_{end}_mw" for path, end in interface.ends if _has(case, path)]
            for interface in monitored.interfaces
        ]
        self._slacks = _SlackRanges(case, self.paths, limits)
        self.outputs = [
            *("bus.v_pu", "generator.p_mw", *(f"{name}.loading_percent" for name in BRANCHES["bus"])),
            *screened.paths,
            *plants.paths,
            *[_FACTS_LOADING] * bool(len(tables["series_facts"])),
            *self._slacks.outputs,
            *self._couplers.outputs,
            *(path for paths in self._interfaces for path in paths),
        ]

    def start_from(self, intact: Chunk) -> None:
        machines, network = tables_of(self._case)["generator"], network_of(self._case)
        self._intact_v_pu, intact_mw = intact["bus.v_pu"][0], intact["generator.p_mw"][0]
        least, most = believable_range_mw(Elements(network.case, "generator"), intact_mw)
        # An order that is outside its range is the user's own; only what balancing asks of a machine is judged.
        ordered = np.where(np.abs(intact_mw - machines["p_mw"]) > _ROUNDING_MW, np.nan, machines["p_mw"])
        ordered[machines["slack"]] = np.nan
        runs = network.running("generator")
        self._least_mw = np.where(runs, np.fmin(least, ordered), -np.inf)
        self._most_mw = np.where(runs, np.fmax(most, ordered), np.inf)

    def loadings(self, chunk: Chunk, outcomes: Sequence[Outcome]) -> Array:
        percent = np.concatenate([chunk[f"{name}.loading_percent"] for name in BRANCHES["bus"]], axis=1)
        self._couplers.fill(percent, chunk, [outcome.effect.couplers for outcome in outcomes])
        return percent

    def read(self, chunk: Chunk, outcomes: Sequence[Outcome], loadings: Array, intact: bool = False) -> list[Reading]:
        buses, v_pu = self.paths.of_table("bus"), chunk["bus.v_pu"]
        most_percent = 100.0 if intact else self._emergency_percent
        readings = [
            self._status(chunk, outcomes),
            self._lost_load(outcomes),
            *self._active_power(chunk, outcomes),
            Reading("loading_percent", self._branches, loadings, -np.inf, most_percent, clearly=2.0),
            Reading("v_pu", buses, v_pu, self._v_range[0], self._v_range[1], clearly=0.01),
            *(reading for screened in self._screened for reading in self._indices(screened, chunk, outcomes)),
        ]
        if _FACTS_LOADING in chunk:  # one that has no rating is NaN
            codes = self.paths.of_table("series_facts")
            readings.append(Reading("loading_percent", codes, chunk[_FACTS_LOADING], -np.inf, 100.0, clearly=2.0))
        if self._slacks.outputs:
            readings.append(self._slacks.read(chunk, outcomes))
        if self._v_step:
            readings.append(
                Reading("v_step_pu", buses, v_pu - self._intact_v_pu, self._v_step[0], self._v_step[1], 0.01)
            )
        if self._interfaces:
            zero = np.where(chunk["reason"] > ON_LOWER_BRANCH, np.nan, 0.0)
            p_mw = np.stack([sum((chunk[path] for path in paths), zero) for paths in self._interfaces], axis=1)
            codes = self.paths.first["interface"] + np.arange(len(self._interfaces))
            clearly_mw = 0.02 * self._rated_mw.min()
            readings.append(Reading("p_mw", codes, p_mw, -self._rated_mw, self._rated_mw, clearly_mw))
        return readings

    def _status(self, chunk: Chunk, outcomes: Sequence[Outcome]) -> Reading:
        """It shows the share that does solve in percent, or on a lower branch the angle across a branch."""
        measure, value, limit = np.full((3, len(outcomes), 1), np.nan)
        element, details = np.full((len(outcomes), 1), -1), [""] * len(outcomes)
        for at in np.flatnonzero(chunk["reason"]).tolist():
            if failure := outcomes[at].failure:
                served = 100 * (np.nan if failure.fraction is None else failure.fraction)
                measure[at], value[at], limit[at] = 1 + np.nan_to_num(100 - served, nan=100), served, 100.0
                element[at] = self.paths.code(failure.elements[0]) if failure.elements else -1
                details[at] = str(failure)
                continue
            measure[at], (path, angle_deg) = 1.0, outcomes[at].widest_angle or ("", 0.0)
            if angle_deg > _RIGHT_ANGLE_DEG:
                element[at], value[at], limit[at] = self.paths.code(path), angle_deg, _RIGHT_ANGLE_DEG
                where = f"{angle_deg:.0f}° across {path}"
            else:
                element[at] = lowest = self.paths.first["bus"] + np.nanargmin(chunk["bus.v_pu"][at])
                where = f"{np.nanmin(chunk['bus.v_pu'][at]):.3f} pu at {self.paths[lowest]}"
            details[at] = f"only a solution on the lower branch, at which no grid stays: {where}"
        return Reading("status", element, measure, -np.inf, 0.0, 2.0, value, limit, details, of_whole_grid=True)

    def _lost_load(self, outcomes: Sequence[Outcome]) -> Reading:
        lost_mw = np.array([[outcome.effect.lost_mw] for outcome in outcomes])
        element, details = np.full(lost_mw.shape, -1), [""] * len(outcomes)
        for at in np.flatnonzero(lost_mw).tolist():
            table, row = outcomes[at].effect.largest_loss or ("load", 0)
            element[at] = self.paths.first[table] + row
            if failure := outcomes[at].island_failure:
                details[at] = f"the island that forms goes dark, since it has {failure}"
        return Reading("lost_load_mw", element, lost_mw, -np.inf, 0.0, 1.0, details=details, of_whole_grid=True)

    def _active_power(self, chunk: Chunk, outcomes: Sequence[Outcome]) -> list[Reading]:
        """All the machines that are past their range on one side are one finding, on the one that is furthest."""
        p_mw, readings, first = chunk["generator.p_mw"], [], self.paths.first["generator"]
        for sign, limit_mw, fault in ((1, self._most_mw, "short"), (-1, self._least_mw, "in surplus")):
            measure, value, limit = np.full((3, len(outcomes), 1), np.nan)
            element, details = np.full((len(outcomes), 1), -1), [""] * len(outcomes)
            beyond_mw = sign * (p_mw - limit_mw)
            for at, outcome in enumerate(outcomes):
                if len(outcome.effect.stopped):
                    beyond_mw[at, outcome.effect.stopped] = 0.0
                if sign > 0 and outcome.shortage:
                    element[at], value[at], limit[at] = first + outcome.shortage.slack, *outcome.shortage[1:]
                    measure[at] = value[at] - limit[at]
                    details[at] = f"generation is {measure[at, 0]:,.1f} MW short in its island, before losses"
            for at in np.flatnonzero((beyond_mw > _ROUNDING_MW).any(axis=1)).tolist():
                rows = np.flatnonzero(beyond_mw[at] > _ROUNDING_MW)
                element[at], measure[at] = first + rows[beyond_mw[at, rows].argmax()], beyond_mw[at, rows].sum()
                value[at], limit[at] = p_mw[at, rows].sum(), limit_mw[rows].sum()
                together = f"; the figures are of the {len(rows):,} machines that have run out" * (len(rows) > 1)
                details[at] = f"generation is {measure[at, 0]:,.1f} MW {fault}{together}"
            readings.append(Reading("p_mw", element, measure, -np.inf, 0.0, 1.0, value, limit, details, True))
        return readings

    def _indices(self, screened: Screened, chunk: Chunk, outcomes: Sequence[Outcome]) -> list[Reading]:
        """One that could not be computed is as bad as can be."""
        if not len(screened.rows):
            return []
        readings = []
        codes = np.array([self.paths.first[table] for table in screened.tables]) + screened.own_rows
        runs = np.array([outcome.effect.running[screened.rows] for outcome in outcomes])
        runs &= (chunk["reason"] <= ON_LOWER_BRANCH)[:, None]
        for name, values in screened.columns(chunk).items():
            if name in self._levels and name != "v_pu":
                level, is_high = self._levels[name], name in HIGH_IS_BAD
                measure = np.where(np.isnan(values), np.inf if is_high else -np.inf, values)
                measure = np.where(runs & screened.is_judged_by(name), measure, np.nan)
                low, high = (-np.inf, level) if is_high else (level, np.inf)
                clearly = 0.01 if name.endswith("_pu") else 0.05 * max(abs(level), 0.2)
                readings.append(Reading(name, codes, measure, low, high, clearly, values))
        return readings


class _SlackRanges:
    """A slack holds its voltage whatever that takes, so its reactive limits can only be judged.

    The slacks of one bus count together, under the first. A range of no width is taken as not given.
    """

    def __init__(self, case: Case, paths: Paths, limits: bool) -> None:
        network, machines = network_of(case), tables_of(case)["generator"]
        rows = np.flatnonzero(unbounded_slacks(network) & limits)
        node = network.bus_groups[references_of(case)["generator", "bus"][rows]]
        _, first, bus = np.unique(node, return_index=True, return_inverse=True)
        self._rows, self._codes = rows, paths.first["generator"] + rows[first]
        self._is_at = bus[:, None] == np.arange(len(first))
        self._most = {
            sign: np.where(np.isnan(most) | is_placeholder(most), _NO_LIMIT_MVAR, most)
            for sign, most in ((-1, -machines["q_min_mvar"][rows]), (1, machines["q_max_mvar"][rows]))
        }
        is_bounded = (np.minimum(*self._most.values()) < _NO_LIMIT_MVAR).any()
        self.outputs = [f"{path}.q_mvar" for path in paths[paths.first["generator"] + rows]] if is_bounded else []

    def read(self, chunk: Chunk, outcomes: Sequence[Outcome]) -> Reading:
        runs = np.ones((len(outcomes), len(self._rows)))
        for at, outcome in enumerate(outcomes):
            if len(outcome.effect.stopped):
                runs[at] = ~np.isin(self._rows, outcome.effect.stopped)
        q_mvar = (runs * np.stack([chunk[path] for path in self.outputs], axis=1)) @ self._is_at
        low, high = (sign * (runs * most) @ self._is_at for sign, most in self._most.items())
        details = ["the slack is past its reactive limit, so the voltages would be worse than shown"] * len(outcomes)
        return Reading("q_mvar", self._codes, np.where(low < high, q_mvar, np.nan), low, high, 10.0, details=details)


def is_outside(reading: Reading) -> Array:
    """Past a limit by more than rounding."""
    found = reading.measure > reading.high + _ROUNDING * np.abs(reading.high)
    if np.ndim(reading.low) or reading.low > -np.inf:
        found |= reading.measure < reading.low - _ROUNDING * np.abs(reading.low)
    return np.asarray(found)


def _has(case: Case, path: str) -> bool:
    table, _, element_id = path.partition(".")
    return element_id in tables_of(case)[table].row_of


def voltage_range(case: Case, monitored: OutageList | None = None) -> tuple[Array, Array]:
    """The lowest and the highest voltage of each bus. A transformer's star point has none."""
    buses, listed = tables_of(case)["bus"], {} if monitored is None else monitored.v_range_pu
    low, high = (
        np.where(buses.given(name), buses[name], usual)
        for name, usual in zip(("v_min_pu", "v_max_pu"), V_RANGE_PU, strict=True)
    )
    is_star = star_points(network_of(case))
    low[is_star], high[is_star] = -np.inf, np.inf
    for name in listed.keys() & buses.row_of:
        low[buses.row_of[name]], high[buses.row_of[name]] = listed[name]
    return low, high


def _voltage_limits(case: Case, screened: Screened, criteria: Criteria) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The lowest and the highest voltage of each bus; and the same of its change, if any is set."""
    buses, monitored = tables_of(case)["bus"], criteria.monitored
    (low, high), is_star = voltage_range(case, monitored), star_points(network_of(case))
    if criteria.v_step_pu is not None and not criteria.v_step_pu > 0:
        raise CaseError(f"v_step_pu is {criteria.v_step_pu:g}, expected a size above 0, such as 0.05")
    drop, rise = np.full((2, len(buses)), criteria.v_step_pu or np.inf)
    drop[is_star] = rise[is_star] = np.inf
    for name in monitored.v_step_pu.keys() & buses.row_of:
        row, (most_drop, most_rise) = buses.row_of[name], monitored.v_step_pu[name]
        drop[row], rise[row] = min(drop[row], most_drop), min(rise[row], most_rise)
    low[screened.buses] = np.maximum(low[screened.buses], criteria.levels["v_pu"])
    return (low, high), (-drop, rise) if np.isfinite([drop, rise]).any() else ()
