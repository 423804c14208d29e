"""What is energised: islands and their references, dead buses, and blocked DC links.

The outcome is a set of on/off parameters, so a workspace can take another topology lane by lane.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.model.case import Case
from qss.old_engine import graph
from qss.old_engine.graph import Ints
from qss.old_engine.pattern import Pattern

Mask = NDArray[np.bool_]

_ON_A_BUS = ("source", "generator", "load", "shunt", "lcc", "vsc")
_TERMINALS = ("lcc", "vsc", "dc_load", "dc_source")


def _any_in(labels: Ints, chosen: Mask, count: int) -> Mask:
    return np.bincount(labels[chosen], minlength=count) > 0


class Topology:
    """`flags` are the kernels' parameters. `out` names rows to treat as out of service, by table.

    `island` labels each node with its AC island or DC network. `blocked` marks converters in service whose
    link cannot run, `promoted` generators made the slack of an island that had none, and `uncontrolled`
    the terminals of DC networks that were given no way to set their voltage.
    """

    def __init__(self, case: Case, pattern: Pattern, out: Mapping[str, Any] | None = None) -> None:
        self.case, self.pattern, self.index = case, pattern, pattern.index
        tables, index = case._tables, pattern.index
        on = self.on = {name: table["in_service"].copy() for name, table in tables.items()}
        for name, rows in (out or {}).items():
            on[name][rows] = False
        for (name, field), rows in case._references.items():
            if field in ("bus", "from_bus", "to_bus", "dc_bus") and len(rows):
                on[name] &= np.append(on[tables[name].spec.fields[field].target], True)[rows]
        on["branch"] = np.concatenate([on["line"], on["transformer"]])
        ends = [
            np.concatenate([index[f"{name}.{end}"][on[name]] for name in ("branch", "dc_line")])
            for end in ("start", "end")
        ]
        self.island = graph.components(pattern.nodes, *ends)
        wanted = np.concatenate([tables[name]["in_service"] for name in ("lcc", "vsc")])
        for name, rows in (out or {}).items():
            if name in ("lcc", "vsc"):
                wanted[np.asarray(rows) + (name == "vsc") * len(tables["lcc"])] = False

        self._describe_terminals()
        self.forming = pattern.shape.forming
        while True:  # a blocked link can leave an island dead, and that can block another link
            self._energise_ac()
            if not self._block_links():
                break
        self.blocked = wanted & ~np.concatenate([on["lcc"], on["vsc"]])
        self._set_flags()

    def island_of(self, table: str, column: str = "node") -> Ints:
        return self.island[self.index[f"{table}.{column}"]]

    def _energise_ac(self) -> None:
        on, count, generators = self.on, self.pattern.nodes, self.case._tables["generator"]
        self.fed = _any_in(self.island_of("source"), on["source"], count)
        island = self.island_of("generator")
        formed = _any_in(self.island_of("vsc"), on["vsc"] & self.forming, count)
        referenced = self.fed | formed | _any_in(island, on["generator"] & generators["slack"], count)
        self.fed |= _any_in(island, on["generator"], count)

        candidates = np.flatnonzero(on["generator"] & ~referenced[island])
        candidates = candidates[generators["control"][candidates] == "voltage"]
        candidates = candidates[np.argsort(-generators["p_mw"][candidates], kind="stable")]
        self.promoted = np.zeros(len(island), dtype=bool)
        self.promoted[candidates[np.unique(island[candidates], return_index=True)[1]]] = True
        self.live = referenced | _any_in(island, self.promoted, count)
        for name in _ON_A_BUS:
            on[name] &= self.live[self.island_of(name)]
        on["branch"] &= self.live[self.island_of("branch", "start")]
        on["line"], on["transformer"] = np.split(on["branch"], [len(on["line"])])

    def _describe_terminals(self) -> None:
        """One row for each element that can sit on a DC bus: LCCs, VSCs, DC loads, DC sources."""
        tables, index = self.case._tables, self.index
        lcc, vsc = tables["lcc"], tables["vsc"]
        loads, sources = (np.ones(len(tables[name]), dtype=bool) for name in ("dc_load", "dc_source"))
        self.dc_node = np.concatenate([index[f"{name}.dc"] for name in _TERMINALS])
        self.network = graph.follow(self.island, self.dc_node)
        holds_vd = (vsc["dc_control"] == "voltage") | ((vsc["dc_control"] == "droop") & (vsc["droop_mw_per_kv"] != 0))
        self.sets_voltage = np.concatenate([~self.pattern.shape.ordering, holds_vd, ~loads, sources])
        either = np.ones(len(vsc) + len(loads) + len(sources), dtype=bool)
        self.sends = np.concatenate([lcc["role"] == "rectifier", either])
        self.takes = np.concatenate([lcc["role"] == "inverter", either])

    def _block_links(self) -> bool:
        """Block each DC network that has lost what it needs to run. Returns whether one was."""
        on, count, network = self.on, self.pattern.nodes, self.network
        wired = network >= 0
        running = np.concatenate([on[name] for name in _TERMINALS]) & wired
        self.uncontrolled = np.zeros(len(network), dtype=bool)
        if not wired.any():
            return False
        whole = graph.components(count, self.index["dc_line.start"], self.index["dc_line.end"])[self.dc_node]
        never_controlled = ~_any_in(whole, wired & self.sets_voltage, count)[whole]
        had_others = np.bincount(whole[wired], minlength=count)[whole] > 1
        alone = np.bincount(network[running], minlength=count)[network] == 1
        sound = [
            _any_in(network, running & need, count)[network] for need in (self.sets_voltage, self.sends, self.takes)
        ]
        self.uncontrolled = running & never_controlled & ~(alone & had_others)
        stopped = running & ~self.uncontrolled & (~np.all(sound, axis=0) | (alone & had_others))
        self.live |= _any_in(network, running & ~stopped, count)
        for name, part in zip(
            _TERMINALS, np.split(stopped, np.cumsum([len(on[name]) for name in _TERMINALS[:-1]])), strict=True
        ):
            on[name] &= ~part
        return bool(stopped.any())

    def _partners(self) -> Ints:
        """For each networked converter, the node whose control gives way when its own current is imposed.

        That is the largest one that sets the voltage if this one does not, or the reverse; of opposite role if any.
        """
        index, tables, network = self.index, self.case._tables, self.network
        running = np.concatenate([self.on[name] for name in _TERMINALS]) & (network >= 0)
        loads = np.full(len(tables["dc_load"]), -1)
        own = np.concatenate([index["converter.own"], loads, index["dc_source.own"]])
        partner = np.full(len(index["converter.own"]), -1)
        lccs, no_lever = len(tables["lcc"]), np.zeros(len(own), dtype=bool)
        no_lever[lccs : len(partner)] = self.forming | (self.pattern.shape.leader >= 0)
        rating = np.nan_to_num(
            np.concatenate(
                [
                    tables["lcc"]["rated_mw"],
                    tables["vsc"]["rated_mva"],
                    loads,
                    np.full(len(tables["dc_source"]), np.inf),
                ]
            )
        )
        for c in np.flatnonzero(running[: len(partner)]):
            others = np.flatnonzero(running & (network == network[c]) & (own >= 0) & (own != own[c]) & ~no_lever)
            if len(others):
                opposite = (self.sends[c] & self.takes[others]) | (self.takes[c] & self.sends[others])
                complements = self.sets_voltage[others] != self.sets_voltage[c]
                partner[c] = own[others[np.lexsort((-rating[others], ~opposite, ~complements))[0]]]
        return partner

    def _set_flags(self) -> None:
        on, index = self.on, self.index
        regulated = index["hold.node"][index["member.hold"]]
        converters = np.concatenate([on["lcc"], on["vsc"]])
        self.partner = self._partners()
        setter = np.repeat(np.arange(len(on["lcc"])), np.diff(index["lcc.first_peer"]))
        reference = self.island_of("balance")[index["share.balance"]]
        self.flags: dict[str, Mask] = {
            **{f"{name}.on": on[name] for name in (*_ON_A_BUS, "branch", "dc_line", "dc_load", "dc_source")},
            "node.live": self.live[self.island],
            "generator.slack": self.case._tables["generator"]["slack"] | self.promoted,
            "member.able": np.concatenate([on["generator"], on["vsc"]])
            & (self.island[regulated] == self.island_of("member")),
            "converter.on": converters,
            "converter.unfed": converters & ~self.fed[self.island_of("converter")],
            "peer.on": self.network[index["peer.lcc"]] == self.network[setter],
            "share.on": on["generator"][index["share.generator"]] & (self.island_of("share") == reference),
        }
        self.flags["dc_line.on"] = on["dc_line"] & self.live[self.island_of("dc_line", "start")]
        self.flags["balance.on"] = _any_in(index["share.balance"], self.flags["share.on"], len(index["balance.own"]))
