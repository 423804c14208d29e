"""Choosing a sweep's bases from a sample of its points, and so from its data alone.

The sample is cut into groups of like points, and the middle of each is solved. Where a middle has no solution, the
way there is searched for a point at which every start fails. Points that lie well beyond that one get fewer starts.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qss.engine.batch.bases import BasePoint, Edge, Profile, base_in
from qss.engine.batch.runner import Runner
from qss.engine.devices.adjuster.tables import Band
from qss.engine.devices.generator import Generator
from qss.engine.devices.shunt import Shunt
from qss.engine.devices.voltage_control.tables import Regulator
from qss.engine.jit import Call, Parameter
from qss.engine.jit.columns import columns_of
from qss.engine.jit.points import Edits, Transfer
from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, build_admittance
from qss.engine.solver.starts import start_from_base
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.lu import TRUSTED_ERROR
from qss.engine.sparse.matrix import Factors
from qss.engine.system.case_data import NO_ROWS, Floats
from qss.engine.system.columns import Injection
from qss.engine.system.status import SOLVED, Lane

_LEAST_NODES, _LEAST_POINTS = 100, 12  # for less, a survey costs more than it saves
_LEAST_EDGE_NODES = 1000  # on fewer, trying every start at every point is cheap enough
_MOST_BASES, _MOST_BYTES = 32, 200e6
_POINTS_A_BASE = 6  # of the sample
_NODES_A_REGION, _MOST_REGIONS = 250, 8
_ALIKE = 0.004  # of the whole grid's profile: points as near as this need no bases of their own
_HALVINGS = 2  # of the way to an edge
_POWERS = (*columns_of(Injection), Regulator.q_base, Shunt.g, Shunt.b)
_FOLLOWING_POWERS = (Generator.room_up, Generator.room_down, Generator.reserve_weight, Band.on_step, Band.start)


class Sample(NamedTuple):
    """Some points of a sweep."""

    points: int
    columns: Sequence[Parameter]  # of the inputs
    inputs: Sequence[Transfer]
    edits: Edits


def survey(runner: Runner, sample_at: Callable[[Ints], Sample], total: int) -> None:
    """Give a runner its bases, for a sweep of so many points. A fixed stride could keep to one hour of the day."""
    if not runner.may_share_factors or runner.network.pattern.nodes < _LEAST_NODES or total < _LEAST_POINTS:
        return
    most = _most_bases(runner.network, total)
    drawn = np.random.default_rng(0).choice(total, min(total, _POINTS_A_BASE * most), replace=False)
    if not _Survey(runner, sample_at(drawn[: max(_POINTS_A_BASE, most)])).is_near_own_base():
        _Survey(runner, sample_at(drawn)).choose_bases(most)


def _most_bases(network: Network, total: int) -> int:
    """Each costs a solve, and makes all points a little cheaper."""
    affordable = _MOST_BYTES // (48 * network.pattern.structure.slot_count)
    return int(max(1, min(math.sqrt(total / 4), _MOST_BASES, affordable)))


class _Place(NamedTuple):
    """One point, which need not be of the sweep."""

    values: Floats  # of all inputs
    turned: Ints = NO_ROWS


class _Survey:
    def __init__(self, runner: Runner, sample: Sample) -> None:
        network, (points, columns, inputs, edits) = runner.network, sample
        self._runner, self._bases, self._edits = runner, runner.bases, edits
        profile = self._bases.profile = _profile(network, columns, inputs)
        self._profiles = profile.of(inputs, edits, points)
        self._cells = np.concatenate([NO_ROWS, *(cells for cells, _ in inputs)])
        self._values = np.hstack([np.zeros((points, 0)), *(values for _, values in inputs)])
        self._is_power = np.repeat(
            [at in profile.weights for at in range(len(inputs))], [len(item.cells) for item in inputs]
        )
        # Only then does a point between two others mean something.
        self._is_linear = not len(edits.first) and {*columns} <= {*_POWERS, *_FOLLOWING_POWERS}
        own = [Transfer(cells, network.values[None, cells]) for cells, _ in inputs]
        self._own_profile = profile.of(own, Edits(np.zeros(2, dtype=np.int64), NO_ROWS), 1)[0]
        self._alike = _ALIKE * _size_of_grid(network) / math.sqrt(profile.regions)
        self._solved = {0: _Place(network.values[self._cells])} if runner.base else {}
        self._saw_lower_branch = False

    def is_near_own_base(self) -> bool:
        return (
            bool(self._solved) and np.linalg.norm(self._profiles - self._own_profile, axis=1).max() <= 2 * self._alike
        )

    def choose_bases(self, most: int) -> None:
        groups = _split(self._profiles, most, self._alike)
        centres = [self._profiles[group].mean(axis=0) for group in groups]
        known, failed = {0: self._own_profile} if self._solved else {}, []
        for at in np.argsort([np.linalg.norm(centre - self._own_profile) for centre in centres], kind="stable"):
            place, centre = self._middle(groups[at], centres[at])
            start = min(known, key=lambda base: float(np.linalg.norm(known[base] - centre)), default=0)
            if known and start == 0 and np.linalg.norm(known[0] - centre) <= self._alike:
                self._bases.add(known[0])
            elif point := self._solve(place, self._runner.attempts(only_from_base=bool(known)), start)[1]:
                base = self._bases.add(centre, point)
                known[base], self._solved[base] = centre, place
                self._runner.admittance_varies |= self._runner.changes_admittance(place.turned)
            else:
                failed.append((groups[at], place))
        if self._is_linear and self._solved and self._runner.network.pattern.nodes >= _LEAST_EDGE_NODES:
            for group, place in failed:
                self._find_edge(group, place)
        if self._saw_lower_branch:  # whether a start finds one is a matter of luck
            self._bases.edges.clear()

    def _middle(self, group: Ints, centre: Floats) -> tuple[_Place, Floats]:
        """With its profile."""
        if self._is_linear:
            return _Place(self._values[group].mean(axis=0)), centre
        at, edits = group[np.linalg.norm(self._profiles[group] - centre, axis=1).argmin()], self._edits
        turned = edits.cell[edits.first[at] : edits.first[at + 1]] if len(edits.first) else NO_ROWS
        return _Place(self._values[at], turned), self._profiles[at]

    def _solve(self, place: _Place, attempts: Sequence[Call], start: int) -> tuple[bool, BasePoint | None]:
        """Whether it has any solution, and that as a base if it is a sound one."""
        network = self._runner.network
        with Loan(network, self._runner.options) as ws:
            ws.network, ws.cell[self._cells, 0] = None, place.values
            ws.cell[place.turned, 0] = 1.0 - network.values[place.turned]
            self._runner.bind(ws, start)
            ws.run([build_admittance.given(), start_from_base.given(), *attempts])
            self._saw_lower_branch |= bool(Lane(ws).lower_branch or Lane(ws).has_lower)
            is_solved = bool(Lane(ws).status == SOLVED)
            point = base_in(ws) if is_solved and not Lane(ws).lower_branch else None
            return is_solved, point if Factors(ws).error <= TRUSTED_ERROR else None

    def _find_edge(self, group: Ints, outside: _Place) -> None:
        """On the way from the nearest base to the middle of a group."""
        powers, target = self._values[:, self._is_power], outside.values[self._is_power]
        if any(edge.depth(target) >= 0 for edge in self._bases.edges):
            return
        inside = min(self._solved.values(), key=lambda item: np.linalg.norm(item.values[self._is_power] - target))
        origin = inside.values[self._is_power]
        if not (length := float(np.linalg.norm(target - origin))):
            return
        outwards = (target - origin) / length
        # First the edge that would have the whole group beyond it, and a little more.
        share = float(np.clip(Edge(origin, outwards).depth(powers[group]).min() / length - 0.05, 0.0, 1.0))
        for _ in range(_HALVINGS + 1):
            place = _Place(inside.values + share * (outside.values - inside.values))
            if not self._solve(place, self._runner.attempts(only_from_base=False), 0)[0]:
                self._bases.edges.append(Edge(place.values[self._is_power], outwards))
                return
            share = (share + 1.0) / 2


def _split(profiles: Floats, most: int, alike: float) -> list[Ints]:
    """Cut the group that is spread furthest across its longest axis, again and again (Boley, 1998)."""

    def squares(group: Ints) -> float:
        return float(profiles[group].var(axis=0).sum() * len(group))

    groups = [np.arange(len(profiles))]
    while len(groups) < most and (wide := [item for item in groups if squares(item) > alike**2 * len(item)]):
        group = max(wide, key=squares)
        around = profiles[group] - profiles[group].mean(axis=0)
        side = around @ np.linalg.svd(around, full_matrices=False)[2][0] > 0
        groups = [*(item for item in groups if item is not group), group[side], group[~side]]
    return groups


def _profile(network: Network, columns: Sequence[Parameter], inputs: Sequence[Transfer]) -> Profile:
    """Nodes that are eliminated one after the other lie near each other, so a region is a range of them."""
    layout, nodes = network.pattern.layout, network.pattern.nodes
    regions = min(-(-nodes // _NODES_A_REGION), _MOST_REGIONS)

    def region_of(column: Parameter, cells: Ints) -> Ints:
        node = network.index.get(getattr(column.owner, "node", column))
        rows = (cells - layout.first_cell[column]) // column.parts
        return np.zeros_like(rows) if node is None else node[rows] * regions // nodes

    weights = {
        at: np.eye(regions)[region_of(column, inputs[at].cells)]
        for at, column in enumerate(columns)
        if column in _POWERS
    }
    flag_region, flag_weight = np.zeros(len(network.values), dtype=np.int64), np.zeros(len(network.values))
    if len(machines := np.r_[layout.span(Generator.on)]):
        flag_region[machines], flag_weight[machines] = region_of(Generator.on, machines), _sizes(network)
    return Profile(weights, flag_region, flag_weight, regions)


def _sizes(network: Network) -> Floats:
    """Of the machines."""
    return np.maximum(np.abs(network.parameter(Generator.p)), network.parameter(Generator.reserve_weight))


def _size_of_grid(network: Network) -> float:
    layout = network.pattern.layout
    return sum(float(np.abs(network.values[layout.span(column)]).sum()) for column in columns_of(Injection)) / 2
