"""Every outage, in both its states: what goes past a limit, and each converter's strength."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import (
    BRANCHES,
    ON_LOWER_BRANCH,
    Change,
    Chunk,
    Elements,
    network_of,
    require_case,
    solve_options,
    stated_range_mw,
)
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, listing, suggest, warn
from qss.model.outages import OutageList
from qss.studies import outage_store
from qss.studies.common import PSI_MARGIN, SCRIF_WEAK, TableResult, assumptions, finite_number, result
from qss.studies.findings import FIELDS, STATES, as_table, causes
from qss.studies.outage_list import Outages, Pairs, list_outages, name_of
from qss.studies.outage_task import DETAILS, REASONS, OutageTask, Question
from qss.studies.plant_strength import rating_notes
from qss.studies.readings import HIGH_IS_BAD, Criteria
from qss.studies.screened import DEFAULT_INDICES, Screened
from qss.sweep import cluster
from qss.sweep.journal import RAGGED
from qss.sweep.ranges import gather
from qss.sweep.threads import thread_count

THRESHOLDS = {
    "escr": 2.0,
    "miescr": 2.0,
    "psi": PSI_MARGIN,
    "tov_formula_pu": 1.3,
    "tov_solved_pu": 1.3,
    "v_pu": 0.9,
    "scrif": SCRIF_WEAK,
}
_ADJUSTED = "taps and switched shunts regulate in the intact grid, and from those positions after each outage"


@result
class Screening(TableResult):
    """What the outages lead to, from `screen`.

    `findings` covers both states. The other tables are of the settled state, and those of `frozen` are of the first
    seconds. A `status` says only whether an outage solved. It is "ok", "split", "blocked" if another converter stops
    too, or "no_solution". In `table` it is "off" for a converter that is itself out.

    Attributes:
        findings: A row for all that is past a limit, worst first. It has the `outage`, `state`, `element` and
            `quantity`, and in that quantity's unit the `value`, the `limit` and the value in the `intact` grid. Without
            a finding, the design holds as far as it could be checked.
        unchecked: What could not be found, for want of a limit.
        existing: With `against`, the findings that the other grid has too. They are then not in `findings`.
        outages: A row for each outage, with its `status` and such figures as `lost_load_mw`, `min_v_pu`, `max_v_pu` and
            `max_loading_percent`.
        table (DataFrame): A row for each outage and converter, with the `status`, the indices and `v_pu`. Its column
            `violations` names the thresholds that the row crosses.
        intact: The same indices without an outage, with a row for each converter.
        thresholds: The level for each index.
        adjust: Whether taps and switched shunts regulated.
        two_states: Whether the frozen state can differ from the settled one.
        frozen: The same tables for the frozen state.
    """

    outages: pd.DataFrame
    intact: pd.DataFrame
    thresholds: Mapping[str, float]
    adjust: bool = False
    findings: pd.DataFrame
    existing: pd.DataFrame | None = None
    unchecked: tuple[str, ...] = ()
    two_states: bool = False
    frozen: "Screening | None" = None

    def worst(self, index: str = "escr", count: int = 5) -> pd.DataFrame:
        """List each converter's worst outages by an index. Those without a solution are in `outages` instead.

        Args:
            index: One of the indices that were screened, or "v_pu".
            count: How many outages to give for each converter.

        Returns:
            Those rows of `table`, with each converter's worst first.

        Raises:
            CaseError: If that index was not screened.
        """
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

    @property
    def causes(self) -> pd.DataFrame:
        """The worst finding of each cause, with how many `outages` and `elements` it stands for."""
        return causes(self.findings)

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._verdict()}\n" + self._shown().to_string(max_rows=10, max_cols=10)

    def _verdict(self) -> str:
        return "; ".join([f"{len(self.findings):,} findings in {len(self.outages):,} outages", *self.unchecked])

    def _shown(self) -> pd.DataFrame:
        return self.findings.drop(columns="detail").head(10) if len(self.findings) else self.table

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._verdict())}</p>" + self._shown().to_html(max_rows=10)


def screen(
    case: Case,
    outages: Outages = None,
    *,
    converters: Sequence[str] | None = None,
    indices: Sequence[str] = DEFAULT_INDICES,
    thresholds: Mapping[str, float] | None = None,
    machines: str = "regulating",
    limits: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
    adjust: bool = False,
    against: Case | None = None,
    pairs: Pairs = False,
    v_step_pu: float | None = None,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
) -> Screening:
    """Take elements out in turn, and find all that is past a limit, in the first seconds and once the grid has settled.

    Args:
        case: The grid, which need not be solved.
        outages: A list of paths such as "line.tie", "bus.7" or "station.link". It may also hold tuples of paths that go
            out together, a table's name for each of its elements, and `Outage` objects. Or it is what `read_outages`
            gives. By default each branch, generator, converter, station and DC line goes out.
        converters: The ids of the converters and grid-following plants to measure. By default these are all running
            converters, and all plants too if `indices` has "scrif" or there is no converter.
        indices: Any indices of `strength`, or an empty list for none. The default is "scr", "escr", "miescr", "psi" and
            "tov_formula_pu".
        thresholds: Levels to move or add, such as `{"escr": 2.5}`. The defaults are 2 for "escr" and "miescr", 3 for
            "scrif", 0.4 for "psi", 0.9 for a converter's "v_pu", and 1.3 pu for both overvoltages.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        limits: False turns off the reactive limits, and the active limits of the machines that make up the power.
        threads: How many threads to use. By default there is one for each core.
        progress: Whether to show a progress bar. By default a long run shows one in a terminal or a notebook.
        adjust: True lets taps and switched shunts regulate in the intact grid, and go on from there after each outage.
        against: The grid without a project, so that the findings are the project's own.
        pairs: True adds every pair of the outages. The id of a converter or a plant adds the pairs within two branches
            of it, and `{"link": 3}` sets that distance.
        v_step_pu: The largest change of any voltage that is allowed. By default it is not judged.
        store: A NetCDF file for the results. The same call then resumes a screening that was stopped, and reads one
            that is finished.
        client: A `distributed.Client` or a scheduler's address, to solve on a Dask cluster.

    Returns:
        The findings, and tables by outage and by converter. An outage without a solution is a finding, not an error.

    Raises:
        CaseError: If an outage, a converter or an index is unknown, a threshold is for an index that is not screened,
            or the store cannot be used.
        ConvergenceError: If the intact grid has no solution.
    """
    network, threads = network_of(require_case(case)), thread_count(threads)
    listed = list_outages(case, outages, pairs)
    question = ask(case, outages, converters, indices, thresholds, v_step_pu, machines, limits, adjust)
    with cluster.connected(client) as client:
        task = OutageTask(case, list(listed.values()), question, None if against is None else require_case(against))
        for note in (*network.cautions, *task.solution.cautions()):
            warn(note)
        notes, unchecked = screening_notes(case, task, question), missing_limits(case)
        if store is None:
            arrays = gather(task, "outages", threads, progress, client)
        else:
            keeper = outage_store.OutageStore(task, case, listed, question, against)
            arrays = keeper.run(store, threads, progress, client)
    skipped = outages.skipped if isinstance(outages, OutageList) else {}
    return _Tables(case, task, listed, question, arrays, against is not None).screening(
        skipped, machines=machines, assumptions=notes, unchecked=unchecked
    )


def ask(
    case: Case,
    outages: Outages,
    converters: Sequence[str] | None,
    indices: Sequence[str],
    thresholds: Mapping[str, float] | None,
    v_step_pu: float | None,
    machines: str,
    limits: bool,
    adjust: bool,
) -> Question:
    """Check the arguments of `screen`."""
    screened = Screened(network_of(case), converters, indices)
    names = ["v_pu", *screened.indices, *["scrif"] * bool(screened.unlisted)]
    for name in thresholds or {}:
        if name not in names:
            raise CaseError(f"there is a threshold for {name!r}, which is not screened; {suggest(name, names)}")
    given = {name: finite_number(f"the threshold of {name}", level) for name, level in (thresholds or {}).items()}
    criteria = Criteria(
        {name: level for name, level in (THRESHOLDS | given).items() if name in names},
        None if v_step_pu is None else finite_number("v_step_pu", v_step_pu),
        replace(outages, outages=(), skipped={}) if isinstance(outages, OutageList) else OutageList(()),
    )
    options = solve_options(1e-8, limits, adjust, machines)
    return Question(options, tuple(screened.element_paths), tuple(screened.indices), criteria, screened.unlisted)


def screening_notes(case: Case, task: OutageTask, question: Question) -> tuple[str, ...]:
    """Warn of what the results rest on."""
    options, has_scrif = question.options, "scrif" in question.criteria.levels
    notes = assumptions(
        network_of(case), "subtransient" if options.subtransient else "regulating", task.uses_reactances
    )
    return notes + (rating_notes(task.solution) if has_scrif else ()) + (_ADJUSTED,) * options.adjust


def missing_limits(case: Case) -> tuple[str, ...]:
    """What cannot be found. That is a warning too, unless the case has only equivalents of a grid, and no machine."""
    network, tables, gaps = network_of(case), tables_of(case), []
    running = np.concatenate([network.running(name) for name in BRANCHES["bus"]])
    is_rated = np.concatenate(
        [tables[name].given("rated_mva") | tables[name].given("emergency_mva") for name in BRANCHES["bus"]]
    )
    if count := (running & ~is_rated).sum():
        gaps.append(f"{count:,} of the {running.sum():,} branches have no rated_mva, so no overload of theirs is found")
    machines = tables["generator"]
    can_be_slack = (machines["control"] == "voltage") & (machines["kind"] != "grid_following")
    may_balance = network.running("generator") & (can_be_slack | machines["slack"] | (machines["slack_share"] > 0))
    if (unlimited := may_balance & np.isinf(stated_range_mw(Elements(network.case, "generator"))[1])).any():
        gaps.append(
            f"generator {listing(machines.ids[unlimited])} has no p_max_mw, so it is no reserve, "
            "and as a slack it gives whatever an outage takes"
        )
    for note in gaps if len(machines) else ():
        warn(note)
    return tuple(gaps)


class _Tables:
    """A task's arrays, labelled."""

    def __init__(
        self, case: Case, task: OutageTask, listed: dict[str, Change], question: Question, arrays: Chunk, compared: bool
    ) -> None:
        self._case, self._task, self._question, self._arrays = case, task, question, arrays
        self._names, self._intact, self._compared = (
            pd.Index(list(listed), name="outage", dtype=object),
            task.intact(),
            compared,
        )
        self._elements = [name_of(case, change.out) for change in listed.values()]

    def screening(self, skipped: Mapping[str, str], **words: Any) -> Screening:
        found, two_states = self._findings(skipped), self._task.state_count > 1
        screened, levels = self._task.screened, self._question.criteria.levels
        intact = pd.DataFrame({name: self._intact[name][0, 0] for name in (*screened.indices, "v_pu")}, screened.ids)

        def in_state(state: int, rows: pd.DataFrame, frozen: Screening | None) -> Screening:
            own, existing = (rows[rows["existing"] == side].drop(columns="existing") for side in (False, True))
            summary = self._summary(state, own, existing)
            return Screening(
                table=self._table(state, summary["status"].to_numpy()),
                outages=summary,
                intact=intact.copy(),
                thresholds=levels,
                adjust=self._question.options.adjust,
                findings=own.drop(columns=[] if self._compared else ["without"]).reset_index(drop=True),
                existing=existing.reset_index(drop=True) if self._compared else None,
                two_states=two_states,
                frozen=frozen,
                **words,
            )

        is_frozen = (found["state"] == STATES[1]) | ~found["outage"].isin(self._names) | (not two_states)
        return in_state(0, found, in_state(int(two_states), found[is_frozen].assign(state=STATES[1]), None))

    def _findings(self, skipped: Mapping[str, str]) -> pd.DataFrame:
        parts = (self._intact, self._arrays)
        numbers = {name: np.concatenate([part[RAGGED + name] for part in parts]) for name in FIELDS}
        details = b"".join(part[DETAILS].tobytes() for part in parts).decode().split("\n")[:-1]
        table = as_table(numbers, details, self._names, self._task.paths)
        if not skipped:
            return table
        not_run = {"outage": list(skipped), "state": STATES[0], "element": "", "quantity": "status", "existing": False}
        first = pd.DataFrame(not_run | {"detail": [f"not run: {reason}" for reason in skipped.values()]})
        first = first.reindex(columns=table.columns)
        return pd.concat([first, table], ignore_index=True) if len(table) else first

    def _summary(self, state: int, findings: pd.DataFrame, existing: pd.DataFrame) -> pd.DataFrame:
        own = {name: array[:, state] for name, array in self._arrays.items() if not name.startswith(RAGGED)}
        paths, bus_ids = self._task.paths, np.append(tables_of(self._case)["bus"].ids, "")
        kind = np.where(own["splits"], "split", np.where(own["blocks"], "blocked", "ok"))
        counted = {"findings": findings} | ({"existing": existing} if self._compared else {})
        columns = {
            "status": np.where(own["reason"] > ON_LOWER_BRANCH, "no_solution", kind).astype(object),
            "reason": np.array(REASONS, dtype=object)[own["reason"]],
            **{name: own[name] for name in ("splits", "blocks", "lost_load_mw", "min_v_pu")},
            "min_bus": bus_ids[own["min_bus"]],  # the buses have the first codes
            **{name: own[name] for name in ("max_v_pu", "max_loading_percent")},
            "max_branch": paths[own["max_branch"]],
            **{
                name: rows["outage"].value_counts().reindex(self._names, fill_value=0).to_numpy()
                for name, rows in counted.items()
            },
            "served_percent": own["served_percent"],
            "gives_way": paths[own["gives_way"]],
            "elements": np.array(self._elements, dtype=object),
        }
        return pd.DataFrame(columns, self._names.copy())

    def _table(self, state: int, of_outage: np.ndarray) -> pd.DataFrame:
        screened, running = self._task.screened, self._arrays["running"][:, state]
        columns = {name: self._arrays[name][:, state] for name in (*screened.indices, "v_pu")}
        status = np.where(running | (of_outage == "no_solution")[:, None], of_outage[:, None], "off")
        text = np.full(running.shape, "", dtype=object)
        for name in (name for name in self._question.criteria.levels if name in columns):
            level = self._question.criteria.levels[name]
            crossed = ~(columns[name] <= level) if name in HIGH_IS_BAD else ~(columns[name] >= level)  # NaN crosses
            crossed &= running & (status != "no_solution") & screened.is_judged_by(name)
            text[crossed] = [f"{before}, {name}" if before else name for before in text[crossed]]
        return pd.DataFrame({
            "outage": np.repeat(self._names, len(screened.rows)),
            "converter": np.tile(screened.ids, len(self._names)),
            "status": status.ravel(),
            **{name: column.ravel() for name, column in columns.items()},
            "violations": text.ravel(),
        })  # fmt: skip
