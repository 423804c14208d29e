"""The active power that generators can give, and how they share more of it.

A range is the least and the most in MW, infinite where there is no limit.
"""

import numpy as np

from qss.engine.jit import Lanes, Ws, any_lane, helper, spread, where
from qss.engine.system.elements import Array, Elements
from qss.model.schema import is_placeholder

_ROUNDING_MW = 1e-3


def stated_range_mw(machines: Elements) -> tuple[Array, Array]:
    """One with a `p_max_mw` alone is a machine, which is no motor. One with neither power nor limit is a condenser."""
    least, most = machines["p_min_mw"], machines["p_max_mw"]
    balances = machines["slack"] | (machines["slack_share"] > 0)
    if (unlimited := np.isnan(most) & ~balances).any():  # else a sweep of `p_mw` need not work out each point's range
        most = np.where(unlimited & (machines["p_mw"] == 0), 0.0, most)
    has_most = ~(np.isnan(most) | is_placeholder(most))
    least = np.where(np.isnan(least) & (~balances | (has_most & (machines["slack_share"] == 0))), 0.0, least)
    return np.where(np.isnan(least) | is_placeholder(-least), -np.inf, least), np.where(has_most, most, np.inf)


def believable_range_mw(machines: Elements, usual_mw: Array) -> tuple[Array, Array]:
    """For judging: where a limit is missing the rating counts, unless the `usual_mw` show that it is none."""
    (least, most), rated_mva = stated_range_mw(machines), machines["rated_mva"]
    is_rating = (rated_mva >= np.abs(usual_mw) - _ROUNDING_MW) & ~is_placeholder(rated_mva)
    most = np.where(np.isnan(machines["p_max_mw"]) & (np.abs(usual_mw) > _ROUNDING_MW), np.inf, most)
    least = np.where(np.isnan(machines["p_min_mw"]) & (usual_mw < -_ROUNDING_MW), -np.inf, least)
    return np.where(np.isinf(least) & is_rating, -rated_mva, least), np.where(
        np.isinf(most) & is_rating, rated_mva, most
    )


@helper
def common_level(ws: Ws, weight: Lanes, room: Lanes, first: int, last: int, amount: Lanes) -> Lanes:
    """The level at which some rows take `amount` in all, each its weight times that but at most its room.

    Also returns the weight of those that are not full, and what the full ones take.
    """
    level = free = filled = spread(ws, 0.0)
    for _ in range(last - first + 1):
        free = filled = spread(ws, 0.0)
        for k in range(first, last):
            is_full = weight[k] * level >= room[k]
            free, filled = free + where(is_full, 0.0, weight[k]), filled + where(is_full, room[k], 0.0)
        needed = where(free > 0.0, (amount - filled) / free, level)
        if not any_lane(needed > level):
            break
        level = where(needed > level, needed, level)
    return level, free, filled
