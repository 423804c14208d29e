"""Induction machines, each reduced to one cage.

At a small slip s, two cages R1/s + jX1 and R2/s + jX2 in parallel, behind X3, are r/s + jx with
r = R1·R2 / (R1 + R2) and x = X3 + (X1·R2² + X2·R1²) / (R1 + R2)².
"""

from qss.formats.raw.draft import Draft
from qss.formats.raw.layouts import Record

_SHAFT_POWER = 1  # PCODE and BCODE
_CUSTOM_DESIGN = 0  # DCODE
_NO_CAGE = 999
_ASSUMED_CIRCUIT = {
    "stator_r_pu": 0.007,
    "stator_x_pu": 0.09,
    "magnetising_x_pu": 2.35,
    "rotor_r_pu": 0.04,
    "rotor_x_pu": 0.047,
}


def add_induction_machines(draft: Draft) -> None:
    for machine in draft.records["induction machine"]:
        name = draft.new_id("induction machine", machine, machine["I"], machine["ID"])
        rated_kv = machine["RATEKV"] or None
        if rated_kv and not draft.kv(machine["I"]):
            draft.note(machine, name, "the bus has no base kV, so RATEKV is taken to equal it")
            rated_kv = None
        draft.add(
            "induction_machine",
            name,
            machine,
            name=machine.get("NAME"),
            bus=draft.bus(machine, "I"),
            p_mw=machine["PSET"],
            p_side="shaft" if machine["PCODE"] == _SHAFT_POWER else "electrical",
            rated_mva=machine["MBASE"] or draft.base_mva,
            rated_kv=rated_kv,
            in_service=machine["STAT"] == 1,
            **_circuit(draft, machine, name),
            **draft.own_area_and_zone(machine),
        )


def _circuit(draft: Draft, machine: Record, name: str) -> dict[str, float]:
    def note(message: str) -> None:
        if machine["STAT"]:
            draft.note(machine, name, message)

    cages = [(machine[r], machine[x]) for r, x in (("R1", "X1"), ("R2", "X2"))]
    cages = [(r, x) for r, x in cages if 0 < r < _NO_CAGE and x < _NO_CAGE]
    if not cages:
        note(
            "an induction machine has no circuit in the file, so its Q rests on an assumed one: "
            "stator 0.007 + j0.09, magnetising 2.35, rotor 0.04 + j0.047 pu; give RA to X3"
        )
        return _ASSUMED_CIRCUIT
    if machine["DCODE"] != _CUSTOM_DESIGN:
        note("an induction machine names a standard design (DCODE), but the circuit in its record is used")
    if machine["BCODE"] == _SHAFT_POWER:
        note("MBASE is a shaft power in MW (BCODE 1); the circuit is taken to stand on as many MVA")
    if machine["SE1"] or machine["SE2"]:
        note("the saturation of an induction machine (SE1, SE2) is ignored")
    if any(machine[term] is not None for term in "ABDE"):
        note("the torque law of an induction machine (A, B, D, E) is ignored; its power stays at PSET")
    r, x = cages[0]
    if len(cages) == 2:
        r2, x2 = cages[1]
        r, x = r * r2 / (r + r2), (x * r2**2 + x2 * r**2) / (r + r2) ** 2
    return {
        "stator_r_pu": machine["RA"],
        "stator_x_pu": machine["XA"],
        "magnetising_x_pu": machine["XM"],
        "rotor_r_pu": r,
        "rotor_x_pu": machine["X3"] + x,
    }
