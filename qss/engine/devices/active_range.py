"""The active power that generators can give, in MW: the least and the most, infinite where there is no limit."""

import numpy as np

from qss.engine.system.elements import Array, Elements
from qss.model.schema import is_placeholder


def stated_range_mw(machines: Elements) -> tuple[Array, Array]:
    least, most = machines["p_min_mw"], machines["p_max_mw"]
    return (
        np.where(np.isnan(least) | is_placeholder(-least), -np.inf, least),
        np.where(np.isnan(most) | is_placeholder(most), np.inf, most),
    )


def active_range_mw(machines: Elements) -> tuple[Array, Array]:
    """For sharing: widened to take in the order. A reserve with no lower limit stops where it would become a motor."""
    least, most = stated_range_mw(machines)
    least = np.where(np.isinf(least) & ~machines["slack"] & (machines["slack_share"] == 0), 0.0, least)
    return np.minimum(least, machines["p_mw"]), np.maximum(most, machines["p_mw"])


def believable_range_mw(machines: Elements, usual_mw: Array) -> tuple[Array, Array]:
    """For judging: without a `p_max_mw`, the rating counts, unless the `usual_mw` show that it is none."""
    (least, most), rated_mva = stated_range_mw(machines), machines["rated_mva"]
    is_rating = (rated_mva > np.abs(usual_mw)) & ~is_placeholder(rated_mva)
    return least, np.where(np.isinf(most) & is_rating, rated_mva, most)
