"""The studies behind a report, each sized to the grid. What is left out is noted, with the reason."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qss.engine import busbars, converters_of, network_of, plants_of
from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, DataWarning, Error, listing, warn
from qss.model.outages import OutageList
from qss.report.buses import has_places, path_label
from qss.report.page.outages import screen_what_matters
from qss.report.plants import HOW_TO_MARK, after_outages, screened_names, weakest_first, whole_group
from qss.report.poles import matrix_by_station, merged, only, screening_by_station, station_names, strength_by_station
from qss.report.scrif import at_levels
from qss.report.states import worse_state
from qss.studies.common import INTERACTION_LEVEL, SCRIF_VERY_WEAK, SCRIF_WEAK, finite_number
from qss.studies.curves import power_curve
from qss.studies.hpvif import Pair, hpvif_surface
from qss.studies.interaction import interaction
from qss.studies.outage_list import Outages, list_outages
from qss.studies.plant_strength import plant_strength
from qss.studies.point import Point, solve, table_of
from qss.studies.positions import with_positions
from qss.studies.psi_curve import psi_curve
from qss.studies.readings import voltage_range
from qss.studies.screen import THRESHOLDS, Screening
from qss.studies.strength import strength
from qss.studies.strength_map import strength_map
from qss.sweep.progress import progress_bar

# Work is counted in buses, never in seconds, so that a case gives the same report on any machine.
_MOST_CURVES, _CURVE_BUSES = 6, 30_000  # power curves × buses
_PSI_CURVE_BUSES = 3_000  # PSI curves × buses, where a source varies
_MOST_SURFACES, _SURFACE_BUSES = 3, 400_000  # points × buses, of one surface
_SURFACE_SIDES = (15, 61)
_WEAKEST_STATE_BUSES = 30_000
_SAME_POINT_PU = 1e-5


class NoAnswer(NamedTuple):
    reason: str


def attempt(study: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return study(*arguments, **options)
    except Error as error:
        return NoAnswer(str(error))


class Studies:
    """Each study is its result, a `NoAnswer`, or None where it does not apply."""

    def __init__(
        self,
        case: Case,
        machines: str,
        limits: bool,
        adjust: bool,
        progress: bool | None,
        *,
        weak: float = SCRIF_WEAK,
        very_weak: float = SCRIF_VERY_WEAK,
        outages: Outages = None,
        against: Case | None = None,
        gaps: Sequence[str] = (),
    ) -> None:
        if not 0 <= finite_number("very_weak", very_weak) <= finite_number("weak", weak):
            raise CaseError(f"very_weak is {very_weak:g} and weak is {weak:g}; expected 0 ≤ very_weak ≤ weak")
        self.case, self.machines, self.limits, self.adjust = case, machines, limits, adjust
        self._progress, self._buses = progress, len(tables_of(case)["bus"])
        self._has_places = has_places(case)
        self.left_out: list[str] = []
        if outages is not None:
            list_outages(case, outages)  # a fault in the list is the caller's, and no study without an answer
        self.point = solve(case, limits=limits, adjust=adjust)
        self._settled = _settled(self.point, limits) if adjust else self.point
        self._names, plants = station_names(case), plants_of(network_of(case))
        self.converters = self._converters()
        running = self.converters[self.converters["running"]]
        self.levels = {"weak": weak, "very_weak": very_weak}
        self.thresholds = THRESHOLDS | {"scrif": weak}

        self.strength: Any = attempt(strength, self.point, machines=machines) if len(self.converters) else None
        self.plants: Any = attempt(plant_strength, self.point, **self.levels) if len(plants) else None
        if self.strength is None and self.plants is None:
            self.left_out.append(
                f"Strength: the case has no converter and no plant; {HOW_TO_MARK}. "
                "For every bus, use qss strength-map --outages 1."
            )
        self.new_plants = [] if against is None else _new_plants(case, against)
        self.group = whole_group(self.point)
        self.weakest: Any = self._weakest_state() if len(running) or plants.running.any() else None
        self.interaction = attempt(interaction, self.point, machines=machines) if len(running) > 1 else None
        if isinstance(self.interaction, pd.DataFrame):
            names = list(running.index)
            self.interaction = matrix_by_station(self.interaction, self._names).loc[names, names]
        lccs = running[running["kind"] == "lcc"]
        if isinstance(self.strength, pd.DataFrame):
            self.strength = strength_by_station(at_levels(self.strength, **self.levels))
            lccs = lccs.loc[self.strength["psi"][lccs.index].sort_values(kind="stable").index]
        # Curves run into collapse on purpose, so what they warn of is kept apart from what the verdict rests on.
        with warnings.catch_warnings(record=True) as self.curve_warnings:
            warnings.simplefilter("always", DataWarning)
            self.power_curves = self._power_curves(lccs)
            self.psi_curves = self._psi_curves(lccs)
            self.surfaces = self._surfaces(lccs, running[running["kind"] == "vsc"])
        self.gaps = [*gaps, *["reactive limits, which are turned off"] * (not limits)]
        self.v_range = self._v_range(outages)
        self._screen(outages, against)

    def outage_label(self, outage: str) -> str:
        """Of what trips as one, the first element's place stands for all."""
        first, plus, others = outage.partition(" + ")
        return f"{path_label(self.case, first)}{plus}{others}" if self._has_places else outage

    def stable_rows(self, station: str) -> pd.DataFrame | None:
        """A station's figures after each outage that solves and leaves it running. None if there is no screening."""
        if not isinstance(self.screening, Screening):
            return None
        rows = self.screening.table
        return rows[(rows["converter"] == station) & ~rows["status"].isin(["off", "no_solution"])]

    def _v_range(self, outages: Outages) -> pd.DataFrame:
        """Each bus's limits, as a screening has them."""
        low, high = voltage_range(self.case, outages if isinstance(outages, OutageList) else None)
        frame = pd.DataFrame({"low": low, "high": high}, tables_of(self.case)["bus"].ids)
        has_infeed = frame.index.isin(self.converters.query("running")["bus"])
        if isinstance(self.plants, pd.DataFrame):
            has_infeed |= frame.index.isin(self.plants.query("verdict != 'off'")["bus"])
        frame.loc[has_infeed, "low"] = frame["low"].clip(lower=self.thresholds["v_pu"])
        return frame

    def _weakest_state(self) -> Any:
        if self._buses <= _WEAKEST_STATE_BUSES:
            return attempt(strength_map, self.point, machines=self.machines, outages=1)
        self.left_out.append(
            f"The weakest state: on {self._buses:,} buses it takes too long. Use qss strength-map --outages 1."
        )
        return None

    def _screen(self, outages: Outages, against: Case | None) -> None:
        """`whole_screening` has the findings. By the worse state, `screening` has the stations and every outage's
        outcome, and `plant_screening` the plants. `gaps` is what the report's own choices leave unchecked.
        """
        options = {"machines": self.machines, "limits": self.limits, "adjust": self.adjust, "progress": self._progress}
        plants, suspects = pd.DataFrame({"bus": []}), []
        if isinstance(self.plants, pd.DataFrame):
            plants = weakest_first(self.plants).query("verdict != 'off'").rename(index=screened_names(self.case))
        if len(plants) or self.converters["running"].any():
            options["thresholds"] = {"scrif": self.levels["weak"]}
        if isinstance(self.weakest, pd.DataFrame):
            buses = self.weakest.loc[[*self.converters.query("running")["bus"], *plants["bus"]]]
            suspects = list(buses["worst_outage"][buses["sc_n1_mva"] > 0].unique())
        choice = attempt(
            screen_what_matters, self.point, list(plants.index), suspects, outages, against=against, **options
        )
        self.whole_screening: Screening | NoAnswer = choice if isinstance(choice, NoAnswer) else choice.screening
        self.screening: Screening | NoAnswer = self.whole_screening
        self.outage_choice = ""
        self.plant_screening: Screening | None = None
        self.plants_after: pd.DataFrame | None = None
        if not isinstance(choice, NoAnswer):
            whole, self.outage_choice = _on_upper_branch(worse_state(choice.screening)), choice.words
            self.gaps += choice.gaps
            self.screening = screening_by_station(only(whole, self._names.index), self._names)
            if len(plants):
                self.plant_screening = only(whole, plants.index)
                self.plants_after = after_outages(self.plant_screening)

    def _converters(self) -> pd.DataFrame:
        """A row for each station. `id` is that of its first pole, within the converter's own table."""
        columns = {
            name: np.concatenate([table_of(self.point, kind)[name].to_numpy() for kind in ("lcc", "vsc")])
            for name in ("bus", "p_mw", "q_mvar", "mode")
        }
        lcc, vsc = tables_of(self.case)["lcc"], tables_of(self.case)["vsc"]
        columns |= {
            "id": np.concatenate([lcc.ids, vsc.ids]),
            "kind": np.repeat(["lcc", "vsc"], [len(lcc), len(vsc)]),
            "role": np.append(lcc["role"], [""] * len(vsc)),
            "running": converters_of(network_of(self.case)).running,
        }
        poles = pd.DataFrame(columns).astype({"p_mw": float, "q_mvar": float})
        is_limited = poles["mode"].astype(str).str.endswith("_limit") & (poles["kind"] == "vsc")
        order = np.argsort(~is_limited.to_numpy(), kind="stable")  # a pole at its limit speaks for its station
        return merged(poles.iloc[order], self._names.to_numpy()[order]).loc[self._names.unique()]

    @property
    def _curve_count(self) -> int:
        return int(np.clip(_CURVE_BUSES // self._buses, 1, _MOST_CURVES))

    def _weakest(self, lccs: pd.DataFrame, count: int, study: str, command: str) -> pd.DataFrame:
        if len(lccs) > count:
            drawn = f"only the {count} with the lowest PSI are drawn" if count > 1 else "only the weakest is drawn"
            why = drawn if count else f"on {self._buses:,} buses each takes too long"
            self.left_out.append(f"{study} of {listing(lccs.index[count:])}: {why}. Use qss {command}.")
        return lccs.iloc[:count]

    def _power_curves(self, lccs: pd.DataFrame) -> dict[str, Any]:
        chosen, curves = self._weakest(lccs, self._curve_count, "Power curves", "power-curve")["id"], {}
        with progress_bar("power curves", len(chosen), self._progress) as advance:
            for name, lcc in chosen.items():
                advance(0)
                curves[name] = _named(attempt(power_curve, self.point, lcc, machines=self.machines), name)
                advance(1)
        return curves

    def _psi_curves(self, lccs: pd.DataFrame) -> dict[str, Any]:
        """A source is varied within the full grid, at many solves; a whole grid is first reduced to a few buses."""
        network, references = network_of(self.case), references_of(self.case)
        busbar = pd.Series(busbars(network), tables_of(self.case)["bus"].ids)
        of_sources = busbar.iloc[references["source", "bus"][network.running("source")]]
        at_a_source = lccs["bus"].map(busbar).isin(of_sources) | (not network.running("generator").any())
        count = min(_PSI_CURVE_BUSES // self._buses, _MOST_CURVES)
        study = ("PSI against ESCR", "psi-curve")
        chosen = [
            *self._weakest(lccs[at_a_source], count, *study).index,
            *self._weakest(lccs[~at_a_source], self._curve_count, *study).index,
        ]
        options = {"machines": self.machines, "limits": self.limits}
        return {
            name: _named(attempt(psi_curve, self._settled.case, lcc, **options), name)
            for name, lcc in lccs["id"][lccs.index.isin(chosen)].items()
        }

    def _surfaces(self, lccs: pd.DataFrame, vscs: pd.DataFrame) -> dict[tuple[str, str], Any]:
        if lccs.empty or vscs.empty or not isinstance(self.interaction, pd.DataFrame):
            return {}
        factors = self.interaction.loc[lccs.index, vscs.index].abs().unstack().swaplevel()
        pairs = list(factors[factors > INTERACTION_LEVEL].sort_values(ascending=False, kind="stable").index)
        side = min(int(np.sqrt(_SURFACE_BUSES / self._buses)), _SURFACE_SIDES[1])
        count = _MOST_SURFACES if side >= _SURFACE_SIDES[0] else 0
        if not pairs:
            why = f"no VSC moves an LCC's voltage by more than {INTERACTION_LEVEL} of its own"
            self.left_out.append(f"hPVIF surfaces: {why}.")
        elif len(pairs) > count:
            why = (
                f"only the {count} closest pairs are drawn"
                if count
                else f"on {self._buses:,} buses each takes too long"
            )
            self.left_out.append(f"hPVIF surfaces of {_pairs(pairs[count:])}: {why}. Use qss hpvif.")
        case = _with_fixed_emfs(self._settled)
        return {
            (lcc, vsc): attempt(_surface, case, lccs["id"][lcc], vscs["id"][vsc], side, self.machines)
            for lcc, vsc in pairs[:count]
        }


def _new_plants(case: Case, against: Case) -> list[str]:
    """Those that run only with the project."""
    own, other = plants_of(network_of(case)), plants_of(network_of(against))
    known = set(itertools.compress(other.paths, other.running))
    return [
        name for name, path, runs in zip(own.ids, own.paths, own.running, strict=True) if runs and path not in known
    ]


def _on_upper_branch(found: Screening) -> Screening:
    """On the lower branch an index may look good, and is no margin. The outage is a finding anyway."""
    is_unstable = found.table["outage"].map(found.outages["reason"]) == "lower_branch"
    return dataclasses.replace(
        found, table=found.table[~is_unstable | (found.table["psi"] < 0 if "psi" in found.table else False)]
    )


def _named(curve: Any, station: str) -> Any:
    return curve if isinstance(curve, NoAnswer) else dataclasses.replace(curve, converter=station)


def _pairs(pairs: Iterable[tuple[str, str]]) -> str:
    return listing(f"{lcc} with {vsc}" for lcc, vsc in pairs)


def _surface(case: Case, lcc: str, vsc: str, side: int, machines: str) -> Any:
    reach_mva = Pair(case, lcc, vsc).reach_mva(case)
    span = np.linspace(-reach_mva, reach_mva, side)
    return hpvif_surface(case, lcc, vsc, p_mw=span, q_mvar=span, machines=machines)


def _with_fixed_emfs(point: Point) -> Case:
    """A source with `bus_v_pu` would choose a new EMF for each dispatch, and so flatten the surface."""
    values: dict[str, Any] = {}
    sources = tables_of(point.case)["source"]
    chosen = sources.given("bus_v_pu") & network_of(point.case).running("source")
    for name, source in table_of(point, "source")[chosen].iterrows():
        fields = {"bus_v_pu": None, "e_pu": source["e_pu"], "angle_deg": source["angle_deg"]}
        values |= {f"source.{name}.{field}": value for field, value in fields.items()}
    return point.case.with_values(values)


def _settled(point: Point, limits: bool) -> Point:
    """The same point, of a case with taps and shunts where regulation left them: some studies solve anew."""
    settled = solve(with_positions(point), start=point, limits=limits)
    if (gap_pu := (table_of(settled, "bus")["v_pu"] - table_of(point, "bus")["v_pu"]).abs().max()) > _SAME_POINT_PU:
        warn(f"the PSI curves and surfaces start up to {gap_pu:.2g} pu from the regulated operating point")
    return settled
