"""How strong the grid is at each converter, and the verdict."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.engine import INDICES, RESULTS, PsiWithoutPlants, Solution, converters_of, is_subtransient, plants_of, results
from qss.model.case import tables_of
from qss.model.errors import listing, warn
from qss.studies.common import (
    INTERACTION_LEVEL,
    PSI_MARGIN,
    assumptions,
    converter_columns,
    converter_index,
    labelled,
)
from qss.studies.plant_strength import by_scrif, rating_notes
from qss.studies.point import Point, as_point
from qss.studies.station_notes import station_notes

_INDICES = [name for name, index in INDICES.items() if index.in_strength]
_NEARLY_SINGULAR = 50.0  # dV/dQ over the short-circuit impedance; about 1 in a sound grid
# Wu, section 4.3: the ESCR below which the infeed is unstable, and above which its margin is high.
_ESCR_RULE = {"constant_q": (2.0, 3.0), "other": (1.5, None)}


def strength(point: Point, *, machines: str = "regulating", solved_overvoltage: bool = True) -> pd.DataFrame:
    """Tell how strong the grid is at each converter, with a verdict.

    The indices are those of a converter's whole station. One that does not apply is NaN, as PSI is for a VSC, and as
    all are for a converter that is off.

    Args:
        point: The solved case, from `solve`.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        solved_overvoltage: False leaves out `tov_solved_pu`, which needs new solves.

    Returns:
        A table with a row for each converter, by id, and these columns.

        - `kind`, `bus`, `v_pu` and `p_mw` describe the converter, and `station` names all its poles.
        - `sc_mva` is the short-circuit power.
        - `scr`, `escr`, `escr_with_vsc`, `escr_with_vsc_rating`, `miescr`, `hmiescr` and `scrif` are ratios.
        - `psi` is an LCC's dPd/dId, and `dv_dq` is dV/dQ at the bus. Both are in pu.
        - `tov_formula_pu` and `tov_solved_pu` are the voltage once the station is blocked.
        - `v_critical_pu` and `cfii_percent` are estimates of an inverter's commutation failure.
        - `verdict` judges an LCC by PSI, as "high margin", "low margin", "unstable", "unknown" or "off".
        - `escr_verdict` judges an LCC by its ESCR, and `reason` explains both verdicts.
        - `scrif_verdict` judges any converter as `plant_strength` judges a plant.

    Raises:
        CaseError: If `point` is not a solved point, or `machines` is neither choice.
    """
    solution, case = as_point(point)._solution, point.case
    subtransient = is_subtransient(machines)
    names = [name for name in _INDICES if solved_overvoltage or name != "tov_solved_pu"]
    columns = converter_columns(solution, ["p_mw", "mode", *names], subtransient, ["exact"])
    index, converters = converter_index(case), converters_of(solution.network)
    on, lccs = converters.running, len(tables_of(case)["lcc"])
    notes = assumptions(solution.network, machines, reactances=len(index) > 0)
    if len(index):
        notes += rating_notes(solution) + station_notes(point, columns["sc_mva"])
    warn_if_nearly_singular(index, columns["dv_dq"] * columns["sc_mva"] / case.base_mva)
    if solved_overvoltage and (unsolved := on & np.isnan(columns["tov_solved_pu"])).any():
        warn(
            f"converter {listing(index[unsolved])}: blocking it leaves its bus dead or without a solution; "
            "tov_solved_pu is NaN"
        )

    modes = np.array(RESULTS["vsc"]["mode"].column.labels)[columns.pop("mode")[lccs:].astype(int)]
    near = columns.pop("exact")[:lccs, lccs:] > INTERACTION_LEVEL
    judged = columns | {"psi_without_plants": _psi_without_plants(solution, columns["psi"], subtransient)}
    verdicts = [
        _verdict(judged, k, set(modes[near[k]])) if on[k] else ("off", "", "it is not running") for k in range(lccs)
    ]
    scrif = columns.pop("scrif")
    verdicts += [("", "", "") if running else ("off", "", "it is not running") for running in on[lccs:]]
    table = {
        "kind": converters.tables,
        "bus": tables_of(case)["bus"].ids[converters.buses],
        "v_pu": solution.bus_v_pu[converters.buses],
        **columns,
        **{name: [row[at] for row in verdicts] for at, name in enumerate(("verdict", "escr_verdict", "reason"))},
        "station": converters.station_names,
        "scrif": scrif,
        "scrif_verdict": [by_scrif(value) if runs else "off" for value, runs in zip(scrif, on, strict=True)],
    }
    return labelled(pd.DataFrame(table, index=index), "strength", machines, notes)


def _psi_without_plants(solution: Solution, psi: NDArray[np.float64], subtransient: bool) -> NDArray[np.float64]:
    """A plant's voltage control takes seconds to act, so a verdict must not rest on it."""
    if subtransient or not plants_of(solution.network).running.any() or np.isnan(psi).all():
        return psi
    return results(solution, [PsiWithoutPlants()])[0]


def warn_if_nearly_singular(index: pd.Index, amplification: NDArray[np.float64]) -> None:
    if (doubtful := np.isfinite(amplification) & (np.abs(amplification) > _NEARLY_SINGULAR)).any():
        warn(
            f"converter {listing(index[doubtful])}: the Jacobian is nearly singular, as it is at voltage collapse; "
            "the indices there change sharply with any input"
        )


def _by_psi(psi: float) -> tuple[str, str]:
    if np.isnan(psi):
        return "unknown", "PSI is not defined here"
    if psi < 0:
        return "unstable", f"PSI {psi:.3f} is below 0: more current gives less power"
    if psi < PSI_MARGIN:
        return "low margin", f"PSI {psi:.3f} is between 0 and {PSI_MARGIN}"
    return "high margin", f"PSI {psi:.3f} is at least {PSI_MARGIN}"


def _verdict(columns: dict[str, Any], k: int, vsc_modes: set[str]) -> tuple[str, str, str]:
    """By PSI, by Wu's ESCR rule, and why. `vsc_modes` are those of the VSCs that interact with this LCC."""
    psi, escr, without_plants = columns["psi"][k], columns["escr_with_vsc"][k], columns["psi_without_plants"][k]
    verdict, reason = _by_psi(psi)
    if columns["dv_dq"][k] < 0 and verdict != "unknown":
        verdict = "unstable"
        reason = f"the bus is past voltage collapse (dV/dQ < 0), where PSI {psi:.3f} means no margin"
    elif columns["sc_mva"][k] == 0 and verdict != "unstable":
        verdict = "unknown"
        reason = "no synchronous machine, source or grid-forming inverter is in its island, so Ssc is 0"
    elif psi >= 0 and _by_psi(without_plants)[0] != verdict and not without_plants > psi:
        verdict, without = _by_psi(without_plants)
        reason = (
            f"PSI {psi:.3f} rests on grid-following plants that hold the voltage; while they keep their Q, {without}"
        )
    if np.isnan(escr):
        return verdict, "unknown", reason
    fixed_q = bool(vsc_modes) and "voltage" not in vsc_modes
    low, high = _ESCR_RULE["constant_q" if fixed_q else "other"]
    beside = "a constant-Q VSC" if fixed_q else "a voltage-controlling VSC" if vsc_modes else "no VSC"
    if escr < low:
        by_escr, place = "unstable", f"below {low:g}"
    elif high is None:
        by_escr, place = "stable", f"at least {low:g}"
    else:
        by_escr, place = (
            ("high margin", f"above {high:g}") if escr > high else ("low margin", f"between {low:g} and {high:g}")
        )
    figure, plain = f"{escr:.2f}", f"{columns['escr'][k]:.2f}"
    figure += f" with the VSCs counted ({plain} without)" * (figure != plain)
    return verdict, by_escr, f"{reason}; ESCR {figure} is {place}, with {beside} nearby"
