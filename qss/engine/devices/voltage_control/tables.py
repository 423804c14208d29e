"""The tables through which other devices take part in holding voltages."""

from typing import NamedTuple

from qss.engine.jit import (
    COMPLEX,
    FLAG,
    Baseline,
    Index,
    Lanes,
    Parameter,
    State,
    Table,
    Work,
    Ws,
    helper,
    one_if,
    spread,
    where,
)
from qss.engine.jit.arithmetic import by_sign
from qss.engine.system.columns import NodeIndex, RowSlots, Running, Stamp, Unknown
from qss.engine.system.elements import Array, Elements, Parameters
from qss.engine.system.nodes import Node
from qss.engine.system.status import NO_LIMIT, Run

AT_LOW, FREE, AT_HIGH = -1.0, 0.0, 1.0  # `Regulator.limit`


class HeldBus(Table):
    """An AC node whose voltage or angle something can hold."""

    node = NodeIndex("The AC node.")
    own = NodeIndex("Its control node, if it needs one: V = set-point, against `q_per_weight`.")
    first_regulator = Index("Where its regulators start in `regulator`, and the last one's end.")
    regulator = Index("The regulators of all, each one's in rising precedence.")
    remote = Index("The regulators of all that inject at another node.")
    first_slot = Index("Where its row starts in `row_slot`.")
    row_slot = RowSlots(node, first_slot)

    q_per_weight = Unknown("The reactive power that each free regulator adds, for a unit of its weight.", at=own)
    released = State("Whether its regulators keep their Q, for an index that disturbs this voltage.", FLAG)
    v_frozen = State("The set-point once the point is frozen.")
    turn_frozen = State("The angle held then, as a phasor of size 1.", COMPLEX)

    own_node = Stamp(own, node)
    own_own = Stamp(own, own)

    anchored = State("Whether an anchor holds it.", FLAG)
    earthed = Work("Whether that anchor is ideal, so that a fault elsewhere sees earth here.", FLAG)
    regulating = Work("Whether its regulators hold it.", FLAG)
    holds_angle = Work("Whether its angle's equation takes the place of its balance of P.", FLAG)
    holds_v = Work("Whether its voltage's equation takes the place of its balance of Q.", FLAG)
    base_holds_angle = Baseline(holds_angle)
    base_holds_v = Baseline(holds_v)
    q_weight = Work("The weight of its balance of Q in its second equation: 0 or 1, unless limits are smoothed.")
    v_weight = Work("The same of its voltage.")
    relieved = Work("Positive while shunts raise it for regulators that have run out, negative while they lower it.")
    v_set = Work("The set-point that counts.")
    turn = Work("The angle held, as a phasor of size 1.", COMPLEX)
    free_weight = Work("Of its active regulators that are not at a limit.")
    slack_weight = Work("Of the machines that hold its angle. They add theirs when they prepare.")
    surplus = State("The balance of power that was replaced; what holds the bus takes it.", COMPLEX)
    resharing = Work("Whether `share_out` acts.", FLAG)
    q_to_share = Work("The total that it shares out.")


class HeldNode(Node):
    held = Index("Its row in `HeldBus`.")


class Regulator(Table):
    """A generator or a VSC, as one of those that share the holding of a voltage."""

    node = NodeIndex("The AC node that it injects at.")
    regulated = NodeIndex("The AC node whose voltage it holds.")
    held = Index("That node's row in `HeldBus`.")
    has_own_node = Index("1 if its Q is an unknown of its own, else 0. The set-point of those without comes first.")

    on = Running()
    connected = Parameter("Whether it runs, and in the island of the bus that it regulates.", FLAG)
    regulates = Parameter("Whether it is set to hold the voltage.", FLAG)
    v_set = Parameter("Its set-point.")
    weight = Parameter("Its share among the regulators of one bus.")
    q_base = Parameter("Its Q before that share.")
    q_min = Parameter("Its lower limit, as stated.")
    q_max = Parameter("Its upper limit, as stated.")

    limit = State("AT_LOW, FREE or AT_HIGH.")
    switches = State("How often that has changed in this attempt.")
    keeps_q = State("Whether it has left the others to hold the voltage, for an index that disturbs its bus.", FLAG)
    kept_share = State("What it then gives beyond `q_base`; else 0.")

    active = Work("Whether it takes part now. Its device decides that when it prepares.", FLAG)
    has_no_range = Work("Whether it is a machine that can give only one Q. Its set-point then does not count.", FLAG)
    low = Work("Its lower limit as it applies now, from its device.")
    high = Work("The same of its upper limit.")


class Anchor(Table):
    """A source, as something that can fix the whole phasor of its bus. It comes before every regulator."""

    node = NodeIndex("Its AC node.")
    held = Index("That node's row in `HeldBus`.")

    on = Running()
    is_ideal = Parameter("Whether it has no impedance.", FLAG)
    chooses_emf = Parameter("Whether its EMF is chosen to put the bus at the set-point, until frozen.", FLAG)
    setpoint = Parameter("The phasor of the bus in either case; else that of the EMF.", COMPLEX)


def regulator_parameters(units: Elements, regulates: Array, q_base_mvar: Array) -> Parameters:
    base_mva = units.base_mva
    return {
        Run.has_remote: units.given("regulated_bus").any(),
        Regulator.regulates: regulates,
        Regulator.v_set: units["v_pu"],
        Regulator.weight: units.value("q_share", units.value("rated_mva", base_mva)) / base_mva,
        Regulator.q_base: q_base_mvar / base_mva,
        Regulator.q_min: units.value("q_min_mvar", -NO_LIMIT * base_mva) / base_mva,
        Regulator.q_max: units.value("q_max_mvar", NO_LIMIT * base_mva) / base_mva,
    }


@helper
def unshared_q(ws: Ws, r: int) -> Lanes:
    """The part of a regulator's reactive power that does not follow `q_per_weight`."""
    return Regulator(ws).q_base[r] + Regulator(ws).kept_share[r]


@helper
def ordered_q(ws: Ws, r: int) -> Lanes:
    """The reactive power asked of a regulator, before limits."""
    regulator = Regulator(ws)
    weight = one_if(regulator.active[r]) * regulator.weight[r]
    return unshared_q(ws, r) + weight * HeldBus(ws).q_per_weight[regulator.held[r]]


@helper
def given_q(ws: Ws, r: int) -> Lanes:
    """The same within its limits."""
    regulator = Regulator(ws)
    return by_sign(regulator.limit[r], regulator.low[r], ordered_q(ws, r), regulator.high[r])


@helper
def free_weight(ws: Ws, r: int) -> Lanes:
    """How much a regulator's Q moves with `q_per_weight`."""
    regulator = Regulator(ws)
    return where(regulator.active[r] & (regulator.limit[r] == FREE), regulator.weight[r], 0.0)


class Totals(NamedTuple):
    """The reactive power of all the active regulators of a bus."""

    q: Lanes
    least: Lanes
    most: Lanes
    free_weight: Lanes


@helper
def totals(ws: Ws, h: int) -> Totals:
    held, regulator = HeldBus(ws), Regulator(ws)
    q = least = most = weight = spread(ws, 0.0)
    for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
        r = held.regulator[at]
        active = one_if(regulator.active[r])
        q, weight = q + active * given_q(ws, r), weight + free_weight(ws, r)
        least, most = least + active * regulator.low[r], most + active * regulator.high[r]
    return Totals(q, least, most, weight)
