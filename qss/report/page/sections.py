"""The report's sections after the verdict, in order."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import network_of, star_points
from qss.model.case import Case, tables_of
from qss.model.errors import listing
from qss.report.buses import label, located
from qss.report.page import converters, findings, plants, weakest_state
from qss.report.page.blocks import BUS_HEADS, Block, Card, Section, Text, number, picture, plural, table, unanswered
from qss.report.page.studies import NoAnswer, Studies
from qss.report.plots import one_line, rankings
from qss.report.plots.stations import rows_of
from qss.report.poles import only
from qss.report.states import EXPLANATION
from qss.report.summaries.curves import COLLAPSE, distance, ends_in_collapse
from qss.studies.common import INTERACTION_LEVEL, PSI_MARGIN
from qss.studies.point import table_of
from qss.studies.weakening import WHOLE_GRID

_MOST_BUSES, _MOST_PAIRS, _MOST_OUTAGES, _MOST_DIAGRAMS = 20, 10, 15, 6
_ROUNDING_PU = 1e-6
_SHOWN_PU = 5e-4  # the least difference that three decimals show
_POWERS = {"p_mw": ("P (MW)", 1), "q_mvar": ("Q (Mvar)", 1)}
_DC = {"vd_kv": ("Vd (kV)", 1), "id_ka": ("Id (kA)", 3)}
_COUNTS = {"findings": ("Findings", 0), "existing": ("The grid's own findings", 0)}
_NOUNS = {"lcc": "LCC", "vsc": "VSC", "dc_line": "DC line"}


def sections(found: Studies, cards: list[Card]) -> list[Section]:
    parts: dict[str, tuple[str, Callable[[Studies], Iterator[Block]]]] = {
        "findings": ("Findings", findings.section),
        "converters": ("Converters", partial(converters.section, of_stations=cards)),
        "plants": ("Plants", plants.section),
        "outages": ("Outages", _outages),
        "weakest": ("The weakest state", weakest_state.section),
        "diagram": ("One-line diagram", _diagram),
        "point": ("Operating point", _point),
        "interaction": ("Interaction", _interaction),
        "power": ("Power curves", _power_curves),
        "psi": ("PSI against ESCR", _psi_curves),
        "hpvif": ("hPVIF surfaces", _surfaces),
    }
    made = [Section(anchor, title, list(blocks(found))) for anchor, (title, blocks) in parts.items()]
    return [section for section in made if section.blocks]


def size(case: Case) -> str:
    names = ("bus", "line", "transformer", "generator", "source", "lcc", "vsc", "dc_line")
    counts = {_NOUNS.get(name, name): len(tables_of(case)[name]) for name in names}
    return ", ".join(plural(count, noun) for noun, count in counts.items() if count)


def basis(found: Studies) -> list[str]:
    machines = "hold their voltage" if found.machines == "regulating" else "are a fixed EMF behind X″"
    limits = "apply" if found.limits else "are ignored" + ", except in the hPVIF surfaces" * bool(found.surfaces)
    taps = (
        "regulate at the operating point and, from there, after each outage; in all other studies they stay there"
        if found.adjust
        else "stay as the case gives them"
    )
    return [
        "The model is quasi-steady-state: balanced, at fundamental frequency. It says nothing of control "
        "interactions, harmonics, or the course of a fault and its recovery.",
        f"When the grid is disturbed, generators {machines} (machines: {found.machines}).",
        f"Reactive limits of generators and VSCs {limits}.",
        f"Transformer taps and switched shunts {taps}.",
        f"Per-unit powers stand on {found.case.base_mva:g} MVA. "
        "The thresholds are customary planning values, "
        "not those of any grid code.",
    ]


def _diagram(found: Studies) -> Iterator[Block]:
    if not (rows := rows_of(found.point)):
        return
    yield Text(
        "Each bar is a converter's bus, with its devices below and its branches to other buses above. Arrows "
        "show active power. A load's figures are what it consumes; all others are what is fed into the bus."
    )
    most = _MOST_DIAGRAMS * one_line.ROWS_IN_A_FIGURE
    for first in range(0, min(len(rows), most), one_line.ROWS_IN_A_FIGURE):
        yield picture(
            found.case, rows, "One-line diagram of converter buses", draw=partial(one_line.diagram, first=first)
        )

    if hidden := sum(map(len, rows[most:])):
        found.left_out.append(f"One-line diagram of the last {plural(hidden, 'converter bus')}, for length.")


def _point(found: Studies) -> Iterator[Block]:
    point, is_star = found.point, star_points(network_of(found.case))
    v_pu = table_of(point, "bus")["v_pu"][~is_star].dropna()
    loss_mw = sum(table_of(point, name)["loss_mw"].sum() for name in ("line", "transformer"))
    text = ""
    if len(v_pu):
        low, high = (
            f"{v_pu[bus]:.3f} pu at bus {label(found.case, 'bus', bus)}" for bus in (v_pu.idxmin(), v_pu.idxmax())
        )
        same = np.ptp(v_pu) < _SHOWN_PU
        text += f"The voltage is {v_pu.iloc[0]:.3f} pu throughout. " if same else f"Voltages run from {low} to {high}. "
    loads, tables = table_of(point, "load"), tables_of(point.case)
    text += f"Loads take {number(loads['p_mw'].sum(), 0)} MW. " * bool(len(loads))
    text += f"AC branches lose {number(loss_mw, 1)} MW. " * bool(len(tables["line"]) + len(tables["transformer"]))
    yield Text(text + "A converter's P and Q are what it feeds into the AC grid." * bool(len(found.converters)))
    own = {
        "lcc": {
            "alpha_deg": ("α (°)", 1),
            "gamma_deg": ("γ (°)", 1),
            "mu_deg": ("μ (°)", 1),
            "tap": ("Tap", 3),
        },
        "vsc": {"loss_mw": ("Loss (MW)", 1)},
    }
    for kind, columns in own.items():
        if len(frame := table_of(point, kind).reset_index()):
            frame["mode"] = frame["mode"].str.replace("_", " ").str.replace(r"^q\b", "Q", regex=True)
            frame["bus"] = [label(found.case, "bus", bus) for bus in frame["bus"]]
            heads = {
                "id": (kind.upper(), None),
                "bus": ("Bus", None),
                **_POWERS,
                **_DC,
                **columns,
                "mode": ("Control", None),
            }
            yield table(f"{kind.upper()}s", frame, heads)
    if len(v_pu) > _MOST_BUSES:
        yield picture(found.case, point, "Voltage profile", draw=rankings.voltage_profile)
    buses, caption = table_of(point, "bus").join(found.v_range).loc[~is_star], "Buses"
    if len(buses) > _MOST_BUSES:
        buses = buses.loc[list(dict.fromkeys([*v_pu.nsmallest(5).index, *v_pu.nlargest(5).index[::-1]]))]
        caption = "The buses with the lowest and the highest voltages"
    is_past = (buses["v_pu"] < buses["low"] - _ROUNDING_PU) | (buses["v_pu"] > buses["high"] + _ROUNDING_PU)
    buses["range"] = [f"{low:g} to {high:g}" for low, high in zip(buses["low"], buses["high"], strict=True)]
    heads = {**BUS_HEADS, "v_pu": ("V (pu)", 3), "range": ("Limits (pu)", None), "angle_deg": ("Angle (°)", 2)}
    yield table(caption, located(found.case, buses.rename_axis("bus").reset_index()), heads, {"v_pu": is_past})


def _interaction(found: Studies) -> Iterator[Block]:
    if isinstance(frame := found.interaction, NoAnswer):
        yield unanswered("The interaction study", frame.reason)
    elif frame is not None:
        yield Text(
            "A factor is the change of voltage at the row's converter, "
            "as a share of a small change made at the "
            f"column's. At or below {INTERACTION_LEVEL} both ways, "
            "two links of like rating can be studied apart."
        )
        yield picture(found.case, frame, "Heat map of the interaction factors")
        pairs = frame.mask(np.eye(len(frame), dtype=bool)).abs().unstack().rename("factor").nlargest(_MOST_PAIRS)
        if len(frame) > _MOST_PAIRS:
            heads = {
                "responds": ("Responds", None),
                "disturbed": ("Disturbed", None),
                "factor": ("Factor", 3),
            }
            yield table("The strongest factors", pairs.reset_index(), heads)


def _pictures(found: Studies, introduction: str, results: dict[str, Any]) -> Iterator[Block]:
    if results:
        yield Text(introduction)
    for subject, result in results.items():
        yield (
            unanswered(subject, result.reason) if isinstance(result, NoAnswer) else picture(found.case, result, subject)
        )
        if getattr(result, "source", "") == WHOLE_GRID:
            yield Text(distance(result))
            if ends_in_collapse(result):
                yield Text(COLLAPSE)


def _power_curves(found: Studies) -> Iterator[Block]:
    return _pictures(
        found,
        "DC power as the current rises, at constant angle and tap, "
        "and without regard to the converter's thermal "
        "rating. Left of the top, more current gives more power.",
        {f"The power curve of {name}": curve for name, curve in found.power_curves.items()},
    )


def _psi_curves(found: Studies) -> Iterator[Block]:
    return _pictures(
        found,
        "How much weaker the grid may get. "
        f"The margin is low once PSI falls below {PSI_MARGIN}, and gone at the "
        "critical ESCR, where PSI is 0. Where no source is at the LCC's bus, every impedance of the grid's equivalent "
        "grows by one factor.",
        {f"PSI against ESCR of {name}": curve for name, curve in found.psi_curves.items()},
    )


def _surfaces(found: Studies) -> Iterator[Block]:
    return _pictures(
        found,
        "The LCC's voltage for each dispatch of a VSC near it; "
        "the slopes are the hybrid power-voltage interaction "
        "factors (hPVIF). A higher voltage makes commutation failure less likely. "
        "Sources keep the operating point's EMF.",
        {f"The hPVIF surface of {lcc} and {vsc}": item for (lcc, vsc), item in found.surfaces.items()},
    )


def _outages(found: Studies) -> Iterator[Block]:
    screening, whole = found.screening, found.whole_screening
    if isinstance(screening, NoAnswer) or isinstance(whole, NoAnswer) or screening.outages.empty:
        return
    yield Text(found.outage_choice)
    if screening.two_states:
        yield Text(f"{EXPLANATION} Each figure is the worse of the two.")
    if (settling := found.case.source.dropna(subset="bus_v_pu").query("in_service")).size:
        yield Text(
            f"Source {listing(settling.index)} restores the voltage "
            "of its bus after each outage, because the case gives bus_v_pu. Only the frozen state shows it move."
        )
    yield from findings.unsolved(found, whole)
    for index in ("escr", "psi"):
        lccs = found.converters.index[found.converters["kind"] == "lcc"]
        if len((of_lccs := only(screening, lccs)).intact) and of_lccs.table[index].notna().any():
            draw = partial(rankings.screening, index=index, with_unsolved=False)
            yield picture(found.case, of_lccs, f"{index.upper()} after each outage", draw=draw)
    if screening.intact.empty and screening.outages["min_v_pu"].notna().any():
        draw = partial(rankings.screening, with_unsolved=False)
        yield picture(found.case, screening, "Lowest voltage after each outage", draw=draw)
    yield from _splitting(found, screening.outages)


def _splitting(found: Studies, outages: pd.DataFrame) -> Iterator[Block]:
    words = {"blocked": "blocks a link", "split": "splits the grid"}
    rows = outages[outages["status"].isin(words)].sort_values(["lost_load_mw", "findings"], ascending=False)
    if len(rows):
        heads = {
            "outage": ("Outage", None),
            "result": ("Result", None),
            "lost_load_mw": ("Load cut off (MW)", 1),
            **_COUNTS,
        }
        frame = rows.assign(result=rows["status"].map(words)).head(_MOST_OUTAGES).reset_index()
        frame["outage"] = frame["outage"].map(found.outage_label)
        some = f": the worst {_MOST_OUTAGES} of {len(rows):,}" * (len(rows) > _MOST_OUTAGES)
        yield table(f"Outages that split the grid or block a link{some}", frame, heads, _count_flags(frame))


def _count_flags(frame: pd.DataFrame) -> dict[str, Any]:
    return {name: frame[name] > 0 for name in _COUNTS if name in frame}
