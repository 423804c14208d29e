"""Machines. In PSS/E those at one bus form a plant, which has one set-point and one share of Q."""

import math
from collections import defaultdict
from typing import Any

from qss.formats.raw.draft import GENERATOR_BUS, LOAD_BUS, SWING_BUS, Draft
from qss.formats.raw.layouts import Record

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4  # WMOD


def add_generators(draft: Draft) -> None:
    machines = draft.records["generator"]
    running = [machine for machine in machines if machine["STAT"]]
    plants = {machine["I"]: machine for machine in running}  # the last machine speaks for its plant
    plant_mva: dict[int, float] = defaultdict(float)
    for machine in filter(_regulates, running):
        plant_mva[machine["I"]] += machine["MBASE"] or draft.base_mva

    for machine in machines:
        number, mva = machine["I"], machine["MBASE"] or draft.base_mva
        name = draft.new_id("generator", machine, number, machine["ID"])
        bus_type, plant = draft.bus_type(number), plants.get(number, machine)
        fields = _reactive_power(draft, machine, name) | _source_impedance(machine)
        if bus_type == SWING_BUS:
            fields |= {"control": "voltage", "slack": True, "angle_deg": draft.buses[number]["VA"]}
        elif bus_type == GENERATOR_BUS:
            fields["regulated_bus"] = draft.remote_bus(plant, "IREG", number)
            fields |= _without_range(draft, machine, name, fields)
        if machine["STAT"] and bus_type == LOAD_BUS:
            draft.note(machine, name, "a machine at a load bus (IDE 1) is out of service, as in PSS/E")
        elif machine["STAT"] and _setting(machine) != _setting(plant):
            draft.note(machine, name, "VS, IREG or RMPCT differs from the bus's last machine, which counts")
        draft.add(
            "generator",
            name,
            machine,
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


def _source_impedance(machine: Record) -> dict[str, Any]:
    """The machine and its step-up transformer as seen from the bus. ZX = 1 is a default, not a datum."""
    if machine["ZX"] == 1 or machine["ZX"] <= 0:
        return {}
    scale = (machine["GTAP"] or 1) ** 2 if machine["RT"] or machine["XT"] else 1
    return {
        "r_subtransient_pu": (machine["ZR"] + machine["RT"]) * scale,
        "x_subtransient_pu": (machine["ZX"] + machine["XT"]) * scale,
    }
