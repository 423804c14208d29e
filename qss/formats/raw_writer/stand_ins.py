"""AC elements that PSS/E has no record for, replaced by some that give the same operating point."""

import cmath
import math

from qss.formats.raw_writer.grid import Components, Grid, Row, given

STIFF_X_PU = 1e-6  # of a machine that stands for an EMF, so that it adds nothing to the impedance before it
_COUPLER_PU = 1e-7
_LOAD_POWERS = ("p_mw", "q_mvar", "p_current_mw", "q_current_mvar", "p_impedance_mw", "q_impedance_mvar")


def impedance(grid: Grid, row: Row, bus: str) -> complex:
    """In per unit, from whichever form it is given in, but for the figures per km."""
    z_pu = complex(row.r_pu or 0, row.x_pu or 0)
    if row.r_ohm or row.x_ohm:
        z_pu += complex(row.r_ohm or 0, row.x_ohm or 0) * grid.base_mva / grid.kv(bus) ** 2
    if row.z_deg is not None:
        z_pu += cmath.rect(grid.base_mva / row.sc_mva if row.sc_mva else row.z_pu, math.radians(row.z_deg))
    return z_pu


def lines_to_per_unit(grid: Grid) -> None:
    """A line given per km becomes its exact π."""
    for line in grid.rows("line"):
        z_pu = impedance(grid, line, line.from_bus)
        if line.length_km is not None:
            z_base = grid.kv(line.from_bus) ** 2 / grid.base_mva
            z_pu = complex(line.r_ohm_per_km or 0, line.x_ohm_per_km) * line.length_km / z_base
            y_pu = 1e-6j * (line.b_us_per_km or 0) * line.length_km * z_base
            if angle := cmath.sqrt(z_pu * y_pu):
                z_pu, y_pu = z_pu * cmath.sinh(angle) / angle, y_pu * 2 * cmath.tanh(angle / 2) / angle
            line.g_pu, line.b_pu = line.g_pu + y_pu.real, line.b_pu + y_pu.imag
        line.r_pu, line.x_pu = z_pu.real, z_pu.imag


def add_swing_bus(grid: Grid, name: str, beside: str, v_pu: float = 1.0, angle_deg: float = 0.0) -> Row:
    """A new bus like another, which a stiff machine holds. Returns that machine."""
    like = grid["bus"][beside]
    place = {"kv": like.kv, "area": like.area, "zone": like.zone}
    bus = grid.add("bus", name, v_pu=v_pu, angle_deg=angle_deg, **place)
    return _add_swing_machine(grid, name, bus.id, v_pu, angle_deg)


def _add_swing_machine(grid: Grid, name: str, bus: str, v_pu: float, angle_deg: float) -> Row:
    held = {"slack": True, "v_pu": v_pu, "angle_deg": angle_deg}
    return grid.add("generator", name, bus=bus, x_subtransient_pu=STIFF_X_PU, rmpct=100.0, **held)


def replace_sources(grid: Grid) -> None:
    held: dict[str, float] = {}
    for source in grid.rows("source"):
        z_pu, v_pu = impedance(grid, source, source.bus), given(source.e_pu, source.bus_v_pu)
        is_ideal, runs = abs(z_pu) < _COUPLER_PU, grid.runs(source)
        if runs and (is_ideal or source.bus_v_pu):
            held[source.bus] = v_pu
        if is_ideal:
            machine = _add_swing_machine(grid, source.id, source.bus, v_pu, source.angle_deg)
            message = "an ideal source is written as the machine of a swing bus"
        else:
            angle_deg = source.angle_deg
            message = "it is written as a new swing bus at its EMF, and a branch of its impedance"
            if source.bus_v_pu and runs:
                solved = grid.solved("source", source, "the EMF that gives bus_v_pu")
                v_pu, angle_deg = solved.e_pu, solved.angle_deg
                message += "; that EMF is the solved one, and no longer follows bus_v_pu"
            machine = add_swing_bus(grid, f"{source.id} EMF", source.bus, v_pu, angle_deg)
            ends = {"from_bus": machine.bus, "to_bus": source.bus, "name": source.name}
            grid.add("line", source.id, r_pu=z_pu.real, x_pu=z_pu.imag, in_service=source.in_service, **ends)
            grid["bus"][machine.bus].in_service = runs
        machine.in_service, machine.source = source.in_service, source
        grid.notes.add("source", source.id, message)
    for unit in grid.rows("generator") + grid.rows("vsc"):  # a source comes before all that regulate its bus
        unit.v_pu = held.get(unit.regulated_bus or unit.bus, unit.v_pu)


def fix_filters(grid: Grid) -> None:
    for shunt in grid.rows("shunt"):
        if shunt.compensates is None:
            continue
        shunt.q_mvar = 0.0
        if shunt.in_service and grid.runs(grid["lcc"][shunt.compensates]):
            what = "the size of a filter that compensates"
            q_mvar, v_pu = (
                grid.solved("shunt", shunt, what).q_mvar,
                grid.solved("bus", grid["bus"][shunt.bus], what).v_pu,
            )
            shunt.q_mvar = q_mvar / v_pu**2 if v_pu else 0.0
        grid.notes.add("shunt", shunt.id, "a filter that compensates is written as a fixed shunt of its solved size")


def apply_slack_shares(grid: Grid) -> None:
    for machine in grid.rows("generator"):
        if machine.slack_share:
            if grid.runs(machine):
                machine.p_mw = grid.solved("generator", machine, "its share of the slack").p_mw
            message = "PSS/E has no slack_share; the solved power is written, and the swing bus takes any change"
            grid.notes.add("generator", machine.id, message)


def apply_load_scales(grid: Grid) -> None:
    scales = {area.id: area.load_scale for area in grid.rows("area") if area.in_service and area.load_scale != 1}
    for area in scales:
        grid.notes.add("area", area, "PSS/E has no load_scale; the loads and motors are written multiplied by it")
    loads = [(load, _LOAD_POWERS) for load in grid.rows("load") if load.kind == "load"]
    motors = [(motor, ("p_mw",)) for motor in grid.rows("induction_machine") if motor.p_mw > 0]
    for row, powers in loads + motors if scales else ():
        scale = scales.get(row.area or grid["bus"][row.bus].area, 1)
        vars(row).update({name: getattr(row, name) * scale for name in powers})


def give_islands_a_swing_bus(grid: Grid) -> None:
    """The machine that qss would choose: of those that hold a voltage, the one with most power."""
    buses, branches = grid["bus"], grid.rows("line") + grid.rows("transformer")
    closed = (
        row for row in branches if row.in_service and buses[row.from_bus].in_service and buses[row.to_bus].in_service
    )
    island, running = Components(closed), list(filter(grid.runs, grid.rows("generator")))
    has_slack = {island[machine.bus] for machine in running if machine.slack}
    for machine in sorted(running, key=lambda row: -row.p_mw):
        if machine.control == "voltage" and island[machine.bus] not in has_slack:
            machine.slack = True
            has_slack.add(island[machine.bus])
            grid.notes.add("generator", machine.id, "its island has no slack, so its bus is written as a swing bus")


def store_solution(grid: Grid, star_buses: list[Row]) -> None:
    """Where figures come from the solved point, the file stores all of that state, so that it agrees with itself."""
    if grid.point is None:
        return
    grid.notes.about_file("the case was solved for figures that PSS/E needs, so the file stores that solution")
    for bus in grid.rows("bus") + star_buses:
        if (solved := grid.solved_if_possible("bus", bus)) and solved.v_pu:
            bus.v_pu, bus.angle_deg = solved.v_pu, solved.angle_deg
    for machine in filter(grid.runs, grid.rows("generator")):
        element = ("source", machine.source) if hasattr(machine, "source") else ("generator", machine)
        if solved := grid.solved_if_possible(*element):
            machine.p_mw, machine.q_mvar = solved.p_mw, solved.q_mvar
            if element[0] == "source" and machine.bus != machine.source.bus:
                at_bus = complex(solved.p_mw, solved.q_mvar)
                current = abs(at_bus) / grid.base_mva / grid["bus"][machine.source.bus].v_pu
                at_emf = at_bus + impedance(grid, machine.source, machine.source.bus) * current**2 * grid.base_mva
                machine.p_mw, machine.q_mvar = at_emf.real, at_emf.imag
