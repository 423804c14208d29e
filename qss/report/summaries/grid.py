"""Summaries of a case and of its operating point."""

from collections.abc import Mapping, Sequence

import pandas as pd

from qss.engine import network_of, star_points
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, ConvergenceError
from qss.model.schema import TABLES
from qss.report import cautions
from qss.report.buses import label
from qss.report.summaries import (
    SHORT_ROWS,
    Answer,
    Block,
    Excerpt,
    Heading,
    Items,
    LongTable,
    Outline,
    Summary,
    Table,
    counted,
    filled,
    fixed,
    title,
)
from qss.studies.point import Point, table_of

_SHOWN = {
    "lcc": ["p_mw", "q_mvar", "vd_kv", "id_ka", "alpha_deg", "gamma_deg", "mu_deg", "bus", "tap", "mode"],
    "vsc": ["bus", "p_mw", "q_mvar", "loss_mw", "vd_kv", "mode"],
    "dc_bus": ["v_kv", "v_pu", "p_mw"],
}
_CAPTIONS = {"lcc": "LCC converters", "vsc": "VSC converters", "dc_bus": "DC buses"}


def solved(point: Point) -> Summary:
    case, bus = point.case, table_of(point, "bus")
    blocks: list[Block] = [
        title(case, f"solved in {counted(point.iterations, 'iteration')}"),
        Answer(_overview(point)),
        Excerpt("Buses", filled(bus).rename_axis("bus"), _extremes, "lowest and highest voltages"),
    ]
    present = [name for name in TABLES if len(tables_of(case)[name])]
    blocks += [
        Excerpt(_CAPTIONS[name], filled(table_of(point, name)[columns]).rename_axis(name))
        for name, columns in _SHOWN.items()
        if name in present
    ]
    if others := [name for name in present if name not in ("bus", *_SHOWN)]:
        blocks.append(f"More with --table NAME: {', '.join(others)}.")

    def table(name: str) -> Table:
        return LongTable(len(tables_of(case)[name]), lambda: iter([table_of(point, name)]))

    figures = {"converged": True, "iterations": point.iterations, "mismatch_pu": point.mismatch_pu}
    return Summary(blocks, {name: table(name) for name in present}, figures, drawn=point)


def _extremes(buses: pd.DataFrame) -> pd.DataFrame:
    by_voltage, ends = buses.dropna(subset="v_pu").sort_values("v_pu", kind="stable"), SHORT_ROWS // 4
    return filled(pd.concat([by_voltage.head(ends), by_voltage.iloc[ends:].tail(ends)]))


def _overview(point: Point) -> list[str]:
    v_pu = table_of(point, "bus")["v_pu"].dropna()
    live = len(v_pu)
    stars = tables_of(point.case)["bus"].ids[star_points(network_of(point.case))]
    v_pu = v_pu.drop(stars, errors="ignore")  # nothing stands there, and their voltages may be anything
    lines = [
        f"Voltages run from {fixed(v_pu.min(), 4)} pu {_at(point.case, v_pu.idxmin())} "
        f"to {fixed(v_pu.max(), 4)} pu {_at(point.case, v_pu.idxmax())}."
        if len(v_pu)
        else "No bus is live."
    ]
    if dead := len(tables_of(point.case)["bus"]) - live:
        lines.append(f"Dead or out of service: {counted(dead, 'bus', 'buses')}.")
    limited = [
        counted(count, noun)
        for name, noun in (("generator", "generator"), ("vsc", "VSC"))
        if len(tables_of(point.case)[name]) and (count := table_of(point, name)["mode"].str.endswith("_limit").sum())
    ]
    return lines + [f"At a reactive limit: {' and '.join(limited)}."] * bool(limited)


def _at(case: Case, bus: str) -> str:
    return f"at bus {label(case, 'bus', bus)}"


def contents(case: Case, with_data: bool) -> Summary:
    """`with_data` adds the case itself, shaped like its TOML file."""
    counts = [
        (name, len(table), int(table["in_service"].sum())) for name, table in tables_of(case).items() if len(table)
    ]
    frame = pd.DataFrame(counts, columns=["table", "elements", "in_service"]).set_index("table")
    heading = title(case, f"base {case.base_mva:g} MVA")
    size = (
        f"The case has {counted(frame['elements'].sum(), 'element')}, {frame['in_service'].sum():,} of them in service."
    )
    data = {"data": case.to_dict()} if with_data else {}
    return Summary([heading, size, Excerpt("", frame)], {"contents": frame}, data)


def checked(name: str, outcome: "Point | CaseError | ConvergenceError", warnings: Sequence[str]) -> Summary:
    """Whether the case solves, then every fault, and then every warning under its subject."""
    faults = list(outcome.faults) if isinstance(outcome, CaseError) else []
    failures = [str(outcome)] if isinstance(outcome, ConvergenceError) else []
    blocks: list[Block] = [Heading(f"{name}: {counted(len(faults), 'fault')}, {counted(len(warnings), 'warning')}")]
    found = {"fault": faults, "warning": warnings, "no solution": failures}
    figures: dict[str, object] = {"faults": faults, "solves": None if faults else not failures}
    if isinstance(outcome, CaseError):
        blocks.append("It cannot be solved until the faults are mended.")
    elif isinstance(outcome, ConvergenceError):
        blocks.append(Items(["It does not solve.", str(outcome)]))
        figures["failure"] = {
            "message": str(outcome),
            "kind": outcome.kind,
            "elements": outcome.elements,
            "fraction": outcome.fraction,
        }
    else:
        blocks.append(Items([f"It solves in {counted(outcome.iterations, 'iteration')}.", *_overview(outcome)]))
    blocks += [Items([f"fault: {text}" for text in faults])] * bool(faults)
    topics = cautions.ranked(warnings)
    for subject, texts in (*topics.pressing, *topics.others):
        blocks.append(Outline([(subject, [f"warning: {text}" for text in texts])]))
    rows = [(kind, text) for kind, texts in found.items() for text in texts]
    return Summary(blocks, {"findings": pd.DataFrame(rows, columns=["kind", "message"])}, figures)


def examples(cases: Mapping[str, Case]) -> Summary:
    rows = [
        (name, *(len(tables_of(case)[table]) for table in ("bus", "lcc", "vsc")), case.name)
        for name, case in cases.items()
    ]
    frame = pd.DataFrame(rows, columns=["example", "buses", "lcc", "vsc", "title"]).set_index("example")
    advice = ["Run one:  qss strength wu2021", "Copy one: qss examples wu2021 --out mine.toml"]
    return Summary([Excerpt("", frame), Items(advice)], {"examples": frame})
