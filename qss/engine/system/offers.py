"""What a device's elements offer to the rules that span devices. Each field has a value for each, or one for all."""

from typing import Any, NamedTuple

import numpy as np


class Supply(NamedTuple):
    """What an element on an AC bus gives its island."""

    is_reference: Any  # it fixes the angle, and so energises the island
    angle_deg: Any
    feeds_faults: Any  # the island then has a short-circuit power
    promotion_rank: Any = np.nan  # in an island without a reference the highest becomes one; NaN never does
    takes_power: bool = False  # it stands for a grid beyond, which has load of its own


class Terminal(NamedTuple):
    """What an element on a DC bus gives its DC network."""

    sets_voltage: Any = False
    holds_voltage: Any = False  # at exactly its set-point, so that no other on its bus can
    start_voltage: Any = 0.0  # for a flat start; 0 is none
    sends: Any = True
    takes: Any = True
    can_give_way: Any = False  # its own node's first equation may be let go, when another's current is imposed
    rating: Any = 0.0  # in MW; of several, the largest gives way
