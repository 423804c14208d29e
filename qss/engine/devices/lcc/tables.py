"""The LCC's columns and modes."""

from qss.engine.jit import COMPLEX, FLAG, Index, Parameter, State, Table, Work
from qss.engine.system.columns import Injection, NodeIndex, Result, Running, Stamp, Unknown

MODES = ("current", "angle", "voltage", "least_angle", "current_margin", "power", "blocked")
# `Lcc.mode` is one of the first five. A result also tells an order of power from one of current.
ORDER, ANGLE, VOLTAGE, LEAST_ANGLE, TAKEOVER, POWER_ORDER, BLOCKED = range(len(MODES))
KEEPS_POWER, FELL, GUESSED = 0.0, 1.0, 2.0  # `Lcc.fallback`


class Lcc(Table):
    node = NodeIndex("Its AC node.")
    own = NodeIndex("Its own node: the unknowns are Id, and cos δ or, while the tap is free, 1/tap.")
    dc = NodeIndex("Its DC node; none if it stands alone.")
    meter = NodeIndex("The DC node whose voltage turns its order of power into a current.")
    inverter_dc = NodeIndex("The DC node of the LCC that sets its network's voltage, or else its own.")
    converter = Index("Its row in `Converter`.")
    filter = Index("The shunt that compensates it.")
    network = Index("A number that those on one DC network share.")
    adjuster = Index("What taps it to keep its angle in a band.")
    first_handover = Index("Where the orders that it can take over start in `Handover`, and the last one's end.")

    on = Running()
    sign = Parameter("1 for an inverter, −1 for a rectifier.")
    vd0 = Parameter("The no-load DC voltage at 1 pu and tap 1.")
    rx = Parameter("The drop of DC voltage for a unit of current, by commutation.")
    rr = Parameter("The same by resistance.")
    normal_mode = Parameter("ORDER, ANGLE or VOLTAGE: what it holds when it can.")
    order = Injection("Its current or its power.")
    orders_power = Parameter("Whether that is a power.", FLAG)
    margin = Parameter("The share of its order that is given up when another takes it over.")
    cos_set = Parameter("cos δ to hold; 0 if none is given.")
    cos_max = Parameter("cos δ at its least angle.")
    cos_critical = Parameter("cos γ at which commutation fails.")
    vd_set = Parameter("The DC voltage to hold.")
    vd_switch = Parameter("Below this, its order of power becomes one of current; 0 if never.")
    compounding = Parameter("Vd + compounding·Id is what is held.")
    tap_regulates = Parameter("Whether its tap meets a second target.", FLAG)
    tap_given = Parameter("The tap in the case.")
    tap_min = Parameter("Its lowest tap.")
    tap_max = Parameter("Its highest tap.")
    tap_step = Parameter("The step of its tap; 0 is continuous.")
    base_kv = Parameter("The DC voltage base.")
    base_ka = Parameter("The DC current base.")
    rated_kv = Parameter("Its rated DC voltage.")

    current = Unknown("Id.", at=own)
    cos = Unknown("cos δ.")
    inverse_tap = Unknown("1/tap, in which the equations are nearer to linear.")
    tap_free = State("Whether the tap is the unknown, in the place of the angle.", FLAG)
    mode = State("What it holds now.")
    cos_held = State("cos δ to hold in this mode.")
    holds_power = State("Whether `order` is a power now.", FLAG)
    fallback = State("KEEPS_POWER, FELL or GUESSED: whether and why `adjust=True` has made its order a current.")
    last_fallback = State("That before the last round.")
    filter_b = State("The susceptance at which its compensating shunt has settled; 0 until then.")
    switches = State("How often its mode has changed in this attempt.")

    node_node = Stamp(node, node)
    node_own = Stamp(node, own)
    own_node = Stamp(own, node)
    own_own = Stamp(own, own)
    own_dc = Stamp(own, dc)
    dc_own = Stamp(dc, own)
    own_meter = Stamp(own, meter)

    vd = Work("The DC voltage by the bridge's equation.")
    s = Work("What it injects at its AC bus.", COMPLEX)

    p_mw = Result("Injected at its AC bus.")
    q_mvar = Result("Injected at its AC bus, so negative.")
    vd_kv = Result("The DC voltage of one pole.")
    id_ka = Result("The DC current.")
    alpha_deg = Result("The firing angle.")
    gamma_deg = Result("The extinction angle.")
    mu_deg = Result("The overlap.")
    tap = Result("Where regulation left it.")
    reported_mode = Result("What it holds.", called="mode", labels=MODES)
    p_dc_mw = Result("Drawn from its DC side.")


class Imposed(Lcc):
    """While the currents of a station are imposed; see `imposed`."""

    locked = State("Whether it must keep its mode, as a pole of that station or on a DC network with one.", FLAG)
    first_current = State("A pole's current when that began.")
    bias = State("What has been added to the control that drives its current.")
    lacking = Work("What its current still lacks.")
    wanted = Work("The change of its current that the levers are to bring about.")


class Condition(Table):
    """Two for each pole of the largest station; see `imposed`."""

    move = Work("How far its lever must move.")
    power = Work("The change of the station's DC power for a unit of that.")


class ConditionPair(Table):
    effect = Work("A square matrix, row by row: the change in one condition for a unit of another's lever.")


class Handover(Table):
    """An LCC that holds an order, and the voltage-setting LCC that takes the order over when it cannot."""

    ordered = Index("The first one's row in `Lcc`.")
    ordered_own = NodeIndex("Its own node.")
    meter = NodeIndex("Its meter.")
    setter_own = NodeIndex("The second one's own node.")
    connected = Parameter("Whether they are on one DC network.", FLAG)
    setter_ordered = Stamp(setter_own, ordered_own)
    setter_meter = Stamp(setter_own, meter)
