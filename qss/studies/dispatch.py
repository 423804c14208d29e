"""The VSC dispatch that serves an LCC best, and what that support is worth (Oliveira)."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # its optimize loads on first use

from qss.engine import Options, converters_of, network_of
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, no_answer, warn
from qss.studies.common import Result, TableResult, finite_number, result, running, study_options
from qss.studies.hpvif import Pair
from qss.sweep.run import evaluate

_SCAN_POINTS = 201


class _Dispatch:
    """The LCC's voltage as a function of the VSC's power, while the VSC holds its own voltage."""

    def __init__(self, case: Case, pair: Pair, options: Options) -> None:
        self.case, self.pair, self.options = (
            case.with_values({f"{pair.vsc}.ac_control": "voltage"}),
            pair,
            options,
        )
        self.scan = self(np.linspace(-pair.reach_mva(case), pair.reach_mva(case), _SCAN_POINTS))
        if not self.scan["converged"].any():
            raise no_answer(f"no dispatch of {pair.vsc} has a solution", pair.vsc)

    def __call__(self, p_mw: Any) -> dict[str, Any]:
        p_mw = np.atleast_1d(p_mw)
        return self.pair.evaluate(self.case, {f"{self.pair.vsc}.p_mw": p_mw}, self.options) | {"p_mw": p_mw}

    def at(self, p_mw: float) -> dict[str, Any]:
        return {name: column[0].item() for name, column in self(p_mw).items()}

    def roots(self, name: str, level: float, scan: dict[str, Any]) -> list[dict[str, Any]]:
        gap = scan[name] - level
        brackets = (scan["p_mw"][at : at + 2] for at in np.flatnonzero((gap[:-1] * gap[1:] < 0) | (gap[:-1] == 0)))
        return [
            self.at(scipy.optimize.brentq(lambda p_mw: self.at(p_mw)[name] - level, *bracket, xtol=1e-7))
            for bracket in brackets
        ]

    def giving(self, v_pu: float, top: dict[str, Any]) -> list[dict[str, Any]]:
        """The dispatches at which the LCC has a voltage."""
        return self.roots("v_pu", v_pu, self(np.sort(np.append(self.scan["p_mw"], top["p_mw"]))))

    def best(self) -> tuple[dict[str, Any], str]:
        """The point, and the limit that it lies on, if any."""
        scan, free = self.scan, self.scan["v_pu"][self.scan["within_limits"]]
        if len(free) > 1 and np.ptp(free) < 1e-9:
            raise no_answer(
                f"the dispatch of {self.pair.vsc} does not move the LCC's voltage, so none is best",
                self.pair.vsc,
            )
        tops = [root for root in self.roots("p", 0.0, scan) if root["within_limits"] and abs(root["p"]) < 1e-6]
        tops = [root for root in tops if root["v_pu"] >= np.nanmax(scan["v_pu"]) - 1e-9]
        if tops:
            return min(tops, key=lambda root: abs(root["p_mw"])), ""
        for _ in range(5):
            at = int(np.nanargmax(scan["v_pu"]))
            low, high = scan["p_mw"][[max(at - 1, 0), min(at + 1, len(scan["p_mw"]) - 1)]]
            scan = self(np.linspace(low, high, 17))
        point = self.at(scan["p_mw"][np.nanargmax(scan["v_pu"])])
        if abs(point["p_mw"]) >= self.scan["p_mw"][-1] * (1 - 1e-9):
            return point, "rating"
        return point, "reactive limit" if scan["converged"].all() else "collapse"


def _dispatch(case: Case, lcc: str, vsc: str, options: Options) -> _Dispatch:
    pair = Pair(case, str(lcc), str(vsc))
    if pair.table["ac_control"][pair.row] != "voltage":
        warn(f"vsc {vsc!r} is taken to hold its v_pu of {pair.table['v_pu'][pair.row]:g}, as this study needs")
    return _Dispatch(case, pair, options)


@result
class BestDispatch(TableResult):
    """The dispatch of a VSC that serves an LCC best, from `best_dispatch`.

    Attributes:
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        p_mw: The VSC's active power there.
        q_mvar: Its reactive power there.
        v_pu: The LCC's voltage there.
        limit: It is empty at a true zero of hPVIF p, and otherwise "rating", "reactive limit" or "collapse".
        table (DataFrame): The whole range of dispatch, with `p_mw`, `q_mvar`, `v_pu`, the factor `p` and
            `within_limits`.
    """

    lcc: str
    vsc: str
    p_mw: float
    q_mvar: float
    v_pu: float
    limit: str


def best_dispatch(case: Case, lcc: str, vsc: str, *, machines: str = "regulating") -> BestDispatch:
    """Find the VSC power that gives an LCC its highest voltage, while the VSC holds its own.

    Args:
        case: The grid, which need not be solved.
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The dispatch in MW and Mvar, and the limit that it lies on, if any.

    Raises:
        CaseError: If either converter is not running, or the VSC follows no power order.
        ConvergenceError: If no dispatch has a solution, or the dispatch does not move the LCC's voltage.
    """
    options, notes = study_options(case, machines, limits=True)
    dispatch = _dispatch(case, lcc, vsc, options)
    point, limit = dispatch.best()
    table = pd.DataFrame(dispatch.scan)[["p_mw", "q_mvar", "v_pu", "p", "within_limits"]]
    figures = {name: point[name] for name in ("p_mw", "q_mvar", "v_pu")}
    return BestDispatch(
        table=table, lcc=str(lcc), vsc=str(vsc), limit=limit, machines=machines, assumptions=notes, **figures
    )


@result
class ApparentLength(TableResult):
    """The dispatches that make a tie act as one of another length, from `apparent_line_length`.

    Attributes:
        line: The id of the tie.
        length_km: Its real length.
        apparent_km: The length that was asked for.
        v_pu: The LCC's voltage with a tie of that length, at the case's own dispatch.
        table (DataFrame): The dispatches that give `v_pu`, with one on each side of the best. It has `p_mw`, `q_mvar`,
            the paper's `q_estimate_mvar`, and `within_limits`.
    """

    line: str
    length_km: float
    apparent_km: float
    v_pu: float


def apparent_line_length(
    case: Case, lcc: str, vsc: str, line: str, apparent_km: float, *, machines: str = "regulating"
) -> ApparentLength:
    """Find the VSC dispatch that gives an LCC the voltage that it would have with a tie of another length.

    Args:
        case: The grid, which need not be solved.
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        line: The id of the tie, whose impedance must be given per km.
        apparent_km: The other length. The voltage to match is the one that it gives at the case's own dispatch.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The dispatches, in MW and Mvar.

    Raises:
        CaseError: If either converter is not running, the VSC follows no power order, or the line has no `length_km`.
        ConvergenceError: If the case has no solution at that length, or no dispatch gives its voltage.
    """
    options, notes = study_options(case, machines, limits=True)
    lines = tables_of(case)["line"]
    if np.isnan(length_km := lines["length_km"][lines.row(line)]):
        raise CaseError(f"line {line!r} has no length_km; give its impedance per km")
    real = _dispatch(case, lcc, vsc, options)
    other = _Dispatch(
        case.with_values({f"line.{line}.length_km": finite_number("apparent_km", apparent_km)}),
        real.pair,
        options,
    )
    target = other.at(real.pair.table["p_mw"][real.pair.row])
    if not target["converged"]:
        raise no_answer(f"with line {line!r} at {apparent_km:g} km the case has no solution", f"line.{line}")
    top, other_top = real.best()[0], other.best()[0]
    roots, other_roots = real.giving(target["v_pu"], top), other.giving(target["v_pu"], other_top)
    if not roots:
        raise no_answer(
            f"no dispatch gives the {target['v_pu']:.4f} pu of a {apparent_km:g} km line: at {length_km:g} km "
            f"the LCC's voltage runs from {np.nanmin(real.scan['v_pu']):.4f} to {top['v_pu']:.4f} pu",
            f"line.{line}",
        )
    # Oliveira, eq. 27: each voltage falls from its top by hPVIF q times the rise of Q, on the same side of the top.
    other_q = {root["p_mw"] > other_top["p_mw"]: root["q_mvar"] for root in other_roots}
    rise_mvar = np.array([other_q.get(root["p_mw"] > top["p_mw"], np.nan) for root in roots]) - other_top["q_mvar"]
    fall_pu = top["v_pu"] - other_top["v_pu"] + other_top["q"] * rise_mvar / case.base_mva
    table = pd.DataFrame(roots)[["p_mw", "q_mvar", "within_limits"]]
    table.insert(2, "q_estimate_mvar", top["q_mvar"] + fall_pu / top["q"] * case.base_mva)
    figures = {"length_km": float(length_km), "apparent_km": float(apparent_km), "v_pu": target["v_pu"]}
    return ApparentLength(table=table, line=str(line), machines=machines, assumptions=notes, **figures)


@result
class ImmunityEstimate(Result):
    """An inverter's immunity to commutation failure, from `icfii`. These are estimates of a transient test.

    Attributes:
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        cfii_percent: The largest fault that the inverter rides through, in percent of its station's rating.
        cfii_without_vsc_percent: The same in the case without the VSC.
        icfii_mva: The gain in fault power that the VSC brings.
    """

    lcc: str
    vsc: str
    cfii_percent: float
    cfii_without_vsc_percent: float
    icfii_mva: float


def icfii(case: Case, lcc: str, vsc: str, *, machines: str = "regulating") -> ImmunityEstimate:
    """Estimate how much a VSC's station adds to an inverter station's immunity to commutation failure.

    Args:
        case: The grid, which need not be solved.
        lcc: The id of the LCC inverter.
        vsc: The id of the VSC.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        CFII in percent, with and without the VSC, and the gain in MVA.

    Raises:
        CaseError: If either converter is unknown, of the other kind, or not running.
        ConvergenceError: If the LCC is a rectifier, or the case has no solution with the VSC or without it.
    """
    options, notes = study_options(case, machines, limits=True, reactances=True)
    row, lccs = running(case, "lcc", lcc), tables_of(case)["lcc"]
    running(case, "vsc", vsc)
    converters = converters_of(network_of(case))
    poles = [converters.paths[pole] for pole in converters.poles([converters.row(f"vsc.{vsc}")])]
    if lccs["role"][row] != "inverter":
        raise no_answer(f"lcc {lcc!r} is a rectifier, which does not fail commutation on a sag", f"lcc.{lcc}")
    rated_mw, path, percent = lccs["rated_mw"][row], f"lcc.{lcc}.cfii_percent", []
    for in_service in (True, False):
        variant = case if in_service else case.with_values({f"{pole}.in_service": False for pole in poles})
        percent.append(float(evaluate(variant, {f"lcc.{lcc}.rated_mw": [rated_mw]}, [path], options)[path][0]))
        if np.isnan(percent[-1]):
            raise no_answer(
                f"{'with' if in_service else 'without'} vsc {vsc!r}, lcc {lcc!r} has no operating point",
                f"vsc.{vsc}",
            )
    return ImmunityEstimate(
        lcc=str(lcc),
        vsc=str(vsc),
        cfii_percent=percent[0],
        cfii_without_vsc_percent=percent[1],
        icfii_mva=float((percent[0] - percent[1]) / 100 * converters.station_mw[row]),
        machines=machines,
        assumptions=notes,
    )
