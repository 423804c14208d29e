"""Summaries of a case and of its operating point."""

from collections.abc import Mapping, Sequence

import pandas as pd

from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, ConvergenceError
from qss.model.schema import TABLES
from qss.report.summaries import (
    SHORT_ROWS,
    Block,
    Excerpt,
    Heading,
    Items,
    LongTable,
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
    by_voltage, ends = bus.dropna(subset="v_pu").sort_values("v_pu", kind="stable"), SHORT_ROWS // 4
    extremes = pd.concat([by_voltage.head(ends), by_voltage.iloc[ends:].tail(ends)])
    blocks: list[Block] = [
        title(case, f"solved in {counted(point.iterations, 'iteration')}"),
        _overview(point),
        Excerpt("Buses", filled(bus), filled(extremes), "lowest and highest voltages"),
    ]
    present = [name for name in TABLES if len(tables_of(case)[name])]
    blocks += [
        Excerpt(_CAPTIONS[name], filled(table_of(point, name)[columns]))
        for name, columns in _SHOWN.items()
        if name in present
    ]
    if others := [name for name in present if name not in ("bus", *_SHOWN)]:
        blocks.append(f"More with --table NAME: {', '.join(others)}.")

    def table(name: str) -> Table:
        return LongTable(len(tables_of(case)[name]), lambda: iter([table_of(point, name)]))

    figures = {"converged": True, "iterations": point.iterations, "mismatch_pu": point.mismatch_pu}
    return Summary(blocks, {name: table(name) for name in present}, figures, drawn=point)


def _overview(point: Point) -> Items:
    v_pu = table_of(point, "bus")["v_pu"].dropna()
    lines = [
        f"Voltages run from {fixed(v_pu.min(), 4)} pu (bus {v_pu.idxmin()}) "
        f"to {fixed(v_pu.max(), 4)} pu (bus {v_pu.idxmax()})."
        if len(v_pu)
        else "No bus is live."
    ]
    if dead := len(tables_of(point.case)["bus"]) - len(v_pu):
        lines.append(f"Dead or out of service: {counted(dead, 'bus', 'buses')}.")
    limited = [
        counted(count, noun)
        for name, noun in (("generator", "generator"), ("vsc", "VSC"))
        if len(tables_of(point.case)[name]) and (count := table_of(point, name)["mode"].str.endswith("_limit").sum())
    ]
    return Items([*lines, *([f"At a reactive limit: {' and '.join(limited)}."] if limited else [])])


def contents(case: Case, with_data: bool) -> Summary:
    """`with_data` adds the case itself, shaped like its TOML file."""
    counts = [
        (name, len(table), int(table["in_service"].sum())) for name, table in tables_of(case).items() if len(table)
    ]
    frame = pd.DataFrame(counts, columns=["table", "elements", "in_service"]).set_index("table")
    heading = title(case, f"base {case.base_mva:g} MVA")
    return Summary([heading, Excerpt("", frame)], {"contents": frame}, {"data": case.to_dict()} if with_data else {})


def checked(name: str, outcome: "Point | CaseError | ConvergenceError", warnings: Sequence[str]) -> Summary:
    """Every fault, then every warning, then whether the case solves."""
    faults = list(outcome.faults) if isinstance(outcome, CaseError) else []
    failures = [str(outcome)] if isinstance(outcome, ConvergenceError) else []
    blocks: list[Block] = [Heading(f"{name}: {counted(len(faults), 'fault')}, {counted(len(warnings), 'warning')}")]
    found = {"fault": faults, "warning": warnings, "no solution": failures}
    blocks += [Items([f"{kind}: {text}" for text in found[kind]]) for kind in ("fault", "warning") if found[kind]]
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
        blocks.append(Items([f"It solves in {counted(outcome.iterations, 'iteration')}.", *_overview(outcome).lines]))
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
