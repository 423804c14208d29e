"""The solved points that those of a batch start from, and what is known of where the solutions end."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit import Baseline, Column
from qss.engine.jit.columns import columns_of
from qss.engine.jit.layout import Checkpoint
from qss.engine.jit.points import Edits, Transfer
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.solver.chord import prepare_base
from qss.engine.solver.solution import Solution
from qss.engine.solver.starts import Base
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import Floats, Mask


class BasePoint(NamedTuple):
    shared: dict[Column, NDArray[Any]]  # for a workspace to bind
    is_solved: bool = True

    @property
    def has_factors(self) -> bool:
        return len(self.shared) > 1


def base_in(ws: Workspace) -> BasePoint:
    """The solution that a workspace of width 1 holds, with its factors."""
    state = ws.state[:, 0].copy()
    prepare_base(ws)
    return BasePoint({column: ws.view(column.of).copy() for column in columns_of(Baseline)} | {Base.state: state})


def base_at(network: Network, solution: Solution | None, with_factors: bool) -> BasePoint:
    if solution is None:
        return BasePoint({Base.state: np.zeros(network.pattern.layout.rows(Checkpoint))}, is_solved=False)
    if not with_factors:
        return BasePoint({Base.state: solution.state})
    with solution.opened() as ws:
        return base_in(ws)


class Profile(NamedTuple):
    """Describes a point by a few numbers: each kind of power that varies, summed over each region of the grid."""

    weights: dict[int, Floats]  # by the place of an input: its cells × regions
    flag_region: Ints  # for each cell of the parameters: the region that it counts in when it is turned over
    flag_weight: Floats
    regions: int

    def of(self, inputs: Sequence[Transfer], edits: Edits, points: int) -> Floats:
        sums = [inputs[at].values @ weights for at, weights in self.weights.items()]
        place = edits.points * self.regions + self.flag_region[edits.cell]
        turned = np.bincount(place, self.flag_weight[edits.cell], points * self.regions)
        return np.hstack([*sums, turned.reshape(points, self.regions)])


class Edge(NamedTuple):
    """A point without a solution, seen from one that has one. Both are the powers among the inputs."""

    failed: Floats
    outwards: Floats  # of size 1

    def depth(self, powers: Floats) -> Floats:
        """How far some points lie within the right-angled cone behind it; below 0 outside."""
        beyond = powers - self.failed
        along = beyond @ self.outwards
        return along - np.sqrt(np.maximum(np.einsum("...i,...i", beyond, beyond) - along**2, 0.0))


class Bases:
    """The first of `points` is the case's own, whether or not any point starts from it."""

    def __init__(self, own: BasePoint) -> None:
        self.points, self.edges = [own], list[Edge]()
        self.profile: Profile | None = None
        self._centres: dict[int, Floats] = {}

    def add(self, centre: Floats, point: BasePoint | None = None) -> int:
        """Have the points whose profiles are near `centre` start from a new base, or from the case's own."""
        self.points += [point] if point else []
        self._centres[at := len(self.points) - 1 if point else 0] = centre
        return at

    @property
    def in_use(self) -> list[int]:
        return list(self._centres) or [0]

    @property
    def are_solved(self) -> bool:
        return self.points[self.in_use[0]].is_solved

    @property
    def have_factors(self) -> bool:
        return self.points[self.in_use[0]].has_factors

    def nearest_to(self, profiles: Floats) -> Ints:
        gaps = profiles[:, None] - np.array(list(self._centres.values()))
        return np.array(self.in_use)[np.einsum("ijk,ijk->ij", gaps, gaps).argmin(axis=1)]

    def nearest(self, inputs: Sequence[Transfer], edits: Edits, points: int) -> Ints | None:
        """Each point's base; None where there is only one."""
        if self.profile is None or len(self._centres) < 2:
            return None
        return self.nearest_to(self.profile.of(inputs, edits, points))

    def groups(self, nearest: Ints | None, chosen: Ints) -> Iterator[tuple[int, Ints]]:
        if nearest is None:
            yield self.in_use[0], chosen
            return
        for base in np.unique(nearest[chosen]).tolist():
            yield base, chosen[nearest[chosen] == base]

    def powers(self, inputs: Sequence[Transfer], chosen: Any) -> Floats:
        assert self.profile
        return np.concatenate([inputs[at].values[chosen] for at in self.profile.weights], axis=-1)

    def are_beyond_edge(self, inputs: Sequence[Transfer], chosen: Ints) -> Mask:
        if not self.edges or not len(chosen):
            return np.zeros(len(chosen), dtype=bool)
        powers = self.powers(inputs, chosen)
        return np.any([edge.depth(powers) >= 0 for edge in self.edges], axis=0)
