"""The settings and the state of what `adjust=True` moves."""

from qss.engine.jit import FLAG, Index, Lanes, Parameter, Shared, State, Table, Work, Ws, helper
from qss.engine.system.columns import NodeIndex
from qss.engine.system.status import Run

# `Adjuster.kind`. The first three regulate a voltage; the others what their devices measure, the last by levels.
TAP, STEPPED_SHUNT, CONTINUOUS_SHUNT, MEASURED, MEASURED_SHUNT = range(5)
IN_BAND, CANNOT_REACH, GIVES_WAY = 0.0, 1.0, 2.0  # `Adjuster.outcome`


class Band(Table):
    """The settings of every element that could be adjusted."""

    low = Parameter("The bottom of the band.")
    high = Parameter("Its top.")
    least = Parameter("The lowest value of the tap or shunt.")
    most = Parameter("Its highest.")
    step = Parameter("Its step; 0 is continuous.")
    on_step = Parameter("A value that lies on a step.")
    start = Parameter("Its value in the case.")
    sense = Parameter("1 if raising it raises what is measured, else −1.")


class Adjuster(Table):
    """The elements that are adjusted. Taps come before shunts."""

    band = Index("Its row in `Band`.")
    kind = Index("TAP, STEPPED_SHUNT, CONTINUOUS_SHUNT, MEASURED or MEASURED_SHUNT.")
    at = NodeIndex("An AC node that it is connected to.")
    node = NodeIndex("The AC node that it regulates.")
    held = Index("The row in `HeldBus` of that node, or of the one that it is tied to.")
    earlier = Index("The last one before it that regulates the same voltage.")
    continuous = Index("Its row in `ContinuousShunt`.")
    first_level = Index("Where its values start in `level`, and the last one's end. One with even steps has none.")
    level = Shared("The values that switched shunts can take.")

    connected = Parameter("Whether it is in the live island of the bus that it regulates.", FLAG)

    moved = State("How far the tap or shunt is from its value in the case.")
    last_move = State("How far it moved in the last round.")
    last_measured = State("What it measured before that.")
    tried_alone = State("Whether that move was one step, and the only one in the grid.", FLAG)
    stride = State("The size of its latest move in any round.")
    slope = State("What that did to the measured value, for a unit of move. Others' moves may be in it.")
    tried_move = State("That move with its sign, if it was such a step alone; else 0.")
    tried_measured = State("What it measured just after it.")
    heading = State("Which way it last wanted to move: 1, −1, or 0 before the first time.")
    reversals = State("How often it has turned back.")
    least_gap = State("The least `bus_gap` so far; 0 before the first round.")
    best_moved = State("What `moved` was then.")
    was_back = State("Whether it went back there in the last round, or stayed there.", FLAG)
    fresh_starts = State("How often it has left again.")
    is_needed = State("Whether a step down in voltage has left no solution.", FLAG)
    has_turn = State("Whether a continuous shunt has been let go by the taps before it.", FLAG)
    outcome = State("IN_BAND, CANNOT_REACH, or GIVES_WAY to a control that comes before it.")

    acts = Work("Whether it can move what it regulates now. Its device decides that.", FLAG)
    measured = Work("What it regulates, where that is no voltage. Its device measures that.")
    least = Work("The lowest value that it can take now.")
    most = Work("The highest.")
    low = Work("The bottom of its band, widened so that it fights no control before it.")
    high = Work("The top of that.")
    common_low = Work("The bottom of the band that it and those before it have in common.")
    common_high = Work("The top of that.")
    middle = Work("The middle of the band that all the controls of its bus have in common.")
    follows_tap = Work("Whether a tap before it acts.", FLAG)
    bus_gap = Work("How far all the controls of its bus are from their bands, added up.")
    bus_hunts = Work("Whether one of them has turned back too often.", FLAG)
    wanted_move = Work("How far it would move in this round.")
    is_one_step = Work("Whether that is to the next step.", FLAG)
    has_trial = Work("Whether it, or a tap before it, is the one that moves alone in this round.", FLAG)
    busy = Work("Whether it or one before it would move.", FLAG)


@helper
def has_levels(ws: Ws, a: int) -> bool:
    return bool(Adjuster(ws).kind[a] == STEPPED_SHUNT or Adjuster(ws).kind[a] == MEASURED_SHUNT)


@helper
def adjusted(ws: Ws, adjuster: int, stored: Lanes) -> Lanes:
    """A tap or a shunt: where `adjust=True` has moved it between solves, or as stored."""
    return stored + Adjuster(ws).moved[adjuster] if adjuster >= 0 and Run(ws).adjust else stored
