"""Check a solved point against the model's equations, controls and limits, from its public tables alone.

Nothing is imported from qss. Powers are in MW and Mvar, DC figures in kV and kA. The point is one of
`solve(case)`: limits on, taps and switched shunts as stored.
"""

import cmath
import math
from collections import defaultdict
from types import SimpleNamespace

import numpy as np

TOLERANCE_PU = 1e-6
TABLES = (
    *("bus", "source", "generator", "line", "transformer", "load", "shunt"),
    *("lcc", "vsc", "dc_bus", "dc_line", "dc_load", "dc_source"),
)
LEAST_ANGLE_DEG = {"rectifier": 5.0, "inverter": 15.0}


def phasor(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def given(*values):
    """The first value that is set."""
    return next(value for value in values if value is not None)


def rows(frame):
    """A table as records by id, with None for what is unset."""
    names = frame.columns.tolist()
    return {
        name: SimpleNamespace(id=name, **{k: None if v != v else v for k, v in zip(names, row, strict=True)})
        for name, row in zip(frame.index.tolist(), frame.to_numpy(object).tolist(), strict=True)
    }


def impedance(e, kv, base_mva):
    """The series impedance of a source or line in pu, and the charging at each end of a long line."""
    if getattr(e, "length_km", None) is not None:
        z, y = complex(given(e.r_ohm_per_km, 0), e.x_ohm_per_km), 1e-6j * given(e.b_us_per_km, 0)
        ohms = kv**2 / base_mva
        if not y:
            return z * e.length_km / ohms, 0
        surge, angle = cmath.sqrt(z / y) / ohms, cmath.sqrt(z * y) * e.length_km
        return surge * cmath.sinh(angle), cmath.tanh(angle / 2) / surge
    if e.z_deg is not None:
        return phasor(e.z_pu if e.z_pu is not None else base_mva / e.sc_mva, e.z_deg), 0
    if e.x_ohm is not None or e.r_ohm is not None:
        return complex(given(e.r_ohm, 0), given(e.x_ohm, 0)) * base_mva / kv**2, 0
    return complex(given(e.r_pu, 0), given(e.x_pu, 0)), 0


def two_port(z, charging=0, ratio=1, ratio_to=1):
    """The admittance matrix of an ideal ratio : 1, a π, and an ideal 1 : ratio_to."""
    turns = np.array([1 / ratio, 1 / ratio_to])
    return np.outer(turns.conj(), turns) * (np.array([[1, -1], [-1, 1]]) / z + charging * np.eye(2))


def q_over_p(delta, mu):
    """Of an LCC, with its angles in radians."""
    after = 2 * (delta + mu)
    return (2 * mu + math.sin(2 * delta) - math.sin(after)) / (math.cos(2 * delta) - math.cos(after))


def station(e, v_pu, s_mva, kv, base_mva):
    """Walk from a VSC's bus to its converter: the power there in MW, and the current in kA."""
    u, i = v_pu / e.transformer_ratio, (s_mva / base_mva / v_pu).conjugate() * e.transformer_ratio
    u += complex(e.transformer_r_pu, e.transformer_x_pu) * i
    i += 1j * e.filter_b_pu * u
    u += complex(e.reactor_r_pu, e.reactor_x_pu) * i
    return (u * i.conjugate()).real * base_mva, abs(i) * base_mva / (3**0.5 * given(e.converter_kv, kv, 1))


def converter_loss_mw(e, converter_mw, i_ka, kv, id_ka, poles):
    """The rectifier's resistance takes over from the inverter's in the first 0.1 % of rectifying."""
    blend_mw = 1e-3 * 3**0.5 * given(e.converter_kv, kv, 1) * i_ka
    ohm = np.interp(converter_mw, [-blend_mw, 0], [e.loss_rectifier_ohm, e.loss_inverter_ohm])
    on_dc = poles * (e.loss_dc_kv * abs(id_ka) + e.loss_dc_ohm * id_ka**2)
    return max(e.loss_mw + e.loss_kv * i_ka + ohm * i_ka**2 + on_dc, e.loss_min_mw)


def faults(point):
    """Every equation, control or limit that a point breaks, in words."""
    return _Audit(point).found


class _Audit:
    def __init__(self, point):
        self.base, self.found = point.case.base_mva, []
        self.mw = TOLERANCE_PU * self.base
        self.data, self.solved = {}, {}
        for name in TABLES:
            self.data[name] = rows(getattr(point.case, name))
            self.solved[name] = rows(getattr(point, name)) if self.data[name] else {}
        self.u = {k: phasor(r.v_pu, r.angle_deg) for k, r in self.solved["bus"].items() if r.v_pu is not None}
        self.vd = {k: r.v_kv for k, r in self.solved["dc_bus"].items() if r.v_kv is not None}
        self.injected, self.sent = defaultdict(complex), defaultdict(complex)
        self.dc_surplus, self.members, self.source_held = defaultdict(float), defaultdict(list), set()
        self.node = self.groups("bus", [e for e, _ in self.running("line") if self.impedance(e)[0] == 0])
        self.island = self.groups("bus", [e for t in ("line", "transformer") for e, _ in self.running(t)])
        self.network = self.groups("dc_bus", [e for e, _ in self.running("dc_line")])
        for check in (self.branches, self.passive, self.sources, self.generators, self.dc_side):
            check()
        for e, r in self.running("lcc"):
            self.bridge(e, r)
            self.lcc_control(e, r)
        for e, r in self.running("vsc"):
            self.vsc_active(e, r)
            self.vsc_reactive(e, r)
        for node, members in self.members.items():
            self.regulation(node, members)
        self.balances()

    def running(self, table):
        live = self.vd if table.startswith("dc_") else self.u
        for name, e in self.data[table].items():
            r = self.solved[table][name]
            at = [getattr(e, end) for end in ("bus", "from_bus", "to_bus") if hasattr(e, end)] or [e.dc_bus]
            if e.in_service and all(bus in live for bus in at) and getattr(r, "mode", "") != "blocked":
                self.label = f"{table} {name}"
                yield e, r

    def groups(self, table, links):
        group = {name: name for name in self.data[table]}
        for e in links:
            old, new = group[e.from_bus], group[e.to_bus]
            group = {name: new if label == old else label for name, label in group.items()}
        return group

    def impedance(self, e):
        return impedance(e, self.data["bus"][getattr(e, "bus", None) or e.from_bus].kv, self.base)

    def require(self, holds, what):
        if not holds:
            self.found.append(f"{self.label}: {what}")

    def equal(self, what, found, expected, tolerance=None):
        close = found is not None and abs(found - expected) <= given(tolerance, self.mw)
        self.require(close, f"{what} is {found}, expected {expected}")

    def inject(self, e, r):
        self.injected[e.bus] += complex(r.p_mw, r.q_mvar)
        return complex(r.p_mw, r.q_mvar)

    def branches(self):
        for table in ("line", "transformer"):
            for e, r in self.running(table):
                u = np.array([self.u[e.from_bus], self.u[e.to_bus]])
                s = np.array([complex(r.p_from_mw, r.q_from_mvar), complex(r.p_to_mw, r.q_to_mvar)])
                z, charging = self.impedance(e) if table == "line" else (complex(e.r_pu, e.x_pu), 0)
                ratios = (phasor(e.ratio, e.shift_deg), e.ratio_to) if table == "transformer" else ()
                charging += complex(e.g_pu, e.b_pu) / 2
                ends = np.array([complex(e.g_from_pu, e.b_from_pu), complex(e.g_to_pu, e.b_to_pu)])
                if z == 0:
                    self.equal("the voltage across it", abs(u[0] - u[1]), 0, 1e-12)
                    self.equal("its net power", s.sum(), abs(u) ** 2 @ (ends + charging).conj() * self.base)
                else:
                    expected = u * (two_port(z, charging, *ratios) @ u + ends * u).conj() * self.base
                    self.equal("the error in its flows", abs(s - expected).max(), 0)
                self.equal("loss_mw", r.loss_mw, s.sum().real)
                self.sent[e.from_bus] += s[0]
                self.sent[e.to_bus] += s[1]

    def passive(self):
        for e, r in self.running("load"):
            v = abs(self.u[e.bus])
            self.equal("p_mw", r.p_mw, e.p_mw + e.p_current_mw * v + e.p_impedance_mw * v**2)
            self.equal("q_mvar", r.q_mvar, e.q_mvar + e.q_current_mvar * v + e.q_impedance_mvar * v**2)
            self.injected[e.bus] -= complex(r.p_mw, r.q_mvar)
        for e, r in self.running("shunt"):
            v2 = abs(self.u[e.bus]) ** 2
            q_mvar = -self.solved["lcc"][e.compensates].q_mvar if e.compensates else given(e.q_mvar, 0) * v2
            self.equal("its power", complex(r.p_mw, r.q_mvar), complex(e.p_mw * v2, q_mvar))
            self.injected[e.bus] += complex(-r.p_mw, r.q_mvar)

    def sources(self):
        for e, r in self.running("source"):
            u, z, emf = self.u[e.bus], self.impedance(e)[0], phasor(r.e_pu, r.angle_deg)
            self.equal("its EMF", emf, u + z * (self.inject(e, r) / self.base / u).conjugate(), TOLERANCE_PU)
            held = phasor(given(e.e_pu, e.bus_v_pu), e.angle_deg)
            self.equal("the voltage it holds", u if e.e_pu is None else emf, held, TOLERANCE_PU)
            if e.e_pu is None or z == 0:
                self.source_held.add(self.node[e.bus])

    def generators(self):
        machines = list(self.running("generator"))
        sharing = defaultdict(list)
        for e, r in machines:
            if e.slack_share > 0 and any(g.slack and self.same_island(g, e) for g, _ in machines):
                sharing[self.island[e.bus]].append((e, r))
        for e, r in self.running("generator"):
            self.inject(e, r)
            shared = sharing[self.island[e.bus]]
            if shared:
                extra = sum(s.p_mw - g.p_mw for g, s in shared) / sum(g.slack_share for g, _ in shared)
                self.equal("p_mw", r.p_mw, e.p_mw + e.slack_share * extra)
            elif r.mode != "slack":
                self.equal("p_mw", r.p_mw, e.p_mw)
            if e.slack:
                self.equal("its angle", cmath.phase(self.u[e.bus] / phasor(1, e.angle_deg)), 0, TOLERANCE_PU)
            if e.control == "q":
                self.equal("q_mvar", r.q_mvar, e.q_mvar)
            else:
                limits = (None, None) if r.mode == "slack" else (e.q_min_mvar, e.q_max_mvar)
                self.join(e, r, 0, given(limits[0], -np.inf), given(limits[1], np.inf))

    def same_island(self, one, other):
        return self.island[one.bus] == self.island[other.bus]

    def join(self, e, r, q_base, low, high):
        bus = e.regulated_bus or e.bus
        weight = given(e.q_share, e.rated_mva, self.base)
        self.members[self.node[bus]].append((self.label, e.v_pu, r, q_base, weight, low, high))

    def regulation(self, node, members):
        """One level gives each member its Q, within limits; off the set-point, all are at a limit."""
        least, most = (0, 0) if node in self.source_held else (-np.inf, np.inf)
        for self.label, v_set, r, q_base, weight, low, high in members:
            self.require(low - self.mw <= r.q_mvar <= high + self.mw, f"{r.q_mvar} Mvar is past a limit")
            at_top, at_bottom = r.q_mvar >= high - self.mw, r.q_mvar <= low + self.mw
            self.require(at_top or r.mode != "q_max_limit", "it is not at the limit that its mode names")
            self.require(at_bottom or r.mode != "q_min_limit", "it is not at the limit that its mode names")
            error = 0 if node in self.source_held else abs(self.u[node]) - v_set
            self.require(at_top or error > -TOLERANCE_PU, f"it has Q to spare, and V is {-error} pu low")
            self.require(at_bottom or error < TOLERANCE_PU, f"it could absorb more, and V is {error} pu high")
            least = least if at_bottom else max(least, (r.q_mvar - q_base - self.mw) / weight)
            most = most if at_top else min(most, (r.q_mvar - q_base + self.mw) / weight)
        self.require(least <= most, f"Q is not shared by weight among those that hold bus {node}")

    def poles(self, e):
        return self.data["dc_bus"][e.dc_bus].poles if e.dc_bus else 1

    def dc_side(self):
        for e, r in self.running("dc_line"):
            start, end, poles = self.vd[e.from_bus], self.vd[e.to_bus], self.data["dc_bus"][e.from_bus].poles
            self.equal("its voltage drop", start - end, e.r_ohm * r.i_ka, TOLERANCE_PU * start)
            self.equal("p_from_mw", r.p_from_mw, poles * start * r.i_ka)
            self.equal("p_to_mw", r.p_to_mw, -poles * end * r.i_ka)
            self.equal("loss_mw", r.loss_mw, poles * e.r_ohm * r.i_ka**2)
            self.dc_surplus[e.from_bus] -= r.p_from_mw
            self.dc_surplus[e.to_bus] -= r.p_to_mw
        for e, r in self.running("dc_load"):
            self.equal("p_mw", r.p_mw, e.p_mw)
            self.dc_surplus[e.dc_bus] -= r.p_mw
        for e, r in self.running("dc_source"):
            self.equal("its voltage", self.vd[e.dc_bus], e.vd_kv, TOLERANCE_PU * e.vd_kv)
            self.dc_surplus[e.dc_bus] += r.p_mw

    def terminal(self, e, r, drawn_mw):
        self.equal("p_dc_mw", r.p_dc_mw, drawn_mw)
        if e.dc_bus:
            self.equal("vd_kv", r.vd_kv, self.vd[e.dc_bus], TOLERANCE_PU * r.vd_kv)
            self.dc_surplus[e.dc_bus] -= r.p_dc_mw

    def bridge(self, e, r):
        sign, kv = (1 if e.role == "inverter" else -1), TOLERANCE_PU * e.rated_kv
        delta, mu = math.radians(r.gamma_deg if sign > 0 else r.alpha_deg), math.radians(r.mu_deg)
        vd0 = e.bridges * 3 * 2**0.5 / math.pi * e.valve_kv * abs(self.u[e.bus]) / r.tap
        drop = e.bridges * 3 / math.pi * e.xc_ohm * r.id_ka
        lossless = vd0 * math.cos(delta) - drop
        self.equal("vd_kv", r.vd_kv, lossless + sign * 2 * e.bridges * e.rc_ohm * r.id_ka, kv)
        self.equal("cos(δ + μ)", math.cos(delta + mu), math.cos(delta) - 2 * drop / vd0, TOLERANCE_PU)
        self.equal("α + μ + γ", r.alpha_deg + r.mu_deg + r.gamma_deg, 180, 1e-9)
        p_mw = self.poles(e) * lossless * r.id_ka
        ratio = q_over_p(delta, mu) if mu > 1e-6 else math.tan(delta)
        self.equal("its power", self.inject(e, r), complex(sign * p_mw, -p_mw * ratio))
        self.terminal(e, r, sign * self.poles(e) * r.vd_kv * r.id_ka)
        self.require(r.id_ka > -1e-6 and r.vd_kv > 0 and r.mu_deg <= 60, "it is outside the model's range")

    def shortfall(self, e, r):
        """The share of its order that an LCC does not carry; None if it has no order."""
        if e.id_ka is None and e.p_mw is None:
            return None
        metered_kv = self.vd[e.order_dc_bus] if e.order_dc_bus else r.vd_kv
        return 1 - r.id_ka / (e.id_ka if e.p_mw is None else abs(e.p_mw) / self.poles(e) / metered_kv)

    def lcc_control(self, e, r):
        inverter, slack, degrees = e.role == "inverter", 10 * TOLERANCE_PU, 1e-3
        angle, held = (r.gamma_deg, e.gamma_deg) if inverter else (r.alpha_deg, e.alpha_deg)
        least, short = given(e.angle_min_deg, LEAST_ANGLE_DEG[e.role]), self.shortfall(e, r)
        excess = None if e.vd_kv is None else (r.vd_kv + e.compounding_ohm * r.id_ka) / e.vd_kv - 1
        by_order = short is not None and e.dc_bus is not None

        # A tap that moves meets its target, unless it is on a step or at the end that would help.
        if held is not None and (by_order or excess is not None):
            too_low = (angle - held) / degrees if by_order else excess / slack
            at_top, at_bottom = r.tap >= given(e.tap_max, 9) - 1e-9, r.tap <= given(e.tap_min, 0) + 1e-9
            self.require(given(e.tap_min, 0) - 1e-9 <= r.tap <= given(e.tap_max, 9) + 1e-9, "tap out of range")
            if e.tap_step and not (at_top or at_bottom):
                self.equal("its tap, off a step", math.remainder(r.tap - e.tap, e.tap_step), 0, 1e-9)
                off = math.cos(math.radians(angle)) / math.cos(math.radians(held)) - 1 if by_order else excess
                self.require(abs(off) * r.tap < e.tap_step, "its tap is more than a step from its target")
            elif r.mode != "current_margin":
                self.require((too_low < 1 or at_top) and (too_low > -1 or at_bottom), "its tap could do more")
        else:
            self.equal("tap", r.tap, e.tap, 1e-12)

        if e.dc_bus is None:
            self.equal("the shortfall from its order", short, 0, slack)
            self.equal("its angle", angle, held, degrees)
            return
        self.require(angle >= min(least, given(held, 90)) - degrees, f"its angle {angle} is below the least")
        limited = [
            # At its least angle a rectifier carries too little and an inverter too much.
            self.shortfall(m, s) * (1 if m.role == "rectifier" else -1) - m.margin_pu
            for m in self.data["lcc"].values()
            if (s := self.solved["lcc"][m.id]).mode == "least_angle"
            and self.shortfall(m, s) is not None
            and self.network[m.dc_bus] == self.network[e.dc_bus]
        ]
        if r.mode == "least_angle":
            self.equal("its angle", angle, least, degrees)
        if by_order:
            if r.mode == "least_angle":
                self.require(short * (-1 if inverter else 1) > -slack, "it could meet its order")
            else:
                self.equal("the shortfall from its order", short, 0, slack)
                self.require(r.mode == ("current" if e.p_mw is None else "power"), f"its mode is {r.mode}")
        elif r.mode == "current_margin":
            self.require(limited and min(limited) < slack > -max(limited), "it does not hold the margin")
            self.require(excess < slack if held is None else angle > held - degrees, "it took over needlessly")
        elif r.mode == "least_angle":
            self.require(held is None and excess < slack, "it could hold its voltage")
        else:
            self.require(all(gap < slack for gap in limited), "it should have taken over the current")
            if held is None:
                self.equal("the error in its DC voltage", excess, 0, slack)
            else:
                self.equal("its angle", angle, held, degrees)

    def station(self, e, s_mva):
        return station(e, abs(self.u[e.bus]), s_mva, self.data["bus"][e.bus].kv, self.base)

    def vsc_active(self, e, r):
        converter_mw, i_ka = self.station(e, self.inject(e, r))
        vd, poles = (self.vd[e.dc_bus] if e.dc_bus else 0), self.poles(e)
        leak_ka = e.loss_dc_us * 1e-6 * vd
        id_ka = r.id_ka - leak_ka if e.dc_bus else 0
        loss_mw = converter_loss_mw(e, converter_mw, i_ka, self.data["bus"][e.bus].kv, id_ka, poles)
        self.terminal(e, r, converter_mw + loss_mw + poles * vd * leak_ka)
        self.equal("loss_mw", r.loss_mw, r.p_dc_mw - r.p_mw)
        if e.dc_bus:
            self.equal("Vd·Id", poles * vd * r.id_ka, r.p_dc_mw)
        if r.i_ka is not None:
            self.equal("i_ka", r.i_ka, i_ka, TOLERANCE_PU)
        metered = {"ac": r.p_mw, "converter": converter_mw, "dc": r.p_dc_mw}[e.p_side]
        if e.dc_control == "voltage":
            self.equal("vd_kv", vd, e.vd_kv, TOLERANCE_PU * vd)
        elif e.dc_control == "slack":
            self.equal("its angle", cmath.phase(self.u[e.bus]), 0, TOLERANCE_PU)
        elif e.dc_control == "droop":
            outside = vd - np.clip(vd, e.vd_kv - e.dead_band_kv, e.vd_kv + e.dead_band_kv)
            self.equal("its metered power", metered, e.p_mw + e.droop_mw_per_kv * outside)
        else:
            self.equal("its metered power", metered, e.p_mw)

    def vsc_range(self, e, p_mw):
        """The stated limits, within what the rating and the current allow."""
        low, high = -np.inf, np.inf
        if e.rated_mva is not None:
            self.require(abs(p_mw) <= e.rated_mva + self.mw, "its active power is past its rating")
            room = math.sqrt(max(e.rated_mva**2 - p_mw**2, 0))
            low, high = max(low, -room), min(high, room)
        if e.i_max_ka is not None:
            # The squared current is a parabola in Q, so three points give it.
            below, middle, above = (self.station(e, complex(p_mw, q))[1] ** 2 for q in (-100, 0, 100))
            roots = 100 * np.roots([(above + below) / 2 - middle, (above - below) / 2, middle - e.i_max_ka**2])
            self.require(np.isreal(roots).all(), "its active power is past its current limit")
            low, high = max(low, roots.real.min()), min(high, roots.real.max())
        return np.clip([given(e.q_min_mvar, -np.inf), given(e.q_max_mvar, np.inf)], low, high)

    def vsc_reactive(self, e, r):
        low, high = (-np.inf, np.inf) if e.dc_control == "slack" else self.vsc_range(e, r.p_mw)
        if e.ac_control == "voltage":
            self.join(e, r, e.q_mvar, low, high)
            return
        order = e.q_mvar
        if e.ac_control == "power_factor":
            order = r.p_mw * math.copysign(math.tan(math.acos(abs(e.power_factor))), e.power_factor)
        elif e.ac_control == "droop":
            corners = [e.v_min_pu, e.v_low_pu, e.v_high_pu, e.v_max_pu]
            order = np.interp(abs(self.u[e.bus]), corners, [e.q_max_mvar, e.q_mvar, e.q_mvar, e.q_min_mvar])
        self.equal("q_mvar", r.q_mvar, min(max(order, low), high))

    def balances(self):
        for name in self.u:
            self.label, r = f"bus {name}", self.solved["bus"][name]
            self.equal("the power into its branches", self.sent[name], self.injected[name])
            self.equal("its net injection", complex(r.p_mw, r.q_mvar), self.injected[name])
        for name, surplus in self.dc_surplus.items():
            self.label = f"dc_bus {name}"
            self.equal("its surplus", surplus, 0)
