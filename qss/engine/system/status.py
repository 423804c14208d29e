"""How a solve is run, and how each lane's stands."""

from qss.engine.jit import FLAG, WHOLE, Baseline, Lanes, LaneState, LaneWork, OneRow, Setting, Ws, helper, where

NO_LIMIT = 1e12  # stands for an unset limit; finite, so that differences and squares stay numbers
SWITCH_TOLERANCE = 1e-7  # a limit must be passed by this much, so a point exactly on it does not cycle
MOST_SWITCHES = 12  # of one element's mode, in one attempt
EARLY_SWITCHES = 7  # of those, how many may come before Newton's method has converged

# `Lane.status`
RUNNING, SOLVED, DIVERGED, SINGULAR, CYCLING, LOWER_BRANCH = range(6)
# The same where the equations are met, but some element is outside its range.
OVERLAP, REVERSED, OVERLOAD, ANGLE_LIMIT, STALLED = OUT_OF_RANGE = range(6, 11)

# `Lane.care`, which rises each time that moving taps and shunts has left no solution.
BOLD, SINGLE_STEPS, ALONE = 0.0, 1.0, 2.0

NOT_DRIVEN, A_VOLTAGE, A_STATION, THE_BIAS = range(4)  # `Drive.what`


class Run(OneRow):
    """What all lanes of a solve have in common."""

    tol = Setting("The largest mismatch of a solution.")
    base_mva = Setting("The power that per-unit values stand on.")
    limits = Setting("Whether reactive limits apply.", FLAG)
    adjust = Setting("Whether taps and switched shunts regulate.", FLAG)
    subtransient = Setting("Whether machines become EMFs once the point is frozen.", FLAG)
    frozen = Setting("Whether the slow controls stand still.", FLAG)
    cold = Setting("Whether the lanes that start have no earlier solution to go on from.", FLAG)
    cautious = Setting("Whether this is the last attempt, which gives up speed to be safe.", FLAG)
    slowness = Setting("A dV/dQ that every control node has of its own, while it creeps.")
    prop = Setting("The Q for a pu of voltage that draws every bus towards 1 pu. It is 0 at any solution.")
    has_remote = Setting("Whether some generator or VSC names the bus that it regulates.", FLAG)
    shares_slack = Setting("Whether several machines make up some island's balance.", FLAG)
    has_taps = Setting("Whether the case has a transformer that regulates.", FLAG)
    has_banks = Setting("The same of a shunt that is switched in steps.", FLAG)
    hurried = Setting("Whether taps and shunts have had so many rounds that none may move alone any more.", FLAG)
    taps_wait = Setting("Whether transformer taps stand still for now.", FLAG)
    to_middle = Setting("Whether, while there is `Lane.support`, they make for the middle of their bands.", FLAG)
    patient = Setting("Whether nothing switches until Newton's method has converged or is stuck.", FLAG)
    brief = Setting("Whether Newton's method gives up early, since a thorough attempt is to follow.", FLAG)
    tries_far_limit = Setting("Whether regulators that keep running out are once put at their other limit.", FLAG)
    following = Setting("Whether an evaluation may move a device to the part of its law where it now is.", FLAG)
    shares_admittance = Setting("Whether every element that runs has the base point's admittance, in all lanes.", FLAG)
    has_taken_out = Setting("Whether `Admittance.differs` may mark some rows.", FLAG)


class Lane(OneRow):
    status = LaneState("One of the codes above.")
    iterations = LaneState("Newton steps, over all attempts.")
    lower_branch = LaneState("Whether the solution lies on a lower branch of the P–V curve.", FLAG)
    has_lower = LaneState("Whether such a solution has been rejected, and saved in case there is no other.", FLAG)
    guessed_modes = LaneState("Whether an order was given up without a solution to show the need.", FLAG)
    support = LaneState("The Q for a pu of voltage that props up regulated buses. It is 0 at any solution.")
    care = LaneWork("BOLD, SINGLE_STEPS or ALONE: how taps and shunts move.")
    mismatch = LaneWork("The largest error in any equation.")
    scale = LaneWork("The share of the step in `Node.rhs` that is taken.")
    starting = LaneWork("Whether it is among the lanes that are started anew.", FLAG)
    active_mismatch = LaneWork("The largest error in a node's first equation, which at a bus balances active power.")
    converged = LaneWork("Whether it meets its equations, as its limits and modes now stand.", FLAG)
    judged = LaneWork("Whether it is near enough to that for its limits and modes to be judged.", FLAG)
    unchanged = LaneWork("Whether it is judged, and nothing has switched so far in this round.", FLAG)
    doubt = LaneWork("How far a converter must be past the end of its mode to leave it, given the error that is left.")
    softened = LaneWork("Whether a step had to be cut, as for a control with next to no effect; see `softness`.", FLAG)
    smoothing = LaneWork("How much the limits' corners are rounded, against their ranges; see `smoothed`.")
    least_cos = LaneWork("Of the angle across any branch, noted at a base point.")
    base_least_cos = Baseline(least_cos)


class Drive(OneRow):
    """One step of a continuation; see `solver.drive`."""

    what = Setting("What is brought to the target.", WHOLE)
    node = Setting("The node of that voltage; for a station, its device's own number for it.", WHOLE)
    bias = LaneState("How far the equations have been moved along the direction.")
    target = LaneState("The value to reach.")
    gap = LaneWork("How far a station is from that.")


@helper
def note_switches(ws: Ws, switched: Lanes, cycling: Lanes) -> None:
    """Tell the solver in which lanes a limit or a mode has switched, and where that has happened too often."""
    lane = Lane(ws)
    lane.unchanged &= ~switched
    lane.status = where(cycling, CYCLING, lane.status)
