"""Two and three-winding transformers, in the units of their source record if they have one.

The field `tab1` and its like hold a correction table itself, until `corrections.number_tables` gives it a number.
"""

from qss.formats.raw_writer.branches import ratings
from qss.formats.raw_writer.corrections import correction
from qss.formats.raw_writer.document import Record
from qss.formats.raw_writer.grid import Grid, Row, given
from qss.formats.raw_writer.labels import short_ids
from qss.formats.raw_writer.network import RENAMED
from qss.formats.raw_writer.stars import Star

_FIXED, _VOLTAGE, _REACTIVE_FLOW, _ACTIVE_FLOW, _DC_LINE = range(5)  # COD
_STAT_WITHOUT_WINDING = (4, 2, 3)
_PAIRS = ("1_2", "2_3", "3_1")
_MOST_POSITIONS = 9999


def move_charging(grid: Grid) -> None:
    """A record has a shunt only at winding 1, outside its ratio."""
    for unit in grid.rows("transformer"):
        half = complex(unit.g_pu, unit.b_pu) / 2
        unit.g_from_pu, unit.b_from_pu = (
            unit.g_from_pu + half.real / unit.ratio**2,
            unit.b_from_pu + half.imag / unit.ratio**2,
        )
        if far := (half / unit.ratio_to**2 + complex(unit.g_to_pu, unit.b_to_pu)) * grid.base_mva:
            is_on = unit.in_service and grid["bus"][unit.from_bus].in_service
            grid.add("shunt", f"{unit.id} end", bus=unit.to_bus, p_mw=far.real, q_mvar=far.imag, in_service=is_on)
            message = "its shunt admittance at to_bus is written as a fixed shunt, which does not trip with it"
            grid.notes.add("transformer", unit.id, message)


def add_transformers(grid: Grid, stars: list[Star]) -> None:
    for row in grid.rows("transformer"):
        unit = _Unit(grid, row.id, [row.from_bus, row.to_bus], row)
        unit.set_impedance("1_2", unit.set_winding(1, row))
        unit.record |= {"ckt": row.ckt, "stat": int(row.in_service), "windv2": row.ratio_to * unit.windv_per_ratio(2)}
    ends = [[winding.from_bus for winding in star.windings] for star in stars]
    places = ((frozenset(buses), star.id, "-".join(buses) + "-") for star, buses in zip(stars, ends, strict=True))
    for star, buses, short in zip(stars, ends, short_ids(places), strict=True):
        if star.id != (new := "-".join([*(str(grid.number(bus)) for bus in buses), short])):
            grid.notes.add("three-winding unit", f"{star.id} → {new}", RENAMED)
        unit = _Unit(grid, star.id, buses, star.windings[0])
        arms = [unit.set_winding(n, winding) for n, winding in enumerate(star.windings, start=1)]
        for n, pair in enumerate(_PAIRS):
            unit.set_impedance(pair, arms[n] + arms[(n + 1) % 3])
        out = [code for code, row in zip(_STAT_WITHOUT_WINDING, star.windings, strict=True) if not row.in_service]
        unit.record |= {
            "ckt": short,
            "stat": 0 if len(out) > 1 or not star.bus.in_service else out[0] if out else 1,
            "zcod": 0,
            "vmstar": given(star.bus.v_pu, 1.0),
            "anstar": given(star.bus.angle_deg, 0.0),
        }


class _Unit:
    """One record under way."""

    def __init__(self, grid: Grid, key: str, buses: list[str], first: Row) -> None:
        self._grid, self._buses, self._as_read = grid, buses, grid.source["transformer"].get(key, {})
        self.record: Record = dict(zip(("ibus", "jbus", "kbus"), map(grid.number, buses), strict=False))
        knows_kv = all(map(grid.kv, buses))
        self.record |= {"name": first.name or "", "cw": self._as_read.get("cw", 1) if knows_kv else 1}
        self.record |= {"cz": self._as_read.get("cz", 1), **self._magnetising(first.g_from_pu, first.b_from_pu)}
        grid.document["transformer"][key] = self.record

    def _nominal_ratio(self, n: int) -> float:
        return self._as_read.get(f"nomv{n}", 0) / (self._grid.kv(self._buses[n - 1]) or 1.0) or 1.0

    def _own_mva(self, pair: str) -> float:
        return self._as_read.get(f"sbase{pair}") or self._grid.base_mva

    def windv_per_ratio(self, n: int) -> float:
        return {1: 1.0, 2: self._grid.kv(self._buses[n - 1]), 3: 1 / self._nominal_ratio(n)}[self.record["cw"]]

    def _magnetising(self, g_pu: float, b_pu: float) -> Record:
        if self._as_read.get("cm") != 2 or b_pu > 0 or g_pu < 0 or not self._grid.kv(self._buses[0]):
            return {"cm": 1, "mag1": g_pu, "mag2": b_pu}
        own_mva = self._own_mva("1_2")
        y_pu = complex(g_pu, b_pu) * self._grid.base_mva / own_mva * self._nominal_ratio(1) ** 2
        return {"cm": 2, "mag1": y_pu.real * 1e6 * own_mva, "mag2": abs(y_pu)}

    def set_impedance(self, pair: str, z_pu: complex) -> None:
        code, own_mva = self.record["cz"], self._own_mva(pair)
        z_pu *= 1 if code == 1 else own_mva / self._grid.base_mva
        r, x = (
            (z_pu.real * 1e6 * own_mva, abs(z_pu) * (-1 if z_pu.imag < 0 else 1))
            if code == 3
            else (z_pu.real, z_pu.imag)
        )
        self.record |= {f"r{pair}": r, f"x{pair}": x}

    def set_winding(self, n: int, row: Row) -> complex:
        """Returns the impedance that its correction table multiplies."""
        scale, (factor, table) = self.windv_per_ratio(n), correction(self._grid, row)
        fields = {"windv": row.ratio * scale, "ang": row.shift_deg, "tab": table, **self._control(row, scale)}
        self.record |= {f"{name}{n}": value for name, value in fields.items()} | ratings(row, f"wdg{n}")
        return complex(row.r_pu, row.x_pu) * factor

    def _control(self, row: Row, scale: float) -> Record:
        if row.p_low_mw is not None:
            if row.shift_step_deg:
                self._grid.notes.add(
                    "transformer", row.id, "a phase shifter has no steps in the file, and moves freely"
                )
            limits = {"rma": row.shift_max_deg, "rmi": row.shift_min_deg}
            return {"cod": _ACTIVE_FLOW, "vma": row.p_high_mw, "vmi": row.p_low_mw, **limits}
        if row.regulated_bus is not None:
            is_behind = row.regulated_side == "from" and row.regulated_bus not in self._buses
            bus = self._grid.number(row.regulated_bus) * (-1 if is_behind else 1)
            control = {"cod": _VOLTAGE, "cont": bus, "vma": row.v_high_pu, "vmi": row.v_low_pu}
        elif row.q_low_mvar is not None:
            control = {"cod": _REACTIVE_FLOW, "vma": row.q_high_mvar, "vmi": row.q_low_mvar}
        elif row.serves is not None:
            control = {"cod": _DC_LINE}
        else:
            return {"cod": _FIXED}
        return control | {"rma": row.ratio_max * scale, "rmi": row.ratio_min * scale, "ntp": self._positions(row)}

    def _positions(self, row: Row) -> int:
        if not (span := row.ratio_max - row.ratio_min):
            return 2
        steps = span / row.ratio_step if row.ratio_step else float(_MOST_POSITIONS)
        whole = min(max(round(steps), 1), _MOST_POSITIONS - 1)
        if abs(steps - whole) > 1e-6:
            message = "its tap is continuous, or its range is no whole number of steps; the nearest steps are written"
            self._grid.notes.add("transformer", row.id, message)
        return whole + 1
