"""Adds to a random grid what makes controls hard to settle: regulators that share buses, continuous shunts, and
LCC links with both ends near their least angles.

Each is set to keep its rule at the known point. A draft in which the controls cannot steer their buses
independently, or in which a link could do better than it does, is not `is_well_posed`.
"""

import itertools
import math
from types import SimpleNamespace

import numpy as np
from formulas import LEAST_ANGLE_DEG, SHORT_LINE_PU, phasor
from grid_builder import Builder
from scipy.linalg import block_diag

LINK_STATES = ("order", "between", "margin")  # in the order of preference
NEAR_DEG = 2.0
LEAST_AUTHORITY = 0.05  # of remote controls, over what they would have from their regulated buses
LEAST_LINK_SLOPE = 0.01  # the DC voltage that a link lacks, per current, both in pu of its own
_Q_GROWTH = 1.4  # an LCC's Q grows this much faster than its current


class HardBuilder(Builder):
    def __init__(self, seed, base_mva, link_state):
        self.link_state, self.links = link_state, []
        self.tied = []  # nodes with a very short line, where "the same bus" would be open to two readings
        super().__init__(seed, base_mva)

    def plan_machines(self, island):
        super().plan_machines(island)
        buses = [bus for bus in self.buses if bus.island is island]
        open_buses = [bus for bus in buses if not bus.node.held]
        patterns = (self.shared_bus, self.fork, self.chain, self.behind_held_bus, self.no_range, self.short_line)
        for _ in range(self.pick(1, 1, 2) if open_buses else 0):
            self.pick(*patterns)(self.pick(*open_buses))
        for at in self.random.choice(len(buses), min(self.pick(0, 1, 2, 3), len(buses)), replace=False):
            if not self.is_tied(buses[at]):
                self.switched_shunts(buses[at])

    # Regulators

    def machine(self, bus, target):
        return self.generator(bus, self.between(50, 250), self.regulate(target))

    def is_tied(self, bus):
        return any(node is bus.node for node in self.tied)

    def spur(self, hub, z=None):
        """A new bus on its own line from `hub`. Its power is planned as if it were at the hub."""
        bus = self.bus(hub.island, hub.at, hub.kv, hub.clock)
        bus.node = hub.node

        def finish():
            line_z = z or phasor(self.between(0.02, 0.08) / max(bus.gross, 100), self.between(80, 89))
            current = (bus.planned / hub.u).conjugate()
            bus.u = hub.u + line_z * current
            bus.surplus -= bus.u * current.conjugate()
            hub.surplus += bus.planned
            self.add("line", from_bus=bus.id, to_bus=hub.id, **self.impedance(line_z, hub.kv))

        self.pending.insert(0, finish)  # before the devices that are set to its voltage
        return bus

    def open_neighbour(self, bus):
        neighbours = [other for other in bus.node.neighbours if not other.node.held and not self.is_tied(other)]
        return self.pick(*neighbours) if neighbours else None

    def out_of_reach(self, target):
        """Put all that will regulate a bus at their limits, unless it has regulators already."""
        if target.node.level is None:
            self.regulate(target)
            target.node.v_error = math.copysign(self.between(0.002, 0.03), target.node.level)

    def steer_past(self, bus, target):
        """From where it cannot hold `target` alone: it is at its limit, or it follows a machine that can."""
        if self.chance(0.5):
            self.out_of_reach(target)
        else:
            self.machine(self.pick(target, None) or self.spur(target), target)
        self.machine(bus, target)

    def shared_bus(self, hub):
        if self.is_tied(hub):
            return
        for _ in range(self.pick(2, 3)):
            self.machine(self.spur(hub) if self.chance(0.7) else self.pick(hub, *hub.node.neighbours), hub)

    def fork(self, hub):
        """Two machines on one bus regulate different buses."""
        if not self.is_tied(hub) and (other := self.open_neighbour(hub)):
            plant = self.pick(hub, None) or self.spur(hub)
            self.machine(plant, hub)
            self.steer_past(plant, other)

    def chain(self, hub):
        """One machine regulates the bus of a second, which regulates a third bus."""
        if not self.is_tied(hub) and (other := self.open_neighbour(hub)):
            self.machine(self.spur(hub), hub)
            self.steer_past(hub, other)

    def behind_held_bus(self, target):
        gate = self.pick(*target.node.neighbours)
        if self.is_tied(target) or self.is_tied(gate):
            return
        if not gate.node.held:
            self.machine(gate, gate)
        self.out_of_reach(target)
        self.machine(self.spur(gate), target)

    def no_range(self, hub):
        """It comes last, so that its set-point would count if it had a range."""
        if self.is_tied(hub):
            return
        self.machine(hub, hub)
        bus = self.pick(hub, None) or self.spur(hub)
        record = self.generator(bus, self.between(50, 250), None)
        q_mvar, error_pu = record.pop("q_mvar"), self.pick(1, -1) * self.between(0.005, 0.04)
        record |= {"control": "voltage", "regulated_bus": hub.id, "q_min_mvar": q_mvar, "q_max_mvar": q_mvar}
        self.pending.append(lambda: record.update(v_pu=abs(hub.u) + error_pu))

    def short_line(self, hub):
        """Machines at the two ends have different set-points, and the later one's counts."""
        if self.is_tied(hub):
            return
        self.tied.append(hub.node)
        twin = self.spur(hub, phasor(10 ** self.between(-5, -4) / 100, self.between(70, 90)))
        first, last = self.pick((hub, twin), (twin, hub))
        overruled, error_pu = self.machine(first, first), self.pick(0, 1, -1) * self.between(0.001, 0.02)
        self.machine(last, last)
        self.pending.append(lambda: overruled.update(v_pu=overruled["v_pu"] + error_pu))

    # Continuous shunts

    def switched_shunts(self, target):
        node = target.node
        if hasattr(node, "has_shunts"):
            return
        node.has_shunts = True
        bus = self.pick(*node.neighbours) if self.chance(0.3) else target
        side = self.pick(1, -1)  # 1 if they have moved up
        by_reference = node.held and (target.at or target.island.kind != "emf")
        if by_reference or (node.level is not None and not node.v_error):
            states = ("resting", "overruled", "overruled")
        else:
            # Where the machines are at their limits, shunts can only be pushing the same way.
            side = side if node.level is None else math.copysign(1, node.v_error)
            states = ("resting", "limit") if bus.node.held else ("resting", "edge", "edge", "limit")
        records = [self.switched_shunt(bus, target, self.pick(*states), side) for _ in range(self.pick(1, 1, 2))]

        def overlap_bands():
            """The later would give way if they were apart. Their far edges do not bear on the known point."""
            far, furthest = ("v_high_pu", max) if side > 0 else ("v_low_pu", min)
            for record in records:
                record[far] = furthest(other[far] for other in records)

        self.pending.append(overlap_bands)

    def switched_shunt(self, bus, target, state, side):
        """One that is `overruled` rests outside its band, since a machine or a source holds the bus."""
        q_mvar = side * self.between(-10, 40)
        moved_mvar = self.between(2, 40) if state in ("edge", "limit") else 0
        ahead_mvar = 0 if state == "limit" else self.between(2, 50)
        ends = sorted([q_mvar + side * ahead_mvar, q_mvar - side * (moved_mvar + self.between(0, 30))])
        fields = {"q_mvar": q_mvar - side * moved_mvar, "q_min_mvar": ends[0], "q_max_mvar": ends[1]}
        record = self.add("shunt", bus=bus.id, regulated_bus=target.id, **fields)
        self.settings[f"shunt.{record['id']}.q_mvar"] = q_mvar
        self.plan(bus, 1j * q_mvar)
        if state == "edge":
            target.node.free.append((bus, 1.0))
        width_pu = self.pick(state == "resting", 1) * self.between(0.005, 0.06)
        gap_pu = {"resting": -self.between(0.05, 0.95) * width_pu, "edge": 0}.get(state, self.between(0.002, 0.03))

        def finish():
            near_edge = abs(target.u) + side * gap_pu
            record["v_low_pu"], record["v_high_pu"] = sorted([near_edge, near_edge + side * width_pu])
            bus.surplus += 1j * q_mvar * abs(bus.u) ** 2

        self.pending.append(finish)
        return record

    # Links near their limits

    def dc_networks(self):
        if self.chance(0.6):
            self.dc_network(self.pick("lcc_link", "lcc_link", "back_to_back"))
        if self.chance(0.6):
            self.dc_network(self.pick("lcc_link", "lcc_terminals", "vsc_slack", "vsc_droop", "mixed"))

    def lcc_link(self, setter, orderer):
        if self.links and self.chance(0.7):
            super().lcc_link(setter, orderer)
            return
        inverter_sets = setter.ka > 0
        state = self.link_state if inverter_sets else "order"
        holds = self.pick("voltage", "least_angle", "angle" if inverter_sets else "voltage")
        at_least_angle = holds == "least_angle" and state != "margin"
        # A link's state is the only one if its rectifier's voltage falls faster with the current than its inverter's.
        drops = 2 * [(0.04, 0.1)] if state == "order" else [(0.075, 0.1), (0.04, 0.065)]
        meter = self.pick(None, setter)
        first = self.near_lcc(orderer, self.pick("current", "power"), state != "order", drops[0], meter=meter)
        second = self.near_lcc(setter, "angle" if holds == "angle" else "voltage", at_least_angle, drops[1])

        margin_pu = first.record["margin_pu"]
        shortfall = {"order": 0, "between": self.between(0.05, 0.95) * margin_pu, "margin": margin_pu}[state]
        first.record["id_ka" if "id_ka" in first.record else "p_mw"] *= (1 - margin_pu) / (1 - shortfall)
        if holds != "angle":
            unmet = (at_least_angle or state == "margin") * self.between(0.0005, 0.012)
            second.record["vd_kv"] = (setter.kv + second.record["compounding_ohm"] * abs(setter.ka)) * (1 + unmet)
        elif state == "margin":
            least = LEAST_ANGLE_DEG["inverter"]
            second.record["gamma_deg"] = least + self.pick(0, self.between(0, 0.9)) * (second.angle_deg - least)
        if state == "order":
            self.settings[f"lcc.{first.record['id']}.angle_min_deg"] = 0.0
        slope = first.drop_pu - second.drop_pu + orderer.kv / setter.kv - 1
        ids = first.record["id"], second.record["id"]
        self.links.append(SimpleNamespace(ids=ids, state=state, ends=(first, second), slope=slope))

    def near_lcc(self, terminal, holds, at_least_angle, drops_pu, meter=None):
        least = LEAST_ANGLE_DEG["inverter" if terminal.ka > 0 else "rectifier"]
        angle_deg = least + (not at_least_angle) * self.between(0.01, NEAR_DEG)
        chosen = {"angle_deg": angle_deg, "drop_pu": self.between(*drops_pu)}
        planned = self.networked_lcc(terminal, holds, limited=True, meter=meter, **chosen)
        return SimpleNamespace(**vars(planned), **chosen)

    # Whether the known point is one that a solver should find

    def is_well_posed(self):
        """Judged on the linear network, with its sources' buses held."""
        sizes_pu = [100 * abs(b.z) * island.scale for island in self.islands for b in island.branches]
        if min(sizes_pu) <= SHORT_LINE_PU:  # it would join regulators that were set apart
            return False
        nodes = [bus for island in self.islands for bus in island.buses]
        row = {id(bus.node): at for at, bus in enumerate(nodes)}
        u = np.array([bus.u for bus in nodes])
        # A change dS in the injections changes the voltages by Re(response @ conj(dS)).
        response = block_diag(*map(_impedances, self.islands)) * np.outer(u.conj() / abs(u), 1 / u.conj())
        dv_dq = response.imag
        held = [at for at, bus in enumerate(nodes) if bus.node.free]
        shares = np.zeros((len(nodes), len(held)))
        for column, at in enumerate(held):
            for bus, weight in nodes[at].node.free:
                shares[row[id(bus.node)], column] += weight
        shares /= shares.sum(axis=0)
        steering = dv_dq[held] @ shares
        for island in self.islands:
            here = [column for column, at in enumerate(held) if nodes[at].island is island]
            if not _steers(steering, dv_dq[np.ix_(held, held)], here):
                return False
        for link in (link for link in self.links if link.state != "order"):
            ends, ds = [row[id(end.bus.node)] for end in link.ends], np.zeros(len(nodes), dtype=complex)
            np.add.at(ds, ends, [complex(end.s_mva.real, _Q_GROWTH * end.s_mva.imag) for end in link.ends])
            dv = (response @ ds.conj()).real
            dv -= dv_dq @ shares @ np.linalg.solve(steering, dv[held])
            # What the AC grids add to the slope is only an estimate, so count it against the link.
            added = dv[ends] * [-1, 1]
            if link.slope + (added - 0.6 * abs(added)).sum() < LEAST_LINK_SLOPE:
                return False
        return True


def _impedances(island):
    y, free = island.y.copy(), [bus.at for bus in island.buses if not bus.node.held]
    if island.kind == "emf":
        y[0, 0] += 1 / island.source_z
        free.insert(0, 0)
    z = np.zeros_like(y)
    z[np.ix_(free, free)] = np.linalg.inv(y[np.ix_(free, free)])
    return z


def _steers(steering, local, controls):
    """Whichever of the controls are within their limits, more from each must raise its own bus."""
    for count in range(1, len(controls) + 1):
        subsets = np.array(list(itertools.combinations(controls, count)))
        minors = subsets[:, :, None], subsets[:, None, :]
        if (np.linalg.det(steering[minors]) <= LEAST_AUTHORITY * np.linalg.det(local[minors])).any():
            return False
    return True
