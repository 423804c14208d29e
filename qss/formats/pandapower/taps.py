"""Tap changers, and the tables that give a transformer's or a shunt's figures step by step."""

from typing import NamedTuple

import numpy as np

from qss.formats.pandapower.net import Floats, Frame, Mask, Net, Texts

_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal", "Tabular")


class StepTable:
    """The row of a characteristic table that each element stands at, if it uses one."""

    def __init__(self, net: Net, frame: Frame, table: str, flag: str, position: str) -> None:
        self.used = frame.flag(flag, False)
        self._acts = ~frame.idle
        self._rows = np.full(len(frame), -1)
        self._table = net[table] if self.used.any() else None
        if self._table is None:
            return
        keys = zip(self._table.spare("id_characteristic"), self._table.spare("step"), strict=True)
        row_of = {key: row for row, key in enumerate(keys)}
        self.ids = frame.number("id_characteristic_table", self.used)
        wanted = zip(self.ids, frame.number(position, self.used), strict=True)
        self._rows = np.where(self.used, [row_of.get(key, -1) for key in wanted], -1)
        frame.fault(self.used & (self._rows < 0), f"{table} has no row for its id_characteristic_table and {position}")

    def value(self, column: str, otherwise: Floats | float) -> Floats:
        values = np.full(len(self.used), np.nan)
        if self._table is not None:
            needed = np.isin(np.arange(len(self._table)), self._rows[self._acts])
            values = np.append(self._table.number(column, needed), np.nan)[self._rows]
        return np.where(self.used, values, otherwise)


class Tap(NamedTuple):
    """The winding on `side` has its voltage multiplied by `ratio`∠`angle_deg`."""

    side: Texts
    ratio: Floats
    angle_deg: Floats


def tap_table(net: Net, trafo: Frame) -> StepTable:
    table = StepTable(net, trafo, "trafo_characteristic_table", "tap_dependency_table", "tap_pos")
    if table.used.any():
        ids, counts = np.unique(
            np.unique(np.c_[table.ids, trafo.optional("tap_pos")][table.used], axis=0)[:, 0],
            return_counts=True,
        )
        trafo.note(
            table.used & np.isin(table.ids, ids[counts > 1]),
            "one characteristic at different taps; each gets its own row, where runpp gives all the same",
        )
    return table


def read_tap(trafo: Frame, prefix: str, sides: tuple[str, ...], table: StepTable | None, at_star: Mask) -> Tap:
    """The changer whose columns start with `prefix`. Only a transformer's first can follow a `table`."""
    side = trafo.choice(f"{prefix}_side", sides, needed=False)
    if f"{prefix}_changer_type" in trafo:
        kind = trafo.choice(f"{prefix}_changer_type", _CHANGER_TYPES, needed=False)
    else:  # pandapower 2
        kind = np.where(trafo.flag(f"{prefix}_phase_shifter", False), "Ideal", "Ratio")
    by_table = np.zeros(len(trafo), dtype=bool) if table is None else table.used
    # Without a side, runpp never looks at the changer's figures.
    position, neutral, step_percent, step_deg = (
        trafo.optional(f"{prefix}_{name}", needed=side != "")
        for name in ("pos", "neutral", "step_percent", "step_degree")
    )
    steps = position - neutral
    steps = np.where(np.isnan(steps) | by_table, 0, steps)
    step_pu = np.where(np.isnan(step_percent), 0, step_percent) / 100
    ideal = kind == "Ideal"
    no_angle = at_star & np.isnan(step_deg) & ~ideal
    step_deg = np.where(np.isnan(step_deg), 0, step_deg)

    moved = (steps != 0) & ((step_pu != 0) | (step_deg != 0))
    untyped = (kind == "") | (kind == "Tabular") | (side == "")
    for rows, lack in (
        (untyped, f"{prefix}_side, {prefix}_changer_type or the tap table is not set"),
        (no_angle & ~untyped, "a tap at the star point needs tap_step_degree, which may be 0"),
    ):
        trafo.note(moved & rows & trafo.in_service, f"{prefix}_pos is ignored, as in runpp: {lack}")
    steps = np.where(untyped | no_angle, 0, steps)
    if f"{prefix}_changer_type" not in trafo:
        trafo.note(
            moved & (steps != 0) & (ideal != (step_pu == 0)) & trafo.in_service,
            f"{prefix}_phase_shifter is followed, as in pandapower 2; pandapower 3 drops it when it converts the net",
        )
    trafo.fault(
        ideal & (steps != 0) & (step_pu != 0) & (step_deg != 0),
        f"an ideal phase shifter has both {prefix}_step_percent and {prefix}_step_degree; keep one",
    )

    phasor = 1 + steps * step_pu * np.exp(1j * np.radians(step_deg))
    # An ideal shifter's step in percent is a chord of the unit circle.
    ideal_deg = np.where(step_deg != 0, steps * step_deg, 2 * np.degrees(np.arcsin(steps * step_pu / 2)))
    ratio = np.where(ideal, 1, np.abs(phasor))
    angle_deg = np.where(ideal, ideal_deg, np.angle(phasor, deg=True))
    if table is not None:
        ratio, angle_deg = table.value("voltage_ratio", ratio), table.value("angle_deg", angle_deg)
    return Tap(side, ratio, angle_deg)
