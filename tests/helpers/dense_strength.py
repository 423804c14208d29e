"""Short-circuit strength by a dense inverse, from the definitions and a point's public tables alone.

Nothing is imported from qss. Z has series branches, sources, and machines and grid-forming VSCs behind X″.
"""

import math
from types import SimpleNamespace

import numpy as np
from formulas import SHORT_LINE_PU, corrected_impedance, given, groups, impedance, rows, two_port

MERGING_PU, RATIO_ONLY_PU, ASSUMED_X_PU = 1e-7, 1e-6, 0.2
_TABLES = ("bus", "source", "generator", "line", "transformer", "load", "lcc", "vsc")


def stated(*ratings):
    """The first rating that is neither missing nor a placeholder, else 0."""
    return next((mw for mw in ratings if mw is not None and 0 < mw < 99999 and int(mw) != 9999), 0)


class DenseGrid:
    """`branches` and `grounds` are by path, `infeeds` by id."""

    def __init__(self, point):
        self.point, self.base = point, point.case.base_mva
        self.data = {name: rows(getattr(point.case, name)) for name in _TABLES}
        self.buses = list(point.bus.index[point.bus["v_pu"].notna()])
        self.live = set(self.buses)
        self.branches, self.grounds = dict(self._branches()), dict(self._grounds())
        short = SHORT_LINE_PU * self.base / 100 * (1 + 1e-9)
        ties = [b for path, b in self.branches.items() if path.startswith("line.") and abs(b.z) <= short]
        self.busbar = groups(self.buses, ties + [b for b in self.branches.values() if abs(b.z) < MERGING_PU])

    def running(self, table):
        solved = rows(getattr(self.point, table)) if self.data[table] else {}
        for name, e in self.data[table].items():
            ends = {getattr(e, end) for end in ("bus", "from_bus", "to_bus") if hasattr(e, end)}
            if e.in_service and ends <= self.live and getattr(solved[name], "mode", "") not in ("blocked", "off"):
                yield e, solved[name]

    def _branches(self):
        for table in ("line", "transformer"):
            for e, solved in self.running(table):
                if table == "line":
                    z, ratios = impedance(e, self.data["bus"][e.from_bus].kv, self.base)[0], (1, 1)
                else:
                    z = corrected_impedance(e, solved)
                    ratios = (solved.ratio * np.exp(1j * math.radians(e.shift_deg)), e.ratio_to)
                    z = 1j * RATIO_ONLY_PU if abs(z) < MERGING_PU and ratios[0] != ratios[1] else z
                ends = {"from_bus": e.from_bus, "to_bus": e.to_bus}
                yield f"{table}.{e.id}", SimpleNamespace(**ends, z=z, ratios=ratios, group=e.outage_group)

    def _grounds(self):
        for e, _ in self.running("source"):
            yield f"source.{e.id}", (e.bus, impedance(e, self.data["bus"][e.bus].kv, self.base)[0])
        for e, _ in self.running("generator"):
            if e.kind != "grid_following":
                z = complex(e.r_subtransient_pu, given(e.x_subtransient_pu, ASSUMED_X_PU) + e.x_step_up_pu)
                yield f"generator.{e.id}", (e.bus, z * self.base / given(e.rated_mva, self.base))
        for e, _ in self.running("vsc"):
            if e.x_subtransient_pu is not None:
                yield f"vsc.{e.id}", (e.bus, 1j * e.x_subtransient_pu * self.base / e.rated_mva)

    def infeeds(self):
        """Every running plant, LCC and VSC: its table, the bus where it is judged, and its rating in MW."""
        found = {}
        for table in ("generator", "load"):
            for e, solved in self.running(table):
                if e.kind == "grid_following":
                    output_mw = solved.p_mw if table == "generator" else e.p_mw + e.p_current_mw + e.p_impedance_mw
                    mw = max(stated(e.p_max_mw, e.rated_mva), abs(output_mw))
                    found[e.id] = SimpleNamespace(table=table, bus=given(e.connection_bus, e.bus), mw=mw)
        for table, rating in (("lcc", "rated_mw"), ("vsc", "rated_mva")):
            for e, _ in self.running(table):
                found[e.id] = SimpleNamespace(table=table, bus=e.bus, mw=getattr(e, rating))
        return found

    def z(self, buses, without=(), tied=()):
        """Z among some buses. It is 0 at an ideal source, and infinite on the diagonal where nothing feeds a fault."""
        branches = [b for path, b in self.branches.items() if path not in without]
        grounds = [ground for path, ground in self.grounds.items() if path not in without]
        joins = [SimpleNamespace(from_bus=tied[0], to_bus=bus) for bus in tied]
        node = groups(self.buses, joins + [b for b in branches if abs(b.z) < MERGING_PU])
        island = groups(self.buses, joins + branches)
        fed, ideal = {island[bus] for bus, _ in grounds}, {node[bus] for bus, z in grounds if not z}
        free = [name for name in dict.fromkeys(node.values()) if island[name] in fed and name not in ideal]
        row = dict.fromkeys(node.values(), len(free)) | {name: at for at, name in enumerate(free)}
        y = np.zeros((len(free) + 1, len(free) + 1), dtype=complex)
        for b in branches:
            if abs(b.z) >= MERGING_PU:
                ends = [row[node[b.from_bus]], row[node[b.to_bus]]]
                np.add.at(y, np.ix_(ends, ends), two_port(b.z, 0, *b.ratios))
        for bus, z in grounds:
            y[row[node[bus]], row[node[bus]]] += 1 / z if z else 0
        at = [row[node[bus]] for bus in buses]
        columns = np.zeros((len(y), len(at)), dtype=complex)
        columns[:-1] = np.linalg.solve(y[:-1, :-1], np.eye(len(y))[:-1, at])
        z = columns[at]
        unfed = [k for k, bus in enumerate(buses) if island[bus] not in fed]
        z[unfed, unfed] = np.inf
        return z

    def sc_mva(self, buses=None, without=(), tied=()):
        with np.errstate(divide="ignore"):
            return self.base / np.abs(np.diag(self.z(self.buses if buses is None else buses, without, tied)))

    def ratios(self):
        """By id: `rated_mw`, `sc_mva`, `scrif`, and for a plant `scr`."""
        infeeds = self.infeeds()
        z, mw = np.abs(self.z([e.bus for e in infeeds.values()])), np.array([e.mw for e in infeeds.values()])
        plants, found = {name: e for name, e in infeeds.items() if e.table in ("generator", "load")}, {}
        for at, (name, e) in enumerate(infeeds.items()):
            sc_mva = self.base / z[at, at] if z[at, at] else np.inf
            scrif = sc_mva / (z[:, at] @ mw / z[at, at]) if 0 < sc_mva < np.inf else sc_mva
            found[name] = {"rated_mw": e.mw, "sc_mva": sc_mva, "scrif": scrif}
            if name in plants:
                together = sum(other.mw for other in plants.values() if self.busbar[other.bus] == self.busbar[e.bus])
                found[name]["scr"] = sc_mva / together if together else np.nan
        return found

    def group(self, names):
        """WSCR, CSCR and gSCR."""
        infeeds = self.infeeds()
        buses, mw = [infeeds[name].bus for name in names], np.array([infeeds[name].mw for name in names])
        distinct = list(dict.fromkeys(buses))
        at_bus_mw = np.array([mw[np.array(buses) == bus].sum() for bus in distinct])
        susceptance = -np.linalg.inv(self.z(distinct)).imag * self.base
        return {
            "wscr": self.sc_mva(buses) @ mw / mw.sum() ** 2,
            "cscr": self.sc_mva(buses[:1], tied=buses)[0] / mw.sum(),
            "gscr": np.linalg.eigvals(susceptance / at_bus_mw[:, None]).real.min(),
        }

    def outages(self):
        """For each branch, machine and source, all that is lost with it."""
        lost = {path: {path} for path in [*self.branches, *self.grounds]}
        for path, b in self.branches.items():
            if b.group:
                lost[path] = {other for other, c in self.branches.items() if c.group == b.group}
        return lost
