"""What a table of scenarios may get wrong about its generators, so that the grid looks stronger than it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import Elements, believable_range_mw, network_of, plants_of
from qss.model.case import Case, parse_path, tables_of
from qss.model.errors import listing
from qss.model.schema import is_placeholder
from qss.studies.readings import Array
from qss.studies.row_times import label_text

_ROUNDING_MW, _NOTICEABLE_MW = 1e-3, 1.0


class Schedule:
    """The value of any field in every row of a checked table: the table's, or else the case's own."""

    def __init__(self, case: Case, scenarios: pd.DataFrame) -> None:
        self.case, self.scenarios = case, scenarios
        self._columns: dict[tuple[str, str], list[tuple[Any, str]]] = {}
        for path in scenarios.columns:
            table, row, field = parse_path(case, path)
            self._columns.setdefault((table, field.name), []).append((slice(None) if row is None else [row], path))

    def values(self, table: str, field: str) -> Array:
        """Rows × elements."""
        own = tables_of(self.case)[table][field]
        if (table, field) not in self._columns:
            return np.broadcast_to(own, (len(self.scenarios), len(own)))
        values = np.tile(own[:, None], len(self.scenarios))
        for rows, path in self._columns[table, field]:
            values[rows] = self.scenarios[path].to_numpy()
        return values.T

    def sets(self, table: str, field: str) -> Array:
        """For each element, whether the table has a column for it."""
        is_set = np.zeros(len(tables_of(self.case)[table]), dtype=bool)
        for rows, _ in self._columns.get((table, field), ()):
            is_set[rows] = True
        return is_set


class Balance:
    """What balancing asks of the generators beyond their ranges. `p_mw` is NaN in a row without a solution.

    `beyond_mw` has a value for each row: above 0 where generation is short, and below 0 where it is in surplus.
    """

    def __init__(self, schedule: Schedule, p_mw: Array) -> None:
        machines, ordered_mw = tables_of(schedule.case)["generator"], schedule.values("generator", "p_mw")
        least, most = believable_range_mw(Elements(network_of(schedule.case).case, "generator"), machines["p_mw"])
        least, most = (
            np.where(schedule.sets("generator", field), schedule.values("generator", field), own)
            for field, own in (("p_min_mw", least), ("p_max_mw", most))
        )
        runs = schedule.values("generator", "in_service") & (np.abs(p_mw) > 0)
        balances = runs & (machines["slack"] | (np.abs(p_mw - ordered_mw) > _ROUNDING_MW))
        beyond_mw = np.where(balances, np.maximum(p_mw - most, 0) + np.minimum(p_mw - least, 0), 0.0)
        self._beyond_mw = np.where(np.abs(beyond_mw) > _ROUNDING_MW, beyond_mw, 0.0)
        self._is_unlimited = (balances & is_placeholder(most)).any(axis=0)
        self._ids, self._labels = machines.ids, schedule.scenarios.index
        short_mw, surplus_mw = self._beyond_mw.clip(min=0).sum(axis=1), self._beyond_mw.clip(max=0).sum(axis=1)
        worse_mw = np.where(short_mw >= -surplus_mw, short_mw, surplus_mw)  # those of two islands do not cancel
        self.beyond_mw: Array = np.where(np.isnan(p_mw).all(axis=1) & bool(len(machines)), np.nan, worse_mw)

    def notes(self) -> Iterator[str]:
        for sign, side, effect in (
            (1, "above its p_max_mw", "the machines that would give this power are not running"),
            (-1, "below its p_min_mw", "machines run that would be off, and make the grid look stronger than it is"),
        ):
            beyond_mw = (sign * self._beyond_mw).clip(min=0)
            total_mw = beyond_mw.sum(axis=1)
            if (is_beyond := total_mw > _NOTICEABLE_MW).any():
                yield (
                    f"generator {listing(self._ids[beyond_mw[is_beyond].any(axis=0)], 3)}: as the slack it is {side} "
                    f"in {is_beyond.sum():,} of {len(total_mw):,} rows, by up to {total_mw.max():,.0f} MW at "
                    f"{label_text(self._labels[total_mw.argmax()])}; the table's dispatch does not follow its load, "
                    f"so {effect}; let the generators' p_mw and in_service follow it"
                )
        if self._is_unlimited.any():
            yield (
                f"generator {listing(self._ids[self._is_unlimited], 3)}: it has no p_max_mw, so as the slack it gives "
                "whatever the table's dispatch lacks, and that is not checked"
            )


def is_unbalanced(beyond_mw: Any) -> Any:
    return np.abs(beyond_mw) > _NOTICEABLE_MW


def table_notes(schedule: Schedule) -> Iterator[str]:
    """A market model writes 0 MW for a machine that is off, and the available power as a plant's maximum."""
    machines, plants = tables_of(schedule.case)["generator"], plants_of(network_of(schedule.case))
    is_idle = schedule.values("generator", "in_service") & (schedule.values("generator", "p_mw") == 0)
    is_idle &= schedule.sets("generator", "p_mw") & (machines["kind"] == "synchronous") & ~machines["slack"]
    if is_idle.any():
        yield (
            f"generator {listing(machines.ids[is_idle.any(axis=0)], 3)}: the table leaves it in service at 0 MW in "
            f"{is_idle.any(axis=1).sum():,} rows, where it counts as a synchronous condenser with all its "
            "short-circuit power; if it is off then, the grid is weaker than shown, so give its in_service too"
        )
    rows = plants.rows[plants.tables == "generator"]
    rows = rows[schedule.sets("generator", "p_max_mw")[rows]]
    ratings_mw = schedule.values("generator", "p_max_mw")[:, rows]
    if (is_lowered := ratings_mw.min(axis=0) < np.fmax(ratings_mw.max(axis=0), machines["p_max_mw"][rows])).any():
        yield (
            f"plant {listing(machines.ids[rows[is_lowered]], 3)}: the table lowers its p_max_mw, which is its rating; "
            "if that is only what the weather allows, SCRIF is too high, so give it as p_mw instead"
        )
