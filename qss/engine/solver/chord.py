"""Chord steps: every lane steps on the factors of one solved point, its *base*, which saves it all factoring.

An equation that is another one in a lane than at the base, as after an outage or at a limit, gets its true row; see
`sparse.replaced_rows`. The mismatch is always the true one, so a row that is missed costs only time. A lane for which
this does not lead quickly to a sound solution fails, and is left to Newton's method.
"""

from qss.engine.devices import DEVICES
from qss.engine.jit import (
    Lanes,
    LaneWork,
    OneRow,
    Ws,
    any_lane,
    helper,
    in_turn,
    larger,
    one_if,
    spread,
    stage,
    where,
)
from qss.engine.jit.layout import Buffer
from qss.engine.network.rows import RowStamp
from qss.engine.solver.attempts import judge_branch, raise_sources
from qss.engine.solver.equations import (
    Newton,
    advance,
    assemble_row,
    configure,
    evaluate,
    linearise,
    rebalance,
    refresh,
)
from qss.engine.solver.newton import judge, step_scale, take_as_solved
from qss.engine.solver.preferences import free_contrary, nudge_limited
from qss.engine.solver.starts import start_warm
from qss.engine.sparse import replaced_rows
from qss.engine.sparse.matrix import Matrix
from qss.engine.sparse.replaced_rows import Listed, Replacement, Row
from qss.engine.system.nodes import AcNode, Admittance
from qss.engine.system.status import DIVERGED, NO_LIMIT, RUNNING, SOLVED, Lane, Run

_MOST_ROUNDS = 30
_USUAL_STEPS, _USUAL_RATE = 14, 0.25  # a lane fails once it would need more steps than that, at this rate
_SLOWEST_RATE = 0.6  # of any one step
_NOTICEABLE = 0.1  # a change of an admittance by less than this share slows the steps too little to pay for a row
_SMALL_TURN, _SMALL_CHANGE = 0.2, 0.03  # in radians, and of a voltage
_ROUNDING = 1e-12

_note_base = in_turn(device.note_base for device in DEVICES)
_take_out = in_turn(device.take_out for device in DEVICES)
_replace_rows = in_turn(device.replace_rows for device in DEVICES)


class _Chord(OneRow):
    turn = LaneWork("The sum of its steps' largest changes of an angle.")
    change = LaneWork("The same of a voltage.")


@stage
def prepare_base(ws: Ws) -> None:
    """At a solution, fill all that has a `Baseline`."""
    start_warm(ws)
    refresh(ws)
    linearise(ws)
    Lane(ws).least_cos = 1.0
    _note_base(ws)


@stage
def switch_admittance(ws: Ws) -> None:
    """In the place of building it anew, where elements are only taken out."""
    ac, y, Run(ws).has_taken_out = AcNode(ws), Admittance(ws), True
    for row in range(len(ac)):
        if y.differs[ac.node[row]]:
            y.differs[ac.node[row]] = 0
            for entry in range(ac.first[row], ac.first[row + 1]):
                y.value[entry] = y.base_value[entry]
    _take_out(ws)


@helper
def _replace_changed_admittances(ws: Ws, lanes: Lanes) -> None:
    ac, y = AcNode(ws), Admittance(ws)
    for row in range(len(ac)):
        if Run(ws).shares_admittance and not y.differs[ac.node[row]]:
            continue
        differs = spread(ws, False)
        for entry in range(ac.first[row], ac.first[row + 1]):
            gap, size = abs(y.value[entry] - y.base_value[entry]), abs(y.base_value[entry])
            differs |= gap.real + gap.imag > _NOTICEABLE * (size.real + size.imag)
        if any_lane(differs):
            for part in range(2):
                replaced_rows.replace(ws, ac.node[row], part, lanes & differs)


@helper
def _replace_changed_stamps(ws: Ws, lanes: Lanes) -> None:
    """A change of mode leaves an entry less than half or more than twice what it was."""
    stamps, now, base = RowStamp(ws), Buffer(ws).stamp, RowStamp(ws).base_stamp
    for at in range(len(stamps.stamp)):
        k = stamps.stamp[at]
        for part in range(2):
            size = gap = spread(ws, 0.0)
            for entry in (part, part + 2):
                size = larger(size, larger(abs(now[k, entry]), abs(base[k, entry])))
                gap = larger(gap, abs(now[k, entry] - base[k, entry]))
            replaced_rows.replace(ws, stamps.node[at], part, lanes & (gap > 0.5 * size + _ROUNDING))


@stage
def _correct_factors(ws: Ws, is_first: bool) -> None:
    """For the lanes of `Lane.starting`, at the point last evaluated."""
    lane, row, state = Lane(ws), Row(ws), Replacement(ws)
    lanes, known_length = lane.starting, state.path_length
    _replace_rows(ws)
    _replace_changed_stamps(ws, lanes)
    if is_first and (Run(ws).has_taken_out or not Run(ws).shares_admittance):
        _replace_changed_admittances(ws, lanes)
    if any_lane(lanes & state.is_sound & (state.count > 0.0)) or state.path_length > known_length:
        for at in range(state.listed):
            i = Listed(ws).node[at]
            assemble_row(ws, i)
            for entry in range(row.first[i], row.first[i + 1]):
                old, new = row.value[entry], Matrix(ws).block[row.slot[entry]]
                row.value[entry] = (where(lanes, new[0], old[0]), where(lanes, new[1], old[1]))
        replaced_rows.end_round(ws, known_length)
    lane.status = where(state.is_sound, lane.status, DIVERGED)


@stage
def _take_steps(ws: Ws) -> None:
    """Each lane is judged by its own course alone."""
    run, lane, chord = Run(ws), Lane(ws), _Chord(ws)
    chord.turn, chord.change = 0.0, 0.0
    before, allowed = spread(ws, NO_LIMIT), spread(ws, run.tol / _USUAL_RATE**_USUAL_STEPS)
    for steps in range(_MOST_ROUNDS):
        evaluate(ws, follow=True)
        switched = judge(ws, steps, spread(ws, False))
        if any_lane(switched):
            configure(ws)
            evaluate(ws, follow=True)
        is_stale = (Replacement(ws).count > 0.0) & (steps == 1)  # the first step goes most of the way
        lane.starting = (lane.status == RUNNING) & (switched | is_stale | (steps == 0))
        if any_lane(lane.starting):
            _correct_factors(ws, steps == 0)
        moving = (lane.status == RUNNING) & ~(lane.mismatch < run.tol)
        allowed = where(switched, larger(allowed, lane.mismatch / _USUAL_RATE), allowed)
        is_slow = ~(lane.mismatch < allowed) | ~(lane.mismatch < _SLOWEST_RATE * before)
        lost = moving & is_slow & ~switched & (lane.iterations > 1.0)
        before, allowed = lane.mismatch, allowed * where(moving, _USUAL_RATE, 1.0)
        if any_lane(moving & ~lost):
            replaced_rows.substitute(ws)
            scale, size = step_scale(ws)
            lost |= moving & ~(scale == 1.0)
            chord.turn += where(moving, Newton(ws).largest_turn, 0.0)
            chord.change += where(moving, size - Newton(ws).largest_turn, 0.0)
            lane.scale = one_if(moving & ~lost)
            lane.iterations += lane.scale
            advance(ws)
        lane.status = where(lost, DIVERGED, lane.status)
        if not any_lane(moving | switched):
            take_as_solved(ws)
            return
    lane.status = where(lane.status == RUNNING, DIVERGED, lane.status)


@helper
def _are_in_doubt(ws: Ws) -> Lanes:
    """Steps that converge on the base's factors cannot have crossed a nose, but may take a branch past a right angle.

    Nor can a small move on corrected factors, if no equation that was replaced has turned a response round.
    """
    chord, lane, state = _Chord(ws), Lane(ws), Replacement(ws)
    is_far = (state.count > 0.0) & ((chord.turn > _SMALL_TURN) | (chord.change > _SMALL_CHANGE))
    return (lane.status == SOLVED) & (is_far | state.has_turned | (2.0 * chord.turn > lane.base_least_cos[0]))


@helper
def _fail_if_unsound(ws: Ws, lanes: Lanes) -> None:
    """The tests that any solution gets, on these factors."""
    lane = Lane(ws)
    raise_sources(ws)
    replaced_rows.substitute(ws)
    judge_branch(ws, accept_lower=True)
    lane.status, lane.lower_branch = where(lanes & lane.lower_branch, DIVERGED, lane.status), False
    if Run(ws).limits:
        nudge_limited(ws)
        if any_lane(lanes & lane.starting):
            replaced_rows.substitute(ws)
            free_contrary(ws)
            lane.status = where(lane.starting, DIVERGED, lane.status)


@stage
def iterate_on_base(ws: Ws, shares_admittance: bool) -> None:
    """Take the lanes from their base to a solution that has no other to be preferred to it, or to failure."""
    run, lane = Run(ws), Lane(ws)
    run.shares_admittance, Newton(ws).evaluated, lane.softened = shares_admittance != 0, False, False
    replaced_rows.replace_none(ws)
    configure(ws)
    if run.shares_slack:
        evaluate(ws, follow=True)
        rebalance(ws)
    _take_steps(ws)
    in_doubt = _are_in_doubt(ws)
    if any_lane(in_doubt):
        _fail_if_unsound(ws, in_doubt)
    lane.status = where(lane.guessed_modes, DIVERGED, lane.status)
