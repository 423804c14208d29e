"""Each outage solved alone, and judged by the definitions: what `qss.screen` must find.

It uses only `with_values`, `solve` and the strength tables. Islands are found here, slow controls are frozen here, and
active power is shared by a loop around the power flow. It is slow on purpose.
"""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from support import matpower_file

import qss

BRANCHES = ("line", "transformer")
EVERY_KIND = (*BRANCHES, "generator", "lcc", "vsc", "dc_line", "station", "bus", "source", "shunt")
LEVELS = {"escr": 2.0, "miescr": 2.0, "psi": 0.4, "tov_formula_pu": 1.3, "tov_solved_pu": 1.3, "scrif": 3.0}
INDICES = ("scr", "escr", "miescr", "psi", "tov_formula_pu")
TOLERANCE = {"lost_load_mw": 1e-6, "v_pu": 1e-6, "v_step_pu": 1e-6}
TOLERANCE |= dict.fromkeys(("p_mw", "q_mvar", "loading_percent"), 1e-3)
INDEX_TOLERANCE = 1e-5  # relative above 1
_OF_WHOLE_GRID = ("status", "lost_load_mw", "p_mw")
_LOAD_MW = ["p_mw", "p_current_mw", "p_impedance_mw"]
_PLACEHOLDERS = (9999, 99999)
_SETTLED_MW = 2e-5  # above what the mismatches of 2000 buses add up to


class Value(NamedTuple):
    """`side` is 1 above its limit, -1 below it, and 0 within."""

    value: float
    side: int
    clearly: float

    def is_as_bad_in(self, other):
        if other is None or other.side != self.side:
            return False
        own, theirs = (np.inf if np.isnan(item.value) else self.side * item.value for item in (self, other))
        return own <= theirs + self.clearly


class State(NamedTuple):
    """`point` is None without a solution. `past` has what is past a limit, by (element, quantity)."""

    point: qss.Point | None
    past: dict
    figures: dict
    indices: pd.DataFrame | None = None


def fill(amount, weight, room):
    """Hand out an amount by weight, and no more than its room to each."""
    given = np.zeros(len(weight))
    while amount - given.sum() > 1e-10 and (free := (weight > 0) & (given < room)).any():
        given = np.minimum(given + (amount - given.sum()) * weight * free / weight[free].sum(), room)
    return given


class Island:
    """The machines of an island that has no source. `rows` are those that run."""

    def __init__(self, machines, rows, limits, serves):
        self.rows, own = rows, machines.iloc[rows]
        self.order, is_slack = own.p_mw.to_numpy(), own.slack.to_numpy()
        self.is_new = not is_slack.any()
        can_hold = np.flatnonzero((own.control == "voltage") & (own.kind != "grid_following"))
        if self.is_new:
            is_slack = rows == rows[can_hold[self.order[can_hold].argmax()]]
        self.holders, self.serves = rows[is_slack], serves
        least, most = stated_range(own)
        self.first, self.second = own.slack_share.to_numpy(), np.zeros(len(rows))
        if not self.first.any():
            self.first = is_slack * own.rated_mva.fillna(100.0).to_numpy()
            helps = ~is_slack & (own.kind == "synchronous").to_numpy() & np.isfinite(most) & (most > 0)
            self.second = np.where(helps, most, 0.0)
        self.up, self.down = (np.maximum(room, 0.0) for room in (most - self.order, self.order - least))
        self.most_mw = (self.order + np.where(self.first + self.second > 0, self.up, 0.0)).sum()
        if not limits:
            self.up = self.down = np.full(len(rows), np.inf)

    def share(self, total_mw):
        """Each machine's power, and the weights by which one more MW would be shared."""
        room, given = self.up if total_mw >= 0 else self.down, np.zeros(len(self.rows))
        for weight in (self.first, self.second):
            given += fill(abs(total_mw) - given.sum(), weight, room)
            if (slope := weight * (given < room)).any():
                break
        else:
            slope = self.first + self.second
            given += (abs(total_mw) - given.sum()) * slope / slope.sum()
        return self.order + np.sign(total_mw) * given, slope


def stated_range(machines):
    """One with no power and no limit is a condenser. Only one that balances, and has no limits, may be a motor."""
    least, most, shares = machines.p_min_mw.to_numpy(), machines.p_max_mw.to_numpy(), machines.slack_share > 0
    most = np.where(np.isnan(most) & ~machines.slack & ~shares & (machines.p_mw == 0), 0.0, most)
    least = np.where(np.isnan(least) & ~shares & (~machines.slack | _is_given(most)), 0.0, least)
    return np.where(_is_given(least), least, -np.inf), np.where(_is_given(most), most, np.inf)


def _is_given(values):
    return (np.abs(values) < 1e5) & ~np.isin(np.floor(np.abs(values)), _PLACEHOLDERS)


def _with_lost_slack(case):
    """`solve` lets a new slack keep its reactive limits where machines share for a slack that is out of service."""
    data = case.to_dict()
    data["generator"].append({"id": "lost", "bus": case.generator.bus.iloc[0], "slack": True, "in_service": False})
    return qss.Case.from_dict(data)


class Reference:
    """Takes the options of `qss.screen`. An outage is the paths of all that goes out."""

    def __init__(self, case, *, adjust=False, limits=True, machines="regulating", indices=INDICES, v_step_pu=None):
        self.case, self.limits, self.machines, self.v_step_pu = case, limits, machines, v_step_pu
        self.indices = list(indices)
        self.tables = {name: getattr(case, name) for name in (*BRANCHES, "bus", "generator", "load", "source")}
        self.tables |= {name: getattr(case, name) for name in ("shunt", "lcc", "vsc", "dc_load")}
        self.ends = {
            (name, field): case.bus.index.get_indexer(table[field])
            for name, table in self.tables.items()
            for field in ("bus", "from_bus", "to_bus")
            if field in table
        }
        self.point = self._solve(case, "auto", adjust)
        self.intact_mw = self.point.generator.p_mw.to_numpy()
        self.was_live = self.point.bus.v_pu.notna().to_numpy()
        self.intact_islands = self._islands(self._in_service(()))
        settled = case.with_values(self._orders() | (self._positions() if adjust else {}))
        self.states = {"settled": (settled, adjust)}
        if (frozen := self._frozen()) or adjust:
            self.states["frozen"] = (settled.with_values(frozen), False)
        self.intact = self._judge(self.point, None, (), [], intact=True)

    def _solve(self, case, start, adjust):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return qss.solve(case, tol=1e-9, start=start, limits=self.limits, adjust=adjust)

    # The two states

    def _orders(self):
        """A slack that shares with nobody goes on from what it gives."""
        machines, island = self.tables["generator"], self.intact_islands[self.ends["generator", "bus"]]
        is_slack = (self.point.generator["mode"] == "slack").to_numpy()
        is_lone = is_slack & ~np.isin(island, island[machines.in_service & (machines.slack_share > 0)])
        angle_deg = self.point.bus.angle_deg.to_numpy()[self.ends["generator", "bus"]]
        values = {
            "generator.slack": machines.slack | is_slack,
            "generator.p_mw": np.where(is_lone, self.intact_mw, machines.p_mw),
            "generator.angle_deg": np.where(machines.slack, machines.angle_deg, np.nan_to_num(angle_deg)),
        }
        return values if len(machines) else {}

    def _shunt_sizes(self):
        return self.point.shunt.q_mvar / self.point.bus.v_pu.to_numpy()[self.ends["shunt", "bus"]] ** 2

    def _positions(self):
        moved = (
            ("transformer", "ratio", self.point.transformer.ratio, "regulated_bus"),
            ("transformer", "shift_deg", self.point.transformer.shift_deg, "p_low_mw"),
            ("shunt", "q_mvar", self._shunt_sizes(), "regulated_bus"),
            ("lcc", "tap", self.point.lcc.tap, "angle_max_deg"),
        )
        return {
            f"{name}.{field}": found[moves].dropna().round(10)
            for name, field, found, marker in moved
            if (moves := self.tables[name][marker].notna() & self.tables[name].in_service).any()
        }

    def _frozen(self):
        point, tables, values = self.point, self.tables, {}
        for name, size in self._shunt_sizes()[tables["shunt"].compensates.notna()].dropna().items():
            values |= {f"shunt.{name}.compensates": None, f"shunt.{name}.q_mvar": size}
        for name, source in tables["source"][tables["source"].bus_v_pu.notna()].iterrows():
            if not source.in_service or not source[["r_pu", "x_pu", "r_ohm", "x_ohm", "z_pu", "sc_mva"]].any():
                continue
            values |= {f"source.{name}.{field}": point.source.at[name, field] for field in ("e_pu", "angle_deg")}
            values[f"source.{name}.bus_v_pu"] = None
            for kind in ("generator", "vsc"):  # those that the source overruled keep the voltage that they had
                for other, row in tables[kind].iterrows():
                    if (row.regulated_bus if isinstance(row.regulated_bus, str) else row.bus) == source.bus:
                        values[f"{kind}.{other}.v_pu"] = point.bus.v_pu[source.bus]
        for name, lcc in tables["lcc"][point.lcc["mode"] != "blocked"].iterrows():
            angle = "gamma_deg" if lcc.role == "inverter" else "alpha_deg"
            orders_on_network = isinstance(lcc.dc_bus, str) and lcc[["id_ka", "p_mw"]].notna().any()
            target = angle if orders_on_network else "vd_kv"
            if lcc.in_service and lcc[[angle, target]].notna().all():
                values |= {f"lcc.{name}.{target}": None, f"lcc.{name}.tap": point.lcc.tap[name]}
        return values

    # One outage

    def _in_service(self, paths):
        on = {name: table.in_service.to_numpy().copy() for name, table in self.tables.items()}
        for name, _, element in (path.partition(".") for path in paths):
            if name in on:
                on[name][self.tables[name].index.get_loc(element)] = False
        for (name, _), buses in self.ends.items():
            on[name] &= on["bus"][buses]
        return on

    def _islands(self, on):
        ends = [np.concatenate([self.ends[n, end][on[n]] for n in BRANCHES]) for end in ("from_bus", "to_bus")]
        links = sparse.coo_array((np.ones(len(ends[0])), tuple(ends)), shape=(len(on["bus"]),) * 2)
        return connected_components(links, directed=False)[1]

    def _demand_mw(self):
        return self.tables["load"][_LOAD_MW].to_numpy().sum(axis=1).clip(min=0)

    def state(self, paths, state="settled", values=None, start=None, load_share=1.0):
        """`values` are changed too; `load_share` says how far they scale the grid. `start` is a point."""
        case, adjust = self.states.get(state, self.states["settled"])
        case, start = case.with_values(values) if values else case, start or self.point
        found = self._flow(case, paths, adjust, start, load_share)
        if found.point is None and (dark := self._cut_off(paths)):
            rest = self._flow(case, (*paths, *dark), adjust, start, load_share)
            return found if rest.point is None else rest
        return found

    def _cut_off(self, paths):
        """The buses of all but the part with most load of each earlier island."""
        on, dark = self._in_service(paths), []
        island = self._islands(on)
        load = np.bincount(island[self.ends["load", "bus"]], self._demand_mw() * on["load"], island.max() + 1)
        load = load + 1e-9 * np.bincount(island)
        for before in np.unique(self.intact_islands):
            if len(buses := np.flatnonzero((self.intact_islands == before) & on["bus"])):
                dark += buses[island[buses] != island[buses[load[island[buses]].argmax()]]].tolist()
        return [f"bus.{name}" for name in self.tables["bus"].index[dark]]

    def _flow(self, case, paths, adjust, start, load_share):
        machines, on, values = case.generator, self._in_service(paths), {}
        label, groups, idle = self._islands(on), [], []
        at = {name: label[buses] for (name, field), buses in self.ends.items() if field == "bus"}
        forms = on["vsc"] & (self.tables["vsc"].dc_control == "slack").to_numpy()
        has_source = {*at["source"][on["source"]], *at["vsc"][forms]}
        takes = on["load"] & (self._demand_mw() > 0)
        serves = {*at["load"][takes], *at["lcc"][on["lcc"]], *at["vsc"][on["vsc"]]}
        for island in set(at["generator"][on["generator"]]):
            rows = np.flatnonzero(on["generator"] & (at["generator"] == island))
            own = machines.iloc[rows]
            if island in has_source and not own.slack.any():
                continue
            if own.slack.any():  # slacks on other buses than the first keep their own angles
                rows = rows[~own.slack | (own.bus == own.bus[own.slack].iloc[0])]
            if not (own.slack | ((own.control == "voltage") & (own.kind != "grid_following"))).any():
                values |= {f"generator.{name}.in_service": False for name in own.index}  # plants alone form no island
                continue
            group = Island(machines, rows, self.limits, island in serves)
            if group.serves:
                groups.append(group)
                continue
            idle += rows.tolist()
            values |= {f"generator.{machines.index[row]}.in_service": False for row in {*rows} - {*group.holders}}
            values |= {f"generator.{machines.index[row]}.slack": True for row in group.holders}
            values |= {f"load.{name}.in_service": False for name in self.tables["load"].index[at["load"] == island]}
        case = case.with_values(values | {f"{path}.in_service": False for path in paths})
        before_mw = self.intact_mw * load_share
        lost_mw = np.nansum(before_mw[~on["generator"]]) + np.nansum(before_mw[idle])
        guess = {group: np.nansum(before_mw[group.rows] - group.order) for group in groups}
        if len(groups) == 1:
            guess[groups[0]] += lost_mw
        try:
            point, shared = self._keeping_reactive_limits(case, groups, guess, start, adjust)
        except qss.ConvergenceError:
            past = {("", "status"): Value(np.nan, 1, 0.0)}
            drawn_mw = {"load": self.tables["load"][_LOAD_MW].sum(axis=1)}
            drawn_mw |= {name: -getattr(self.point, name).p_mw for name in ("lcc", "vsc")}
            short_mw = [
                sum(mw[on[name] & (at[name] == island)].sum() for name, mw in drawn_mw.items()) - group.most_mw
                for group in groups
                if (island := at["generator"][group.rows[0]]) not in has_source
            ]
            if max(short_mw, default=0.0) > 0:  # before losses
                past["short", "p_mw"] = Value(max(short_mw), 1, 1.0)
            return State(None, past, {})
        served = {*at["load"][takes]}.union(*(at[n][getattr(point, n)["mode"] != "blocked"] for n in ("lcc", "vsc")))
        for group in groups:  # a machine that is left alone with a blocked link
            if len(group.rows) == 1 and at["generator"][group.rows[0]] not in served:
                idle.append(group.rows[0])
        return self._judge(point, shared, paths, idle)

    def _keeping_reactive_limits(self, case, groups, totals, start, adjust):
        """A new slack is first tried as an ordinary one. If that passes its limits, they are put in force."""
        machines, new = case.generator, [group.holders[0] for group in groups if group.is_new and self.limits]

        def is_within(point):
            q_mvar, own = point.generator.q_mvar.iloc[new], machines.iloc[new]
            regulates = q_mvar.abs() > 1e-6  # one that is cut off from the bus that it held gives nothing
            return not (regulates & ((q_mvar > own.q_max_mvar + 1e-6) | (q_mvar < own.q_min_mvar - 1e-6))).any()

        try:
            point, shared = self._sharing(case, groups, dict(totals), start, adjust, False)
            if is_within(point):
                return point, shared
        except qss.ConvergenceError:
            if not new:
                raise
        point, shared = self._sharing(_with_lost_slack(case), groups, totals, start, adjust, True)
        assert is_within(point)
        return point, shared

    def _sharing(self, case, groups, totals, start, adjust, is_bounded):
        """Move the orders until each slack gives just its own. Also gives a case with the sharing in its equations."""
        machines, last = case.generator, {}
        if not groups:
            return self._solve(case, start, adjust), None
        p_mw, slack, shares = (machines[field].to_numpy().copy() for field in ("p_mw", "slack", "slack_share"))
        slopes, bounded = shares.copy(), [group for group in groups if is_bounded and group.is_new]
        for group in groups:
            slack[group.holders], shares[group.rows] = group not in bounded, 0.0
            shares[group.holders] = group in bounded
        case = case.with_values({"generator.slack": slack, "generator.slack_share": shares})
        for _ in range(40):
            for group in groups:
                p_mw[group.rows], slopes[group.rows] = group.share(totals[group])
            point = self._solve(case.with_values({"generator.p_mw": p_mw}), start, adjust)
            given, start, fits = point.generator.p_mw.to_numpy(), point, True
            for group in groups:
                total, error = totals[group], (given - p_mw)[group.rows].sum()
                totals[group] += error
                if np.abs(given[group.rows] - group.share(total + error)[0]).max() > _SETTLED_MW:
                    fits = False
                    if group in last and abs(error - last[group][1]) > 0.1 * abs(total - last[group][0]) > 0:
                        totals[group] = total - error * (total - last[group][0]) / (error - last[group][1])
                    last[group] = (total, error)
            if fits:
                orders = np.nan_to_num(given)
                for group in bounded:  # from their own orders, so that the same machine holds the angle
                    if not np.isfinite([group.up, group.down]).any():
                        orders[group.rows] = group.order
                return point, case.with_values({"generator.p_mw": orders, "generator.slack_share": slopes})
        raise qss.ConvergenceError("the sharing does not settle")

    # Judging

    def _judge(self, point, shared, paths, idle, intact=False):
        past, tables = {}, self.tables

        def check(quantity, prefix, values, low, high, clearly):
            low, high = (np.broadcast_to(np.asarray(limit, float), len(values)) for limit in (low, high))
            found = values.to_numpy(float)
            with np.errstate(invalid="ignore"):
                side = (found > high + 1e-6 * np.abs(high)) * 1 - (found < low - 1e-6 * np.abs(low))
            for at in np.flatnonzero(side):
                past[f"{prefix}{values.index[at]}", quantity] = Value(found[at], side[at], clearly)

        v_pu = point.bus.v_pu
        indices = self._indices(point, shared)
        low = tables["bus"].v_min_pu.fillna(0.9)
        low[low.index.isin(indices.bus) & (low < 0.9)] = 0.9  # the converters' own threshold
        check("v_pu", "bus.", v_pu, low, tables["bus"].v_max_pu.fillna(1.1), 0.01)
        if self.v_step_pu:
            check("v_step_pu", "bus.", v_pu - self.point.bus.v_pu, -self.v_step_pu, self.v_step_pu, 0.01)
        loadings = [self._loadings(point, name) for name in BRANCHES]
        for name, loading in zip(BRANCHES, loadings, strict=True):
            after = (100 * tables[name].emergency_mva / tables[name].rated_mva).fillna(100.0)
            check("loading_percent", f"{name}.", loading, -np.inf, 100.0 if intact else after, 2.0)
        for name in (name for name in LEVELS if name in indices):
            level, is_tov = LEVELS[name], name.startswith("tov")
            judged = indices[name][indices.runs & (indices.index.str.startswith("lcc.") | is_tov | (name == "scrif"))]
            is_converter = judged.index.str.startswith(("lcc.", "vsc."))
            judged = judged[np.where(is_converter, name in self.indices, name == "scrif")]
            bounds = (-np.inf, level, 0.01) if is_tov else (level, np.inf, 0.05 * level)
            check(name, "", judged, *bounds)
            past |= {(path, name): Value(np.nan, 1 if is_tov else -1, 0.0) for path in judged.index[judged.isna()]}
        if (lost_mw := self._lost_mw(point, paths)) > 0:
            past["", "lost_load_mw"] = Value(lost_mw, 1, 1.0)
        past |= self._active_power(point, idle)
        machines, found = tables["generator"], point.generator.iloc[: len(tables["generator"])]
        was_slack = (self.point.generator["mode"] == "slack") & self.limits
        runs = (found["mode"] != "off") & ~np.isin(np.arange(len(found)), idle)
        for _, slacks in machines[was_slack].groupby("bus"):  # together, under the first
            own = slacks[runs[slacks.index]]
            low, high = (
                own[name].where(_is_given(own[name]), none).sum()
                for name, none in (("q_min_mvar", -np.inf), ("q_max_mvar", np.inf))
            )
            if low < high:
                total = pd.Series({slacks.index[0]: found.q_mvar[own.index].sum()})
                check("q_mvar", "generator.", total, low, high, 10.0)
        if any("lower branch" in note and "stored" not in note for note in point.notes):
            past["", "status"] = Value(0.0, 1, 0.0)
        figures = {"lost_load_mw": lost_mw, "min_v_pu": v_pu.min(), "max_v_pu": v_pu.max()}
        most = np.fmax.reduce(np.concatenate(loadings), initial=np.nan)
        return State(point, past, figures | {"max_loading_percent": most}, indices)

    def _loadings(self, point, name):
        """From the flows, and not from the point's own column."""
        flows, table, v_pu = getattr(point, name), self.tables[name], point.bus.v_pu.to_numpy()
        of_current, sizes = (table.rating_of == "current").to_numpy(), []
        for end in ("from", "to"):
            mva = np.hypot(flows[f"p_{end}_mw"].to_numpy(), flows[f"q_{end}_mvar"].to_numpy())
            sizes.append(mva / np.where(of_current, v_pu[self.ends[name, f"{end}_bus"]], 1.0))
        return 100 * np.fmax(*sizes) / table.rated_mva.fillna(table.emergency_mva)

    def _lost_mw(self, point, paths):
        loads, dc_loads = self.tables["load"], self.tables["dc_load"]
        dead = (point.bus.v_pu.isna().to_numpy() & self.was_live)[self.ends["load", "bus"]]
        dead &= ~loads.index.isin([path[5:] for path in paths if path.startswith("load.")])
        lost_mw = self._demand_mw()[dead & loads.in_service.to_numpy()].sum()
        if len(dc_loads):
            dropped = self.point.dc_load.p_mw.fillna(0.0) - point.dc_load.p_mw.fillna(0.0)
            lost_mw += sum(mw for name, mw in dropped.items() if mw > 0 and f"dc_load.{name}" not in paths)
        return lost_mw

    def _active_power(self, point, idle):
        """An order outside its range is the user's own. Without a limit, a believable rating counts."""
        machines = self.tables["generator"]
        least, most = stated_range(machines)
        order, rated = machines.p_mw.to_numpy(), machines.rated_mva.to_numpy()
        most = np.where(machines.p_max_mw.isna() & (np.abs(self.intact_mw) > 1e-3), np.inf, most)
        least = np.where(machines.p_min_mw.isna() & (self.intact_mw < -1e-3), -np.inf, least)
        rated = np.where((rated > np.abs(self.intact_mw) - 1e-3) & _is_given(rated), rated, np.inf)
        least, most = np.where(np.isinf(least), -rated, least), np.where(np.isinf(most), rated, most)
        is_ordered = ~machines.slack.to_numpy() & (np.abs(self.intact_mw - order) < 1e-3)
        least, most = (np.where(is_ordered, f(x, order), x) for f, x in ((np.minimum, least), (np.maximum, most)))
        found = point.generator.iloc[: len(machines)]
        p_mw = np.where(found["mode"] == "off", np.nan, found.p_mw)
        p_mw[idle] = np.nan
        beyond = {"short": p_mw - most, "surplus": least - p_mw}
        return {(side, "p_mw"): Value(mw[mw > 1e-3].sum(), 1, 1.0) for side, mw in beyond.items() if (mw > 1e-3).any()}

    def _indices(self, point, shared):
        """By path. The indices see who would give one more MW."""
        has_converters = any(self.tables[name].in_service.any() for name in ("lcc", "vsc"))
        has_plants = any((self.tables[name].kind == "grid_following").any() for name in ("generator", "load"))
        parts = [pd.DataFrame({"bus": [], "runs": np.zeros(0, bool)}, pd.Index([], dtype=object))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if has_converters:
                if shared:
                    point = self._solve(shared, point, False)
                table = qss.strength(point, machines=self.machines, solved_overvoltage="tov_solved_pu" in self.indices)
                paths = [f"{kind}.{name}" for kind in ("lcc", "vsc") for name in self.tables[kind].index]
                parts.append(table[["bus", *self.indices]].assign(runs=table.verdict != "off").set_axis(paths))
            if has_plants and ("scrif" in self.indices or tuple(self.indices) == INDICES):
                table = qss.plant_strength(point)
                paths = [
                    f"{kind}.{name}"
                    for kind in ("generator", "load")
                    for name in self.tables[kind].index[self.tables[kind].kind == "grid_following"]
                ]
                parts.append(table[["bus", "scrif"]].assign(runs=table.verdict != "off").set_axis(paths))
        return pd.concat(parts[1:] or parts)

    def has(self, path):
        name, _, element = path.partition(".")
        return element in getattr(self.case, name).index


class Comparison:
    """What differs between a screening and the reference, what was compared, and the largest differences."""

    def __init__(self):
        self.faults, self.counts, self.largest = [], Counter(), {}

    def near(self, where, quantity, found, expected):
        if found == expected or (np.isnan(found) and np.isnan(expected)):
            return
        gap, kind = abs(found - expected), quantity.removeprefix("min_").removeprefix("max_")
        if not gap <= TOLERANCE.get(kind, INDEX_TOLERANCE * max(1.0, abs(expected))):
            self.faults.append(f"{where} {quantity}: screen {found:.8g}, alone {expected:.8g}")
        else:
            self.largest[kind] = max(self.largest.get(kind, 0.0), gap)

    def findings(self, where, rows, expected):
        found = {}
        for row in rows:
            if row.quantity == "p_mw":
                found["short" if row.value > row.limit else "surplus", "p_mw"] = abs(row.value - row.limit)
            else:
                found["" if row.quantity in _OF_WHOLE_GRID else row.element, row.quantity] = row.value
        self.counts["findings"] += len(expected)
        self.faults += [f"{where} missed {key}: {expected[key].value:.6g}" for key in expected.keys() - found]
        self.faults += [f"{where} extra {key}: {found[key]:.6g}" for key in found.keys() - expected]
        for key in found.keys() & expected:
            if key[1] != "status":
                self.near(f"{where} {key[0]}", key[1], found[key], expected[key].value)


def _by_outage(findings):
    rows = {}
    for row in () if findings is None else findings.itertuples():
        rows.setdefault((row.outage, row.state), []).append(row)
    return rows


def compare(case, outages=None, *, pairs=False, against=None, into=None, **options):
    """Screen, and then solve each of the outages alone."""
    result = into or Comparison()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        screening = qss.screen(case, outages, pairs=pairs, against=against, threads=1, progress=False, **options)
    own, other = Reference(case, **options), against and Reference(against, **options)
    rows, existing = _by_outage(screening.findings), _by_outage(screening.existing)

    def check(name, state, past, theirs):
        where = f"{case.name} [{name}] {state}:"
        old = {key: item for key, item in past.items() if item.is_as_bad_in(theirs.get(key))}
        result.findings(where, rows.get((name, state), ()), {key: past[key] for key in past.keys() - old})
        result.findings(f"{where} (existing)", existing.get((name, state), ()), old)

    check("", "settled", own.intact.past, other.intact.past if other else {})
    if "frozen" in own.states and not screening.two_states and not options.get("adjust"):
        result.faults.append(f"{case.name}: it has slow controls, and only one state")
    for state, view in (("settled", screening), ("frozen", screening.frozen))[: 1 + screening.two_states]:
        tables = dict(iter(view.table.groupby("outage")))
        for row in view.outages.itertuples():
            paths, where = tuple(row.elements.split(" + ")), f"{case.name} [{row.Index}] {state}:"
            alone = own.state(paths, state)
            result.counts["states"] += 1
            if (alone.point is None) != (row.status == "no_solution"):
                has = "none" if alone.point is None else f"one, from {alone.figures['min_v_pu']:.3f} pu"
                result.faults.append(f"{where} screen says {row.status} {row.reason}; alone has {has}")
                continue
            if alone.point is None:
                result.counts["without a solution"] += 1
                listed = (*rows.get((row.Index, state), ()), *existing.get((row.Index, state), ()))
                if not any(item.quantity == "status" for item in listed):
                    result.faults.append(f"{where} no solution, and no finding says so")
                continue
            past = {key: item for key, item in alone.past.items() if not item.is_as_bad_in(own.intact.past.get(key))}
            theirs = other.state(tuple(filter(other.has, paths)), state).past if other and past else {}
            check(row.Index, state, past, theirs)
            for name, expected in alone.figures.items():
                result.near(where, name, getattr(row, name), expected)
            if row.Index in tables:
                _compare_indices(result, where, tables[row.Index].set_index("converter"), alone.indices)
    return result


def _compare_indices(result, where, table, expected):
    for path, row in expected[expected.runs].iterrows():
        name = path if path in table.index else path.partition(".")[2]
        if not path.startswith(("lcc.", "vsc.")) and "scrif" not in table:
            continue  # beside converters, plants are in the findings only
        for index in row.index.intersection(table.columns):
            result.near(f"{where} {path}", index, table.at[name, index], row[index])


def siting_grid(p_mw=1000.0):
    """The grid of docs/siting.md, without its link and with it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grid = qss.read(matpower_file("case_ACTIVSg500"))
    grid = grid.with_values({f"generator.{name}.slack_share": 1 for name in (1, 3, 16, 26)})
    link = {"id": "link", "bus": "235", "role": "inverter", "bridges": 2, "valve_kv": 212, "xc_ohm": 13.3}
    link |= {"rated_mw": 1000, "rated_kv": 500, "p_mw": p_mw, "gamma_deg": 18, "vd_kv": 500}
    data = grid.to_dict() | {"lcc": [link]}
    data["shunt"] = [*data.get("shunt", ()), {"id": "filters", "bus": "235", "compensates": "link"}]
    return grid, qss.Case.from_dict(data)
