"""What the readers share in taking a screening's limits from a file. No power flow needs them, so none is refused."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.model.schema import V_RANGE_PU, is_placeholder

Floats = NDArray[np.float64]

_REAL_V_PU = (0.5, 1.5)  # files write these, and anything beyond, for "no limit"
_OLD_NO_RATING_MVA = 9900  # of MATPOWER's older cases, and of the files that were converted from them

DEFAULT_V_RANGE = f"{V_RANGE_PU[0]} to {V_RANGE_PU[1]} pu"


class VoltageLimits(NamedTuple):
    """A limit is NaN where it is blank, the default, or dropped. `dropped` marks the buses that lost one."""

    v_min_pu: Floats
    v_max_pu: Floats
    dropped: NDArray[np.bool_]


def voltage_limits(low: Floats, high: Floats) -> VoltageLimits:
    """A placeholder is dropped by itself, and both limits where they leave no band between them."""
    given = np.array([low, high])
    defaults = np.array(V_RANGE_PU)[:, None]
    is_real = (given > _REAL_V_PU[0]) & (given < _REAL_V_PU[1])
    lowest, highest = np.where(is_real, given, defaults)
    is_reversed = (low > high) & (high > 0)
    usable = is_real & (lowest < highest) & ~is_reversed
    # Tools that work in single precision write 0.9 as 0.899999976.
    v_min_pu, v_max_pu = np.where(usable & (np.abs(given - defaults) > 1e-6), given, np.nan)
    return VoltageLimits(v_min_pu, v_max_pu, (~usable & ~np.isnan(given)).any(axis=0))


def is_rating(mva: Any) -> Any:
    """Whether a branch's further ratings are real, and not a way of writing "none"."""
    return (mva > 0) & np.logical_not(is_placeholder(mva)) & (mva != _OLD_NO_RATING_MVA)
