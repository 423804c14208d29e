"""Each converter's verdict in plain words, with the figures and thresholds behind it."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qss.model.errors import listing
from qss.report.page.blocks import number, plural
from qss.report.page.findings import Findings
from qss.report.plots.style import NAMES
from qss.studies.common import INTERACTION_LEVEL, PSI_MARGIN
from qss.studies.curves import PowerCurve
from qss.studies.screen import HIGH_IS_BAD, THRESHOLDS, Screening

DIGITS = {"escr": 2, "miescr": 2, "psi": 3, "v_pu": 3, "tov_formula_pu": 3, "tov_solved_pu": 3}
_NAMES = NAMES | {"tov_formula_pu": "On blocking, by formula", "tov_solved_pu": "On blocking, solved"}
_MEANINGS = {
    "unstable": "Its power is not stable at this operating point.",
    "low margin": "Its power is stable, but it runs close to the most that the grid can carry.",
    "high margin": "Its power is stable, with room to spare.",
    "unknown": "Its power stability could not be judged.",
}
_TONES = ("bad", "caution", "good", "plain")  # worst first
_FEW = 6  # with more converters the cards are shorter, and only the summary names outages without a solution


class Check(NamedTuple):
    name: str
    value: str
    threshold: str
    met: bool


class Card(NamedTuple):
    """`badges` are words, each with its tone; the first is the verdict."""

    name: str
    about: str
    badges: list[tuple[str, str]]
    sentences: list[str]
    checks: list[Check]

    @property
    def tone(self) -> str:
        return min((tone for _, tone in self.badges), key=_TONES.index)


def past(name: str, values: Any, is_lcc: Any = True) -> Any:
    """Which values cross their threshold. As in a screening, a VSC is judged by its voltages alone."""
    crossed = values > THRESHOLDS[name] if name in HIGH_IS_BAD else values < THRESHOLDS[name]
    return crossed & (is_lcc | name.endswith("_pu"))


def cards(found: Findings) -> list[Card]:
    """The converters that need attention come first."""
    made = [_card(found, converter) for converter in found.converters.itertuples()]
    return sorted(made, key=lambda card: _TONES.index(card.tone))


def summary(found: Findings, made: list[Card]) -> str:
    if not made:
        return ""
    counts = Counter(card.badges[0][0] for card in made)
    text = f"{plural(len(made), 'converter')} on the intact grid: "
    text += "; ".join(f"{count} {word}" for word, count in counts.items()) + "."
    if isinstance(screening := found.screening, Screening):
        status = screening.outages["status"]
        crossing = screening.table["outage"][screening.table["violations"] != ""]
        counts = Counter({
            "left the grid without a solution": (status == "no_solution").sum(),
            "blocked a link": (status == "blocked").sum(),
            "left a running converter past a threshold": crossing.nunique(),
        })  # fmt: skip
        outcomes = "; ".join(f"{count:,} {words}" for words, count in counts.items() if count)
        text += f" Of {plural(len(status), 'outage')} screened, "
        text += (outcomes or "all have a solution and none takes a converter past a threshold") + "."
        if len(failed := status.index[status == "no_solution"]):
            text += f" There is no solution without {listing(failed, 3)}."
    return text


def _card(found: Findings, converter: Any) -> Card:
    name, is_lcc = converter.Index, converter.kind == "lcc"
    about = f"{converter.kind.upper()} {converter.role}".strip() + f" at bus {converter.bus}"
    if not converter.running:
        return Card(name, about, [("off", "plain")], ["It is out of service, blocked or on a dead bus."], [])
    about += f", {number(abs(converter.p_mw), 0)} MW {'into' if converter.p_mw >= 0 else 'from'} the grid"
    if not isinstance(found.strength, pd.DataFrame):
        return Card(name, about, [("unknown", "caution")], [f"There is no answer: {found.strength.reason}."], [])
    row = found.strength.loc[name]
    checks = [
        _check(index, row[index], is_lcc)
        for index in ("psi", "escr", "miescr", "v_pu", "tov_formula_pu", "tov_solved_pu")
        if not np.isnan(row[index]) and (is_lcc or index.endswith("_pu"))
    ]
    badges, sentences = _lcc(found, name, row) if is_lcc else _vsc(converter, row)
    if (unmet := [check.name for check in checks if not check.met]) and unmet != [NAMES["psi"]]:
        badges.append((f"{plural(len(unmet), 'threshold')} crossed", "caution"))
    if np.isnan(row["tov_solved_pu"]):
        sentences.append("Blocking it leaves its bus dead or the grid without a solution.")
    if isinstance(found.interaction, pd.DataFrame):
        either = np.fmax(found.interaction.loc[name].abs(), found.interaction[name].abs()).drop(name)
        if len(close := either[either > INTERACTION_LEVEL].sort_values(ascending=False)):
            sentences.append(
                f"Study it together with {listing(close.index, 3)}: "
                f"they interact by up to {close.iloc[0]:.2f}, "
                f"above {INTERACTION_LEVEL}."
            )
    if isinstance(found.screening, Screening):
        _outages(found.screening, name, is_lcc, badges, sentences)
    return Card(name, about, badges, sentences, checks)


def _check(index: str, value: float, is_lcc: bool) -> Check:
    unit = " pu" * index.endswith("_pu")
    if index in HIGH_IS_BAD and value < 1:  # blocking a converter that supports its bus lowers the voltage
        return _check("v_pu", value, is_lcc)._replace(name=_NAMES[index])
    threshold = f"{'at most' if index in HIGH_IS_BAD else 'at least'} {THRESHOLDS[index]:g}"
    return Check(_NAMES[index], number(value, DIGITS[index]) + unit, threshold, not past(index, value, is_lcc))


def _lcc(found: Findings, name: str, row: pd.Series) -> tuple[list[tuple[str, str]], list[str]]:
    verdict, by_escr = row["verdict"], row["escr_verdict"]
    badges = [(verdict, {"unstable": "bad", "high margin": "good"}.get(verdict, "caution"))]
    by_psi, _, escr_reason = row["reason"].partition("; ")
    sentences = [f"{_MEANINGS[verdict].rstrip('.')}: {by_psi}."]
    if escr_reason and (len(found.converters) <= _FEW or verdict != "high margin" or by_escr == "unstable"):
        held = " (counting the buses that VSCs hold)" * (not np.isclose(row["escr"], row["escr_with_vsc"], atol=5e-3))
        sentences.append(f"The rule of thumb by ESCR{held} says {by_escr}: {escr_reason}.")
    if by_escr == "unstable" and verdict != "unstable":
        badges.append(("unstable by the ESCR rule", "caution"))
    if isinstance(curve := found.power_curves.get(name), PowerCurve) and curve.max_id_ka > curve.id_ka:
        end = "" if curve.max_reason == "top" else f" (set by: {curve.max_reason})"
        sentences.append(
            f"The grid could carry {number(curve.max_p_mw, 0)} MW of DC power{end}, "
            f"against {number(curve.p_mw, 0)} MW now."
        )
    return badges, sentences


def _vsc(converter: Any, row: pd.Series) -> tuple[list[tuple[str, str]], list[str]]:
    q_mvar = f"{'supplies' if converter.q_mvar > -0.5 else 'absorbs'} {number(abs(converter.q_mvar), 0)} Mvar"
    scr = "" if np.isnan(row["scr"]) else f" The short-circuit ratio at its bus is {number(row['scr'], 2)}."
    if converter.mode.endswith("_limit"):
        return [("at its reactive limit", "caution")], [f"It {q_mvar}, and can go no further that way.{scr}"]
    control = {
        "q": "at a fixed order",
        "voltage": "to hold its voltage",
        "power_factor": "at a fixed power factor",
    }
    how = control.get(converter.mode, "on its voltage droop")
    return [("in control", "good")], [f"It {q_mvar} {how}.{scr}"]


def _outages(
    screening: Screening, name: str, is_lcc: bool, badges: list[tuple[str, str]], sentences: list[str]
) -> None:
    rows = screening.table[screening.table["converter"] == name]
    failed = rows["outage"][rows["status"] == "no_solution"]
    rows = rows[~rows["status"].isin(["off", "no_solution"])]
    index = "psi" if is_lcc else "v_pu"
    if rows[index].notna().any():
        worst = rows.loc[rows[index].idxmin()]
        figures = f"PSI {number(worst['psi'], 3)} and ESCR {number(worst['escr'], 2)}" if is_lcc else ""
        if worst[index] < screening.intact[index][name] - 5e-4:
            figures = figures or f"{number(worst['v_pu'], 3)} pu"
            sentences.append(f"Its worst solved outage,  {worst['outage']}, leaves {figures}.")
        if is_lcc and worst["psi"] < 0:
            badges.append(("unstable after an outage", "bad"))
        elif is_lcc and worst["psi"] < PSI_MARGIN <= screening.intact["psi"][name]:
            badges.append(("low margin after an outage", "caution"))
        elif (rows["violations"] != "").any():
            badges.append(("past a threshold after an outage", "caution"))
    if len(crossed := rows[rows["violations"] != ""]):
        indices = dict.fromkeys(", ".join(crossed["violations"]).split(", "))
        names = ", ".join("overvoltage" if index in HIGH_IS_BAD else NAMES[index] for index in indices)
        sentences.append(f"After {plural(len(crossed), 'outage')} it is past a threshold: {names.replace('V', 'v')}.")
    if len(failed) and len(screening.intact) <= _FEW:
        badges.append(("no solution after an outage", "bad"))
        sentences.append(f"The grid has no solution without {listing(failed, 3)}.")
