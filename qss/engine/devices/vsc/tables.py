"""The VSC's columns and modes."""

from qss.engine.jit import BLOCK, COMPLEX, Index, Lanes, Parameter, State, Table, Work, helper, one_if, where
from qss.engine.system.columns import Injection, NodeIndex, Result, Running, Stamp, Unknown

# Positions among the choices of the fields dc_control, p_side and ac_control.
DC_POWER, DC_VOLTAGE, DC_DROOP, FORMS_ISLAND = range(4)
AT_BUS, AT_CONVERTER, AT_DC = range(3)
AC_Q, AC_VOLTAGE, AC_DROOP, AC_POWER_FACTOR = range(4)

# A result's mode is its ac_control, or one of these.
DROOP_LOW, DROOP_HIGH, AT_Q_MAX, AT_Q_MIN, BLOCKED = range(4, 9)
MODES = (
    *("q", "voltage", "droop_dead_band", "power_factor"),
    *("droop_low", "droop_high", "q_max_limit", "q_min_limit", "blocked"),
)

BELOW, WITHIN, ABOVE = -1.0, 0.0, 1.0  # the segments of a law with a dead band
_CORNER = 1e-10  # a law changes segment only this far past a corner


class Vsc(Table):
    node = NodeIndex("Its AC node.")
    own = NodeIndex("Its own node.")
    dc = NodeIndex("Its DC node; none if it stands alone.")
    control = NodeIndex("The control node of the bus that it regulates.")
    converter = Index("Its row in `Converter`.")
    regulator = Index("Its row in `Regulator`.")
    leader = Index("An earlier VSC that holds the same DC voltage, or forms the same AC bus.")
    leader_own = NodeIndex("That one's own node.")
    leader_node = NodeIndex("That one's AC node.")

    on = Running()
    dc_mode = Parameter("What it holds by active power.")
    side = Parameter("Where that power is metered.")
    p_set = Injection("Its order of active power, towards the AC grid.")
    vd_set = Parameter("The DC voltage to hold, or the centre of its droop.")
    droop = Parameter("The rise of its power with the DC voltage.")
    dead_band = Parameter("That droop acts only this far from `vd_set`.")
    ac_mode = Parameter("What it holds by reactive power.")
    tan_phi = Parameter("Q/P at a fixed power factor.")
    v_low = Parameter("The bottom of the dead band of its Q–V droop.")
    v_high = Parameter("Its top.")
    slope_low = Parameter("dQ/dV below that band.")
    slope_high = Parameter("dQ/dV above it.")
    rating = Parameter("Its limit of apparent power at the bus.")
    x = Parameter("The reactance that it stands behind, if it is grid-forming; else 0.")
    i_max = Parameter("Its limit of current at the converter.")
    current_form = Parameter("The coefficients of the converter's squared current; see `station`.", BLOCK)
    power_form = Parameter("The same of its active power.", BLOCK)
    loss = Parameter("Its constant loss.")
    loss_i = Parameter("Its loss for a unit of AC current.")
    loss_rectifier = Parameter("Its loss for a unit of squared AC current, when it rectifies.")
    loss_inverter = Parameter("The same when it inverts.")
    loss_dc = Parameter("Its loss for a unit of DC current.")
    loss_dc2 = Parameter("The same for squared DC current.")
    leak = Parameter("The conductance across its DC terminal.")
    loss_min = Parameter("The least loss.")
    base_kv = Parameter("The DC voltage base.")
    base_ka = Parameter("The DC current base.")
    ac_base_ka = Parameter("The base of the converter's AC current.")

    s = Unknown("What it injects at its AC bus.", COMPLEX, at=own)
    segment = State("Where it is on its Q–V droop: BELOW, WITHIN or ABOVE the dead band.")
    dc_segment = State("The same on its P–Vdc droop.")

    emf = State("Behind `x`, once frozen.", COMPLEX)

    node_own = Stamp(node, own)
    own_node = Stamp(own, node)
    own_own = Stamp(own, own)
    own_dc = Stamp(own, dc)
    own_control = Stamp(own, control)
    own_leader = Stamp(own, leader_own)
    own_leader_node = Stamp(own, leader_node)
    dc_node = Stamp(dc, node)
    dc_own = Stamp(dc, own)
    dc_dc = Stamp(dc, dc)

    p_dc = Work("What it draws from its DC side.")
    current = Work("The converter's AC current.")
    headroom = Work("Negative where no reactive power is within all its limits.")

    p_mw = Result("Injected at its AC bus.")
    q_mvar = Result("Injected at its AC bus.")
    loss_mw = Result("Of the whole station.")
    mode = Result("What it holds by reactive power.", labels=MODES)
    p_dc_mw = Result("Drawn from its DC side.")
    vd_kv = Result("The DC voltage of one pole.")
    id_ka = Result("The DC current drawn.")
    i_ka = Result("The converter's AC current.")


@helper
def next_segment(segment: Lanes, x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """One step towards the segment that x lies in; a leap could cycle."""
    goes_up = ((segment < WITHIN) & (x > low + _CORNER)) | ((segment == WITHIN) & (x > high + _CORNER))
    goes_down = ((segment > WITHIN) & (x < high - _CORNER)) | ((segment == WITHIN) & (x < low - _CORNER))
    return segment + where(goes_up, 1.0, -one_if(goes_down))
