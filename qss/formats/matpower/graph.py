"""Which buses belong together."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Rows = NDArray[np.int64]


def components(count: int, one_end: Rows, other_end: Rows) -> Rows:
    """For each of `count` buses, a label that those joined to it share."""
    links = coo_array((np.ones(len(one_end)), (one_end, other_end)), shape=(count, count))
    return connected_components(links, directed=False)[1]
