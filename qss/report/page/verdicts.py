"""The summary, and each converter station's verdict in plain words, with the figures and thresholds behind it."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import converters_of, network_of
from qss.model.errors import listing
from qss.report.names import NAMES
from qss.report.page import plants
from qss.report.page.blocks import TONES, Card, Check, number, plural
from qss.report.page.studies import Studies
from qss.report.poles import station_names
from qss.report.scrif import DOUBTFUL
from qss.studies.common import INTERACTION_LEVEL, PSI_MARGIN
from qss.studies.curves import PowerCurve
from qss.studies.screen import HIGH_IS_BAD, THRESHOLDS, Screening

DIGITS = {"escr": 2, "miescr": 2, "scrif": 2, "psi": 3, "v_pu": 3, "tov_formula_pu": 3, "tov_solved_pu": 3}
_NAMES = NAMES | {"tov_formula_pu": "On blocking, by formula", "tov_solved_pu": "On blocking, solved"}
_MEANINGS = {
    "unstable": "Its power is not stable at this operating point.",
    "low margin": "Its power is stable, but it runs close to the most that the grid can carry.",
    "high margin": "Its power is stable, with room to spare.",
    "unknown": "Its power stability could not be judged.",
}
_BY_SCRIF = {
    "very weak": "Counting all plants and converters nearby, the grid is very weak: its controls need a study.",
    "weak": "Counting all plants and converters nearby, the grid is weak: its controls need a study.",
    "unknown": "SCRIF cannot judge the grid here: a rating is missing, or an ideal source holds the bus.",
}
_FEW = 6  # with more converters the cards are shorter, and only the findings name outages without a solution


def past(name: str, values: Any, is_lcc: Any = True, thresholds: Mapping[str, float] = THRESHOLDS) -> Any:
    """Which values cross their threshold. As in a screening, a VSC is judged by its voltages and SCRIF alone."""
    crossed = values > thresholds[name] if name in HIGH_IS_BAD else values < thresholds[name]
    return crossed & (is_lcc | name.endswith(("_pu", "scrif")))


def cards(found: Studies) -> list[Card]:
    """One for each station."""
    return [_card(found, converter) for converter in found.converters.itertuples()]


def in_order(found: Studies, of_stations: list[Card]) -> list[Card]:
    """With the plants' card. Those that need attention come first."""
    made = [*of_stations, *([] if found.plants is None else [plants.card(found)])]
    return sorted(made, key=lambda card: TONES.index(card.tone))


def summary(found: Studies, of_stations: list[Card]) -> str:
    sentences = []
    if of_stations:
        ranked = sorted(of_stations, key=lambda card: TONES.index(card.badges[0][1]))
        counts = Counter(card.badges[0][0] for card in ranked)
        noun = "converter" if station_names(found.case).is_unique else "converter station"
        crossing = sum(not all(check.met for check in card.checks) for card in of_stations)
        sentences.append(
            f"{plural(len(of_stations), noun)} on the intact grid: "
            + "; ".join(f"{count} {word}" for word, count in counts.items())
            + f". {crossing} {'is' if crossing == 1 else 'are'} past a threshold" * bool(crossing)
            + "."
        )
    if isinstance(found.strength, pd.DataFrame):
        by_scrif = Counter(found.strength["scrif_verdict"])
        if doubtful := [f"{verdict} at {by_scrif[verdict]}" for verdict in DOUBTFUL if by_scrif[verdict]]:
            sentences.append(f"By SCRIF, the grid is {' and '.join(doubtful)} of them.")
    if found.plants is not None:
        sentences.append(plants.summary(found))
    if of_plants := plants.outcomes(found):
        sentences.append(f"Plants: {'; '.join(f'{count:,} {words}' for words, count in of_plants.items())}.")
    if not isinstance(whole := found.whole_screening, Screening):
        sentences.append("The outages could not be screened.")
    elif len(whole.findings) or (whole.existing is not None and len(whole.existing)):
        sentences.append("None of this lifts the findings above.")
    return " ".join(sentences)


def _card(found: Studies, converter: Any) -> Card:
    name, is_lcc = converter.Index, converter.kind == "lcc"
    about = f"{converter.kind.upper()} {converter.role}".strip() + f" at bus {converter.bus}"
    if not converter.running:
        return Card(name, about, [("off", "plain")], ["It is out of service, blocked or on a dead bus."], [])
    about += f", {number(abs(converter.p_mw), 0)} MW {'into' if converter.p_mw >= 0 else 'from'} the grid"
    if not isinstance(found.strength, pd.DataFrame):
        return Card(name, about, [("unknown", "caution")], [f"There is no answer: {found.strength.reason}."], [])
    row = found.strength.loc[name]
    thresholds = found.thresholds | {"scrif": found.levels["weak"]}
    checks = [
        _check(index, row[index], is_lcc, thresholds)
        for index in ("psi", "escr", "miescr", "scrif", "v_pu", "tov_formula_pu", "tov_solved_pu")
        if not np.isnan(row[index]) and (is_lcc or index.endswith(("_pu", "scrif")))
    ]
    badges, sentences = _lcc(found, name, row) if is_lcc else _vsc(converter, row)
    unmet = [check.name for check in checks if not check.met]
    if set(unmet) - {NAMES["psi"], NAMES["scrif"]}:  # those two have badges of their own
        badges.append((f"{plural(len(unmet), 'threshold')} crossed", "caution"))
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
        if count := _finding_count(found, found.screening, name, converter.bus):
            badges.append((plural(count, "finding"), "caution"))
    if np.isnan(row["tov_solved_pu"]):
        badges.append(("overvoltage unknown", "caution"))
        sentences.append("Blocking it leaves its bus dead or the grid without a solution.")
    if (by_scrif := row["scrif_verdict"]) in DOUBTFUL:
        badges.append((f"{by_scrif} by SCRIF", "bad" if by_scrif == "very weak" else "caution"))
        sentences.append(_BY_SCRIF[by_scrif])
    return Card(name, about, badges, sentences, checks)


def _finding_count(found: Studies, screening: Screening, station: str, bus: str) -> int:
    """Those at the station or its bus, and those that its own loss causes."""
    poles = set(np.array(converters_of(network_of(found.case)).paths)[station_names(found.case) == station])
    own = [name for name, paths in screening.outages["elements"].items() if poles.issuperset(paths.split(" + "))]
    rows = pd.concat(
        [frame[["element", "outage"]] for frame in (screening.findings, screening.existing) if frame is not None]
    )
    return int((rows["element"].isin([*poles, f"bus.{bus}"]) | rows["outage"].isin(own)).sum())


def _check(index: str, value: float, is_lcc: bool, thresholds: Mapping[str, float]) -> Check:
    unit = " pu" * index.endswith("_pu")
    if index in HIGH_IS_BAD and value < 1:  # blocking a converter that supports its bus lowers the voltage
        return _check("v_pu", value, is_lcc, thresholds)._replace(name=_NAMES[index])
    threshold = f"{'at most' if index in HIGH_IS_BAD else 'at least'} {thresholds[index]:g}"
    is_met = not past(index, value, is_lcc, thresholds)
    return Check(_NAMES[index], number(value, DIGITS[index]) + unit, threshold, is_met)


def _lcc(found: Studies, name: str, row: pd.Series) -> tuple[list[tuple[str, str]], list[str]]:
    verdict, by_escr = row["verdict"], row["escr_verdict"]
    badges = [(verdict, {"unstable": "bad", "high margin": "good"}.get(verdict, "caution"))]
    by_psi, _, escr_reason = row["reason"].partition("; ESCR ")
    sentences = [f"{_MEANINGS[verdict].rstrip('.')}: {by_psi}."]
    if escr_reason and (len(found.converters) <= _FEW or verdict != "high margin" or by_escr == "unstable"):
        held = " (counting the buses that VSCs hold)" * (not np.isclose(row["escr"], row["escr_with_vsc"], atol=5e-3))
        sentences.append(f"The rule of thumb by ESCR{held} says {by_escr}: ESCR {escr_reason}.")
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
    failed = screening.outages.index[screening.outages["status"] == "no_solution"]
    rows = rows[~rows["status"].isin(["off", "no_solution"])]
    index = "psi" if is_lcc else "v_pu"
    if rows[index].notna().any():
        worst = rows.loc[rows[index].idxmin()]
        figures = f"PSI {number(worst['psi'], 3)} and ESCR {number(worst['escr'], 2)}" if is_lcc else ""
        if worst[index] < screening.intact[index][name] - 5e-4:
            figures = figures or f"{number(worst['v_pu'], 3)} pu"
            sentences.append(f"Its worst solved outage, {worst['outage']}, leaves {figures}.")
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
    if len(unjudged := rows["outage"][rows[["escr", "psi"] if is_lcc else ["v_pu"]].isna().any(axis=1)]):
        badges.append(("unknown after an outage", "caution"))
        sentences.append(f"It cannot be judged without {listing(unjudged, 3)}.")
    if len(failed) and len(screening.intact) <= _FEW:
        badges.append(("no solution after an outage", "bad"))
        sentences.append(f"The grid has no solution without {listing(failed, 3)}.")
