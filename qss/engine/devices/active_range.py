"""The active power that generators can give, and how they share more of it.

A range is the least and the most in MW, infinite where there is no limit.
"""

import numpy as np

from qss.engine.jit import Lanes, Ws, any_lane, helper, spread, where
from qss.engine.system.elements import Array, Elements
from qss.model.schema import is_placeholder


def stated_range_mw(machines: Elements) -> tuple[Array, Array]:
    least, most = machines["p_min_mw"], machines["p_max_mw"]
    return (
        np.where(np.isnan(least) | is_placeholder(-least), -np.inf, least),
        np.where(np.isnan(most) | is_placeholder(most), np.inf, most),
    )


def active_range_mw(machines: Elements) -> tuple[Array, Array]:
    """For sharing. A reserve with no lower limit stops where it would become a motor."""
    least, most = stated_range_mw(machines)
    least = np.where(np.isinf(least) & ~machines["slack"] & (machines["slack_share"] == 0), 0.0, least)
    return least, most


def believable_range_mw(machines: Elements, usual_mw: Array) -> tuple[Array, Array]:
    """For judging: without a `p_max_mw`, the rating counts, unless the `usual_mw` show that it is none."""
    (least, most), rated_mva = stated_range_mw(machines), machines["rated_mva"]
    is_rating = (rated_mva > np.abs(usual_mw)) & ~is_placeholder(rated_mva)
    return least, np.where(np.isinf(most) & is_rating, rated_mva, most)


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
