"""Every outage: each converter's strength after it, the worst ones, and those that cross a threshold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import (
    INDICES,
    ON_LOWER_BRANCH,
    REASONS,
    Chunk,
    Effect,
    Outage,
    Outages,
    blank_chunk,
    network_of,
    require_case,
    solve,
    solve_alone,
    solve_options,
)
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, suggest, warn
from qss.model.schema import TABLES
from qss.studies.common import (
    PSI_MARGIN,
    SCRIF_WEAK,
    TableResult,
    assumptions,
    finite_number,
    result,
)
from qss.studies.plant_strength import rating_notes
from qss.studies.point import Point
from qss.studies.positions import with_positions
from qss.studies.screened import DEFAULT_INDICES, Screened
from qss.sweep import chunks
from qss.sweep.progress import progress_bar
from qss.sweep.threads import on_threads, thread_count

_SINGLE = ("line", "transformer", "generator", "lcc", "vsc", "dc_line")
_OUTAGE_TABLES = (*_SINGLE, *(name for name, spec in TABLES.items() if spec.targets and name not in _SINGLE))
THRESHOLDS = {
    "escr": 2.0,
    "miescr": 2.0,
    "psi": PSI_MARGIN,
    "tov_formula_pu": 1.3,
    "tov_solved_pu": 1.3,
    "v_pu": 0.9,
    "scrif": SCRIF_WEAK,
}
HIGH_IS_BAD = tuple(name for name, index in INDICES.items() if index.high_is_bad)
_ADJUSTED = "taps and switched shunts regulate in the intact grid, and from those positions after each outage"


@result
class Screening(TableResult):
    """`table` has a row for each outage and converter, `outages` one for each outage, `intact` one for each converter.

    `status` is "ok", "split", "blocked" (another converter stops too) or "no_solution"; in `table` also "off",
    for a converter that is itself out. `violations` names the `thresholds` that a row crosses.
    `adjust` says whether taps and switched shunts regulated.
    """

    outages: pd.DataFrame
    intact: pd.DataFrame
    thresholds: Mapping[str, float]
    adjust: bool = False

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
    indices: Sequence[str] = DEFAULT_INDICES,
    thresholds: Mapping[str, float] | None = None,
    machines: str = "regulating",
    limits: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
    adjust: bool = False,
) -> Screening:
    """Take out each branch, generator, converter and DC line in turn, solve, and measure every converter.

    `outages` lists paths such as "line.tie", tuples of them for multiple outages, or a table's name for all
    its elements. `indices` may be any column of `strength`, or empty for voltages alone. Grid-following plants
    are measured like converters: those in `converters`, or all with the index "scrif" or where there is no converter.
    With `adjust=True`, taps and switched shunts regulate in the intact grid, and after each outage go on from there.
    """
    network, options = network_of(require_case(case)), solve_options(1e-8, limits, adjust, machines)
    listed, threads = _outages(case, outages), thread_count(threads)
    screened = Screened(network, converters, indices)
    rows, indices = screened.rows, screened.indices
    levels = _levels(thresholds, ["v_pu", *indices])
    base = solve(network, options)
    for note in network.cautions:
        warn(note)

    listed = [(), *listed]  # the intact grid goes the same way
    # A solve adjusts from the positions in its case, so the outages get a case with the intact grid's.
    start = with_positions(Point(case, base, ())) if adjust else case
    if start is not case:
        base = solve(network_of(start), options, base, insist=True)
    batch = Outages(start, base, options, ["bus.v_pu", *screened.paths], len(listed))
    notes = assumptions(network, machines, batch.uses_reactances) + ((_ADJUSTED,) if adjust else ())
    if "scrif" in indices:
        notes += rating_notes(base)
    arrays, effects = _run(batch, listed, screened, threads, progress)
    if start is not case:  # a device that cannot meet its band may move again, but `intact` is the case's own point
        own = blank_chunk(batch.outputs, 1)
        solve_alone(case, options, own, 0)
        for name, values in screened.take(own).items():
            arrays[name][0] = values[0]

    columns = {name: arrays[name] for name in ("v_pu", *indices)}
    summary = _summary(case, listed, arrays, effects)
    ids, running = screened.ids, np.array([effect.running[rows] for effect in effects])
    status = np.where(
        running | (arrays["reason"] > ON_LOWER_BRANCH)[:, None], summary["status"].to_numpy()[:, None], "off"
    )
    violations = _violations(columns, levels, running & (status != "no_solution"), screened.tables == "vsc")
    table = pd.DataFrame({
        "outage": np.repeat(summary.index[1:], len(rows)),
        "converter": np.tile(ids, len(listed) - 1),
        "status": status[1:].ravel(),
        **{name: columns[name][1:].ravel() for name in (*indices, "v_pu")},
        "violations": violations[1:].ravel(),
    })  # fmt: skip
    intact = pd.DataFrame({name: columns[name][0] for name in (*indices, "v_pu")}, ids)
    return Screening(
        table=table,
        outages=summary.iloc[1:],
        intact=intact,
        thresholds=levels,
        adjust=options.adjust,
        machines=machines,
        assumptions=notes,
    )


def _levels(thresholds: Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    for name in thresholds or {}:
        if name not in names:
            raise CaseError(f"there is a threshold for {name!r}, which is not screened; {suggest(name, names)}")
    given = {name: finite_number(f"the threshold of {name}", level) for name, level in (thresholds or {}).items()}
    return {name: level for name, level in (THRESHOLDS | given).items() if name in names}


def _outages(case: Case, given: Sequence[str | Sequence[str]] | None) -> list[Outage]:
    running, found = network_of(case).running, list[Outage]()
    for item in _SINGLE if given is None else [given] if isinstance(given, str) else given:
        if isinstance(item, str) and item in _OUTAGE_TABLES:
            found += [((item, row),) for row in np.flatnonzero(running(item)).tolist()]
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
    listed: list[Outage],
    screened: Screened,
    threads: int,
    progress: bool | None,
) -> tuple[Chunk, list[Effect]]:
    """Of all the voltages, only the converters' and the extremes are kept."""
    step = chunks.chunk_points(chunks.Workload(len(listed), outages.work_per_point, outages.width), threads)
    parts: dict[int, tuple[Chunk, list[Effect]]] = {}

    def work(first: int) -> tuple[Chunk, list[Effect]]:
        some = listed[first : first + step]
        chunk = blank_chunk(outages.outputs, len(some))
        effects = outages.run(some, chunk)
        columns, v_pu = screened.take(chunk), chunk.pop("bus.v_pu")
        lowest, highest = np.fmin.reduce(v_pu, axis=1), np.fmax.reduce(v_pu, axis=1)
        extremes = {
            "min_v_pu": lowest,
            "min_bus": (v_pu == lowest[:, None]).argmax(axis=1),
            "max_v_pu": highest,
        }
        return chunk | extremes | columns, effects

    with progress_bar("outages", len(listed), progress) as advance:

        def done(first: int, part: tuple[Chunk, list[Effect]]) -> None:
            parts[first] = part
            advance(len(part[1]))

        on_threads(work, range(0, len(listed), step), threads, done)
    ordered = [parts[first] for first in sorted(parts)]
    arrays = {name: np.concatenate([chunk[name] for chunk, _ in ordered]) for name in ordered[0][0]}
    return arrays, [effect for _, effects in ordered for effect in effects]


def _summary(case: Case, listed: list[Outage], arrays: Chunk, effects: list[Effect]) -> pd.DataFrame:
    failed = arrays["reason"] > ON_LOWER_BRANCH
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


def _violations(columns: dict[str, Any], levels: dict[str, float], running: Any, is_vsc: Any) -> Any:
    """A VSC is judged by its voltages and SCRIF alone. All have a SCRIF, so one that is unknown counts as crossed."""
    text = np.full(running.shape, "", dtype=object)
    for name, level in levels.items():
        crossed = columns[name] > level if name in HIGH_IS_BAD else columns[name] < level
        if name == "scrif":
            crossed |= np.isnan(columns[name])
        crossed &= running & (~is_vsc | name.endswith(("_pu", "scrif")))
        text[crossed] = [f"{before}, {name}" if before else name for before in text[crossed]]
    return text
