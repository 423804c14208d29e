"""A limit as a smooth equation, for the attempt that chooses no active set and so cannot cycle.

A control x within [low, high] that holds a gap at 0 while it can obeys x = mid(low, x + k·gap, high). With the corners
of mid rounded (Chen and Harker, 1993) that is differentiable, and as the rounding shrinks it becomes exact.
"""

from qss.engine.jit import Lanes, Ws, helper, larger, smaller, spread, sqrt, where
from qss.engine.system.status import Lane, Run

_TRACE = 1e-9
_WIDEST_RANGE, _NARROWEST_RANGE = 10.0, 1e-6  # in pu, as the scale of a control
_GAP_FOR_RANGE = 0.05  # the gap in pu of voltage that counts as much as the control's whole range


@helper
def _span(low: Lanes, high: Lanes) -> Lanes:
    return larger(smaller(high - low, _WIDEST_RANGE), _NARROWEST_RANGE)


@helper
def softness(ws: Ws, softened: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """A dV/dQ of the control's own, for the Jacobian alone, so that one that cannot move its bus runs to its limit.

    A trace of it does no more than show that up. Where `softened` it keeps the control's step to about twice its
    range, and fades with the mismatch, so that Newton's method converges as fast (Levenberg and Marquardt).
    """
    soft = where(softened, 0.5 * smaller(Lane(ws).mismatch, _GAP_FOR_RANGE) / _span(low, high), 0.0)
    return soft + _TRACE + Run(ws).slowness if Run(ws).following else spread(ws, 0.0)


@helper
def scales(ws: Ws, low: Lanes, high: Lanes) -> Lanes:
    """k, and how wide the corners are rounded."""
    span = _span(low, high)
    return span / _GAP_FOR_RANGE, span * Lane(ws).smoothing


@helper
def _positive_part(x: Lanes, rounding: Lanes) -> Lanes:
    """max(x, 0) with its corner rounded, and its slope."""
    root = sqrt(x * x + 4.0 * rounding * rounding)
    value = larger(x, 0.0) + 2.0 * rounding * rounding / (root + abs(x))
    return value, value / root


@helper
def smooth_mid(low: Lanes, x: Lanes, high: Lanes, rounding: Lanes) -> Lanes:
    """x brought within its limits, and the slope of that."""
    (below, below_slope), (above, above_slope) = _positive_part(low - x, rounding), _positive_part(x - high, rounding)
    return x + below - above, 1.0 - below_slope - above_slope


@helper
def smooth_min(one: Lanes, other: Lanes, rounding: Lanes) -> Lanes:
    """The smaller of two, and its slope by the first."""
    excess, slope = _positive_part(one - other, rounding)
    return one - excess, 1.0 - slope
