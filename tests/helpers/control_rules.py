"""The rules of voltage control, as part of the audit in physics.py: who holds a bus, and where taps and shunts end."""

import math
from collections import defaultdict
from types import SimpleNamespace

from formulas import LEAST_ANGLE_DEG, TOLERANCE_PU, given

SAME_RATIO = 1e-9
SAME_DEG = 1e-3
MOST_SHUNT_STEP_PU = 0.1  # no bank is taken to move its bus further in one step


class Regulators:
    """Generators and VSCs, grouped by the bus that they regulate."""

    def __init__(self, audit):
        self.audit, self.members, self.source_nodes = audit, defaultdict(list), set()
        self.set_point_pu = {}  # by group
        self.regulated_nodes = set()

    def source_holds(self, bus):
        self.source_nodes.add(self.audit.node[bus])

    def join(self, e, r, q_base, low, high):
        """Generators must join before VSCs."""
        audit, bus = self.audit, e.regulated_bus or e.bus
        if audit.island.get(bus) != audit.island[e.bus]:
            bus = e.bus
        if e.q_min_mvar is not None and e.q_min_mvar == e.q_max_mvar and low == high:
            audit.equal("q_mvar, without a range,", r.q_mvar, low)
            return
        weight = given(e.q_share, e.rated_mva, audit.base)
        member = SimpleNamespace(label=audit.label, bus=bus, v_pu=e.v_pu, r=r, q_base=q_base, weight=weight)
        member.low, member.high, member.is_generator = low, high, not hasattr(e, "ac_control")
        self.members[audit.group[bus]].append(member)
        self.regulated_nodes.add(audit.node[bus])

    def check(self):
        for group, members in self.members.items():
            leader = ([member for member in members if member.is_generator] or members)[-1]
            self.set_point_pu[group] = leader.v_pu
            self.check_group(leader, members)

    def check_group(self, leader, members):
        """One level gives each member its Q, within limits; off the set-point, all are at a limit."""
        audit, mw = self.audit, self.audit.mw
        by_source = any(audit.node[member.bus] in self.source_nodes for member in members)
        least, most = (0, 0) if by_source else (-math.inf, math.inf)
        error = 0 if by_source else abs(audit.u[leader.bus]) - leader.v_pu
        for member in members:
            audit.label, q_mvar, mode = member.label, member.r.q_mvar, member.r.mode
            audit.require(member.low - mw <= q_mvar <= member.high + mw, f"{q_mvar} Mvar is past a limit")
            at_top, at_bottom = q_mvar >= member.high - mw, q_mvar <= member.low + mw
            audit.require(at_top or mode != "q_max_limit", "it is not at the limit that its mode names")
            audit.require(at_bottom or mode != "q_min_limit", "it is not at the limit that its mode names")
            audit.require(at_top or error > -TOLERANCE_PU, f"it has Q to spare, and V is {-error} pu low")
            audit.require(at_bottom or error < TOLERANCE_PU, f"it could absorb more, and V is {error} pu high")
            least = least if at_bottom else max(least, (q_mvar - member.q_base - mw) / member.weight)
            most = most if at_top else min(most, (q_mvar - member.q_base + mw) / member.weight)
        audit.require(least <= most, f"Q is not shared by weight among those that hold bus {leader.bus}")


class Adjusters:
    """Transformer taps, switched shunts and LCC taps: as stored, or where `adjust=True` should leave them.

    Each is described by its `setting`, its `stored` one, its `ends`, its `positions` if it has steps, and the
    `sense` in which a higher setting moves what it regulates.
    """

    def __init__(self, audit, point, adjust, solve):
        self.audit, self.point, self.adjust, self.solve = audit, point, adjust, solve
        self.stepped, self.hunting, self.earlier_bands = [], [], defaultdict(list)

    def switches(self, e):
        """Whether a tap or shunt regulates: it gives way to a source."""
        audit = self.audit
        live = self.adjust and e.regulated_bus in audit.u
        return live and audit.node[e.regulated_bus] not in audit.regulators.source_nodes

    def check(self):
        audit = self.audit
        for e, r in audit.running("transformer"):
            if self.switches(e):
                self.transformer(e, r)
            else:
                audit.equal("ratio", r.ratio, e.ratio, SAME_RATIO)
        for e, r in audit.running("shunt"):
            if self.switches(e):
                self.shunt(e, r)
        for device in self.hunting if self.solve else ():
            self.try_next_step(device)

    def band(self, e, earlier=()):
        """Its own, stretched so that it fights neither the machines of its bus nor the taps and shunts before it."""
        audit, low, high = self.audit, e.v_low_pu, e.v_high_pu
        if audit.node[e.regulated_bus] in audit.regulators.regulated_nodes:
            set_point_pu = audit.regulators.set_point_pu[audit.group[e.regulated_bus]]
            low, high = min(low, set_point_pu), max(high, set_point_pu)
        apart = [band for band in earlier if band[0] > high or band[1] < low]
        return min([low, *(band[0] for band in apart)]), max([high, *(band[1] for band in apart)])

    def on_voltage(self, table, e, band):
        device = SimpleNamespace(table=table, id=e.id, label=self.audit.label, band=band, tolerance=TOLERANCE_PU)
        device.gap = _gap(abs(self.audit.u[e.regulated_bus]), band)
        device.gap_at = lambda point: _gap(point.bus.at[e.regulated_bus, "v_pu"], band)
        return device

    def transformer(self, e, r):
        device = self.on_voltage("transformer", e, self.band(e))
        self.earlier_bands[self.audit.node[e.regulated_bus]].append(device.band)
        side = e.regulated_side or ("from" if e.regulated_bus == e.from_bus else "to")
        device.setting, device.stored, device.sense = r.ratio, e.ratio, 1 if side == "from" else -1
        device.ends, device.same = (e.ratio_min, e.ratio_max), SAME_RATIO
        steps = (e.ratio_max - e.ratio_min) / e.ratio_step if e.ratio_step else 0
        device.positions = _positions(*device.ends, e.ratio_step, None if abs(steps - round(steps)) < 0.02 else e.ratio)
        device.most_step = 2 * e.ratio_step / r.ratio
        self.settled(device)

    def shunt(self, e, r):
        audit = self.audit
        device = self.on_voltage("shunt", e, self.band(e, self.earlier_bands[audit.node[e.regulated_bus]]))
        self.earlier_bands[audit.node[e.regulated_bus]].append(device.band)
        device.setting, device.stored, device.sense = r.q_mvar / abs(audit.u[e.bus]) ** 2, given(e.q_mvar, 0), 1
        device.positions, device.same, device.most_step = sorted(e.levels_mvar or ()), audit.mw, MOST_SHUNT_STEP_PU
        device.ends = (device.positions[0], device.positions[-1]) if e.levels_mvar else (e.q_min_mvar, e.q_max_mvar)
        self.settled(device)
        if not e.levels_mvar and abs(device.setting - device.stored) > device.same:
            # It goes no further than the near edge. One stored beyond its range may start from the end.
            v_pu, (low, high) = abs(audit.u[e.regulated_bus]), device.band
            moved_mvar = device.setting - min(max(device.stored, e.q_min_mvar), e.q_max_mvar)
            needless = f"it moved by {moved_mvar} Mvar, with V at {v_pu} pu and a band from {low} to {high}"
            audit.require(moved_mvar <= device.same or v_pu <= low + TOLERANCE_PU, needless)
            audit.require(moved_mvar >= -device.same or v_pu >= high - TOLERANCE_PU, needless)

    def converter_tap(self, e, r):
        """Of an LCC whose tap has no target of its own."""
        if not (self.adjust and e.dc_bus and e.angle_max_deg is not None):
            self.audit.equal("tap", r.tap, e.tap, 1e-12)
            return
        name = "gamma_deg" if e.role == "inverter" else "alpha_deg"
        band = given(e.angle_min_deg, LEAST_ANGLE_DEG[e.role]), e.angle_max_deg

        def gap(mode, angle_deg):
            """The least angle hides how much lower it would have to be."""
            return -math.inf if mode == "least_angle" else max(angle_deg - band[1], 0)

        device = SimpleNamespace(table="lcc", id=e.id, label=self.audit.label, band=band, tolerance=SAME_DEG)
        device.gap = gap(r.mode, getattr(r, name))
        device.gap_at = lambda point: gap(point.lcc.at[e.id, "mode"], point.lcc.at[e.id, name])
        device.setting, device.stored, device.sense, device.same = r.tap, e.tap, -1, SAME_RATIO
        device.ends, device.most_step = (given(e.tap_min, 0), given(e.tap_max, 9)), math.inf
        device.positions = _positions(*device.ends, e.tap_step, e.tap)
        self.settled(device)

    def settled(self, device):
        """In its band, or at the end of its range that helps, or perhaps hunting."""
        audit, setting, same = self.audit, device.setting, device.same
        if abs(setting - device.stored) > same:
            audit.require(device.ends[0] - same <= setting <= device.ends[1] + same, f"{setting} is out of its range")
            on_step = not device.positions or any(abs(setting - position) <= same for position in device.positions)
            audit.require(on_step, f"it moved to {setting}, which is between its steps")
        if device.positions:
            self.stepped.append(device)
        if abs(device.gap) <= device.tolerance:
            return
        way = -device.sense * math.copysign(1, device.gap)
        ahead = [position for position in device.positions or device.ends if way * (position - setting) > same]
        if not ahead:
            return
        if device.positions and abs(device.gap) <= device.most_step / 2:
            device.next_setting = ahead[0 if way > 0 else -1]
            self.hunting.append(device)
        else:
            audit.require(False, f"it has room to move from {setting}, and is {device.gap} off its band {device.band}")

    def try_next_step(self, device):
        values = {}
        for other in self.stepped:
            values |= _locked(other, device.next_setting if other is device else other.setting)
        gap = device.gap_at(self.solve(self.point.case.with_values(values), start=self.point, adjust=True))
        overshoots = gap * device.gap < 0 and abs(gap) > device.tolerance
        no_nearer = math.isinf(device.gap) or abs(gap) >= abs(device.gap) - device.tolerance
        self.audit.label = device.label
        better = f"it is {device.gap} off its band {device.band}, and at {device.next_setting} would be {gap} off"
        self.audit.require(overshoots and no_nearer, better)


def _gap(value, band):
    """Negative below the band, and positive above it."""
    return value - min(max(value, band[0]), band[1])


def _positions(least, most, step, origin=None):
    """The ends of a tap's range and the steps between them; none if it is continuous."""
    if not step:
        return []
    first = least + (given(origin, least) - least) % step
    return sorted({least, most, *(first + count * step for count in range(int((most - first) / step) + 1))})


def _locked(device, setting):
    """Values that leave a device no range. It still regulates, so the bands of the others stay as they are."""
    path = f"{device.table}.{device.id}"
    if device.table == "shunt":
        return {f"{path}.q_mvar": setting, f"{path}.levels_mvar": [setting]}
    name = "tap" if device.table == "lcc" else "ratio"
    return {f"{path}.{name}{end}": setting for end in ("", "_min", "_max")}
