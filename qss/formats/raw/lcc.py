"""Two-terminal and multi-terminal DC lines, whose converters are line-commutated."""

import math
from collections import Counter, defaultdict
from typing import Any

from qss.formats.raw.draft import Draft, branch_key
from qss.formats.raw.layouts import Record

_BLOCKED, _POWER_ORDER = 0, 1  # MDC
_SAME_TAP = 1e-4  # what the digits of a stored state leave open
_LEAST_XC_PU = 0.05  # half of the least that converter transformers have on their rating


def add_two_terminal_lines(draft: Draft) -> None:
    for link in draft.records["two-terminal DC"]:
        name, kv = draft.new_id("two-terminal DC", link, link["NAME"]), link["VSCHD"]
        if not _usable(draft, link, name, link.parts, [kv]):
            continue
        rectifier, inverter = f"{name}-rectifier", f"{name}-inverter"
        order, order_mw = _order(link, link["SETVL"], kv)
        if link["MDC"] == _POWER_ORDER and link["SETVL"] < 0:
            order["order_dc_bus"] = inverter
        controls = {
            "rectifier": order,
            "inverter": {"compounding_ohm": link["RCOMP"]}
            | _voltage_control(draft, link, link.parts[1], inverter, kv, _scheduled_state(link)),
        }
        for (role, control), converter in zip(controls.items(), link.parts, strict=True):
            end = f"{name}-{role}"
            draft.add("dc_bus", end, converter, kv=kv)
            fields = control | {"role": role, "dc_bus": end, "margin_pu": link["DELTI"]}
            _add_converter(draft, link, converter, end, order_mw, kv, fields)
        draft.add("dc_line", name, link, from_bus=rectifier, to_bus=inverter, r_ohm=link["RDC"])


def add_multi_terminal_lines(draft: Draft) -> None:
    for link in draft.records["multi-terminal DC"]:
        _MultiTerminal(draft, link).add()


def _usable(draft: Draft, link: Record, name: str, converters: list[Record], kvs: list[float]) -> bool:
    """Whether the link has the figures that a converter needs. A blocked one may be a mere placeholder."""
    for converter in converters:
        draft.bus(converter, "BUS")
    needed = [(line, field, line[field]) for line in converters for field in ("NB", "EBAS", "TR", "TAP")]
    needed += [(link, "the scheduled DC voltage", kv) for kv in kvs]
    lacking = [(line, field, value) for line, field, value in needed if value <= 0]
    if link["MDC"] != _BLOCKED:
        for line, field, value in lacking:
            draft.fault(line, f"DC line {name!r}: {field} is {value:g}, expected above 0")
    elif lacking:
        draft.note(link, name, "a blocked DC line with incomplete data is left out")
    if lacking:
        return False
    draft.note(
        link,
        name,
        "RAW holds no converter rating: rated_kv is the scheduled voltage and rated_mw the order "
        "(SBASE if that is 0); set them before relying on SCR and the like, which are too high "
        "for a link that runs below its rating",
    )
    return True


def _order(link: Record, setting: float, kv: float) -> tuple[dict[str, Any], float]:
    """A converter's order, and its size in MW. A blocked link does not say which unit; MW is taken."""
    if link["MDC"] in (_BLOCKED, _POWER_ORDER):
        return {"p_mw": abs(setting), "vd_switch_kv": link["VCMOD"] if link["VCMOD"] > 0 else None}, abs(setting)
    return {"id_ka": abs(setting) / 1e3}, abs(setting) / 1e3 * kv


def _scheduled_state(link: Record) -> tuple[float, float] | None:
    """The inverter's kV and kA while a two-terminal line meets its order and VSCHD; None if it cannot."""
    kv, setting = link["VSCHD"], abs(link["SETVL"])
    if link["MDC"] in (_BLOCKED, _POWER_ORDER):
        # The order is (VSCHD + rise_ohm·Id)·Id, at the end that meters it.
        rise_ohm = (link["RDC"] if link["SETVL"] > 0 else 0.0) - link["RCOMP"]
        if (discriminant := kv * kv + 4 * rise_ohm * setting) < 0:
            return None
        id_ka = 2 * setting / (kv + math.sqrt(discriminant))
    else:
        id_ka = setting / 1e3
    return kv - link["RCOMP"] * id_ka, id_ka


def _voltage_control(
    draft: Draft, link: Record, line: Record, name: str, kv: float, scheduled: tuple[float, float] | None
) -> dict[str, Any]:
    """What the inverter that sets the DC voltage holds. With ANMX = ANMN, only its tap can meet the schedule."""
    if line["ANMX"] != line["ANMN"]:
        return {"vd_kv": kv}
    has_tap = not line.get("IF") and 0 < line["TMN"] < line["TMX"]
    # Moving a tap that the stored state was solved with would leave that state.
    tap_regulates = has_tap and (not draft.stores_a_state or _tap_meets_schedule(draft, line, scheduled))
    if link["MDC"] != _BLOCKED:
        tap = (
            "its tap holds the scheduled DC voltage, even if taps are not adjusted"
            if tap_regulates
            else "its tap stays as stored, even if taps are adjusted, so the scheduled DC voltage is not held"
        )
        draft.note(line, name, f"an inverter with equal angle limits holds that angle; {tap}")
    return {"gamma_deg": line["ANMN"], "vd_kv": kv if tap_regulates else None}


def _tap_meets_schedule(draft: Draft, line: Record, scheduled: tuple[float, float] | None) -> bool:
    """Whether TAP is the step nearest to an inverter's scheduled state, at ANMN and the stored AC voltage."""
    if scheduled is None or line["BUS"] not in draft.buses:
        return False
    vd_kv, id_ka = scheduled
    needed_kv = vd_kv / line["NB"] + (3 / math.pi * line["XC"] - 2 * line["RC"]) * id_ka  # of one bridge
    valve_kv = draft.buses[line["BUS"]]["VM"] * line["EBAS"] * line["TR"]
    at_tap_1_kv = 3 * math.sqrt(2) / math.pi * valve_kv * math.cos(math.radians(line["ANMN"]))
    if needed_kv <= 0:
        return False
    wanted = at_tap_1_kv / needed_kv
    if not line["TMN"] < wanted < line["TMX"]:  # it then stops at the end itself, on a step or not
        return bool(abs(min(max(wanted, line["TMN"]), line["TMX"]) - line["TAP"]) <= _SAME_TAP)
    return bool(abs(wanted - line["TAP"]) <= max(line["STP"] / 2, _SAME_TAP))


def _add_converter(
    draft: Draft, link: Record, line: Record, name: str, order_mw: float, kv: float, fields: dict[str, Any]
) -> None:
    tap_min, tap_max = line["TMN"], line["TMX"]
    if line.get("IF"):
        _leave_tapping_to_transformer(draft, link, line, name)
        tap_min = tap_max = line["TAP"]
    elif not 0 < tap_min <= tap_max:
        draft.note(line, name, "its tap range is unusable, so the converter's tap stays as stored under adjust=True")
        tap_min = tap_max = line["TAP"]
    if line["ANMX"] < line["ANMN"]:
        draft.note(line, name, "the largest angle is below the least, so it is raised to the least")
    if link["MDC"] != _BLOCKED and line.get("IC", 0) not in (0, line["BUS"]):
        draft.note(line, name, "the angle is measured at the converter's own bus, not at bus IC")
    rated_mw, valve_kv = order_mw or draft.base_mva, line["EBAS"] * line["TR"]
    if link["MDC"] != _BLOCKED and 0 < math.sqrt(2) * line["XC"] * rated_mw < _LEAST_XC_PU * valve_kv * kv:
        message = "XC suits a converter of over twice this order, so its SCR is probably far too high; set rated_mw"
        draft.note(line, name, message)
    draft.add(
        "lcc",
        name,
        line,
        bus=draft.bus(line, "BUS"),
        bridges=line["NB"],
        valve_kv=valve_kv,
        xc_ohm=line["XC"],
        rc_ohm=line["RC"],
        xcap_ohm=abs(line.get("XCAP", 0.0)),
        rated_mw=rated_mw,
        rated_kv=kv,
        angle_min_deg=line["ANMN"],
        angle_max_deg=min(max(line["ANMX"], line["ANMN"]), 90.0),
        tap=line["TAP"],
        tap_min=tap_min,
        tap_max=tap_max,
        tap_step=line["STP"],
        in_service=link["MDC"] != _BLOCKED,
        **fields,
    )


def _leave_tapping_to_transformer(draft: Draft, link: Record, line: Record, name: str) -> None:
    if link["MDC"] == _BLOCKED:
        return
    key = branch_key(line["IF"], line["IT"], line["ID"])
    if key not in draft.two_winding_units or draft.served.setdefault(key, name) != name:
        message = "the AC transformer (IF, IT, ID) is missing or serves another converter"
        draft.note(line, name, f"{message}; no tap moves for this one when taps are adjusted")


class _MultiTerminal:
    """One multi-terminal line. Each pole becomes a network of its own, its voltages positive.

    A converter stands between the DC bus that names it and the ground, or a neutral bus (IDC2).
    """

    def __init__(self, draft: Draft, link: Record) -> None:
        self.draft, self.link = draft, link
        self.name = draft.new_id("multi-terminal DC", link, link["NAME"])
        first_bus, first_wire = link["NCONV"], link["NCONV"] + link["NDCBS"]
        self.converters, self.wires = link.parts[:first_bus], link.parts[first_wire:]
        self.bus_records = link.parts[first_bus:first_wire]
        self.buses = {bus["IDC"]: bus for bus in self.bus_records}
        self.terminals = {bus["IB"]: bus for bus in self.bus_records if bus["IB"]}
        self.neutral_users = Counter(bus["IDC2"] for bus in self.terminals.values())
        self.neighbours: dict[int, list[int]] = defaultdict(list)
        for wire in self.wires:
            self.neighbours[wire["IDC"]].append(wire["JDC"])
            self.neighbours[wire["JDC"]].append(wire["IDC"])

    def add(self) -> None:
        draft, link = self.draft, self.link
        self._check()
        poles = {
            field: members
            for field, negative in (("VCONV", False), ("VCONVN", True))
            if (members := [line for line in self.converters if (line["CNVCOD"] < 0) == negative])
        }
        kvs = {field: self._scheduled_kv(field, members) for field, members in poles.items()}
        if draft.faults or not _usable(draft, link, self.name, self.converters, [*kvs.values()]):
            return
        reached = {field: self._reach(members) for field, members in poles.items()}
        live = Counter(number for numbers in reached.values() for number in numbers)
        if any(count > 1 or self.neutral_users[number] for number, count in live.items()):
            draft.note(link, self.name, "converters in series are not modelled; the DC line is left out")
            return
        if link["MDC"] != _BLOCKED:
            draft.note(link, self.name, "DCPF is ignored: an order cut at a limit is not shared out by it")
        for field, members in poles.items():
            self._add_pole(members, link[field], kvs[field], reached[field])

    def _check(self) -> None:
        draft = self.draft
        named = Counter(bus["IB"] for bus in self.bus_records)
        converter_buses = Counter(line["BUS"] for line in self.converters)
        for line in self.converters + [bus for bus in self.bus_records if bus["IB"]]:
            field = "IB" if "IB" in line else "BUS"
            number = line[field]
            draft.bus(line, field)
            if number in draft.buses and not named[number] == converter_buses[number] == 1:
                draft.fault(line, f"bus {number} is expected in one converter and as IB of one DC bus")
        for bus in self.bus_records:
            if self.buses[bus["IDC"]] is not bus or not bus["IDC"]:
                draft.fault(bus, f"IDC is {bus['IDC']}, expected a DC bus number of its own, from 1")
        ends = [(wire, field) for wire in self.wires for field in ("IDC", "JDC")]
        for line, field in ends + [(bus, "IDC2") for bus in self.terminals.values() if bus["IDC2"]]:
            if line[field] not in self.buses:
                draft.fault(line, f"DC bus {line[field]}, named as {field}, is missing from this DC line")

    def _scheduled_kv(self, field: str, members: list[Record]) -> float:
        """0, with a fault, if no converter of the pole holds its voltage."""
        for line in members:
            if line["BUS"] == self.link[field]:
                return abs(line["SETVL"])
        if self.link[field] and self.link[field] not in self.draft.buses:
            self.draft.bus(self.link, field)
        else:
            self.draft.fault(self.link, f"{field} is {self.link[field]}, expected a converter's bus on its pole")
        return 0.0

    def _reach(self, members: list[Record]) -> set[int]:
        """The DC buses that wires join to these converters."""
        waiting = [self.terminals[line["BUS"]]["IDC"] for line in members]
        reached = set(waiting)
        while waiting:
            fresh = set(self.neighbours[waiting.pop()]) - reached
            reached |= fresh
            waiting += fresh
        return reached

    def _add_pole(self, members: list[Record], holder: int, kv: float, reached: set[int]) -> None:
        draft, name = self.draft, self.name
        for number in sorted(reached):
            draft.add("dc_bus", f"{name}-dc{number}", self.buses[number], kv=kv, name=self.buses[number]["NAME"])
        for wire in self.wires:
            if wire["IDC"] in reached:
                wire_id = draft.new_id("DC link", wire, name, wire["IDC"], wire["JDC"], wire["CKT"])
                ends = {"from_bus": f"{name}-dc{wire['IDC']}", "to_bus": f"{name}-dc{wire['JDC']}"}
                draft.add("dc_line", wire_id, wire, r_ohm=wire["RDC"], **ends)
        balance = sum(line["SETVL"] for line in members if line["BUS"] != holder)
        for line in members:
            holds = line["BUS"] == holder
            order, order_mw = _order(self.link, balance if holds else line["SETVL"], kv)
            converter = f"{name}-{line['BUS']}"
            fields = {
                "role": "inverter" if holds or line["SETVL"] < 0 else "rectifier",
                "dc_bus": self._terminal(line, kv),
                "margin_pu": line["MARG"],
                # The holder's current is known only once the DC network is solved.
                **(_voltage_control(draft, self.link, line, converter, kv, scheduled=None) if holds else order),
            }
            _add_converter(draft, self.link, line, converter, order_mw, kv, fields)

    def _terminal(self, converter: Record, kv: float) -> str:
        """The DC bus of a converter. An electrode of its own is a resistance in series with it."""
        draft, bus = self.draft, self.terminals[converter["BUS"]]
        terminal = f"{self.name}-dc{bus['IDC']}"
        if not bus["IDC2"]:
            return terminal
        neutral = self.buses[bus["IDC2"]]
        if self.neighbours[bus["IDC2"]] or (neutral["RGRND"] and self.neutral_users[bus["IDC2"]] > 1):
            message = "a shared or wired neutral is taken as solidly earthed: exact only for balanced poles"
            draft.note(bus, terminal, message)
        elif neutral["RGRND"]:
            inner = f"{self.name}-dc{bus['IDC2']}"
            draft.add("dc_bus", inner, neutral, kv=kv, name=neutral["NAME"])
            draft.add("dc_line", f"{inner}-earth", neutral, from_bus=inner, to_bus=terminal, r_ohm=neutral["RGRND"])
            return inner
        return terminal
