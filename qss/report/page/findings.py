"""The studies behind a report, each sized to the grid. What is left out is noted, with the reason."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qss.engine import converters_of, network_of
from qss.model.case import Case, tables_of
from qss.model.errors import Error, listing, warn
from qss.report.page.outages import screen_what_matters
from qss.studies.common import INTERACTION_LEVEL, converter_index
from qss.studies.curves import power_curve
from qss.studies.hpvif import Pair, hpvif_surface
from qss.studies.interaction import interaction
from qss.studies.point import Point, solve, table_of
from qss.studies.positions import with_positions
from qss.studies.psi_curve import psi_curve
from qss.studies.strength import strength
from qss.sweep.progress import progress_bar

# Work is counted in buses, never in seconds, so that a case gives the same report on any machine.
_MOST_CURVES, _CURVE_BUSES = 6, 30_000  # power curves × buses
_PSI_CURVE_BUSES = 3_000  # PSI curves × buses
_MOST_SURFACES, _SURFACE_BUSES = 3, 400_000  # points × buses, of one surface
_SURFACE_SIDES = (15, 61)
_SAME_POINT_PU = 1e-5


class NoAnswer(NamedTuple):
    reason: str


def attempt(study: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return study(*arguments, **options)
    except Error as error:
        return NoAnswer(str(error))


class Findings:
    """Each study is its result, a `NoAnswer`, or None where it does not apply."""

    def __init__(self, case: Case, machines: str, limits: bool, adjust: bool, progress: bool | None) -> None:
        self.case, self.machines, self.limits, self.adjust = case, machines, limits, adjust
        self._progress, self._buses = progress, len(tables_of(case)["bus"])
        self.left_out: list[str] = []
        self.point = solve(case, limits=limits, adjust=adjust)
        self._settled = _settled(self.point, limits) if adjust else self.point
        self.converters = self._converters()
        running = self.converters[self.converters["running"]]

        self.strength: Any = attempt(strength, self.point, machines=machines) if len(self.converters) else None
        self.interaction = attempt(interaction, self.point, machines=machines) if len(running) > 1 else None
        if isinstance(self.interaction, pd.DataFrame):
            self.interaction = self.interaction.loc[list(running.index), list(running.index)]
        lccs = running[running["kind"] == "lcc"]
        if isinstance(self.strength, pd.DataFrame):
            lccs = lccs.loc[self.strength["psi"][lccs.index].sort_values(kind="stable").index]
        self.power_curves = self._power_curves(lccs)
        self.psi_curves = self._psi_curves(lccs)
        self.surfaces = self._surfaces(lccs, running[running["kind"] == "vsc"])
        outcome = attempt(
            screen_what_matters, self.point, machines=machines, limits=limits, adjust=adjust, progress=progress
        )
        self.screening: Any = outcome if isinstance(outcome, NoAnswer) else outcome[0]
        self.outage_choice: str = "" if isinstance(outcome, NoAnswer) else outcome[1]

    def _converters(self) -> pd.DataFrame:
        """By the names that the studies' tables use; `id` is the one within the converter's own table."""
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
        return pd.DataFrame(columns, converter_index(self.case))

    def _weakest(self, lccs: pd.DataFrame, count: int, study: str, command: str) -> pd.DataFrame:
        if len(lccs) > count:
            drawn = f"only the {count} with the lowest PSI are drawn" if count > 1 else "only the weakest is drawn"
            why = drawn if count else f"on {self._buses:,} buses each takes too long"
            self.left_out.append(f"{study} of {listing(lccs.index[count:])}: {why}. Use qss {command}.")
        return lccs.iloc[:count]

    def _power_curves(self, lccs: pd.DataFrame) -> dict[str, Any]:
        count = int(np.clip(_CURVE_BUSES // self._buses, 1, _MOST_CURVES))
        chosen, curves = self._weakest(lccs, count, "Power curves", "power-curve")["id"], {}
        with progress_bar("power curves", len(chosen), self._progress) as advance:
            for name, lcc in chosen.items():
                advance(0)
                curves[name] = attempt(power_curve, self.point, lcc, machines=self.machines)
                advance(1)
        return curves

    def _psi_curves(self, lccs: pd.DataFrame) -> dict[str, Any]:
        sources = self.case.source
        sources = sources[network_of(self.case).running("source")]
        own = sources["bus"].drop_duplicates()
        at_a_source = lccs["bus"].isin(own)
        if not at_a_source.all():
            self.left_out.append(
                f"PSI against ESCR of {listing(lccs.index[~at_a_source])}: "
                "no source stands at the bus, so the "
                "impedance that weakens the grid is the planner's choice. Name one in qss psi-curve."
            )
        count = min(_PSI_CURVE_BUSES // self._buses, _MOST_CURVES)
        options = {"machines": self.machines, "limits": self.limits}
        return {
            row.Index: attempt(psi_curve, self._settled.case, row.id, own.index[own == row.bus][0], **options)
            for row in self._weakest(lccs[at_a_source], count, "PSI against ESCR", "psi-curve").itertuples()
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
