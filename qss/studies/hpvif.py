"""How a VSC's powers move an LCC's voltage (Oliveira): at a point, and as a surface."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qss.engine import HPVIF_PARTS, RESULTS, HpvifOf, converters_of, is_subtransient, results
from qss.model.case import Case, parse_path, tables_of
from qss.model.errors import CaseError, no_answer, warn
from qss.studies.common import Result, TableResult, assumptions, result, running, study_options
from qss.studies.point import Point, as_point
from qss.sweep.run import evaluate

_GRID_POINTS = 61
_AT_A_LIMIT = [RESULTS["vsc"]["mode"].column.labels.index(name) for name in ("q_max_limit", "q_min_limit")]


@result
class Hpvif(Result):
    """How the powers of a VSC at bus k move the voltage of an LCC at bus n, from `hpvif`. All are in pu.

    Attributes:
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        p: dVn/dPk, while Vk is held.
        q: −1 over the entry (k, n) of the reduced Q–V Jacobian. It is not dVn/dQk.
        dv_dp: dVn/dPk, with the VSC at a fixed Q.
        dv_dq: dVn/dQk, with the VSC at a fixed P.
    """

    lcc: str
    vsc: str
    p: float
    q: float
    dv_dp: float
    dv_dq: float


def hpvif(point: Point, lcc: str, vsc: str, *, machines: str = "regulating") -> Hpvif:
    """Give the hybrid power-voltage interaction factors of an LCC and a VSC (Oliveira).

    Args:
        point: The solved case, from `solve`.
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The four factors, in pu. One that is not defined is NaN, and a warning says why.

    Raises:
        CaseError: If either converter is unknown, of the other kind, or not running.
        ConvergenceError: If the VSC forms its island, so that its power cannot be dispatched.
    """
    solution = as_point(point)._solution
    n, k = running(point.case, "lcc", lcc), running(point.case, "vsc", vsc)
    converters = converters_of(solution.network)
    if converters.forms_island[converters.row(f"vsc.{vsc}")]:
        raise no_answer(f"vsc {vsc!r} forms its island, so its power cannot be dispatched", f"vsc.{vsc}")
    values = results(solution, [HpvifOf(name, n, k) for name in HPVIF_PARTS], is_subtransient(machines))
    factors = {name: float(value[0]) for name, value in zip(HPVIF_PARTS, values, strict=True)}
    if np.isnan(factors["p"]):
        warn(
            f"hPVIF p of {lcc!r} and {vsc!r} is NaN: another device takes up the VSC's Q, so it cannot hold its voltage"
        )
    if np.isnan(factors["q"]):
        warn(f"hPVIF q of {lcc!r} and {vsc!r} is NaN: they share a bus or no island, or the VSC's bus is held")
    return Hpvif(
        lcc=str(lcc),
        vsc=str(vsc),
        machines=machines,
        assumptions=assumptions(solution.network, machines),
        **factors,
    )


class Pair:
    """An LCC and a VSC whose dispatch a study varies."""

    def __init__(self, case: Case, lcc: str, vsc: str) -> None:
        n, self.row = running(case, "lcc", lcc), running(case, "vsc", vsc)
        self.table, self.vsc = tables_of(case)["vsc"], f"vsc.{vsc}"
        if self.table["dc_control"][self.row] not in ("power", "droop"):
            raise CaseError(
                f'vsc {vsc!r} does not follow a power order; give it dc_control = "power" '
                "and let the other end hold the DC voltage"
            )
        bus, sources = tables_of(case)["lcc"]["bus"][n], tables_of(case)["source"]
        if (sources["in_service"] & sources.given("bus_v_pu") & (sources["bus"] == bus)).any():
            warn(
                f"a source with bus_v_pu keeps bus {bus!r} at one voltage for every dispatch; "
                "give it e_pu to see that voltage move"
            )
        self.paths = {
            "v_pu": f"bus.{bus}.v_pu",
            **{name: f"hpvif.{name}.lcc.{lcc}.vsc.{vsc}" for name in HPVIF_PARTS},
            "q_mvar": f"{self.vsc}.q_mvar",
            "mode": f"{self.vsc}.mode",
        }

    def reach_mva(self, case: Case) -> float:
        """How far its powers are varied: the rating, or without one twice its power."""
        return float(np.fmax(self.table["rated_mva"][self.row], 0)) or max(
            2 * abs(self.table["p_mw"][self.row]), case.base_mva
        )

    def evaluate(self, case: Case, vary: Mapping[str, Any], options: Any) -> dict[str, Any]:
        arrays = evaluate(case, vary, list(self.paths.values()), options, "grid")
        columns = {name: np.where(arrays["reason"] == 0, arrays[path], np.nan) for name, path in self.paths.items()}
        converged = arrays["reason"] == 0
        return columns | {
            "converged": converged,
            "within_limits": converged & ~np.isin(columns.pop("mode"), _AT_A_LIMIT),
        }


@result
class HpvifSurface(TableResult):
    """An LCC's voltage over the dispatch of a VSC, from `hpvif_surface`.

    Attributes:
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        over: The name of the second axis, which is "q_mvar" or a path.
        p_mw: The VSC's power in the case itself.
        over_value: The case's own place on the second axis.
        table (DataFrame): A row for each point. It has `p_mw`, the `over` column, the LCC's `v_pu`, the factors `p`,
            `q`, `dv_dp` and `dv_dq` in pu, the VSC's `q_mvar`, `converged` and `within_limits`.
    """

    lcc: str
    vsc: str
    over: str
    p_mw: float
    over_value: float


def hpvif_surface(
    case: Case,
    lcc: str,
    vsc: str,
    *,
    p_mw: ArrayLike | None = None,
    q_mvar: ArrayLike | None = None,
    over: Mapping[str, ArrayLike] | None = None,
    machines: str = "regulating",
) -> HpvifSurface:
    """Map an LCC's voltage and the hPVIFs over the P and Q of a VSC.

    Args:
        case: The grid, which need not be solved.
        lcc: The id of the LCC.
        vsc: The id of the VSC.
        p_mw: The VSC's active powers. By default, 61 values span its rating in both directions.
        q_mvar: Its reactive powers, with the same default.
        over: `{path: values}`, such as a tie's length. That field then takes Q's place, and the VSC keeps its mode.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The surface. A point without a solution is NaN.

    Raises:
        CaseError: If either converter is not running, the VSC follows no power order, or `over` is not one path with
            its values in the place of `q_mvar`.
    """
    options, notes = study_options(case, machines, limits=True)
    pair = Pair(case, str(lcc), str(vsc))
    span = np.linspace(-pair.reach_mva(case), pair.reach_mva(case), _GRID_POINTS)
    vary = {f"{pair.vsc}.p_mw": span if p_mw is None else np.atleast_1d(p_mw)}
    if over is None:
        name, vary[f"{pair.vsc}.q_mvar"] = "q_mvar", span if q_mvar is None else np.atleast_1d(q_mvar)
        fixed = case.with_values({f"{pair.vsc}.ac_control": "q"})
        unlimited = fixed.with_values(
            {f"{pair.vsc}.{field}": None for field in ("rated_mva", "q_min_mvar", "q_max_mvar", "i_max_ka")}
        )
        columns = pair.evaluate(unlimited, vary, options)
        columns["within_limits"] &= pair.evaluate(fixed, vary, options)["within_limits"]
        own = pair.evaluate(case, {f"{pair.vsc}.p_mw": [pair.table["p_mw"][pair.row]]}, options)["q_mvar"][0]
    else:
        if q_mvar is not None or not isinstance(over, Mapping) or len(over) != 1 or vary.keys() & over.keys():
            raise CaseError(
                'over takes, in place of q_mvar, one path and its values: {"line.tie.length_km": [50, 100]}'
            )
        ((name, values),) = over.items()
        table, row, field = parse_path(case, name)
        if row is None:
            raise CaseError(f"over: {name!r} is a whole column; name one element, as in {table}.ID.{field.name}")
        vary[name] = np.atleast_1d(values)
        columns = pair.evaluate(case, vary, options)
        own = tables_of(case)[table][field.name][row]
    places = dict(
        zip(("p_mw", name), (grid.ravel() for grid in np.meshgrid(*vary.values(), indexing="ij")), strict=True)
    )
    columns.pop("mode", None)
    return HpvifSurface(
        table=pd.DataFrame(places | columns | places),
        lcc=str(lcc),
        vsc=str(vsc),
        over=name,
        p_mw=float(pair.table["p_mw"][pair.row]),
        over_value=float(own),
        machines=machines,
        assumptions=notes,
    )
