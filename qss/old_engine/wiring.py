"""The nodes of a case's Newton system, and the index columns that tie its elements to them.

Elements out of service are wired like the rest, so that an outage or a change of mode alters numbers only.
Buses joined by a branch without impedance are one node. Nodes are numbered here in the order of their
making; `pattern` renumbers them for elimination.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.model.case import Case
from qss.old_engine import graph
from qss.old_engine.graph import Ints, follow
from qss.old_engine.kernels import codes

Mask = NDArray[np.bool_]

# The index columns that hold nodes.
NODE_COLUMNS = {"node", "own", "dc", "meter", "other", "regulator", "start", "end"}


class Shape(NamedTuple):
    """What the wiring depends on, besides the references between elements."""

    merged: Mask  # branches
    merged_dc: Mask
    shares_slack: Mask  # generators
    slack: Mask
    ordering: Mask  # LCCs with an order
    taps: Mask  # LCCs with an angle band
    forming: Mask  # VSCs
    leader: Ints  # for each VSC, the first one that holds the same DC voltage or forms the same AC bus
    levels: NDArray[Any]  # of each switched shunt


def dc_networks(case: Case) -> Ints:
    """The network of each DC bus, with every line in service."""
    references = case._references
    return graph.components(
        len(case._tables["dc_bus"]), references["dc_line", "from_bus"], references["dc_line", "to_bus"]
    )


def stacked(case: Case, tables: tuple[str, ...], reference: str) -> Ints:
    return np.concatenate([case._references[table, reference] for table in tables])


class Wiring:
    """`index` holds the columns and `rows` the tables' lengths. `after` lists, in the order in which they
    must be applied, pairs of arrays: nodes, and the nodes that they have to follow in the elimination.
    """

    def __init__(self, case: Case, shape: Shape) -> None:
        self.case, self.shape, self.ref = case, shape, case._references
        self.index: dict[str, Ints] = {}
        self.rows = {name: len(table) for name, table in case._tables.items()}
        self.after: list[tuple[Ints, Ints]] = []
        self.grounds: list[tuple[Ints, int, Ints, int]] = []  # a row, and the row that it ties down
        self.nodes = 0
        self._buses()
        self._converters()
        self._peers()
        self._holds()
        self._balances()
        self._adjusters()

    def _table(self, table: str, count: int, **columns: Any) -> None:
        self.rows[table] = count
        self.index |= {f"{table}.{name}": np.asarray(column, dtype=np.int64) for name, column in columns.items()}

    def _new_nodes(self, count: int) -> Ints:
        self.nodes += count
        return np.arange(self.nodes - count, self.nodes)

    def _buses(self) -> None:
        ref, rows = self.ref, self.rows
        start, end = (stacked(self.case, ("line", "transformer"), side) for side in ("from_bus", "to_bus"))
        merged = self.shape.merged
        self.bus_node = graph.components(rows["bus"], start[merged], end[merged])
        self.ac_nodes = len(self._new_nodes(int(self.bus_node.max()) + 1))
        self._table("bus", rows["bus"], node=self.bus_node)
        self._table(
            "branch",
            len(start),
            start=self.bus_node[start],
            end=self.bus_node[end],
            from_bus=start,
            to_bus=end,
        )
        for name in ("load", "shunt", "source", "generator", "lcc", "vsc"):
            self._table(name, rows[name], bus=ref[name, "bus"], node=self.bus_node[ref[name, "bus"]])

        start, end, merged = ref["dc_line", "from_bus"], ref["dc_line", "to_bus"], self.shape.merged_dc
        group = graph.components(rows["dc_bus"], start[merged], end[merged])
        own = self._new_nodes(int(group.max(initial=-1)) + 1)
        self.dc_node = own[group]
        self._table("dc", len(own), own=own)
        self._table("dc_bus", len(group), node=self.dc_node)
        self._table("dc_line", len(start), start=self.dc_node[start], end=self.dc_node[end])
        for name in ("dc_load", "dc_source"):
            self._table(name, rows[name], dc_bus=ref[name, "dc_bus"], dc=self.dc_node[ref[name, "dc_bus"]])

    def _converters(self) -> None:
        ref, index = self.ref, self.index
        for name, row in (("lcc", 1), ("vsc", 0), ("dc_source", 0)):
            own, dc = self._new_nodes(self.rows[name]), follow(self.dc_node, ref[name, "dc_bus"])
            self._table(name, len(own), own=own, dc=dc)
            self.after.append((own[dc >= 0], dc[dc >= 0]))
            self.grounds.append((own[dc >= 0], row, dc[dc >= 0], 0))
        leader = self.shape.leader
        self._table(
            "vsc",
            len(leader),
            leader=leader,
            other=follow(index["vsc.own"], leader),
            meter=follow(index["vsc.node"], leader),
        )
        own, node = index["vsc.own"][self.shape.forming], index["vsc.node"][self.shape.forming]
        self.after.append((own, node))
        self.after.append((index["vsc.own"][leader >= 0], index["vsc.other"][leader >= 0]))
        self.grounds.append((own, 0, node, 0))
        metered_at = np.where(ref["lcc", "order_dc_bus"] >= 0, ref["lcc", "order_dc_bus"], ref["lcc", "dc_bus"])
        compensated = ref["shunt", "compensates"]
        filters = graph.first_of(compensated, self.rows["lcc"], compensated >= 0)
        self._table("lcc", self.rows["lcc"], meter=follow(self.dc_node, metered_at), filter=filters)
        index["shunt.lcc"] = compensated

        columns = {
            name: np.concatenate([index[f"lcc.{name}"], index[f"vsc.{name}"]]) for name in ("node", "bus", "own")
        }
        remote = follow(self.bus_node, np.concatenate([ref["lcc", "bus"], ref["vsc", "regulated_bus"]]))
        ports, place = np.unique([columns["node"], np.where(remote >= 0, remote, columns["node"])], return_inverse=True)
        port, regulated_port = place.reshape(2, -1)
        dc_bus = stacked(self.case, ("lcc", "vsc"), "dc_bus")
        self._table("converter", len(port), **columns, dc_bus=dc_bus, port=port, regulated_port=regulated_port)
        self._table("port", len(ports), node=ports)
        self.rows |= {
            "dense": len(ports) ** 2,
            "pair": len(port) ** 2,
            "hpvif": self.rows["lcc"] * self.rows["vsc"],
        }

    def _peers(self) -> None:
        """On each DC network, the first LCC without an order can take over the orders of the others."""
        index, ordering = self.index, self.shape.ordering
        of_bus = dc_networks(self.case)
        network = follow(of_bus, self.ref["lcc", "dc_bus"])
        setter = follow(graph.first_of(network, len(of_bus), (network >= 0) & ~ordering), network)
        peers = np.flatnonzero(ordering & (setter >= 0))
        peers = peers[np.argsort(setter[peers], kind="stable")]
        own, other = index["lcc.own"][setter[peers]], index["lcc.own"][peers]
        self._table("peer", len(peers), lcc=peers, own=own, other=other, meter=index["lcc.meter"][peers])
        index["lcc.first_peer"] = graph.offsets(setter[peers], len(network))
        self.after.append((own, other))
        for k in np.unique(setter[peers]):
            buses = self.dc_node[of_bus == network[k]]
            self.after.append((np.full(len(buses), index["lcc.own"][k]), buses))

    def _holds(self) -> None:
        index, generators = self.index, self.rows["generator"]
        node = np.concatenate([index["generator.node"], index["vsc.node"]])
        remote = follow(self.bus_node, stacked(self.case, ("generator", "vsc"), "regulated_bus"))
        regulated = np.where(remote >= 0, remote, node)
        held = np.unique(np.concatenate([regulated, index["generator.node"], index["source.node"]]))
        hold_of = graph.first_of(held, self.ac_nodes)
        hold, is_vsc = hold_of[regulated], np.arange(len(node)) >= generators

        own = np.full(len(held), -1)
        needs_node = np.unique(hold[is_vsc | (regulated != node)])
        own[needs_node] = self._new_nodes(len(needs_node))
        # The last active member's set-point counts, and a generator's comes after a VSC's.
        members = np.lexsort((~is_vsc, hold))
        self._table("hold", len(held), node=held, own=own, first=graph.offsets(hold, len(held)), member=members)
        self._table("member", len(node), node=node, hold=hold)
        index["generator.hold"], index["source.hold"] = (
            hold_of[index["generator.node"]],
            hold_of[index["source.node"]],
        )
        index["vsc.regulator"] = own[hold[generators:]]
        rows = np.flatnonzero(own[hold[:generators]] >= 0)
        self._table("remote", len(rows), member=rows, node=node[rows], own=own[hold[rows]])
        self.grounds.append((own[needs_node], 0, held[needs_node], 1))
        self.after += [(own[needs_node], held[needs_node]), (index["vsc.regulator"], index["vsc.own"])]

        # A regulator's pivot is dV/dQ through the nodes eliminated before it, so those must hold a path.
        if (regulated != node).any():
            branches = graph.adjacency(self.ac_nodes, index["branch.start"], index["branch.end"])
            branches = (branches + branches.T).tocsr()
            for m in np.flatnonzero(regulated != node):
                path = np.array(graph.shortest_path(branches, int(node[m]), int(regulated[m])))
                self.after.append((np.full(len(path), own[hold[m]]), path))

    def _balances(self) -> None:
        """One unknown for each island whose generators share the slack; its first slack keeps the angle."""
        index, sharing = self.index, np.flatnonzero(self.shape.shares_slack)
        node, reference, balance = index["generator.node"], sharing, sharing
        if len(sharing):
            island = graph.components(self.ac_nodes, index["branch.start"], index["branch.end"])[node]
            first_slack = graph.first_of(island, self.ac_nodes, self.shape.slack)[island]
            sharing = sharing[first_slack[sharing] >= 0]
            reference, balance = np.unique(first_slack[sharing], return_inverse=True)
        own = self._new_nodes(len(reference))
        self._table("balance", len(own), hold=index["generator.hold"][reference], node=node[reference], own=own)
        self._table("share", len(sharing), generator=sharing, balance=balance, node=node[sharing], own=own[balance])
        self.grounds.append((own, 0, node[reference], 0))

    def _adjusters(self) -> None:
        ref, rows = self.ref, self.rows
        transformers, shunts = (np.flatnonzero(ref[name, "regulated_bus"] >= 0) for name in ("transformer", "shunt"))
        lccs = np.flatnonzero(self.shape.taps)
        groups = (
            (
                "branch",
                codes.TRANSFORMER_TAP,
                rows["line"] + transformers,
                transformers,
                ref["transformer", "regulated_bus"][transformers],
            ),
            (
                "shunt",
                codes.SWITCHED_SHUNT,
                shunts,
                rows["transformer"] + shunts,
                ref["shunt", "regulated_bus"][shunts],
            ),
            ("lcc", codes.LCC_TAP, lccs, rows["transformer"] + rows["shunt"] + lccs, ref["lcc", "bus"][lccs]),
        )
        count = 0
        for table, _, elements, _, _ in groups:
            self.index[f"{table}.adjuster"] = np.full(rows[table], -1)
            self.index[f"{table}.adjuster"][elements] = count + np.arange(len(elements))
            count += len(elements)
        levels = [()] * len(transformers) + [item or () for item in self.shape.levels[shunts]] + [()] * len(lccs)
        self.levels_mvar: NDArray[np.float64] = np.concatenate([(), *levels])
        element, band, bus = (np.concatenate([group[at] for group in groups]) for at in (2, 3, 4))
        kind = np.concatenate([np.full(len(group[2]), group[1]) for group in groups])
        first_level = np.cumsum([0, *map(len, levels)])
        self._table(
            "adjuster",
            count,
            kind=kind,
            element=element,
            band=band,
            node=self.bus_node[bus],
            first_level=first_level,
        )
        rows["band"] = rows["transformer"] + rows["shunt"] + rows["lcc"]
