"""From readings to findings: what is past a limit, is no old news, and is the project's doing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import INDICES
from qss.studies.readings import Array, Paths, Reading, is_outside

STATES = ("settled", "frozen")
QUANTITIES = ("status", "lost_load_mw", "p_mw", "loading_percent", "v_pu", "v_step_pu", "q_mvar", *INDICES)
INTACT = -1  # in the place of an outage's number
# A finding as numbers. `without` is its value in the other grid, and `existing` whether it is that grid's too.
FIELDS = {
    "outage": np.int64,
    "state": np.int8,
    "element": np.int64,
    "quantity": np.int8,
    **dict.fromkeys(("value", "limit", "intact", "without"), np.float64),
    "existing": np.bool_,
}
# How far past its limit a finding of each kind must be to rank like one of another.
_ALIKE = {"lost_load_mw": 20.0, "p_mw": 20.0, "q_mvar": 100.0, "loading_percent": 10.0, "v_pu": 0.02, "v_step_pu": 0.02}
_ALIKE_SHARE = 0.1  # of an index's level
_SPREADING = ("v_pu", "v_step_pu")  # one cause shows at many buses


class Found:
    """The findings of one reading. With `intact`, those that it has too are left out, unless clearly worse."""

    def __init__(self, reading: Reading, intact: Reading | None) -> None:
        self._reading = reading
        self.points, self._columns = np.divmod(np.flatnonzero(is_outside(reading)), reading.measure.shape[1] or 1)
        if intact is not None and len(self.points):
            is_new = ~self._is_as_in(intact, np.zeros_like(self.points), self._columns)
            self.points, self._columns = self.points[is_new], self._columns[is_new]
        self._intact = np.nan if intact is None else _shown(intact)[0, self._columns]
        self._without, self._existing = np.full(len(self.points), np.nan), np.zeros(len(self.points), dtype=bool)
        self._other_measure = self._without

    def _at(self, values: Any) -> Array:
        return np.broadcast_to(values, self._reading.measure.shape)[self.points, self._columns]

    def _is_as_in(self, other: Reading, points: Array, columns: Array) -> Array:
        """Whether another reading is past its limit on the same side, and about as far or further."""
        own, theirs = self._at(self._reading.measure), other.measure[points, columns]
        is_high = own > self._at(self._reading.high)
        same_side = is_high == (theirs > np.broadcast_to(other.high, other.measure.shape)[points, columns])
        with np.errstate(invalid="ignore"):
            is_worse = np.where(is_high, own - theirs, theirs - own) > self._reading.clearly
        return np.asarray(is_outside(other)[points, columns] & same_side & ~is_worse)

    def set_against(self, other: Reading | None, points: Array, paths: Paths, other_paths: Paths) -> None:
        """`points` gives, for each of this reading's outages, the other's."""
        if other is None or not len(self.points) or not other.measure.shape[1]:
            return
        columns = self._columns
        if not other.of_whole_grid:
            columns = pd.Index(other_paths[other.element]).get_indexer(paths[self._at(self._reading.element)])
        self._without = np.where(columns >= 0, _shown(other)[points[self.points], columns], np.nan)
        self._other_measure = other.measure[points[self.points], columns]
        self._existing = (columns >= 0) & self._is_as_in(other, points[self.points], columns)

    def reference(self) -> Reading:
        """For the intact grid: what outages must be clearly worse than.

        Where the other grid has a finding too, it is the milder of the two, so that two allowances never add up.
        """
        reading, measure = self._reading, self._reading.measure.copy()
        own, is_high = self._at(measure), self._at(measure) > self._at(reading.high)
        milder = np.where(is_high, np.fmin(own, self._other_measure), np.fmax(own, self._other_measure))
        measure[self.points, self._columns] = np.where(self._existing, milder, own)
        return reading._replace(measure=measure, value=_shown(reading))

    def numbers(self, first_outage: int, state: int) -> dict[str, Array]:
        reading = self._reading
        limit = np.where(
            self._at(reading.measure) > self._at(reading.high), *map(self._at, (reading.high, reading.low))
        )
        columns = {
            "outage": first_outage + self.points,
            "state": state,
            "element": self._at(reading.element),
            "quantity": QUANTITIES.index(reading.quantity),
            "value": self._at(_shown(reading)),
            "limit": limit if reading.limit is None else self._at(reading.limit),
            "intact": self._at(_shown(reading)) if first_outage == INTACT else self._intact,
            "without": self._without,
            "existing": self._existing,
        }
        return {name: np.broadcast_to(columns[name], self.points.shape).astype(kind) for name, kind in FIELDS.items()}

    def details(self) -> list[str]:
        details = self._reading.details
        return [details[at] for at in self.points] if details else [""] * len(self.points)


def _shown(reading: Reading) -> Array:
    return reading.measure if reading.value is None else reading.value


def as_table(numbers: dict[str, Array], details: Sequence[str], outages: Sequence[str], paths: Paths) -> pd.DataFrame:
    """Worst first. `existing` is left for the caller to sort by."""
    quantity = np.array(QUANTITIES, dtype=object)[numbers["quantity"]]
    alike = np.array([_ALIKE.get(name, 0.02 if name.endswith("_pu") else np.nan) for name in QUANTITIES])
    scale = alike[numbers["quantity"]]
    scale = np.where(np.isnan(scale), _ALIKE_SHARE * np.maximum(np.abs(numbers["limit"]), 0.2), scale)
    severity = np.nan_to_num(np.abs(numbers["value"] - numbers["limit"]) / scale, nan=1e6, posinf=1e6)
    is_status = quantity == "status"
    unserved = np.where(numbers["limit"] == 100, 100 - np.nan_to_num(numbers["value"]), 0.0)
    severity = np.where(is_status, unserved, severity).round(6)
    order = np.lexsort((*(numbers[name] for name in ("quantity", "element", "state", "outage")), -severity, ~is_status))
    detail = np.array(details, dtype=object)
    detail[np.isnan(numbers["value"]) & ~is_status] = "it could not be computed"
    columns = {
        "outage": np.array([*outages, ""], dtype=object)[numbers["outage"]],
        "state": np.array(STATES, dtype=object)[numbers["state"]],
        "element": paths[numbers["element"]],
        "quantity": quantity,
        **{name: numbers[name] for name in ("value", "limit", "intact", "without", "existing")},
        "detail": detail,
    }
    return pd.DataFrame({name: column[order] for name, column in columns.items()})


def causes(findings: pd.DataFrame) -> pd.DataFrame:
    """The worst finding of each cause, with how many `outages` and `elements` it stands for, and in which `states`.

    A cause is one element past one limit, with the others that are worst in the same outage. The voltages that one
    outage takes too far count under the worst of them.
    """
    keys = findings[["outage", "element", "quantity", "state"]].assign(is_high=findings["value"] > findings["limit"])
    keys["is_intact"] = keys["outage"] == ""
    worst_element = keys.groupby(["outage", "quantity", "is_high"], sort=False)["element"].transform("first")
    keys["cause"] = worst_element.where(keys["quantity"].isin(_SPREADING), keys["element"])
    keys["is_interface"] = keys["element"].str.startswith("interface.")  # its p_mw is no machine's
    alike = ["quantity", "is_high", "is_intact", "is_interface"]
    worst_outage = keys.groupby(["cause", *alike], sort=False)["outage"].transform("first")
    keys["cause"] = keys["cause"].where(keys["is_intact"], worst_outage)
    groups = keys.groupby(["cause", *alike], sort=False)
    worst = findings.loc[groups.head(1).index].reset_index(drop=True)
    in_both = groups["state"].nunique().to_numpy() > 1
    return worst.assign(
        outages=np.where(worst["outage"] == "", 0, groups["outage"].nunique().to_numpy()),
        elements=groups["element"].nunique().to_numpy(),
        states=np.where(in_both, "both", worst["state"].to_numpy()),
    )
