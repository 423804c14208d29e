"""The converter stations in a report: a card for each, with every figure that it is judged by, intact and at worst."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import converters_of, network_of
from qss.model.errors import listing
from qss.report.buses import label, located
from qss.report.names import NAMES
from qss.report.page.blocks import (
    BUS_HEADS,
    FAILS,
    HOLDS,
    UNPROVEN,
    Block,
    Card,
    Cell,
    Grade,
    Table,
    Text,
    figure_cell,
    number,
    plural,
    table,
    unanswered,
    where_solved,
    worst_of,
)
from qss.report.page.studies import NoAnswer, Studies
from qss.report.poles import station_names
from qss.studies.common import INTERACTION_LEVEL
from qss.studies.curves import PowerCurve
from qss.studies.screen import HIGH_IS_BAD, Screening

_OF_A_VSC = ("scrif", "v_pu", "tov_formula_pu", "tov_solved_pu")
_OF_AN_LCC = ("psi", "escr", "miescr", *_OF_A_VSC)
_NAMES = NAMES | {
    "v_pu": "Lowest voltage",
    "tov_formula_pu": "On blocking, by formula",
    "tov_solved_pu": "On blocking, solved",
}
_HEADS = [("Figure and limit", ""), ("Intact", "n"), ("Worst", "n"), ("After the loss of", "")]
_BY_PSI = {
    "unstable": (FAILS, "its power is not stable"),
    "low margin": (FAILS, "its power is stable, but with a low margin"),
    "high margin": (HOLDS, "its power is stable, with a high margin"),
    "unknown": (UNPROVEN, "its power stability could not be judged"),
}
_CONTROLS = {"q": "at a fixed order", "voltage": "to hold its voltage", "power_factor": "at a fixed power factor"}
_ROUNDING = 1e-6
_SAME = 5e-4  # what three decimals do not show
_FAR_OFF = 2  # times the present power; the converter's own rating ends the curve long before


def cards(found: Studies) -> list[Card]:
    """One for each station, the worst first."""
    best = where_solved(found.whole_screening)
    made = [_card(found, converter, best) for converter in found.converters.itertuples()]
    return sorted(made, key=lambda card: card.grade.rank)


def section(found: Studies, of_stations: list[Card]) -> Iterator[Block]:
    if isinstance(found.strength, NoAnswer):
        yield unanswered("The strength study", found.strength.reason)
    is_judged = isinstance(found.strength, pd.DataFrame) and found.converters["running"].any()
    if is_judged:
        yield Text(
            "The poles on one bus are one station. Its worst figures are of the outages that solve, in "
            "the worse state. ▲ marks a figure that is past its limit or unknown."
        )
    yield from of_stations
    if is_judged:
        yield _further_figures(found)


def _further_figures(found: Studies) -> Table:
    frame = located(found.case, found.strength[found.converters["running"]])
    for name, plain in {"escr_with_vsc": "escr", "hmiescr": "miescr"}.items():
        frame[name] = frame[name].where(frame["kind"] == "lcc")
        if not ((frame["kind"] == "vsc").any() and ((frame[name] - frame[plain]).abs() > 10 * _SAME).any()):
            del frame[name]
    heads = {
        "converter": ("Converter", None),
        **BUS_HEADS,
        "sc_mva": ("Ssc (MVA)", 0),
        "scr": ("SCR", 2),
        "escr_with_vsc": ("ESCR with VSC", 2),
        "hmiescr": ("HMIESCR", 2),
        "v_critical_pu": ("Critical V (pu)", 3),
    }
    return table("Figures of the intact grid that have no limit", frame.reset_index(), heads)


def _card(found: Studies, converter: Any, best: Grade) -> Card:
    name, is_lcc = converter.Index, converter.kind == "lcc"
    about = f"{converter.kind.upper()} {converter.role}".strip() + f" at bus {label(found.case, 'bus', converter.bus)}"
    if not converter.running:
        return Card(name, Grade("off", "plain"), about, ["It is out of service, blocked or on a dead bus."])
    about += f", {number(abs(converter.p_mw), 0)} MW {'into' if converter.p_mw >= 0 else 'from'} the grid"
    if not isinstance(found.strength, pd.DataFrame):
        return Card(name, UNPROVEN, about, [])
    row = found.strength.loc[name]
    figures = [_figure(found, name, row, index) for index in (_OF_AN_LCC if is_lcc else _OF_A_VSC)]
    remarks = [
        *(_lcc(found, name, row) if is_lcc else _vsc(converter)),
        *_unknowns(row),
        *_findings(found, name, converter.bus),
        *_neighbours(found, name),
    ]
    grades = [*(grade for grade, _ in figures), *(grade for grade, _ in remarks), best]
    rows = [cells for _, cells in figures]
    return Card(name, worst_of(grades), about, [text for _, text in remarks], Table("", _HEADS, rows))


def _range(found: Studies, index: str, bus: str) -> tuple[float, float]:
    """As the findings have it, for which the solved voltage on blocking is that of an outage like any other."""
    low, high = found.v_range.loc[bus]
    if index == "tov_solved_pu":
        return low, min(high, found.thresholds[index])
    if index in HIGH_IS_BAD:
        return -np.inf, found.thresholds[index]
    return low if index == "v_pu" else found.thresholds[index], np.inf


def _figure(found: Studies, station: str, row: pd.Series, index: str) -> tuple[Grade, list[Cell]]:
    """One index as a row of its card."""
    low, high = _range(found, index, row["bus"])

    def is_past(value: float) -> bool:
        return value < low - _ROUNDING or value > high + _ROUNDING

    def cell(value: float) -> Cell:
        digits = 2 if index.endswith(("scr", "scrif")) else 3
        return ("unknown", "n past") if np.isnan(value) else figure_cell(index, value, digits, is_past(value))

    is_past_collapse = index == "psi" and row["dv_dq"] < 0  # PSI may be large there, and is no margin
    values, after = [np.nan if is_past_collapse else row[index]], [("", "n"), ("not screened", "quiet")]
    if (outages := found.stable_rows(station)) is not None and index in outages and len(outages):
        sign = 1 if index in HIGH_IS_BAD else -1
        outage, worst = outages[["outage", index]].iloc[(sign * outages[index]).fillna(np.inf).argmax()]
        is_alike = worst == values[0] or sign * (worst - values[0]) < _SAME or np.isnan([*values, worst]).all()
        if is_alike and is_past(worst) <= is_past(values[0]):
            after[1] = ("none is worse", "quiet")
        else:
            values.append(worst)
            after = [cell(worst), (found.outage_label(outage), "")]
    limit = f"at least {low:g}" if np.isinf(high) else f"at most {high:g}" if np.isinf(low) else f"{low:g} to {high:g}"
    name = f"{_NAMES[index]}, {limit}" + "\N{NO-BREAK SPACE}pu" * index.endswith("_pu")
    grade = FAILS if any(map(is_past, values)) else UNPROVEN if np.isnan(values).any() else HOLDS
    return grade, [(name, ""), cell(values[0]), *after]


def _lcc(found: Studies, name: str, row: pd.Series) -> Iterator[tuple[Grade, str]]:
    grade, meaning = _BY_PSI[row["verdict"]]
    reason = row["reason"].partition("; ESCR ")[0]
    is_in_the_table = reason.startswith(f"PSI {row['psi']:.3f} is ")
    yield grade, f"In the intact grid {meaning}{f': {reason}' * (not is_in_the_table)}."
    if isinstance(curve := found.power_curves.get(name), PowerCurve) and curve.id_ka < curve.max_id_ka:
        if curve.max_p_mw > _FAR_OFF * curve.p_mw:
            yield HOLDS, "The grid could then carry more than twice its DC power."
        else:
            end = "" if curve.max_reason == "top" else f" (set by: {curve.max_reason})"
            most, now = number(curve.max_p_mw, 0), number(curve.p_mw, 0)
            yield HOLDS, f"The grid could then carry {most} MW of DC power{end}, against {now} MW now."
    outages = found.stable_rows(name)
    if outages is not None and row["verdict"] != "unstable" and (outages["psi"] < 0).any():
        yield FAILS, "After an outage it is unstable."


def _vsc(converter: Any) -> Iterator[tuple[Grade, str]]:
    q_mvar = f"{'supplies' if converter.q_mvar > -0.5 else 'absorbs'} {number(abs(converter.q_mvar), 0)} Mvar"
    if converter.mode.endswith("_limit"):
        yield Grade("at its reactive limit", "caution"), f"It {q_mvar}, and can go no further that way."
    else:
        yield HOLDS, f"It {q_mvar} {_CONTROLS.get(converter.mode, 'on its voltage droop')}."


def _unknowns(row: pd.Series) -> Iterator[tuple[Grade, str]]:
    if np.isnan(row["tov_solved_pu"]):
        yield UNPROVEN, "Blocking it leaves its bus dead or the grid without a solution."
    if row["scrif_verdict"] == "unknown":
        yield UNPROVEN, "SCRIF cannot judge the grid here: a rating is missing, or an ideal source holds the bus."
    elif row["scrif_verdict"] in ("weak", "very weak"):
        yield FAILS, f"By SCRIF the grid is {row['scrif_verdict']} here, so its controls need a study."


def _findings(found: Studies, station: str, bus: str) -> Iterator[tuple[Grade, str]]:
    """Those that its figures do not show: at its bus, and after its own loss."""
    if not isinstance(screening := found.screening, Screening):
        return
    poles = set(np.array(converters_of(network_of(found.case)).paths)[station_names(found.case) == station])
    own = [name for name, paths in screening.outages["elements"].items() if poles.issuperset(paths.split(" + "))]
    for rows, whose in (
        (screening.findings, "" if screening.existing is None else " that the project causes or worsens"),
        (screening.existing, " that the grid had already"),
    ):
        if rows is None:
            continue
        is_its_loss = rows["outage"].isin(own)
        gives_way = rows["element"].isin(poles) & (rows["quantity"] == "status")
        is_here = ~is_its_loss & (gives_way | (rows["element"] == f"bus.{bus}"))
        if count := is_its_loss.sum():
            yield (
                Grade("with a finding after its loss", "bad"),
                f"Its own loss leaves {plural(count, 'finding')}{whose}.",
            )
        if count := is_here.sum():
            yield Grade("with a finding at its bus", "bad"), f"Its bus has {plural(count, 'finding')}{whose}."


def _neighbours(found: Studies, name: str) -> Iterator[tuple[Grade, str]]:
    if isinstance(found.interaction, pd.DataFrame):
        either = np.fmax(found.interaction.loc[name].abs(), found.interaction[name].abs()).drop(name)
        if len(close := either[either > INTERACTION_LEVEL].sort_values(ascending=False)):
            yield HOLDS, f"It interacts with {listing(close.index, 3)}, so study them together."
