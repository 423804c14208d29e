"""Line-commutated converters, as two-terminal and multi-terminal DC lines.

In PSS/E one inverter holds the DC voltage, or its angle, and every other converter has an order. A link that is
controlled in another way gets those controls at its solved point.
"""

import math
import re

from qss.formats.raw_writer.dc import DcNetwork
from qss.formats.raw_writer.document import Record
from qss.formats.raw_writer.grid import Grid, Row, given, grouped
from qss.formats.raw_writer.stand_ins import add_swing_bus

_BLOCKED, _POWER_ORDER, _CURRENT_ORDER = 0, 1, 2  # MDC
_LEAST_DEG = {"rectifier": 5.0, "inverter": 15.0}  # where `angle_min_deg` is unset
_WIDEST_DEG = 90.0
_TAP_RANGE = (0.51, 1.5)
_FINEST_STEP = 1e-5  # stands for a continuous tap, as PSS/E needs a step above 0
_FAR_END_DEG = 30.0  # leaves the far end 15 % of voltage to follow with
_HEADROOM = 1.15
_MULTI_TERMINAL_FIELDS = {
    "ip": "ib",
    "nb": "nbrdg",
    "anmx": "angmx",
    "anmn": "angmn",
    "rc": "rc",
    "xc": "xc",
    "ebas": "ebas",
    "tr": "tr",
    "tap": "tap",
    "tmx": "tpmx",
    "tmn": "tpmn",
    "stp": "tstp",
}


def _angle(lcc: Row) -> float | None:
    return lcc.gamma_deg if lcc.role == "inverter" else lcc.alpha_deg


def _has_order(lcc: Row) -> bool:
    return lcc.p_mw is not None or lcc.id_ka is not None


def _order_mw(lcc: Row, poles: int) -> float:
    return abs(lcc.p_mw) if lcc.p_mw is not None else (lcc.id_ka or 0.0) * lcc.rated_kv * poles


def _setting(lcc: Row, mode: int, poles: int) -> float:
    """The size of SETVL for one pole. A blocked line does not say which unit it has; MW is read."""
    return lcc.id_ka * 1e3 if mode == _CURRENT_ORDER else _order_mw(lcc, poles) / poles


def add_network(grid: Grid, network: DcNetwork) -> bool:
    """False if PSS/E has no record for it."""
    lccs, roles = network.lccs, {lcc.role for lcc in network.lccs}
    if network.vscs or network.others or len(roles) < 2:
        return False
    if network.is_point_to_point and lccs[0].id not in grid.source["ntermdcconv"]:
        runs = network.is_whole and all(map(grid.runs, lccs))
        runs = _fit_controls(grid, lccs, runs)
        rectifier, inverter = sorted(lccs, key=lambda lcc: lcc.role == "inverter")
        name = network.link_name("rectifier", "inverter")
        _add_two_terminal(grid, name, rectifier, inverter, network.r_ohm, network.poles, runs)
        return True
    running = list(filter(grid.runs, lccs))
    members = running if running else lccs
    is_own_terminal = len({lcc.bus for lcc in members}) == len({lcc.dc_bus for lcc in members}) == len(members)
    if not (network.is_whole and is_own_terminal and {lcc.role for lcc in members} == roles):
        return False
    for lcc in lccs:
        if running and not grid.runs(lcc):
            grid.notes.add(
                "lcc", lcc.id, "one converter of a multi-terminal line cannot be out of service; it is left out"
            )
    _add_multi_terminal(grid, network, members, _fit_controls(grid, members, bool(running)))
    return True


def _fit_controls(grid: Grid, lccs: list[Row], runs: bool) -> bool:
    """Leaves one inverter without an order, and the others with one kind of order. Returns whether the link runs."""
    setters, ordered = [lcc for lcc in lccs if not _has_order(lcc)], list(filter(_has_order, lccs))
    is_as_in_psse = [lcc.role for lcc in setters] == ["inverter"] and len({lcc.p_mw is None for lcc in ordered}) == 1
    if len(lccs) > 2:
        is_as_in_psse &= not any(lcc.compounding_ohm or lcc.order_dc_bus for lcc in lccs)
    if is_as_in_psse:
        for lcc in ordered:
            if _angle(lcc) is not None:
                _lock_tap(grid, lcc, runs)
        return runs
    states = [grid.solved("lcc", lcc, "its state") for lcc in lccs] if runs else []
    runs = runs and all(state.mode != "blocked" for state in states)
    holder = next(lcc for lcc in setters + ordered if lcc.role == "inverter")
    for n, lcc in enumerate(lccs):
        p_mw, vd_kv = (abs(states[n].p_dc_mw), states[n].vd_kv) if runs else (_order_mw(lcc, 1), lcc.rated_kv)
        if runs:
            solved_deg = states[n].gamma_deg if lcc.role == "inverter" else states[n].alpha_deg
            lcc.tap, lcc.angle_min_deg = states[n].tap, min(given(lcc.angle_min_deg, _LEAST_DEG[lcc.role]), solved_deg)
        lcc.id_ka = lcc.alpha_deg = lcc.gamma_deg = lcc.order_dc_bus = None
        lcc.p_mw, lcc.vd_kv, lcc.compounding_ohm = (None, vd_kv, 0.0) if lcc is holder else (p_mw, None, 0.0)
        message = "in PSS/E one inverter holds the DC voltage and the others have orders; the solved ones are written"
        grid.notes.add("lcc", lcc.id, message)
    return runs


def _lock_tap(grid: Grid, lcc: Row, runs: bool) -> None:
    """For a converter whose tap meets an angle beside its order."""
    angle = _angle(lcc)
    if runs:
        lcc.tap = grid.solved("lcc", lcc, "its tap").tap
    lcc.angle_min_deg = given(lcc.angle_min_deg, min(_LEAST_DEG[lcc.role], given(angle, 0.0)))
    lcc.angle_max_deg, lcc.alpha_deg, lcc.gamma_deg = given(lcc.angle_max_deg, angle), None, None
    grid.notes.add("lcc", lcc.id, "its solved tap is written, which moves again only when taps are adjusted")


def add_alone(grid: Grid, lcc: Row, poles: int = 1) -> None:
    """A converter with no DC network that PSS/E can take gets a far end that is never at a limit."""
    runs = grid.runs(lcc)
    if lcc.dc_bus is None:
        message = "a DC line needs two ends, so it gets a far converter on a new swing bus, in an island of its own"
        grid.notes.add("lcc", lcc.id, message)
    else:
        runs = _hold_solved_state(grid, lcc, runs)
    solved = grid.solved_if_possible("lcc", lcc) if runs else None
    vd_kv = solved.vd_kv if solved and solved.vd_kv > 0 else lcc.rated_kv
    id_ka = given(lcc.id_ka, _order_mw(lcc, poles) / poles / vd_kv)
    machine = add_swing_bus(grid, f"{lcc.id} far", lcc.bus)
    machine.p_mw = runs * vd_kv * id_ka * poles * (1 if lcc.role == "inverter" else -1)
    far = Row(**vars(lcc))
    far.bus, far.role = machine.bus, "rectifier" if lcc.role == "inverter" else "inverter"
    far.alpha_deg = far.gamma_deg = far.vd_kv = far.angle_min_deg = far.angle_max_deg = far.id = None
    far.tap = far.tap_min = far.tap_max = 1.0
    far.rc_ohm = far.xcap_ohm = far.compounding_ohm = 0.0
    highest_kv = max(vd_kv, lcc.rated_kv, lcc.vd_kv or 0.0)
    if lcc.role == "inverter":
        rectifier, inverter = far, lcc
        lcc.compounding_ohm = 0.0
    else:
        rectifier, inverter = lcc, far
        far.vd_kv = _rectifier_alone(grid, lcc, vd_kv, runs)
        highest_kv = far.vd_kv
    bridge_kv = highest_kv / lcc.bridges + 3 / math.pi * lcc.xc_ohm * id_ka
    far.valve_kv = bridge_kv / (3 * math.sqrt(2) / math.pi * math.cos(math.radians(_FAR_END_DEG)))
    _add_two_terminal(grid, lcc.id, rectifier, inverter, 0.0, poles, runs)


def _hold_solved_state(grid: Grid, lcc: Row, runs: bool) -> bool:
    state = grid.solved("lcc", lcc, "its state") if runs else None
    if state is None or state.mode == "blocked":
        lcc.id_ka = None if lcc.p_mw is not None else lcc.id_ka or 0.0
        return False
    lcc.id_ka, lcc.p_mw, lcc.vd_kv, lcc.order_dc_bus = abs(state.id_ka), None, None, None
    lcc.tap, lcc.alpha_deg, lcc.gamma_deg = state.tap, state.alpha_deg, state.gamma_deg
    return True


def _rectifier_alone(grid: Grid, lcc: Row, vd_kv: float, runs: bool) -> float:
    """Returns the far end's schedule. Where that is out of reach, the rectifier stays at its least angle."""
    if lcc.vd_kv is not None:
        _lock_tap(grid, lcc, runs)
        return vd_kv if runs else lcc.vd_kv
    lcc.angle_min_deg, lcc.margin_pu = lcc.alpha_deg, 0.0
    lcc.tap_min = lcc.tap_max = lcc.tap
    lcc.alpha_deg = None
    return vd_kv * _HEADROOM


def _pole_names(grid: Grid, section: str, name: str, lccs: list[Row], poles: int) -> list[tuple[str, str]]:
    if poles == 1:
        return [grid.link_names.take(section, name)]
    for lcc in filter(lambda row: row.id, lccs):
        grid.notes.add("lcc", lcc.id, "a bipole is written as two DC lines, each with half of its power")
    return [grid.link_names.take(section, f"{name[:9]} P{pole}") for pole in (1, 2)]


def _schedule_kv(grid: Grid, inverter: Row, is_as_read: bool, runs: bool) -> float:
    """VSCHD. An inverter that holds only its angle needs one that it does not pass; else its tap must meet it."""
    holds_angle = inverter.gamma_deg is not None
    has_use = holds_angle and runs and (inverter.vd_kv is not None or not is_as_read)
    solved = grid.solved_if_possible("lcc", inverter) if has_use else None
    if solved and solved.mode != "blocked":
        inverter.tap = solved.tap
    return given(inverter.vd_kv, max(inverter.rated_kv, solved.vd_kv if solved else 0.0))


def _bridges(grid: Grid, lcc: Row, as_read_kv: float | None) -> Record:
    """The fields that both kinds of record have for a converter, by their two-terminal names."""
    angle, primary_kv = _angle(lcc), as_read_kv or grid.kv(lcc.bus) or lcc.valve_kv
    least = given(angle, given(lcc.angle_min_deg, _LEAST_DEG[lcc.role]))
    # Equal limits say that the angle is held, so a band must not shrink to that.
    most = given(angle, max(given(lcc.angle_max_deg, _WIDEST_DEG), least + 1e-3))
    low, high = given(lcc.tap_min, min(_TAP_RANGE[0], lcc.tap)), given(lcc.tap_max, max(_TAP_RANGE[1], lcc.tap))
    if (lcc.vd_kv if angle is not None else lcc.angle_max_deg) is None:  # the tap has nothing to aim for
        low = high = lcc.tap
    return {
        "ip": grid.number(lcc.bus),
        "nb": int(lcc.bridges),
        "anmx": most,
        "anmn": least,
        "rc": lcc.rc_ohm,
        "xc": lcc.xc_ohm,
        "ebas": primary_kv,
        "tr": lcc.valve_kv / primary_kv,
        "tap": lcc.tap,
        "tmx": high,
        "tmn": low,
        "stp": lcc.tap_step or _FINEST_STEP,
    }


def _note_rating(grid: Grid, lcc: Row, order_mw: float, kv: float) -> None:
    is_as_read = math.isclose(lcc.rated_mw, order_mw or grid.base_mva) and math.isclose(lcc.rated_kv, kv)
    if lcc.id and not is_as_read:
        message = "a file has no rated_mw or rated_kv; the order and the scheduled voltage are read in their place"
        grid.notes.add("lcc", lcc.id, message, (lcc.rated_mw, lcc.rated_kv))


def _add_two_terminal(
    grid: Grid, name: str, rectifier: Row, inverter: Row, r_ohm: float, poles: int, runs: bool
) -> None:
    mode = _BLOCKED if not runs else _POWER_ORDER if rectifier.p_mw is not None else _CURRENT_ORDER
    as_read = grid.source["twotermdc"].get(name, {})
    kv = _schedule_kv(grid, inverter, bool(as_read), runs)
    is_metered_at_inverter = mode == _POWER_ORDER and rectifier.order_dc_bus not in (None, rectifier.dc_bus)
    record = {
        "mdc": mode,
        "rdc": r_ohm,
        "setvl": _setting(rectifier, mode, poles) * (-1 if is_metered_at_inverter else 1),
        "vschd": kv,
        "vcmod": rectifier.vd_switch_kv or 0.0,
        "rcomp": inverter.compounding_ohm,
        "delti": rectifier.margin_pu,
    }
    for end, lcc in (("r", rectifier), ("i", inverter)):
        fields = _bridges(grid, lcc, as_read.get(f"ebas{end}")) | {"xcap": lcc.xcap_ohm}
        record |= {field + end: value for field, value in fields.items()}
        _note_rating(grid, lcc, _order_mw(rectifier, poles) / poles, kv)
    for pole, (key, written) in enumerate(_pole_names(grid, "twotermdc", name, [rectifier, inverter], poles)):
        grid.document["twotermdc"][key] = record | {"name": written}
        if not pole:
            rectifier.written_as, inverter.written_as = (key, "r"), (key, "i")


def name_serving_transformers(grid: Grid) -> None:
    """IF, IT and ID. A multi-terminal line has no such fields: there, COD 4 at the converter's bus says it."""
    for link in grid.document["twotermdc"].values():
        link |= dict.fromkeys(("ifr", "itr", "ifi", "iti"), 0)
    for served, units in grouped(grid.rows("transformer"), "serves").items():
        if served is not None and hasattr(grid["lcc"][served], "written_as"):
            (key, end), unit = grid["lcc"][served].written_as, units[0]
            fields = {"if": grid.number(unit.from_bus), "it": grid.number(unit.to_bus), "id": unit.ckt}
            grid.document["twotermdc"][key] |= {field + end: value for field, value in fields.items()}
            for other in units[1:]:
                grid.notes.add(
                    "transformer", other.id, "a converter names one transformer, so this tap stays as stored"
                )


def _add_multi_terminal(grid: Grid, network: DcNetwork, lccs: list[Row], runs: bool) -> None:
    [holder] = [lcc for lcc in lccs if not _has_order(lcc)]
    ordered, poles, name = list(filter(_has_order, lccs)), network.poles, network.link_name()
    mode = _BLOCKED if not runs else _POWER_ORDER if ordered[0].p_mw is not None else _CURRENT_ORDER
    as_read = grid.source["ntermdcconv"]
    if known := [as_read[lcc.id]["name"] for lcc in lccs if lcc.id in as_read]:
        name = known[0]
    kv = _schedule_kv(grid, holder, holder.id in as_read, runs)
    if holder.gamma_deg is not None and holder.vd_kv is not None:
        grid.notes.add("lcc", holder.id, "its solved tap is written, which moves again only when taps are adjusted")
    numbers, ac_bus = _dc_bus_numbers(network), {lcc.dc_bus: grid.number(lcc.bus) for lcc in lccs}
    for pole, (key, written) in enumerate(_pole_names(grid, "ntermdc", name, lccs, poles)):
        own, mark = {"name": written}, " P2" * pole
        switch_kv = max(lcc.vd_switch_kv or 0.0 for lcc in ordered)
        grid.document["ntermdc"][key] = own | {"mdc": mode, "vconv": grid.number(holder.bus), "vcmod": switch_kv}
        for lcc in lccs:
            fields = _bridges(grid, lcc, as_read.get(lcc.id, {}).get("ebas"))
            setting = kv if lcc is holder else _setting(lcc, mode, poles) * (-1 if lcc.role == "inverter" else 1)
            record = {_MULTI_TERMINAL_FIELDS[field]: value for field, value in fields.items()}
            grid.document["ntermdcconv"][lcc.id + mark] = own | record | {"setvl": setting, "marg": lcc.margin_pu}
            _note_rating(grid, lcc, _order_mw(lcc, poles) / poles, kv)
            if lcc.xcap_ohm:
                grid.notes.add("lcc", lcc.id, "a multi-terminal line has no XCAP, so its capacitor is left out")
        for bus in network.buses:
            fields = {"idc": numbers[bus.id], "ib": ac_bus.get(bus.id, 0), "dcname": bus.name or ""}
            grid.document["ntermdcbus"][bus.id + mark] = own | fields
        circuits: dict[frozenset[str], int] = {}
        for line in network.lines:
            pair = frozenset((line.from_bus, line.to_bus))
            circuits[pair] = circuits.get(pair, 0) + 1
            ends = {"idc": numbers[line.from_bus], "jdc": numbers[line.to_bus], "dcckt": str(circuits[pair])}
            grid.document["ntermdclink"][line.id + mark] = own | ends | {"rdc": line.r_ohm}


def _dc_bus_numbers(network: DcNetwork) -> dict[str, int]:
    """From 1 up, as PSS/E needs them, and in the order of the numbers that they had."""

    def old_number(bus: Row) -> int:
        return int(found[1]) if (found := re.search(r"-dc([0-9]{1,6})$", bus.id)) else 10**6

    return {bus.id: n for n, bus in enumerate(sorted(network.buses, key=old_number), start=1)}
