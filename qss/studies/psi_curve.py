"""PSI against ESCR as the grid behind an LCC weakens (Wu, section 4)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its optimize loads on first use
from numpy.typing import NDArray

from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, listing, no_answer
from qss.studies.common import TableResult, finite_number, result, running, study_options
from qss.sweep.run import evaluate

Floats = NDArray[np.float64]

_SEARCH = np.geomspace(1e-2, 1e2, 161)  # factors on the impedance
_LOWEST_PSI, _POINTS = -0.6, 200
_SCALED = ("r_ohm", "x_ohm", "r_pu", "x_pu", "z_pu", "length_km")


class _Weakening:
    """One LCC's PSI and ESCR as functions of a factor on one impedance."""

    def __init__(self, case: Case, lcc: str, source: str | None, options: Any) -> None:
        self.case, self.lcc, self.options = case, lcc, options
        table, row = _impedance(case, running(case, "lcc", lcc), source)
        self.source = f"{table.spec.name}.{table.ids[row]}"
        fields = [name for name in (*_SCALED, "sc_mva") if name in table.spec.fields and abs(table[name][row]) > 0]
        if not fields:
            raise CaseError(f"{table.label(row)} has no impedance to scale; give it one")
        self.values = {name: table[name][row] for name in fields}

    def __call__(self, scale: Any) -> dict[str, Floats]:
        scale = np.atleast_1d(scale)
        vary = {
            f"{self.source}.{name}": value / scale if name == "sc_mva" else value * scale
            for name, value in self.values.items()
        }
        bus = tables_of(self.case)["lcc"]["bus"][tables_of(self.case)["lcc"].row(self.lcc)]
        paths = {
            "escr": "escr_with_vsc",
            "psi": "psi",
            "escr_without_vsc": "escr",
            "scr": "scr",
            "dv_dq": "dv_dq",
        }
        paths = {name: f"lcc.{self.lcc}.{output}" for name, output in paths.items()} | {"v_pu": f"bus.{bus}.v_pu"}
        arrays = evaluate(self.case, vary, list(paths.values()), self.options)
        columns = {name: arrays[path] for name, path in paths.items()}
        # Past the pole of PSI the bus has collapsed, and PSI comes back from +∞ without meaning.
        columns["psi"] = np.where((columns.pop("dv_dq") < 0) | (arrays["reason"] != 0), np.nan, columns["psi"])
        return columns | {"scale": scale}

    def search(self) -> dict[str, Floats]:
        """From the strongest grid that solves to the weakest, with the end found closely."""
        columns = self(_SEARCH)
        solved = np.flatnonzero(np.isfinite(columns["psi"]))
        if not len(solved):
            raise no_answer(
                f"lcc {self.lcc!r}: no impedance of {self.source} gives a stable solution", f"lcc.{self.lcc}"
            )
        last = solved[np.argmax(np.append(np.diff(solved) > 1, True))]
        scale = _SEARCH[solved[0] : last + 1]
        low, high = _SEARCH[last], _SEARCH[min(last + 1, len(_SEARCH) - 1)]
        for _ in range(4 * (high > low)):
            finer = np.linspace(low, high, 17)
            reached = max(int(np.argmax(np.append(np.isnan(self(finer)["psi"]), True))) - 1, 0)
            scale, low, high = (
                np.append(scale, finer[1 : reached + 1]),
                finer[reached],
                finer[min(reached + 1, 16)],
            )
        return self(scale)

    def scale_at(self, columns: dict[str, Floats], name: str, level: float) -> float:
        """The first factor at which a column falls to a level, or NaN."""
        for at in np.flatnonzero((columns[name][:-1] >= level) & (columns[name][1:] < level)):
            bracket = columns["scale"][at : at + 2]
            return float(
                scipy.optimize.brentq(lambda scale: self(scale)[name][0] - level, *bracket, xtol=1e-13, rtol=1e-11)
            )
        return np.nan

    def escr_at(self, columns: dict[str, Floats], psi: float) -> float:
        scale = self.scale_at(columns, "psi", psi)
        return np.nan if np.isnan(scale) else float(self(scale)["escr"][0])


def _impedance(case: Case, lcc_row: int, name: str | None) -> tuple[Any, int]:
    sources = tables_of(case)["source"]
    if name is None:
        here = sources["in_service"] & (
            references_of(case)["source", "bus"] == references_of(case)["lcc", "bus"][lcc_row]
        )
        rows = np.flatnonzero(here if here.any() else sources["in_service"])
        if len(rows) != 1:
            choices = f"one of {listing(sources.ids[rows])}, or " if len(rows) else ""
            raise CaseError(f'say which impedance varies: source is {choices}a branch such as "line.ID"')
        return sources, int(rows[0])
    kind, _, element_id = str(name).partition(".")
    named_in_full = str(name) not in sources.row_of and kind in ("source", "line", "transformer") and element_id
    table = tables_of(case)[kind] if named_in_full else sources
    return table, table.row(element_id if named_in_full else name)


@result
class PsiCurve(TableResult):
    """The table's `escr` is `escr_with_vsc`, and `scale` the factor on the impedance; rows run from weak to strong.

    `escr` and `psi` are the case's own, and `critical_escr` is NaN where PSI does not reach 0.
    With a family, `family` is its path, the table has that column, and `members` has those figures by value.
    """

    converter: str
    source: str
    escr: float
    psi: float
    critical_escr: float
    family: str = ""
    members: pd.DataFrame | None = None


def psi_curve(
    case: Case,
    lcc: str,
    source: str | None = None,
    *,
    family: Mapping[str, Any] | None = None,
    machines: str = "regulating",
    limits: bool = True,
) -> PsiCurve:
    """PSI against ESCR as one impedance is scaled: a source's, or a branch's given as "line.ID".

    `family={path: values}` gives a curve for each value of any other field.
    """
    options, notes = study_options(case, machines, limits, reactances=True)
    own = _Weakening(case, str(lcc), source, options)
    table, figures = _curve(own)
    path, members = "", None
    if family is not None:
        if not isinstance(family, Mapping) or len(family) != 1 or not np.size(next(iter(family.values()))):
            raise CaseError('family takes one path and its values, such as {"vsc.vsc2.p_mw": [0, 800, 1600]}')
        ((path, values),) = family.items()
        values = np.atleast_1d(values).tolist()
        if None in values:
            raise CaseError(f"{path!r}: a family needs a value for each curve, not None")
        curves = [_curve(_Weakening(case.with_values({path: value}), str(lcc), source, options)) for value in values]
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
    return PsiCurve(table=table, members=members, assumptions=notes, **names, **figures)


def _curve(weakening: _Weakening) -> tuple[pd.DataFrame, dict[str, Any]]:
    found, here = weakening.search(), weakening(1.0)
    weakest = np.fmin(weakening.scale_at(found, "psi", _LOWEST_PSI), found["scale"][-1])
    strongest = np.fmax(weakening.scale_at(found, "escr", np.fmax(6.0, 1.3 * here["escr"][0])), found["scale"][0])
    if not strongest < weakest:
        strongest = found["scale"][0]
    table = pd.DataFrame(weakening(np.geomspace(weakest, strongest, _POINTS)))
    return table, {
        "escr": float(here["escr"][0]),
        "psi": float(here["psi"][0]),
        "critical_escr": weakening.escr_at(found, 0.0),
    }


def critical_escr(
    case: Case,
    lcc: str,
    source: str | None = None,
    psi: float = 0.0,
    *,
    machines: str = "regulating",
    limits: bool = True,
) -> float:
    """The ESCR (`escr_with_vsc`) at which PSI falls to `psi` as one impedance is scaled, as in `psi_curve`."""
    weakening = _Weakening(case, str(lcc), source, study_options(case, machines, limits, reactances=True)[0])
    found = weakening.search()
    if np.isnan(escr := weakening.escr_at(found, finite_number("psi", psi))):
        raise no_answer(
            f"lcc {str(lcc)!r}: PSI does not cross {psi:g} as the impedance of {weakening.source} varies; it runs from "
            f"{found['psi'][0]:.3f} at ESCR {found['escr'][0]:.3g} "
            f"to {found['psi'][-1]:.3f} at ESCR {found['escr'][-1]:.3g}",
            f"lcc.{lcc}",
        )
    return escr
