"""Builds a random hybrid grid backwards, from an operating point that is therefore known.

First the DC networks get their currents, and every device a planned power. Each island's impedances are
scaled until it is well short of collapse, which gives its voltages. Each device is then set to match
them, with some limits binding, and a load at each bus takes what is left. Impedances are kept in pu on
1 MVA until they are written, so one seed gives the same grid on any base.
"""

import cmath
import math
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
from formulas import converter_loss_mw, phasor, q_over_p, station, two_port

STRESS = (0.1, 0.5)  # the largest Σ|Zij|·|Sj| of an island, with every device counted; 1/SCR for one infeed
VOLTAGE_BAND_PU = (0.92, 1.08)
_LCC_WEIGHT = 1.4  # an LCC and its filter strain a grid more than their net power does
_REFERENCES = ("emf", "bus_voltage", "ideal", "slack", "distributed")
_NETWORKS = ("lcc_link", "lcc_link", "back_to_back", "lcc_terminals", "vsc_slack", "vsc_droop", "mixed")
_PLAIN_STATION = {
    **dict.fromkeys(("transformer_r_pu", "transformer_x_pu", "filter_b_pu", "reactor_r_pu", "reactor_x_pu"), 0),
    **dict.fromkeys(("loss_mw", "loss_kv", "loss_rectifier_ohm", "loss_inverter_ohm", "loss_min_mw"), 0),
    **dict.fromkeys(("loss_dc_kv", "loss_dc_ohm", "loss_dc_us"), 0),
    "transformer_ratio": 1,
    "converter_kv": None,
}


class Builder:
    def __init__(self, seed, base_mva):
        self.random, self.base = np.random.default_rng(seed), base_mva
        self.tables, self.buses, self.dc_kv, self.pending = defaultdict(list), [], {}, []
        self.settings = {}  # by path: what holds each generator and switched shunt at the known point
        self.islands = [self.island(self.pick(*_REFERENCES)) for _ in range(self.pick(1, 1, 2))]
        self.dc_networks()
        for _ in range(self.pick(0, 1, 2) + (not self.dc_kv)):
            role, kv = self.pick("inverter", "inverter", "rectifier"), self.between(200, 600)
            self.plan_lcc(role, kv, self.between(100, 500) / kv, self.pick("current", "power"))
        for _ in range(self.pick(0, 1, 2)):
            self.plan_vsc(self.pick(0, 1, 1) * self.between(-300, 300), "power")
        for island in self.islands:
            self.plan_machines(island)
            self.settle(island)
        for finish in self.pending:
            finish()
        for island in self.islands:
            self.reference(island)
        for bus in self.buses:
            self.load(bus)

    def between(self, low, high):
        return float(self.random.uniform(low, high))

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def add(self, table, **fields):
        record = {"id": f"{table}{len(self.tables[table]) + 1}"}
        self.tables[table].append(record | {k: v for k, v in fields.items() if v is not None})
        return self.tables[table][-1]

    def any_bus(self):
        return self.pick(*(bus for bus in self.buses if bus.island.kind != "vsc"))

    def plan(self, bus, s_mva, weight=1.0):
        bus.planned += s_mva
        bus.gross += weight * abs(s_mva)

    # AC networks

    def island(self, kind):
        """A tree from the reference bus, some meshes, and some buses split by a coupler."""
        island = SimpleNamespace(kind=kind, buses=[], branches=[])
        for at in range(self.random.integers(2, 5 if kind == "vsc" else 11)):
            parent = self.pick(*island.buses) if at else None
            stepped = parent is None or self.chance(0.3)
            kv = self.pick(132.0, 230.0, 400.0) if stepped else parent.kv
            clock = (parent.clock if at else 0) + stepped * self.pick(0, 0, 30, -30)
            bus = self.bus(island, at, kv, clock)
            island.buses.append(bus)
            if at:
                self.branch(parent, bus, stepped)
        for _ in range(self.random.integers(len(island.buses) // 2 + 1)):
            one, other = (island.buses[k] for k in self.random.choice(len(island.buses), 2, replace=False))
            self.branch(one, other, (one.kv, one.clock) != (other.kv, other.clock) or self.chance(0.1))
        for bus in island.buses:
            if self.chance(0.1):
                twin = self.bus(island, bus.at, bus.kv, bus.clock)
                twin.node = bus.node
                self.add("line", from_bus=bus.id, to_bus=twin.id, x_pu=0.0)
        return island

    def bus(self, island, at, kv, clock):
        node = SimpleNamespace(neighbours=[], level=None, held=at == 0, steers=False, free=[])
        bus = SimpleNamespace(id=self.add("bus", kv=kv)["id"], island=island, at=at, kv=kv, clock=clock)
        bus.node, bus.planned, bus.gross, bus.surplus = node, 0j, 0.0, 0j
        self.buses.append(bus)
        if self.chance(0.7):
            self.plan(bus, -self.between(10, 150) * complex(1, self.between(-0.1, 0.5)))
        return bus

    def branch(self, start, end, transforms):
        if self.chance(0.5):
            start, end = end, start
        start.node.neighbours.append(end)
        end.node.neighbours.append(start)
        z = phasor(10 ** self.between(-1, 0), self.between(86, 90) if transforms else self.between(65, 88))
        branch = SimpleNamespace(start=start, end=end, z=z, transforms=transforms, ratios=(1, 1))
        branch.charging = complex(0.02, -1) * self.between(0, 1) if transforms else 1j * self.between(0, 8)
        if transforms:
            shift_deg = start.clock - end.clock + self.chance(0.3) * self.between(-2, 2)
            branch.ratios = (
                phasor(self.between(0.97, 1.03), shift_deg),
                self.pick(1, self.between(0.98, 1.02)),
            )
        start.island.branches.append(branch)

    def settle(self, island):
        """Choose the size of the impedances, and find voltages at which about the planned powers flow."""
        count, members = len(island.buses), [bus for bus in self.buses if bus.island is island]
        planned, gross = np.zeros(count, dtype=complex), np.zeros(count)
        for bus in members:
            planned[bus.at] += bus.planned
            gross[bus.at] += bus.gross
        behind = island.kind in ("emf", "bus_voltage")
        source_z = behind * phasor(self.between(0.2, 1.5), self.between(70, 90))

        def admittances(scale):
            y = np.zeros((count, count), dtype=complex)
            for b in island.branches:
                ends = [b.start.at, b.end.at]
                y[np.ix_(ends, ends)] += two_port(b.z * scale, b.charging, *b.ratios)
            return y

        z = np.full((count, count), abs(source_z))
        z[1:, 1:] += np.abs(np.linalg.inv(admittances(1e-6)[1:, 1:])) * 1e6
        scale = self.between(*STRESS) / max((z @ gross).max(), 200)
        start = phasor(self.between(0.99, 1.03), 0 if island.kind == "vsc" else self.between(-20, 20))
        y = admittances(scale)
        z = np.linalg.inv(y[1:, 1:])
        u = unloaded = -z @ y[1:, 0] * start
        for _ in range(3):
            u = unloaded + z @ (planned[1:] / u).conj()
        # Where a voltage is out of its band, the load there makes up the difference.
        u = np.append(start, u / abs(u) * np.clip(abs(u), *VOLTAGE_BAND_PU))
        for bus in members:
            bus.u = complex(u[bus.at])
        for bus, sent in zip(island.buses, u * (y @ u).conj(), strict=True):
            bus.surplus -= sent
        island.y, island.scale = y, scale
        island.source_z, island.need = source_z * scale, -island.buses[0].surplus - planned[0]
        for b in island.branches:
            self.write_branch(b, b.z * scale)

    def impedance(self, z, kv):
        return self.pick(
            {"r_pu": z.real * self.base, "x_pu": z.imag * self.base},
            {"r_ohm": z.real * kv**2, "x_ohm": z.imag * kv**2},
            {"z_pu": abs(z) * self.base, "z_deg": math.degrees(cmath.phase(z))},
            {"sc_mva": 1 / abs(z), "z_deg": math.degrees(cmath.phase(z))},
        )

    def write_branch(self, b, z):
        y = b.charging / self.base
        fields = {"from_bus": b.start.id, "to_bus": b.end.id, "g_pu": 2 * y.real, "b_pu": 2 * y.imag}
        if b.transforms:
            ratio, shift = cmath.polar(b.ratios[0])
            fields |= {"ratio": ratio, "ratio_to": b.ratios[1], "shift_deg": math.degrees(shift)}
            self.add("transformer", **fields, r_pu=z.real * self.base, x_pu=z.imag * self.base)
            return
        if self.chance(0.2):
            fields |= {"b_pu": 0.0, "b_from_pu": y.imag, "b_to_pu": y.imag}
        self.add("line", **fields, **self.impedance(z, b.start.kv))

    def load(self, bus):
        v, s = abs(bus.u), bus.surplus
        if self.chance(0.2):
            shunt = self.add("shunt", bus=bus.id, q_mvar=self.between(-20, 30), p_mw=self.between(0, 1))
            s += complex(-shunt["p_mw"], shunt["q_mvar"]) * v**2
        shares = self.random.dirichlet([1, 1, 1], 2) if self.chance(0.5) else np.eye(3)[[0, 0]]
        p_mw, q_mvar = (shares * [[s.real], [s.imag]] / [1, v, v**2]).tolist()
        self.add(
            "load",
            bus=bus.id,
            **dict(zip(("p_mw", "p_current_mw", "p_impedance_mw"), p_mw, strict=True)),
            **dict(zip(("q_mvar", "q_current_mvar", "q_impedance_mvar"), q_mvar, strict=True)),
        )

    # Sources, generators and voltage control

    def source(self, bus, z, s_mva, by_bus):
        emf = bus.u + z * (s_mva / bus.u).conjugate()
        size, angle = cmath.polar(bus.u if by_bus else emf)
        held = {"bus_v_pu" if by_bus else "e_pu": size, "angle_deg": math.degrees(angle)}
        self.add("source", bus=bus.id, **held, **(self.impedance(z, bus.kv) if z else {"x_pu": 0.0}))
        bus.surplus += s_mva

    def reference(self, island):
        bus = island.buses[0]
        if island.kind in ("emf", "bus_voltage", "ideal"):
            self.source(bus, island.source_z, island.need, island.kind == "bus_voltage")
        elif island.kind != "vsc":
            held = {"v_pu": abs(bus.u), "angle_deg": math.degrees(cmath.phase(bus.u)), "slack": True}
            rating = 2 * abs(island.need) + self.between(300, 1500)
            slack = self.add("generator", bus=bus.id, p_mw=island.need.real, rated_mva=rating, **held)
            bus.surplus += island.need
            extra_mw = self.between(-30, 30)
            for record in [slack, *island.machines] if island.kind == "distributed" else []:
                if record is slack or self.chance(0.7):
                    record["slack_share"] = self.between(0.2, 2)
                    record["p_mw"] -= record["slack_share"] * extra_mw

    def regulated(self, bus):
        """The bus that a new device holds, or None if it cannot; no device steers from a bus that is held."""
        if bus.at == 0 and bus.island.kind != "emf":
            return None
        if bus.node.steers:
            return bus.node.steers
        target = bus
        if bus.node.level is None and bus.at and self.chance(0.25):
            remote = self.pick(*bus.node.neighbours)
            if not remote.node.steers and remote.at:
                target = bus.node.steers = remote
        return self.regulate(target)

    def regulate(self, target):
        if target.node.level is None:
            side = self.pick(1, -1)
            target.node.level = side * self.between(0.1, 0.35)  # Q over weight
            target.node.v_error = self.chance(0.25) * side * self.between(0.002, 0.03)  # all at their limits
        return target

    def voltage_control(self, bus, target):
        return {
            "v_pu": abs(target.u) + target.node.v_error,
            "regulated_bus": None if target is bus else target.id,
        }

    def binds(self, bus, target, weight):
        """Whether a new member of a bus's regulators is at its limit; unless all are, the first is not."""
        first, target.node.has_member = not hasattr(target.node, "has_member"), True
        at_limit = bool(target.node.v_error) or (not first and self.chance(0.4))
        if not at_limit:
            target.node.free.append((bus, weight))
        return at_limit

    def plan_machines(self, island):
        island.machines = []
        buses = [bus for bus in self.buses if bus.island is island]
        for _ in range(self.random.integers(len(buses) // 2 + 1)):
            bus = self.pick(*buses)
            for _ in range(self.pick(1, 1, 2, 3)):
                self.plan_generator(bus)
        if island.kind != "vsc" and self.chance(0.3):
            bus, s_mva = self.pick(*buses), complex(self.between(-100, 200), self.between(-30, 50))
            z = phasor(1 / self.between(800, 3000), self.between(70, 90))
            by_bus = bool(bus.at) and bus.node.level is None and not bus.node.steers and self.chance(0.4)
            bus.node.held |= by_bus
            self.plan(bus, s_mva)
            self.pending.append(lambda: self.source(bus, z, s_mva, by_bus))

    def plan_generator(self, bus):
        rating, target = self.between(50, 400), self.regulated(bus) if self.chance(0.85) else None
        self.generator(bus, rating, target)

    def generator(self, bus, rating, target):
        p_mw, share = (
            self.pick(0, 1, 1, 1) * self.between(0.2, 0.85) * rating,
            self.between(0.5, 1.5) * rating,
        )
        fields = {"p_mw": p_mw, "rated_mva": rating, "x_subtransient_pu": self.pick(None, 0.15, 0.25)}
        if target is None:
            q_mvar = self.between(-0.2, 0.4) * rating
            fields |= {"control": "q", "q_mvar": q_mvar}
        else:
            fields["q_share"] = self.pick(None, share)
            weight = fields["q_share"] or rating
            q_mvar, binds = weight * target.node.level, self.binds(bus, target, weight)
            q_mvar *= self.between(0.4, 0.9) if binds else 1
            fields |= self.q_limits(q_mvar, binds, rating)
        record = self.add("generator", bus=bus.id, **fields)
        bus.island.machines.append(record)
        self.plan(bus, complex(p_mw, q_mvar))
        bus.surplus += complex(p_mw, q_mvar)
        if target is not None:
            self.pending.append(lambda: _set(record, self.voltage_control(bus, target)))
        self.settings |= {f"generator.{record['id']}.control": "q", f"generator.{record['id']}.q_mvar": q_mvar}
        return record

    def q_limits(self, q_mvar, binds, size):
        low, high = (q_mvar + side * self.between(0.02, 0.6) * size for side in (-1, 1))
        if binds:
            return {"q_min_mvar": low if q_mvar > 0 else q_mvar, "q_max_mvar": q_mvar if q_mvar > 0 else high}
        return self.pick({}, *2 * [{"q_min_mvar": low, "q_max_mvar": high}])

    # DC networks

    def dc_networks(self):
        for _ in range(self.pick(0, 1, 1, 2)):
            self.dc_network(self.pick(*_NETWORKS))

    def dc_network(self, kind):
        """Terminal 0 sets the voltage, and carries what the others leave."""
        two = kind in ("lcc_link", "back_to_back")
        count, kv, poles = 2 if two else self.pick(2, 3, 4, 5), self.between(150, 600), self.pick(1, 2)
        drawn_ka = np.array([self.pick(1, -1, -two or 1) * self.between(60, 350) for _ in range(count)])
        if abs(drawn_ka[1:].sum()) < 50:
            drawn_ka[1] += math.copysign(100, drawn_ka[1])
            drawn_ka[1:] += math.copysign(25, drawn_ka[1:].sum())
        drawn_ka[0] = -drawn_ka[1:].sum()
        drawn_ka /= kv * poles
        ids = [self.add("dc_bus", kv=kv * self.pick(1, 1, 1.05), poles=poles)["id"] for _ in range(count)]
        ends = [(self.random.integers(at), at) for at in range(1, count)]
        ends += [tuple(self.random.choice(count, 2, replace=False)) for _ in range(self.pick(0, not two))]
        g, vd = np.zeros((count, count)), np.full(count, kv * self.between(0.97, 1.03))
        for one, other in ends:
            r_ohm = (kind != "back_to_back") * self.between(0.005, 0.04) * kv / abs(drawn_ka).max()
            self.add("dc_line", from_bus=ids[one], to_bus=ids[other], r_ohm=r_ohm)
            g[np.ix_([one, other], [one, other])] += two_port(r_ohm).real if r_ohm else 0
        if g.any():
            vd[1:] -= np.linalg.solve(g[1:, 1:], drawn_ka[1:])
        self.dc_kv |= dict(zip(ids, vd.tolist(), strict=True))
        terminals = [
            SimpleNamespace(id=name, kv=float(v), ka=float(i), poles=poles, mw=float(poles * v * i))
            for name, v, i in zip(ids, vd, drawn_ka, strict=True)
        ]
        if two:
            self.lcc_link(*terminals)
            return
        for at, t in enumerate(terminals):
            if kind == "lcc_terminals" or (kind == "mixed" and at == 1) or (kind == "mixed" and self.chance(0.3)):
                self.networked_lcc(t, self.pick("current", "power") if at else self.pick("voltage", "angle_tap"))
            elif at == 0 and kind == "vsc_slack" and self.chance(0.15):
                self.add("dc_source", dc_bus=t.id, vd_kv=t.kv)
            elif at == 0:
                self.plan_vsc(t.mw, "droop" if kind == "vsc_droop" else "voltage", t, leads=True)
            elif at > 1 and t.mw > 0 and self.chance(0.15):
                self.add("dc_load", dc_bus=t.id, p_mw=t.mw)
            else:
                follows = "droop" if kind == "vsc_droop" and self.chance(0.7) else "power"
                self.plan_vsc(t.mw, "slack" if self.chance(0.15) else follows, t)

    def lcc_link(self, setter, orderer):
        state = self.pick("normal", "normal", "normal", "margin", "least_angle") if setter.ka > 0 else "normal"
        holds = self.pick("angle", "voltage", "angle_tap") if setter.ka > 0 else self.pick("voltage", "angle_tap")
        if state != "normal":
            holds = self.pick("angle", "voltage") if state == "margin" else "voltage"
        meter = self.pick(None, None, setter)
        self.networked_lcc(orderer, self.pick("current", "power"), limited=state == "margin", meter=meter)
        self.networked_lcc(setter, holds, limited=state == "least_angle", yields=state == "margin")

    def networked_lcc(self, t, holds, **state):
        return self.plan_lcc("inverter" if t.ka > 0 else "rectifier", t.kv, abs(t.ka), holds, t, **state)

    def plan_lcc(self, role, vd_kv, id_ka, holds, terminal=None, limited=False, yields=False, meter=None, **chosen):
        """`limited` puts it at its least angle; one that `yields` has taken over the current.

        `angle_deg` and `drop_pu`, the commutation drop over Vd, are drawn unless they are `chosen`.
        """
        bus, inverter, poles = self.any_bus(), role == "inverter", terminal.poles if terminal else 1
        sign, name = (1, "gamma_deg") if inverter else (-1, "alpha_deg")
        angle = (15.0 if inverter else 5.0) if limited else self.between(17, 22) + yields * self.between(3, 8)
        bridges, tap, ohm = self.pick(1, 2, 4), self.between(0.92, 1.08), vd_kv / id_ka
        rx, rr = self.between(0.04, 0.1) * ohm, self.pick(0, 0, 0.004) * ohm
        angle, rx = chosen.get("angle_deg", angle), chosen["drop_pu"] * ohm if "drop_pu" in chosen else rx
        lossless_kv, delta = vd_kv - sign * rr * id_ka, math.radians(angle)
        vd0 = (lossless_kv + rx * id_ka) / math.cos(delta)
        mu = math.acos(math.cos(delta) - 2 * rx * id_ka / vd0) - delta
        s_mva = poles * lossless_kv * id_ka * complex(sign, -q_over_p(delta, mu))
        fields = {"bridges": bridges, "xc_ohm": rx * math.pi / 3 / bridges, "rc_ohm": rr / 2 / bridges}
        fields |= {
            "rated_mw": abs(s_mva.real) * self.between(1, 1.2),
            "rated_kv": vd_kv * self.between(1, 1.05),
        }

        compounding = self.pick(0, 0.01 * ohm) if inverter else 0
        voltage = {"vd_kv": vd_kv + compounding * id_ka, "compounding_ohm": compounding}
        tapped = holds == "angle_tap" or (holds in ("current", "power") and not limited and self.chance(0.5))
        if holds in ("current", "power"):
            fields["margin_pu"] = self.pick(0.1, 0.15)
            order_ka = id_ka / (1 - limited * fields["margin_pu"])
            metered = {"p_mw": poles * order_ka * (meter.kv if meter else vd_kv)}
            fields |= {"id_ka": order_ka} if holds == "current" else metered
            fields["order_dc_bus"] = meter.id if meter and holds == "power" else None
            fields |= {name: angle} if tapped or not terminal else {}
            fields |= voltage if tapped and not terminal else {}
        elif holds == "voltage":
            fields |= voltage | {"vd_kv": voltage["vd_kv"] * (1 + (limited or yields) * self.between(0.01, 0.04))}
        else:
            fields |= {name: angle - yields * self.between(1, 4)} | (voltage if tapped else {})
        fields |= self.tap(tap, fields, name) if tapped else {"tap": tap}
        record = self.add("lcc", bus=bus.id, dc_bus=terminal and terminal.id, role=role, **fields)

        exact = self.chance(0.4)
        filter_mvar = -s_mva.imag * (1 if exact else self.between(0.7, 1.1))
        shunt = self.add("shunt", bus=bus.id, compensates=record["id"] if exact else None)
        self.plan(bus, s_mva + 1j * filter_mvar, _LCC_WEIGHT)
        bus.surplus += s_mva + 1j * filter_mvar

        def finish():
            record["valve_kv"] = vd0 * tap * math.pi / (3 * 2**0.5 * bridges * abs(bus.u))
            _set(shunt, {"q_mvar": None if exact else filter_mvar / abs(bus.u) ** 2})

        self.pending.append(finish)
        return SimpleNamespace(record=record, bus=bus, s_mva=s_mva)

    def tap(self, tap, fields, angle):
        """A moving tap that settles at `tap`: freely, on a step, or at an end, short of its target."""
        how, side = self.pick("free", "ranged", "stepped", "end"), self.pick(1, -1)
        ends = {} if how == "free" else {"tap_min": 0.8, "tap_max": 1.2}
        if how == "stepped":
            return ends | {"tap": tap + 0.0125 * self.pick(-3, 0, 2), "tap_step": 0.0125}
        if how == "end":
            ends |= {"tap_max" if side > 0 else "tap_min": tap, "tap": tap - 0.03 * side}
            if "vd_kv" in fields:
                return ends | {"vd_kv": fields["vd_kv"] * (1 - side * self.between(0.003, 0.02))}
            return ends | {angle: fields[angle] - side * self.between(0.5, 2)}
        return ends

    def plan_vsc(self, mw, dc_control, terminal=None, leads=False):
        size = max(abs(mw) * self.between(1.1, 1.5), self.between(80, 200))
        if dc_control == "slack":
            self.islands.append(self.island("vsc"))
            bus, ac_control, target = self.islands[-1].buses[0], "voltage", None
            self.plan(self.pick(*self.islands[-1].buses), -mw)
        else:
            bus, ac_control = self.any_bus(), self.pick("q", "voltage", "voltage", "droop", "power_factor")
            target = self.regulated(bus) if ac_control == "voltage" else None
            if (ac_control == "voltage" and target is None) or (ac_control == "power_factor" and abs(mw) < 50):
                ac_control = "q"
        side = math.copysign(1, target.node.level) if target else self.pick(1, -1)
        binds = self.binds(bus, target, size) if target else dc_control != "slack" and self.chance(0.3)
        q_mvar = side * self.between(0.2 if binds else 0.02, 0.4) * size
        self.plan(bus, complex(mw, q_mvar))
        fields = {"dc_control": dc_control, "ac_control": ac_control, **self.station(size, bus, terminal)}
        record = self.add("vsc", bus=bus.id, dc_bus=terminal and terminal.id, **fields)

        def finish():
            s_mva, i_ka = self.vsc_active(record, bus, mw, q_mvar, terminal, leads)
            self.vsc_limits(record, s_mva, i_ka, size, binds)
            self.vsc_reactive(record, bus, target, s_mva, binds * side * self.between(0.02, 0.2) * size)
            bus.surplus += s_mva

        self.pending.append(finish)

    def station(self, size, bus, terminal):
        fields, pu, ka = {}, self.base / size, size / (3**0.5 * bus.kv)
        if self.chance(0.6):
            fields |= {"transformer_r_pu": 0.003 * pu, "transformer_x_pu": self.between(0.05, 0.15) * pu}
            fields |= {"reactor_r_pu": 0.001 * pu, "reactor_x_pu": self.between(0.05, 0.15) * pu}
            fields |= {
                "filter_b_pu": self.between(0, 0.09) / pu,
                "transformer_ratio": self.between(0.96, 1.04),
            }
        if self.chance(0.6):
            fields |= {"loss_mw": 0.003 * size, "loss_kv": 0.003 * size / ka}
            fields |= {"loss_rectifier_ohm": 0.004 * size / ka**2, "loss_inverter_ohm": 0.006 * size / ka**2}
            fields |= {
                "converter_kv": self.pick(None, 1.1 * bus.kv),
                "loss_min_mw": self.pick(0, 0.009 * size),
            }
        if terminal and self.chance(0.3):
            ohm = terminal.kv**2 / size
            fields |= {"loss_dc_kv": 0.001 * terminal.kv, "loss_dc_ohm": 0.002 * ohm, "loss_dc_us": 500 / ohm}
        return fields

    def vsc_active(self, record, bus, mw, q_mvar, t, leads):
        """`mw` is the DC power of a networked VSC, and the AC power of one that stands alone."""
        e, p_mw = SimpleNamespace(**_PLAIN_STATION | record), mw
        leak_mw = t.poles * e.loss_dc_us * 1e-6 * t.kv**2 if t else 0
        id_ka = (mw - leak_mw) / t.poles / t.kv if t else 0
        for _ in range(12):
            converter_mw, i_ka = station(e, abs(bus.u), complex(p_mw, q_mvar), bus.kv, self.base)
            dc_mw = (
                converter_mw + converter_loss_mw(e, converter_mw, i_ka, bus.kv, id_ka, t.poles if t else 1) + leak_mw
            )
            p_mw += mw - dc_mw if t else 0
        side = self.pick("ac", "converter", "dc")
        record |= {"p_side": side, "p_mw": {"ac": p_mw, "converter": converter_mw, "dc": dc_mw}[side]}
        if e.dc_control in ("voltage", "slack"):
            record |= {"p_mw": 0.0} | ({"vd_kv": t.kv} if e.dc_control == "voltage" else {})
        elif e.dc_control == "droop":
            slope, band = abs(mw) / t.kv / self.between(0.03, 0.15), self.pick(0, 0.005 * t.kv)
            beyond = self.pick(1, -1, 1 if leads else 0) * self.between(0.002, 0.02) * t.kv
            record |= {
                "droop_mw_per_kv": slope,
                "dead_band_kv": band,
                "p_mw": record["p_mw"] - slope * beyond,
            }
            record["vd_kv"] = t.kv - beyond - band * float(np.sign(beyond) or 0.3)
        return complex(p_mw, q_mvar), i_ka

    def vsc_limits(self, record, s_mva, i_ka, size, binds):
        which = self.pick("stated", "rating", "current") if binds else None
        record["rated_mva"] = abs(s_mva) if which == "rating" else max(size, 1.05 * abs(s_mva))
        if which == "current" or self.chance(0.3):
            record["i_max_ka"] = i_ka * (1 if which == "current" else self.between(1.1, 1.5)) + (not binds) * 0.05
        record |= self.q_limits(s_mva.imag, which == "stated", size)

    def vsc_reactive(self, record, bus, target, s_mva, unmet_mvar):
        """Its law asks for `unmet_mvar` more than its limit lets it give."""
        order, v = s_mva.imag + unmet_mvar, abs(bus.u)
        if record["dc_control"] == "slack":
            record["v_pu"] = v
        elif record["ac_control"] == "voltage":
            _set(record, self.voltage_control(bus, target))
            record["q_mvar"] = order - record["rated_mva"] * target.node.level
        elif record["ac_control"] == "power_factor":
            record["power_factor"] = math.copysign(math.cos(math.atan(order / s_mva.real)), order * s_mva.real)
        elif record["ac_control"] == "q":
            record["q_mvar"] = order
        else:
            self.droop(record, v, order, s_mva.imag, unmet_mvar)

    def droop(self, record, v, order, q_mvar, unmet_mvar):
        reach, width = 0.3 * record["rated_mva"], self.between(0.02, 0.06)
        band = self.pick(0, self.between(0.005, 0.03))
        side = math.copysign(1, unmet_mvar) if unmet_mvar else self.pick(1, -1, 0 if band else 1)
        along = abs(side) * self.between(0.1, 0.9)  # how far down the slope; past 1 on the flat beyond it
        if q_mvar in (record.get("q_min_mvar"), record.get("q_max_mvar")):
            order, along = q_mvar, self.between(1.05, 1.5)
        centre = order - side * min(along, 1) * reach
        v_low = v + side * along * width - band * {1: 0, 0: 0.5, -1: 1}[side]
        record |= {"q_mvar": centre, "q_min_mvar": centre - reach, "q_max_mvar": centre + reach}
        if unmet_mvar:  # the far end of the law must leave some Q that the rating allows
            far = max(side * (centre - q_mvar) + 0.1 * reach, reach)
            record["q_min_mvar" if side > 0 else "q_max_mvar"] = centre - side * far
        record |= {"v_min_pu": v_low - width, "v_low_pu": v_low}
        record |= {"v_high_pu": v_low + band, "v_max_pu": v_low + band + width}


def _set(record, fields):
    record.update({name: value for name, value in fields.items() if value is not None})
