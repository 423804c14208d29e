"""Voltage-source converters, as VSC DC lines.

A record has no station and no poles. P and Q stand at the AC bus, so the station's loss joins the converter's; and a
bipole is one circuit of twice the voltage and twice the resistance.
"""

import math

from qss.formats.raw_writer.dc import DcNetwork
from qss.formats.raw_writer.document import Record
from qss.formats.raw_writer.grid import Grid, Row, given
from qss.formats.raw_writer.network import NO_Q_LIMIT_MVAR
from qss.formats.raw_writer.regulation import regulates
from qss.formats.raw_writer.stand_ins import add_swing_bus

_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # TYPE
_HOLDS_AC_VOLTAGE, _HOLDS_POWER_FACTOR = 1, 2  # MODE
_STATION = ("transformer_r_pu", "transformer_x_pu", "filter_b_pu", "reactor_r_pu", "reactor_x_pu")
_OTHER_LOSSES = ("loss_kv", "loss_rectifier_ohm", "loss_inverter_ohm", "loss_dc_ohm", "loss_dc_us")
_MARGIN = 1.001
_LEAST_DC_KV = 100.0  # for a far end, where nothing says more


def _has_station(vsc: Row) -> bool:
    return vsc.transformer_ratio != 1 or any(getattr(vsc, field) for field in _STATION)


def _has_other_losses(vsc: Row) -> bool:
    return _has_station(vsc) or any(getattr(vsc, field) for field in _OTHER_LOSSES)


def _has_any_loss(vsc: Row) -> bool:
    return _has_other_losses(vsc) or bool(vsc.loss_mw or vsc.loss_dc_kv or vsc.loss_min_mw)


def fit_controls(grid: Grid) -> None:
    """Leaves each VSC with a control of its AC side that PSS/E has, and with its current limit at its bus."""
    for vsc in grid.rows("vsc"):
        runs = grid.runs(vsc)
        vsc.bus_ka_kv = (vsc.i_max_ka or 0.0) * given(vsc.converter_kv, grid.kv(vsc.bus))  # the limit, times the kV
        if vsc.dc_control == "slack":
            _replace_slack(grid, vsc, runs)
        elif vsc.ac_control == "droop":
            vsc.ac_control, vsc.q_mvar = "q", grid.solved("vsc", vsc, "its Q").q_mvar if runs else vsc.q_mvar
            grid.notes.add("vsc", vsc.id, "PSS/E has no Q–V droop for it; its solved Q is written, fixed")
        elif vsc.ac_control == "q":
            vsc.q_mvar = min(max(vsc.q_mvar, given(vsc.q_min_mvar, -math.inf)), given(vsc.q_max_mvar, math.inf))
        elif vsc.ac_control == "power_factor" and (vsc.q_min_mvar, vsc.q_max_mvar) != (None, None):
            grid.notes.add("vsc", vsc.id, "a power factor has no Q limits in PSS/E; one that binds is written as its Q")
            if runs and (solved := grid.solved("vsc", vsc, "its Q")).mode.endswith("limit"):
                vsc.ac_control, vsc.q_mvar = "q", solved.q_mvar
        has_fixed_q = vsc.ac_control == "q" and vsc.q_mvar and (vsc.rated_mva or vsc.i_max_ka)
        if runs and (has_fixed_q or (vsc.i_max_ka and _has_station(vsc))):
            _keep_within_ratings(grid, vsc)


def _replace_slack(grid: Grid, vsc: Row, runs: bool) -> None:
    kind = "grid_following" if vsc.x_subtransient_pu is None else "synchronous"
    figures = {"v_pu": vsc.v_pu, "rated_mva": vsc.rated_mva, "x_subtransient_pu": vsc.x_subtransient_pu, "kind": kind}
    machine = grid.add("generator", vsc.id, bus=vsc.bus, slack=True, in_service=runs, **figures)
    if runs:
        solved = grid.solved("vsc", vsc, "the power of a VSC that forms its island")
        vsc.p_mw, vsc.q_mvar = solved.p_mw, solved.q_mvar
        machine.v_pu = grid.solved("bus", grid["bus"][vsc.bus], "its voltage").v_pu or vsc.v_pu
    vsc.dc_control, vsc.p_side, vsc.ac_control = "power", "ac", "q"
    message = "a VSC cannot form an island in PSS/E; it holds its solved P and Q, beside an idle swing machine"
    grid.notes.add("vsc", vsc.id, message)


def _keep_within_ratings(grid: Grid, vsc: Row) -> None:
    """A fixed Q cannot give way to a rating, and a station makes the current at the bus differ from the converter's."""
    solved, bus = grid.solved_if_possible("vsc", vsc), grid.solved_if_possible("bus", grid["bus"][vsc.bus])
    if not (solved and bus and bus.v_pu):
        return
    if solved.mode.endswith("limit") and (vsc.ac_control == "q" or solved.i_ka >= vsc.i_max_ka * (1 - 1e-7)):
        vsc.ac_control, vsc.q_mvar = "q", solved.q_mvar
        grid.notes.add("vsc", vsc.id, "it is at a limit, so its solved Q is written, fixed")
    mva = math.hypot(solved.p_mw, solved.q_mvar) * _MARGIN
    message = "its rating is raised to 0.1 % above its solved loading, which the record could not carry otherwise"
    if 0 < vsc.bus_ka_kv < (needed := mva / (math.sqrt(3) * bus.v_pu)):
        vsc.bus_ka_kv = needed
        grid.notes.add("vsc", vsc.id, message)
    if vsc.ac_control == "q" and vsc.rated_mva and vsc.rated_mva < mva:
        vsc.rated_mva = mva
        grid.notes.add("vsc", vsc.id, message)


def add_network(grid: Grid, network: DcNetwork) -> bool:
    """False if PSS/E has no record for it."""
    vscs = network.vscs
    if not network.is_point_to_point or all(vsc.dc_control == "power" for vsc in vscs):
        return False
    runs = network.is_whole and all(map(grid.runs, vscs))
    if not runs and any(map(grid.runs, vscs)) and not _is_blocked(grid, network):
        return False
    holder = min(vscs, key=lambda vsc: ("voltage", "droop", "power").index(vsc.dc_control))
    record = {"mdc": int(runs), "rdc": network.r_ohm * network.poles}
    key, name = grid.link_names.take("vscdc", network.link_name("1", "2"))
    for end, vsc in enumerate(vscs, start=1):
        if vsc.dc_control == "droop" or (vsc.dc_control == "voltage" and vsc is not holder):
            message = "in PSS/E one end holds the DC voltage and the other its power; the solved ones are written"
            grid.notes.add("vsc", vsc.id, message)
        fields = _holding_voltage(grid, vsc, network.poles, runs) if vsc is holder else _holding_power(grid, vsc, runs)
        fields |= _converter(grid, vsc, fields, runs) | _losses(grid, vsc, network.poles, runs)
        record |= {f"{field}{end}": value for field, value in fields.items()}
        vsc.written_as = "vscdc", name
    grid.document["vscdc"][key] = record | {"name": name}
    return True


def _is_blocked(grid: Grid, network: DcNetwork) -> bool:
    """Of a link that is not whole. An end that holds the DC voltage may still run, as a STATCOM."""
    running = [vsc for vsc in network.vscs if grid.runs(vsc) and vsc.dc_control != "power"]
    return all(grid.solved("vsc", vsc, "its state").mode == "blocked" for vsc in running)


def add_alone(grid: Grid, vsc: Row) -> None:
    """A converter with no DC network that PSS/E can take gets a far end without loss, which holds the DC voltage."""
    runs = grid.runs(vsc)
    if vsc.dc_bus is None:
        message = "a DC line needs two ends, so it gets a far converter on a new swing bus, in an island of its own"
        grid.notes.add("vsc", vsc.id, message)
        poles, kv = 1, vsc.vd_kv or max(2 * grid.kv(vsc.bus), _LEAST_DC_KV)
    else:
        runs = runs and grid.solved("vsc", vsc, "its power").mode != "blocked"
        poles, kv = int(grid["dc_bus"][vsc.dc_bus].poles), grid["dc_bus"][vsc.dc_bus].kv
    near = _holding_power(grid, vsc, runs)
    near |= _converter(grid, vsc, near, runs) | _losses(grid, vsc, poles, runs)
    machine = add_swing_bus(grid, f"{vsc.id} far", vsc.bus)
    machine.p_mw = runs * (near["dcset"] + near["aloss"] / 1e3)
    far = {"ibus": grid.number(machine.bus), "type": _HOLDS_DC_VOLTAGE, "dcset": kv * poles}
    far |= {"mode": _HOLDS_POWER_FACTOR, "acset": 1.0}
    key, name = grid.link_names.take("vscdc", vsc.id)
    ends = {f"{field}{end}": value for end, fields in ((1, near), (2, far)) for field, value in fields.items()}
    grid.document["vscdc"][key] = {"name": name, "mdc": int(runs), "rdc": 0.0} | ends
    vsc.written_as = "vscdc", name


def _holding_voltage(grid: Grid, vsc: Row, poles: int, runs: bool) -> Record:
    kv = grid.solved("vsc", vsc, "its DC voltage").vd_kv if runs and vsc.dc_control == "droop" else 0.0
    return {"type": _HOLDS_DC_VOLTAGE, "dcset": (kv or vsc.vd_kv) * poles}


def _holding_power(grid: Grid, vsc: Row, runs: bool) -> Record:
    is_metered_elsewhere = vsc.p_side != "ac" and _has_any_loss(vsc)
    if is_metered_elsewhere:
        grid.notes.add("vsc", vsc.id, "PSS/E meters its order at the AC bus, so the solved power there is written")
    needs_point = runs and (vsc.dc_control != "power" or is_metered_elsewhere)
    return {"type": _HOLDS_POWER, "dcset": grid.solved("vsc", vsc, "its power").p_mw if needs_point else vsc.p_mw}


def _converter(grid: Grid, vsc: Row, active: Record, runs: bool) -> Record:
    kv = grid.kv(vsc.bus)
    if vsc.bus_ka_kv and not kv and vsc.converter_kv:
        grid.notes.add("vsc", vsc.id, "i_max_ka is left out, as its bus has no kv")
    amperes = 1e3 * (vsc.bus_ka_kv / kv if kv else 0.0 if vsc.converter_kv else vsc.i_max_ka or 0.0)
    p_mw = active["dcset"] if active["type"] == _HOLDS_POWER else 0.0
    return {"ibus": grid.number(vsc.bus), "smax": vsc.rated_mva or 0.0, "imax": amperes} | _reactive(
        grid, vsc, p_mw, runs
    )


def _reactive(grid: Grid, vsc: Row, p_mw: float, runs: bool) -> Record:
    """A fixed Q is a power factor if P is fixed too, and else a voltage control between equal limits."""
    if regulates(vsc):
        limits = {"maxq": given(vsc.q_max_mvar, NO_Q_LIMIT_MVAR), "minq": given(vsc.q_min_mvar, -NO_Q_LIMIT_MVAR)}
        remote = {"vsreg": grid.number(vsc.regulated_bus), "rmpct": vsc.rmpct}
        return {"mode": _HOLDS_AC_VOLTAGE, "acset": vsc.v_pu} | limits | remote
    if vsc.ac_control == "power_factor":
        return {"mode": _HOLDS_POWER_FACTOR, "acset": vsc.power_factor}
    if not vsc.q_mvar:
        return {"mode": _HOLDS_POWER_FACTOR, "acset": 1.0}
    if abs(p_mw) > 1e-3 * abs(vsc.q_mvar):
        grid.notes.add("vsc", vsc.id, "PSS/E has no order of Q for it; the power factor that gives this Q is written")
        return {
            "mode": _HOLDS_POWER_FACTOR,
            "acset": math.cos(math.atan(vsc.q_mvar / p_mw)) * math.copysign(1, vsc.q_mvar * p_mw),
        }
    grid.notes.add(
        "vsc", vsc.id, "PSS/E has no order of Q for it; a voltage control with both limits at that Q is written"
    )
    return {
        "mode": _HOLDS_AC_VOLTAGE,
        "acset": _idle_set_point(grid, vsc, runs),
        "maxq": vsc.q_mvar,
        "minq": vsc.q_mvar,
    }


def _idle_set_point(grid: Grid, vsc: Row, runs: bool) -> float:
    """One that leaves the other regulators of its bus alone, and gives the same point with limits off."""
    if vsc.bus_set_point:
        return vsc.bus_set_point
    solved = grid.solved_if_possible("bus", grid["bus"][vsc.bus]) if runs else None
    return solved.v_pu if solved and solved.v_pu else vsc.v_pu


def _losses(grid: Grid, vsc: Row, poles: int, runs: bool) -> Record:
    """In kW, and in kW for each ampere of DC."""
    constant_mw, per_ka, least_mw = vsc.loss_mw, vsc.loss_dc_kv * poles, vsc.loss_min_mw
    if _has_other_losses(vsc):
        solved = grid.solved_if_possible("vsc", vsc) if runs else None
        if solved and solved.mode != "blocked":
            loss_mw, id_ka = max(solved.loss_mw, 0.0), abs(solved.id_ka)
            per_ka = min(per_ka, loss_mw / id_ka) if id_ka else per_ka
            constant_mw, least_mw = max(loss_mw - per_ka * id_ka, 0.0), min(least_mw, loss_mw)
        message = "PSS/E has no station and no loss by AC current; ALOSS is set to give the solved loss"
        grid.notes.add("vsc", vsc.id, message)
    return {"aloss": constant_mw * 1e3, "bloss": per_ka, "minloss": least_mw * 1e3}
