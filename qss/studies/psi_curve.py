"""PSI against ESCR as the grid behind an LCC weakens (Wu, section 4)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its optimize loads on first use
from numpy.typing import NDArray

from qss.engine import ON_LOWER_BRANCH, Options
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, no_answer, warn
from qss.studies.common import TableResult, finite_number, result, study_options
from qss.studies.weakening import WHOLE_GRID, weakening
from qss.sweep.run import evaluate

Floats = NDArray[np.float64]

_FACTORS, _POINTS_A_DECADE = (1e-2, 1e2), 40  # on one impedance
_MOST_SCR, _LEAST_SCR = 50.0, 0.1  # a whole grid is scaled over at least this range
_LOWEST_PSI, _POINTS = -0.6, 200
_OUTPUTS = {"escr": "escr_with_vsc", "psi": "psi", "escr_without_vsc": "escr", "scr": "scr"}


class _Curve:
    """One LCC's PSI and ESCR as functions of a factor on the grid's impedance."""

    def __init__(self, case: Case, lcc: str, source: str | None, options: Options) -> None:
        self.lcc, self.grid = lcc, weakening(case, lcc, source, options)
        self.source = self.grid.source
        self.options = options._replace(adjust=False) if self.source == WHOLE_GRID else options
        self.ends_early = False  # whether `search` has met a collapse, or the end of the solutions
        self.here = {name: float(column[0]) for name, column in self(1.0).items()}

    def __call__(self, scale: Any) -> dict[str, Floats]:
        scale, lccs = np.atleast_1d(scale), tables_of(self.grid.case)["lcc"]
        paths = {name: f"lcc.{self.lcc}.{output}" for name, output in _OUTPUTS.items()}
        paths["v_pu"] = f"bus.{lccs['bus'][lccs.row(self.lcc)]}.v_pu"
        sensitivities = [f"lcc.{name}.dv_dq" for name in self.grid.lccs]
        arrays = evaluate(self.grid.case, self.grid.values(scale), [*paths.values(), *sensitivities], self.options)
        columns = {name: arrays[path] for name, path in paths.items()}
        # Past the pole of PSI the bus has collapsed, and PSI comes back from +∞ without meaning. Under an order of
        # power, dV/dQ turns negative earlier, along with PSI.
        collapsed = np.any([arrays[path] < 0 for path in sensitivities], axis=0) & (columns["psi"] > 0)
        # An equivalent keeps the grid's own voltages, though its branches between far buses may span over 90°.
        is_sound = arrays["reason"] <= (ON_LOWER_BRANCH if self.source == WHOLE_GRID else 0)
        columns["psi"] = np.where(collapsed | ~is_sound, np.nan, columns["psi"])
        return columns | {"scale": scale}

    def notes(self) -> tuple[str, ...]:
        """Warn of how far an equivalent is from the full grid."""
        if self.source != WHOLE_GRID:
            return ()
        psi, full_psi = self.here["psi"], self.grid.full_grid_psi
        side = "above it, so the curve is too favourable" if psi > full_psi else "below it"
        warn(
            note := f"lcc {self.lcc!r}: the whole grid weakens as its equivalent at the converter buses, with "
            f"generators behind X″ and other injections as fixed currents. At the case's own ESCR the full grid's "
            f"PSI is {full_psi:.3f}, and the equivalent's, {psi:.3f}, is {abs(psi - full_psi):.3f} {side}"
        )
        return (note,)

    def search(self) -> dict[str, Floats]:
        """From the strongest grid that solves to the weakest, with the end found closely."""
        strongest, weakest = _FACTORS
        if self.source == WHOLE_GRID:
            strongest, weakest = np.fmin(self.here["scr"] / _MOST_SCR, 0.5), np.fmax(self.here["scr"] / _LEAST_SCR, 2)
        tried = np.geomspace(strongest, weakest, 1 + round(_POINTS_A_DECADE * np.log10(weakest / strongest)))
        columns = self(tried)
        solved = np.flatnonzero(np.isfinite(columns["psi"]))
        if not len(solved):
            raise no_answer(
                f"lcc {self.lcc!r}: no impedance of {self.source} gives a stable solution", f"lcc.{self.lcc}"
            )
        last = solved[np.argmax(np.append(np.diff(solved) > 1, True))]
        scale = tried[solved[0] : last + 1]
        low, high = tried[last], tried[min(last + 1, len(tried) - 1)]
        for _ in range(4 * (high > low)):
            finer = np.linspace(low, high, 17)
            reached = max(int(np.argmax(np.append(np.isnan(self(finer)["psi"]), True))) - 1, 0)
            scale, low, high = (
                np.append(scale, finer[1 : reached + 1]),
                finer[reached],
                finer[min(reached + 1, 16)],
            )
        self.ends_early = bool(high > low)
        return self(scale)

    def scale_at(self, columns: dict[str, Floats], name: str, level: float) -> float:
        """The first factor at which a column falls to a level, or NaN."""

        def excess(scale: float) -> float:
            return float(np.nan_to_num(self(scale)[name][0] - level, nan=-1.0))  # a collapse is past any level

        for at in np.flatnonzero((columns[name][:-1] >= level) & (columns[name][1:] < level)):
            return float(scipy.optimize.brentq(excess, *columns["scale"][at : at + 2], xtol=1e-13, rtol=1e-11))
        return np.nan

    def escr_at(self, columns: dict[str, Floats], psi: float) -> float:
        """Where PSI falls to a level. In a whole grid, another converter's bus may collapse before it does."""
        if not np.isnan(scale := self.scale_at(columns, "psi", psi)):
            return float(self(scale)["escr"][0])
        if self.source != WHOLE_GRID or not self.ends_early or not columns["psi"][-1] >= psi:
            return np.nan
        warn(
            f"lcc {self.lcc!r}: the voltage at a converter collapses while this one's PSI is still "
            f"{columns['psi'][-1]:.3f}, so the ESCR at that collapse, {columns['escr'][-1]:.3f}, is the critical one"
        )
        return float(columns["escr"][-1])


@result
class PsiCurve(TableResult):
    """PSI against ESCR as the grid weakens, from `psi_curve`.

    Attributes:
        converter: The id of the LCC.
        source: What was weakened. If that is "the whole grid", `escr` and `psi` are those of its equivalent.
        escr: The case's own `escr_with_vsc`.
        psi: The case's own PSI, in pu.
        critical_escr: The ESCR at which PSI falls to 0, or NaN if it does not.
        family: The path that a family varies. The table then has a column of that name.
        members: With a family, `escr`, `psi` and `critical_escr` for each of its values.
        full_grid_psi: Where the whole grid weakens, the PSI of the case itself.
        table (DataFrame): The curve, from weak to strong, with `escr`, `psi`, `escr_without_vsc`, `scr` and `v_pu`. Its
            `escr` is `escr_with_vsc`, and `scale` is the factor on the impedance.
    """

    converter: str
    source: str
    escr: float
    psi: float
    critical_escr: float
    family: str = ""
    members: pd.DataFrame | None = None
    full_grid_psi: float = np.nan


def psi_curve(
    case: Case,
    lcc: str,
    source: str | None = None,
    *,
    family: Mapping[str, Any] | None = None,
    machines: str = "regulating",
    limits: bool = True,
    adjust: bool = False,
) -> PsiCurve:
    """Trace an LCC's PSI against its ESCR as the grid behind it weakens.

    Args:
        case: The grid, which need not be solved.
        lcc: The id of the LCC.
        source: The id of the source whose impedance is scaled, or a branch as "line.ID". By default it is the source on
            the LCC's bus. Where there is none, the whole grid weakens.
        family: `{path: values}`, to get a curve for each value of any other field.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        limits: False turns off the reactive limits of generators and VSCs.
        adjust: True lets transformer taps and switched shunts regulate.

    Returns:
        The curve, and the critical ESCR.

    Raises:
        CaseError: If `lcc` is not a running LCC, `source` is unknown, or `family` is not one path with its values.
        ConvergenceError: If no impedance gives a stable solution.
    """
    options, notes = study_options(case, machines, limits, reactances=True)
    options = options._replace(adjust=bool(adjust))
    own = _Curve(case, str(lcc), source, options)
    notes += own.notes()
    table, figures = _curve(own)
    path, members = "", None
    if family is not None:
        if not isinstance(family, Mapping) or len(family) != 1 or not np.size(next(iter(family.values()))):
            raise CaseError('family takes one path and its values, such as {"vsc.vsc2.p_mw": [0, 800, 1600]}')
        ((path, values),) = family.items()
        if isinstance(values, Mapping | pd.DataFrame) or np.ndim(values) > 1:
            raise CaseError(f"{path!r}: a family takes a list, with one value for each curve")
        values = np.atleast_1d(values).tolist()
        if None in values:
            raise CaseError(f"{path!r}: a family needs a value for each curve, not None")
        curves = [_curve(_Curve(case.with_values({path: value}), str(lcc), source, options)) for value in values]
        table = pd.concat(
            [curve.assign(**{path: value}) for value, (curve, _) in zip(values, curves, strict=True)],
            ignore_index=True,
        )
        members = pd.DataFrame([member for _, member in curves], pd.Index(values, name=path))
    names: dict[str, Any] = {
        "converter": str(lcc),
        "source": own.source,
        "family": path,
        "machines": machines,
    }
    return PsiCurve(
        table=table, members=members, full_grid_psi=own.grid.full_grid_psi, assumptions=notes, **names, **figures
    )


def _curve(curve: _Curve) -> tuple[pd.DataFrame, dict[str, Any]]:
    found, here = curve.search(), curve.here
    weakest = np.fmin(curve.scale_at(found, "psi", _LOWEST_PSI), found["scale"][-1])
    strongest = np.fmax(curve.scale_at(found, "escr", np.fmax(6.0, 1.3 * here["escr"])), found["scale"][0])
    if not strongest < weakest:
        strongest = found["scale"][0]
    table = pd.DataFrame(curve(np.geomspace(weakest, strongest, _POINTS)))
    return table, {"escr": here["escr"], "psi": here["psi"], "critical_escr": curve.escr_at(found, 0.0)}


def critical_escr(
    case: Case,
    lcc: str,
    source: str | None = None,
    psi: float = 0.0,
    *,
    machines: str = "regulating",
    limits: bool = True,
    adjust: bool = False,
) -> float:
    """Find the ESCR at which an LCC's PSI falls to a level as the grid weakens.

    Args:
        case: The grid, which need not be solved.
        lcc: The id of the LCC.
        source: What is weakened, as in `psi_curve`.
        psi: The level of PSI, in pu. At 0, more current gives no more power.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        limits: False turns off the reactive limits of generators and VSCs.
        adjust: True lets transformer taps and switched shunts regulate.

    Returns:
        The `escr_with_vsc` at that level.

    Raises:
        CaseError: If `lcc` is not a running LCC, or `source` is unknown.
        ConvergenceError: If PSI does not cross the level. The message gives the range that it covers.
    """
    options = study_options(case, machines, limits, reactances=True)[0]._replace(adjust=bool(adjust))
    curve = _Curve(case, str(lcc), source, options)
    curve.notes()
    found = curve.search()
    if np.isnan(escr := curve.escr_at(found, finite_number("psi", psi))):
        raise no_answer(
            f"lcc {str(lcc)!r}: PSI does not cross {psi:g} as the impedance of {curve.source} varies; it runs from "
            f"{found['psi'][0]:.3f} at ESCR {found['escr'][0]:.3g} "
            f"to {found['psi'][-1]:.3f} at ESCR {found['escr'][-1]:.3g}",
            f"lcc.{lcc}",
        )
    return escr
