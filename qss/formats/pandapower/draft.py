"""The case's tables while they are filled. Several of pandapower's tables feed one of ours."""

from typing import Any

import numpy as np

from qss.formats.pandapower.net import Frame, Mask, Net, Texts
from qss.model.case import Case, build_case
from qss.model.schema import TABLES
from qss.model.table import Table

# In any other field a NaN is a failed calculation, and must not pass for the field's default.
_MAY_BE_UNSET = {"rated_mva", "q_min_mvar", "q_max_mvar", "x_subtransient_pu", "vd_kv"}


class Draft:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._parts: dict[str, list[tuple[Texts, dict[str, Any]]]] = {}
        self._failed: list[str] = []
        bus = net["bus"]
        self.add("bus", bus, bus.ids, kv=bus.number("vn_kv"))

    def add(self, table: str, frame: Frame, ids: Texts, where: Mask | bool = True, **columns: Any) -> None:
        """An element for each row of `frame` that `where` picks, by default with its name and state."""
        rows = np.broadcast_to(where, len(frame))
        if not rows.any():
            return
        columns.setdefault("name", frame.names)
        if "in_service" not in columns:
            columns["in_service"] = frame.in_service
        picked = {name: np.broadcast_to(values, len(frame))[rows] for name, values in columns.items()}
        for name, values in picked.items():
            if values.dtype == np.float64 and name not in _MAY_BE_UNSET:
                self._failed += [
                    f"{frame.name} {label}: its data give no finite {name}; check its figures"
                    for label in frame.ids[rows][~np.isfinite(values)]
                ]
        self._parts.setdefault(table, []).append((ids[rows], picked))

    def build(self) -> Case:
        net = self._net
        if faults := list(net.faults) or self._failed:
            raise net.error(*faults)
        return build_case(net.name, net.base_mva, map(self._table, self._parts), net.origin, net.notes)

    def _table(self, name: str) -> Table:
        spec, parts = TABLES[name], self._parts[name]
        columns = {
            field: np.concatenate(
                [part.get(field, spec.fields[field].blank(len(ids))) for ids, part in parts]
            )
            for field in {field for _, part in parts for field in part}
        }
        return Table(spec, np.concatenate([ids for ids, _ in parts]), columns)
