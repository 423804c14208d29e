"""Machines. In PSS/E those at one bus form a plant, which has one set-point and one share of Q."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from qss.formats.raw.draft import GENERATOR_BUS, LOAD_BUS, SWING_BUS, Draft
from qss.formats.raw.layouts import Record
from qss.model.schema import ASSUMED_X_PU, is_placeholder

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4  # WMOD
_OPEN_CIRCUIT_PU = 99  # a ZX of 99, 999 or 9999 is how files keep an inverter from feeding a fault
_LEAST_X_PU, _USUAL_X_PU = 0.05, (0.1, 0.5)  # of a synchronous machine, on its own base


def add_generators(draft: Draft) -> None:
    machines = draft.records["generator"]
    running = [machine for machine in machines if machine["STAT"]]
    plants = {machine["I"]: machine for machine in running}  # the last machine speaks for its plant
    droops_off = {droop["NAME"] for droop in draft.records["voltage droop control"] if not droop["STATUS"]}
    plant_mva: dict[int, float] = defaultdict(float)
    for machine in filter(_regulates, running):
        plant_mva[machine["I"]] += machine["MBASE"] or draft.base_mva

    for machine in machines:
        number, mva = machine["I"], machine["MBASE"] or draft.base_mva
        name = draft.new_id("generator", machine, number, machine["ID"])
        bus_type, plant = draft.bus_type(number), plants.get(number, machine)
        fields = _reactive_power(draft, machine, name) | _active_range(draft, machine, name)
        fields |= _source_impedance(machine) | {"kind": _kind(machine)}
        if machine["STAT"] and bus_type != LOAD_BUS:
            for doubt in _doubts(machine, mva / draft.base_mva):
                draft.note(machine, name, doubt)
        if bus_type == SWING_BUS:
            fields |= {"control": "voltage", "slack": True, "angle_deg": draft.buses[number]["VA"]}
        elif bus_type == GENERATOR_BUS:
            fields["regulated_bus"] = draft.remote_bus(plant, "IREG", number)
            fields |= _without_range(draft, machine, name, fields)
        if machine["STAT"] and bus_type == LOAD_BUS:
            draft.note(machine, name, "a machine at a load bus (IDE 1) is out of service, as in PSS/E")
        elif machine["STAT"] and _setting(machine) != _setting(plant):
            draft.note(machine, name, "VS, IREG or RMPCT differs from the bus's last machine, which counts")
        if machine["STAT"] and machine.get("DROOPNAME") and machine["DROOPNAME"] not in droops_off:
            message = "voltage droop control is not modelled; the machine holds VS within QB to QT"
            draft.note(machine, name, f"{message}, so it may support the voltage more than it does in PSS/E")
        draft.add(
            "generator",
            name,
            machine,
            name=machine.get("NAME"),
            bus=draft.bus(machine, "I"),
            p_mw=machine["PG"],
            v_pu=plant["VS"] if machine["STAT"] else plant["VS"] or None,
            q_share=draft.q_share(plant, name) * mva / max(plant_mva[number], mva),
            rated_mva=mva,
            in_service=machine["STAT"] == 1 and bus_type != LOAD_BUS,
            **fields,
        )

    for number, bus in draft.buses.items():
        if bus["IDE"] == SWING_BUS and number not in plants:
            draft.note(bus, number, "a swing bus with no machine in service is a load bus")


def _setting(machine: Record) -> tuple[float, int, float]:
    return machine["VS"], machine["IREG"] or machine["I"], machine["RMPCT"]


def _regulates(machine: Record) -> bool:
    if machine["WMOD"] == _LIMITS_FROM_POWER_FACTOR:
        return machine["PG"] != 0 and abs(machine["WPF"]) < 1
    return machine["WMOD"] < _FIXED_POWER_FACTOR and machine["QT"] != machine["QB"]


def _reactive_power(draft: Draft, machine: Record, name: str) -> dict[str, Any]:
    mode, factor = machine["WMOD"], machine["WPF"]
    if mode == _INFEED:
        draft.note(machine, name, "an infeed machine (WMOD 4) is taken to inject its stored QG")
        return {"control": "q", "q_mvar": machine["QG"]}
    if mode < _LIMITS_FROM_POWER_FACTOR:
        return {"q_mvar": machine["QG"], **draft.q_limits(machine, name, "QB", "QT")}
    if not 0 < abs(factor) <= 1:
        draft.fault(machine, f"WPF is {factor:g}, expected a power factor of size up to 1, and not 0")
        return {}
    q_mvar = machine["PG"] * math.tan(math.acos(factor))
    if mode == _FIXED_POWER_FACTOR:
        return {"control": "q", "q_mvar": q_mvar}
    return {"q_mvar": machine["QG"], "q_min_mvar": -abs(q_mvar), "q_max_mvar": abs(q_mvar)}


def _without_range(draft: Draft, machine: Record, name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Equal limits are how a file says that a machine does not regulate, so they hold with limits off too."""
    if "q_max_mvar" not in fields or fields["q_min_mvar"] != fields["q_max_mvar"]:
        return {}
    if machine["STAT"]:
        message = "a machine with no reactive range is taken to inject its limit and hold no voltage"
        draft.note(machine, name, f"{message}, also when limits are off")
    return {"control": "q", "q_mvar": fields["q_max_mvar"]}


def _active_range(draft: Draft, machine: Record, name: str) -> dict[str, Any]:
    low, high = (None if is_placeholder(abs(machine[field])) else machine[field] for field in ("PB", "PT"))
    if low is not None and high is not None and low > high:
        draft.note(machine, name, "PB is above PT; they are swapped")
        low, high = high, low
    return {"p_min_mw": low, "p_max_mw": high}


def _kind(machine: Record) -> str:
    return "grid_following" if machine["WMOD"] or machine["ZX"] >= _OPEN_CIRCUIT_PU else "synchronous"


def _gives_reactance(machine: Record) -> bool:
    """0 + j1 is the format's default and no datum, but whoever entered a ZR meant the ZX beside it."""
    return bool(machine["ZX"] > 0 and (machine["ZX"] != 1 or machine["ZR"] > 0))


def _source_impedance(machine: Record) -> dict[str, Any]:
    """The machine and its step-up transformer as seen from the bus."""
    scale = (machine["GTAP"] or 1) ** 2 if machine["RT"] or machine["XT"] else 1
    r_pu = max(machine["ZR"] + machine["RT"], 0.0) * scale
    if _gives_reactance(machine) and machine["ZX"] + machine["XT"] > 0:
        return {"r_subtransient_pu": r_pu, "x_subtransient_pu": (machine["ZX"] + machine["XT"]) * scale}
    # X″ stays unset, so that studies warn. The tap scales what they assume, too.
    x_pu = max(machine["XT"], 0.0) * scale + ASSUMED_X_PU * (scale - 1)
    return {"r_subtransient_pu": r_pu, "x_step_up_pu": max(x_pu, 0.0)}


def _doubts(machine: Record, own_base_pu: float) -> Iterator[str]:
    """What a running machine's short-circuit power rests on, where its record looks odd."""
    if machine["WMOD"]:
        return
    if machine["ZX"] >= _OPEN_CIRCUIT_PU:
        yield f"a machine with a ZX of {_OPEN_CIRCUIT_PU} or more feeds no fault, so it is taken as grid-following"
        return
    if machine["XT"] < 0:
        yield "XT is negative; it lowers a given ZX, and so adds short-circuit power"
    if not _gives_reactance(machine) and is_placeholder(machine["MBASE"]):
        yield "MBASE is a placeholder and ZX is not given, so the short-circuit power is far too high; give both"
    if machine["ZX"] < _LEAST_X_PU and _USUAL_X_PU[0] <= machine["ZX"] * own_base_pu <= _USUAL_X_PU[1]:
        yield "ZX is read on MBASE, but looks as if it were on SBASE; the short-circuit power would then be too high"
    if machine["PT"] <= 0 and machine["PB"] < 0 and not is_placeholder(-machine["PB"]):
        yield (
            "a machine that can only draw power is taken as a synchronous motor, which feeds a fault; "
            'if it is a load, set its kind to "grid_following"'
        )
