"""Which points of a sweep do not fit the network that its lanes share.

The wiring and the topology are chosen once, from one case's numbers. Each rule here follows a choice that rests on a
number, and marks the points at which it would come out otherwise. Marking too many costs only time.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from qss.engine.devices.adjuster.tables import Adjuster
from qss.engine.devices.branch import Branch
from qss.engine.devices.busbar import Busbar, lines_beside_busbars
from qss.engine.devices.converter import Converter
from qss.engine.devices.generator import Generator
from qss.engine.devices.voltage_control.tables import Anchor, HeldBus, Regulator
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.network.network import Network
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, DC, ENDS, Mask
from qss.engine.system.elements import Array, Elements, Parameters, Varied

# What decides whether a DC network has no control of its voltage, or one too many.
DC_CONTROL_FIELDS = {("vsc", "droop_mw_per_kv"), ("vsc", "vd_kv"), ("lcc", "compounding_ohm")}
_RATINGS = {"lcc": "rated_mw", "vsc": "rated_mva"}
_ROUNDING = 1e-15  # as in `Network.least_tolerance`
_MOST_TURN_DEG = 45.0  # from some 70° on, Newton's method may land half a turn from a held angle


class Fit:
    """Each mask that a rule gives is as `varied` has its values: a point is marked by any entry on the last axis.

    With `blocks`, the results include what happens once a converter is blocked.
    """

    def __init__(self, network: Network, varied: Varied, tol: float, blocks: bool) -> None:
        self._tol = max(tol, network.least_tolerance)
        self._network, self._varied, self._blocks = network, varied, blocks
        self._tables, self._running = network.case.tables, network.topology.running

    def misfits(self, parameters: Mapping[str, tuple[Ints, Parameters]]) -> Iterator[Mask]:
        """`parameters` are those of the rows that vary, by table."""
        for name, (rows, values) in parameters.items():
            yield from self._wiring(name, rows, values)
            yield from self._tie_leaders(name, rows, values)
            yield from self._validity(name, rows)
            yield from self._tolerance(name, values)
        yield from self._busbars(parameters)
        yield from self._stored_start()
        yield from self._held_angles(parameters)
        yield from self._promotion()
        yield from self._shares()
        yield from self._dc_controls()
        yield from self._partners()

    def _varies(self, name: str, *fields: str) -> bool:
        return any((name, field) in self._varied for field in fields)

    def _at(self, name: str, field: str, rows: Ints) -> Array:
        if not self._varies(name, field) or not np.isin(rows, self._varied[name, field][0]).any():
            return self._tables[name][field][rows]
        return Elements(self._network.case, name, rows, self._varied)[field]

    def _islands(self, name: str) -> Ints:
        return self._network.topology.island[self._network.pattern.node_at[name, AC]]

    def _wiring(self, name: str, rows: Ints, values: Parameters) -> Iterator[Mask]:
        """Which branches are couplers, and which are ties."""
        network, device = self._network, self._network.devices[name]
        own, ties_matter = network.parameters[name], sum(map(network.pattern.layout.rows, (HeldBus, Adjuster))) > 1
        for fact in (device.is_coupler, device.may_tie if ties_matter else None):
            if fact and np.ndim(values[fact]) > 1:
                yield values[fact] != own[fact][rows]
        if ties_matter and device.stiffness and name in network.deciding_ties and np.ndim(values[device.stiffness]) > 1:
            yield network.deciding_ties[name][rows] & (values[device.stiffness] != own[device.stiffness][rows])

    def _busbars(self, parameters: Mapping[str, tuple[Ints, Parameters]]) -> Iterator[Mask]:
        """Which lines belong to a station's or a plant's busbar; and which VSCs feed a fault, given their ratings."""
        network = self._network
        if "line" in parameters and network.pattern.layout.rows(Busbar):
            rows, values = parameters["line"]
            if (changes := values[Branch.is_short] != network.parameters["line"][Branch.is_short][rows]).any():
                yield changes & lines_beside_busbars(network)[rows]
        if self._varies("vsc", "rated_mva", "i_max_ka"):
            rows, values = parameters["vsc"]
            yield (values[Vsc.x] > 0) != (network.parameters["vsc"][Vsc.x][rows] > 0)

    def _tie_leaders(self, name: str, rows: Ints, values: Parameters) -> Iterator[Mask]:
        """Of the buses that ties join, one with an ideal source leads, or else one with a reactive range."""
        network, own = self._network, self._network.parameters[name]
        if Anchor.is_ideal in values:
            changes = values[Anchor.is_ideal] != own[Anchor.is_ideal][rows]
        elif Regulator.q_min in values and self._varies(name, "q_min_mvar", "q_max_mvar"):
            had_range = (own[Regulator.q_min] < own[Regulator.q_max])[rows]
            changes = (values[Regulator.q_min] < values[Regulator.q_max]) != had_range
        else:
            return
        if changes.any() and any(ties.any() for ties in network.ties.values()):
            node_at = network.pattern.node_at
            tied = [node_at[table, end][ties] for table, ties in network.ties.items() if ties.any() for end in ENDS]
            places = (node_at[name, field][rows] for field in (AC, "regulated_bus") if (name, field) in node_at)
            yield changes & np.any([np.isin(nodes, np.concatenate(tied)) for nodes in places], axis=0)

    def _validity(self, name: str, rows: Ints) -> Iterator[Mask]:
        """The checks of a case that can fail between the extremes of a sweep, which are checked before it starts."""
        elements, spec = Elements(self._network.case, name, rows, self._varied), self._tables[name].spec
        for chain in spec.ascending:
            for low, high in combinations([field for field in chain if self._varies(name, field)], 2):
                yield elements[low] > elements[high]
        if name == "line" and self._varies(AC, "kv"):
            in_ohms = elements.given("r_ohm") | elements.given("x_ohm") | elements.given("length_km")
            yield in_ohms & (np.abs(elements.kv(ENDS[0]) - elements.kv(ENDS[1])) > 1e-6 * elements.kv(ENDS[0]))
        if name == "dc_line" and self._varies(DC, "poles"):
            yield np.not_equal(*(self._at(DC, "poles", elements.referenced(end)) for end in ENDS))
        if name == "shunt" and self._varies(name, "p_mw"):
            yield ~elements.given("q_mvar") & ~elements.given("compensates") & (elements["p_mw"] == 0)
        if name == "vsc" and self._varies(name, "power_factor"):
            yield (elements["ac_control"] == "power_factor") & (elements["power_factor"] == 0)
        if name == "vsc" and (droops := elements["ac_control"] == "droop").any():
            yield droops & (elements["v_min_pu"] == elements["v_low_pu"])
            yield droops & (elements["v_high_pu"] == elements["v_max_pu"])
            yield droops & (elements["q_mvar"] < elements["q_min_mvar"])
            yield droops & (elements["q_mvar"] > elements["q_max_mvar"])

    def _tolerance(self, name: str, values: Parameters) -> Iterator[Mask]:
        """A single solve widens it beside a branch so stiff that rounding alone would exceed it."""
        if (stiffness := self._network.devices[name].stiffness) and np.ndim(series := values[stiffness]) > 1:
            for part in (series.real, series.imag):
                if max(part.max(), -part.min()) > self._tol / _ROUNDING:
                    yield np.abs(part) > self._tol / _ROUNDING

    def _held_angles(self, parameters: Mapping[str, tuple[Ints, Parameters]]) -> Iterator[Mask]:
        """All lanes start from the network's own angles. An EMF behind an impedance holds none."""
        for name, (rows, values) in parameters.items():
            if name != AC and self._varies(name, "angle_deg"):
                if Anchor.is_ideal in values:
                    holds = values[Anchor.is_ideal] | values[Anchor.chooses_emf]
                else:
                    holds = self._network.topology.flags[Generator.is_slack][rows]
                turn_deg = self._at(name, "angle_deg", rows) - self._tables[name]["angle_deg"][rows]
                yield holds & (np.abs(turn_deg) > _MOST_TURN_DEG)

    def _stored_start(self) -> Iterator[Mask]:
        """Where there are several solutions, the stored voltages choose."""
        for field in ("v_pu", "angle_deg"):
            if self._varies(AC, field):
                rows, values = self._varied[AC, field]
                yield values != self._tables[AC][field][rows]

    def _promotion(self) -> Iterator[Mask]:
        """The generator with the most power is the slack of an island that has none, or loses its VSC."""
        if not self._varies("generator", "p_mw"):
            return
        network = self._network
        has_reference = np.zeros(network.pattern.nodes, dtype=bool)
        for name, supply in network.supplies.items():
            if not (self._blocks and name in network.case.stack(Converter)):
                has_reference[self._islands(name)[self._running[name] & supply.is_reference]] = True
        island, rank = self._islands("generator"), network.supplies["generator"].promotion_rank
        rows = np.flatnonzero(self._running["generator"] & ~has_reference[island] & ~np.isnan(rank))
        if len(rows):
            rows = rows[np.argsort(-rank[rows], kind="stable")]
            leader = rows[graph.first_of(island[rows], network.pattern.nodes)[island[rows]]]
            contested = (rows != leader) & np.isin([rows, leader], self._varied["generator", "p_mw"][0]).any(axis=0)
            rows, leader = rows[contested], leader[contested]
            yield _is_ahead(self._at("generator", "p_mw", rows), rows, self._at("generator", "p_mw", leader), leader)

    def _shares(self) -> Iterator[Mask]:
        """An island whose shares are all 0 has one slack again."""
        if self._varies("generator", "slack_share"):
            island, had = self._islands("generator"), self._tables["generator"]["slack_share"] > 0
            rows, values = self._varied["generator", "slack_share"]
            yield (values > 0) & ~had[rows]
            sharing = np.flatnonzero(had & self._running["generator"])
            for label in np.intersect1d(island[sharing], island[rows]):
                shares = self._at("generator", "slack_share", sharing[island[sharing] == label])
                yield shares.max(axis=-1, keepdims=True) == 0

    def _dc_controls(self) -> Iterator[Mask]:
        """A droop of 0 sets no voltage; and two may hold one DC bus only at one set-point, or with compounding."""
        network, vscs = self._network, self._tables["vsc"]
        if self._varies("vsc", "droop_mw_per_kv"):
            rows, values = self._varied["vsc", "droop_mw_per_kv"]
            yield (vscs["dc_control"][rows] == "droop") & ((values == 0) != (vscs["droop_mw_per_kv"][rows] == 0))
        if self._varies("vsc", "vd_kv"):
            rows = np.flatnonzero((network.index[Vsc.leader] >= 0) & (vscs["dc_control"] == "voltage"))
            leader = network.index[Vsc.leader][rows]
            agree = self._at("vsc", "vd_kv", rows) == self._at("vsc", "vd_kv", leader)
            yield agree != (vscs["vd_kv"][rows] == vscs["vd_kv"][leader])
        if self._varies("lcc", "compounding_ohm"):
            (rows, values), terminals = self._varied["lcc", "compounding_ohm"], network.terminals
            nodes, setters = np.unique(terminals.dc_node[terminals.offer.sets_voltage], return_counts=True)
            crowded = np.isin(network.pattern.node_at["lcc", DC][rows], nodes[(setters > 1) & (nodes >= 0)])
            yield crowded & ((values == 0) != (self._tables["lcc"]["compounding_ohm"][rows] == 0))

    def _partners(self) -> Iterator[Mask]:
        """Of the terminals that could give way to a converter, the largest does. Two terminals leave no choice."""
        if not any(self._varies(name, field) for name, field in _RATINGS.items()):
            return
        network, terminals = self._network, self._network.terminals
        offer, dc_network = terminals.offer, graph.follow(network.topology.island, terminals.dc_node)
        able = terminals.running(self._running) & (dc_network >= 0) & offer.can_give_way
        elements = [(name, row) for name in terminals.names for row in range(network.case.count(name))]

        def rating(at: int) -> Any:
            name, row = elements[at]
            if not self._varies(name, _RATINGS.get(name, "")):
                return offer.rating[[at]]
            return np.nan_to_num(self._at(name, _RATINGS[name], np.array([row])))

        partners, contests = network.topology.flags[Converter.partner], set[tuple[int, int]]()
        for at, node in zip(np.flatnonzero(terminals.is_converter), partners, strict=True):
            for chosen in np.flatnonzero((terminals.own_node == node) & (node >= 0)).tolist():
                alike = able & (dc_network == dc_network[at]) & (offer.sets_voltage == offer.sets_voltage[chosen])
                contests |= {(other, chosen) for other in np.flatnonzero(alike).tolist() if other not in (at, chosen)}
        for other, chosen in contests:
            if not _is_ahead(offer.rating[other], other, offer.rating[chosen], chosen):  # else it lost by its role
                yield _is_ahead(rating(other), other, rating(chosen), chosen)


def _is_ahead(value: Any, row: Any, other_value: Any, other_row: Any) -> Mask:
    """Of equal ones, the first is."""
    return (value > other_value) | ((value == other_value) & (row < other_row))
