"""Every outage: each converter's strength after it, the worst ones, and those that cross a threshold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, suggest, warn
from qss.old_engine import cautions, solving
from qss.old_engine.network import network_of
from qss.old_engine.outputs import CONVERTER_INDICES, LCC_INDICES, RESULTS, Output, Plan, converter_row
from qss.old_engine.settings import require_case, solve_options
from qss.studies.common import (
    PSI_MARGIN,
    TableResult,
    assumptions,
    converter_buses,
    converter_index,
    finite_number,
    result,
)
from qss.sweep.lanes import Runner, on_threads, thread_count, width_for
from qss.sweep.outages import Effect, Outage, Outages
from qss.sweep.progress import progress_bar
from qss.sweep.task import REASONS, Chunk, blank_chunk

_SINGLE = ("line", "transformer", "generator", "lcc", "vsc", "dc_line")
_OUTAGE_TABLES = (*_SINGLE, "source", "shunt", "load", "dc_load", "dc_source")
_INDICES = ("scr", "escr", "miescr", "psi", "tov_formula_pu")
THRESHOLDS = {
    "escr": 2.0,
    "miescr": 2.0,
    "psi": PSI_MARGIN,
    "tov_formula_pu": 1.3,
    "tov_solved_pu": 1.3,
    "v_pu": 0.9,
}
HIGH_IS_BAD = ("tov_formula_pu", "tov_solved_pu", "v_critical_pu", "dv_dq")


@result
class Screening(TableResult):
    """`table` has a row for each outage and converter, `outages` one for each outage, `intact` one for each converter.

    `status` is "ok", "split", "blocked" (another converter stops too) or "no_solution"; in `table` also "off",
    for a converter that is itself out. `violations` names the `thresholds` that a row crosses.
    """

    outages: pd.DataFrame
    intact: pd.DataFrame
    thresholds: Mapping[str, float]

    def worst(self, index: str = "escr", count: int = 5) -> pd.DataFrame:
        """Each converter's `count` worst outages by an index. Those without a solution are in `outages`."""
        if index not in self.intact.columns:
            raise CaseError(f"{index!r} was not screened; {suggest(index, self.intact.columns)}")
        rows = self.table[self.table[index].notna() & (self.table["status"] != "off")]
        rows = (
            rows.sort_values(index, ascending=index not in HIGH_IS_BAD, kind="stable").groupby("converter").head(count)
        )
        return rows.iloc[self.intact.index.get_indexer(rows["converter"]).argsort(kind="stable")].reset_index(drop=True)

    @property
    def violations(self) -> pd.DataFrame:
        """The rows that cross a threshold or have no solution."""
        return self.table[(self.table["violations"] != "") | (self.table["status"] == "no_solution")]


def screen(
    case: Case,
    outages: Sequence[str | Sequence[str]] | None = None,
    *,
    converters: Sequence[str] | None = None,
    indices: Sequence[str] = _INDICES,
    thresholds: Mapping[str, float] | None = None,
    machines: str = "regulating",
    limits: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> Screening:
    """Take out each branch, generator, converter and DC line in turn, solve, and measure every converter.

    `outages` lists paths such as "line.tie", tuples of them for multiple outages, or a table's name for all
    its elements. `indices` may be any column of `strength`, or empty for voltages alone.
    """
    network, options = network_of(require_case(case)), solve_options(1e-8, limits, False, machines)
    listed, threads = _outages(case, outages), thread_count(threads)
    rows = np.flatnonzero(network.topology.flags["converter.on"])
    if converters is not None:
        rows = np.array([converter_row(case, name) for name in _as_list(converters)], dtype=int)
    indices = _as_list(indices)
    for name in indices:
        if name not in CONVERTER_INDICES | LCC_INDICES:
            raise CaseError(f"unknown index {name!r}; {suggest(name, CONVERTER_INDICES | LCC_INDICES)}")
    levels = _levels(thresholds, ["v_pu", *indices])
    base = solving.solve(network, options, network.stored)
    for note in cautions.about_network(network):
        warn(note)

    elements = [(table, name) for table in ("lcc", "vsc") for name in tables_of(case)[table].ids]
    paths = {
        (row, name): "{}.{}.{}".format(*elements[row], name)
        for row in rows
        for name in indices
        if name in RESULTS[elements[row][0]]
    }
    plan = Plan(network)
    outputs = {path: plan.path(path) for path in ("bus.v_pu", *paths.values())}
    notes = assumptions(network, machines, plan.uses_reactances)
    listed = [(), *listed]  # the intact grid goes the same way
    runner = Runner(
        network,
        options,
        base,
        plan,
        list(outputs.values()),
        width_for(network, len(listed)),
        admittance_varies=True,
    )
    arrays, effects = _run(Outages(network), runner, outputs, listed, converter_buses(case)[rows], threads, progress)

    columns = {"v_pu": arrays["v_pu"]}
    for name in indices:
        columns[name] = np.full((len(listed), len(rows)), np.nan)
        for at, row in enumerate(rows):
            columns[name][:, at] = arrays.get(paths.get((row, name), ""), np.nan)
    summary = _summary(case, listed, arrays, effects)
    ids, running = converter_index(case)[rows], np.array([effect.running[rows] for effect in effects])
    status = np.where(running | (arrays["reason"] > 1)[:, None], summary["status"].to_numpy()[:, None], "off")
    table = pd.DataFrame({
        "outage": np.repeat(summary.index[1:], len(rows)),
        "converter": np.tile(ids, len(listed) - 1),
        "status": status[1:].ravel(),
        **{name: columns[name][1:].ravel() for name in (*indices, "v_pu")},
        "violations": _violations(columns, levels, running, rows < len(tables_of(case)["lcc"]))[1:].ravel(),
    })  # fmt: skip
    intact = pd.DataFrame({name: columns[name][0] for name in (*indices, "v_pu")}, ids)
    return Screening(
        table=table,
        outages=summary.iloc[1:],
        intact=intact,
        thresholds=levels,
        machines=machines,
        assumptions=notes,
    )


def _as_list(names: Sequence[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _levels(thresholds: Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    for name in thresholds or {}:
        if name not in names:
            raise CaseError(f"there is a threshold for {name!r}, which is not screened; {suggest(name, names)}")
    given = {name: finite_number(f"the threshold of {name}", level) for name, level in (thresholds or {}).items()}
    return {name: level for name, level in (THRESHOLDS | given).items() if name in names}


def _outages(case: Case, given: Sequence[str | Sequence[str]] | None) -> list[Outage]:
    on, found = network_of(case).topology.on, list[Outage]()
    for item in _SINGLE if given is None else [given] if isinstance(given, str) else given:
        if isinstance(item, str) and item in _OUTAGE_TABLES:
            found += [((item, row),) for row in np.flatnonzero(on[item]).tolist()]
        else:
            found.append(tuple(_element(case, path) for path in ([item] if isinstance(item, str | int) else item)))
    return list(dict.fromkeys(filter(None, found)))


def _element(case: Case, path: object) -> tuple[str, int]:
    table, dot, element_id = str(path).partition(".")
    if not dot or table not in _OUTAGE_TABLES:
        raise CaseError(
            f"{path!r} is not an outage; write table.id, such as line.tie; {suggest(table, _OUTAGE_TABLES)}"
        )
    return table, tables_of(case)[table].row(element_id)


def _run(
    outages: Outages,
    runner: Runner,
    outputs: Mapping[str, Output],
    listed: list[Outage],
    buses: Any,
    threads: int,
    progress: bool | None,
) -> tuple[Chunk, list[Effect]]:
    """Of all the voltages, only the converters' and the extremes are kept."""
    step = runner.chunk_points(len(listed), threads)
    parts: dict[int, tuple[Chunk, list[Effect]]] = {}

    def work(first: int) -> tuple[Chunk, list[Effect]]:
        some = listed[first : first + step]
        chunk = blank_chunk(outputs, len(some))
        effects, v_pu = outages.run(runner, some, chunk), chunk.pop("bus.v_pu")
        lowest, highest = np.fmin.reduce(v_pu, axis=1), np.fmax.reduce(v_pu, axis=1)
        extremes = {
            "min_v_pu": lowest,
            "min_bus": (v_pu == lowest[:, None]).argmax(axis=1),
            "max_v_pu": highest,
        }
        return chunk | extremes | {"v_pu": v_pu[:, buses]}, effects

    with progress_bar("outages", len(listed), progress) as advance:

        def done(first: int, part: tuple[Chunk, list[Effect]]) -> None:
            parts[first] = part
            advance(len(part[1]))

        on_threads(work, range(0, len(listed), step), threads, done)
    ordered = [parts[first] for first in sorted(parts)]
    arrays = {name: np.concatenate([chunk[name] for chunk, _ in ordered]) for name in ordered[0][0]}
    return arrays, [effect for _, effects in ordered for effect in effects]


def _summary(case: Case, listed: list[Outage], arrays: Chunk, effects: list[Effect]) -> pd.DataFrame:
    failed = arrays["reason"] > REASONS.index("lower_branch")
    kinds = ["split" if effect.splits else "blocked" if effect.blocks else "ok" for effect in effects]
    names = [" + ".join(f"{table}.{tables_of(case)[table].ids[row]}" for table, row in outage) for outage in listed]
    columns = {
        "status": np.where(failed, "no_solution", kinds).astype(object),
        "reason": np.array(REASONS, dtype=object)[arrays["reason"]],
        "splits": [effect.splits for effect in effects],
        "blocks": [effect.blocks for effect in effects],
        "lost_load_mw": [effect.lost_mw for effect in effects],
        "min_v_pu": arrays["min_v_pu"],
        "min_bus": np.where(failed, "", tables_of(case)["bus"].ids[arrays["min_bus"]]),
        "max_v_pu": arrays["max_v_pu"],
    }
    return pd.DataFrame(columns, pd.Index(names, name="outage", dtype=object))


def _violations(columns: dict[str, Any], levels: dict[str, float], running: Any, is_lcc: Any) -> Any:
    """The thresholds are an LCC's; a VSC is judged by its voltages alone."""
    text = np.full(running.shape, "", dtype=object)
    for name, level in levels.items():
        crossed = columns[name] > level if name in HIGH_IS_BAD else columns[name] < level
        crossed &= running & (is_lcc | name.endswith("_pu"))
        text[crossed] = [f"{before}, {name}" if before else name for before in text[crossed]]
    return text
