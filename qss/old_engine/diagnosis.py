"""Why a case has no solution, and at which elements."""

import numpy as np
from numpy.typing import NDArray

from qss.model.errors import ConvergenceError
from qss.old_engine import cautions
from qss.old_engine.kernels import codes, newton
from qss.old_engine.kernels.regulation import configure
from qss.old_engine.network import Network
from qss.old_engine.workspace import Options, Workspace

# What a sweep reports for each status.
REASONS = {
    codes.SOLVED: "",
    codes.DIVERGED: "no_convergence",
    codes.LOWER_BRANCH: "no_convergence",
    codes.SINGULAR: "no_convergence",
    codes.CYCLING: "controls_cycle",
    codes.OVERLAP: "converter_range",
    codes.REVERSED: "converter_range",
    codes.OVERLOAD: "converter_range",
    codes.ANGLE_LIMIT: "converter_range",
}
_OUT_OF_RANGE = {
    codes.OVERLAP: "the overlap would pass 60°, which is outside the model; lower the order or xc_ohm",
    codes.REVERSED: "the DC current or voltage would have to reverse; check the roles, orders and valve_kv",
    codes.OVERLOAD: "the power that it must carry is beyond rated_mva, i_max_ka or its Q limits; raise those",
}


def _named(paths: list[str], most: int = 5) -> str:
    labels = [f"{table} {element_id!r}" for table, _, element_id in (path.partition(".") for path in paths[:most])]
    return ", ".join(labels) + (f" and {len(paths) - most} more" if len(paths) > most else "")


def _paths(network: Network, tables: tuple[str, ...], chosen: NDArray[np.bool_]) -> list[str]:
    """The chosen rows of some tables that stand one after the other."""
    every = [(name, element_id) for name in tables for element_id in network.case._tables[name].ids]
    return [".".join(every[row]) for row in np.flatnonzero(chosen)]


def check_controls(network: Network, options: Options) -> None:
    """Raise for what cannot have a solution, whatever the start."""
    if network.sound_with == options.limits:
        return
    topology, tables = network.topology, network.case._tables
    terminals = ("lcc", "vsc", "dc_load", "dc_source")
    if not topology.flags["node.live"][network.pattern.index["bus.node"]].any():
        buses = _paths(network, ("bus",), np.ones(len(tables["bus"]), dtype=bool))
        message = f"the island of {_named(buses)} has no source; add a source, or a generator with slack = true"
        raise ConvergenceError(f"no solution: {message}", "no_source", buses)
    if topology.uncontrolled.any():
        paths = _paths(network, terminals, topology.uncontrolled)
        remedy = 'give a VSC dc_control = "voltage" or "droop", or an LCC vd_kv or an angle in place of its order'
        message = f"the DC network of {_named(paths)} has no voltage control; {remedy}"
        raise ConvergenceError(f"no solution: {message}", "no_dc_voltage_control", paths)
    if len(tables["dc_bus"]):
        _check_dc_conflicts(network, terminals)
    vsc = tables["vsc"]
    if options.limits and len(vsc):
        ordered = topology.on["vsc"] & (vsc["dc_control"] == "power") & (vsc["p_side"] == "ac")
        for row in np.flatnonzero(ordered & (np.abs(vsc["p_mw"]) > vsc["rated_mva"] * (1 + 1e-9))):
            p_mw, rated_mva = vsc["p_mw"][row], vsc["rated_mva"][row]
            message = f"p_mw is {p_mw:g}, beyond rated_mva = {rated_mva:g}; lower it or raise the rating"
            raise ConvergenceError(
                f"no solution: {vsc.label(row)}: {message}", "converter_range", [f"vsc.{vsc.ids[row]}"]
            )
    network.sound_with = options.limits


def _check_dc_conflicts(network: Network, terminals: tuple[str, ...]) -> None:
    topology, tables = network.topology, network.case._tables
    lcc = network.parameters["lcc"]
    stiff_lcc = (lcc["lcc.home"] == codes.VOLTAGE) & (lcc["lcc.compounding"] == 0) if lcc else np.zeros(0, dtype=bool)
    vsc, leader = tables["vsc"], network.pattern.shape.leader
    follows = (leader >= 0) & (vsc["vd_kv"] == vsc["vd_kv"][leader])
    stiff = [stiff_lcc, (vsc["dc_control"] == "voltage") & ~follows, False, True]
    holding = np.concatenate([topology.on[name] & holds for name, holds in zip(terminals, stiff, strict=True)])
    crowded = holding & (np.bincount(topology.dc_node[holding], minlength=network.pattern.nodes)[topology.dc_node] > 1)
    if crowded.any():
        paths = _paths(network, terminals, crowded)
        message = f"{_named(paths)} hold the voltage of one DC bus; let one of them hold power, or use droop"
        raise ConvergenceError(f"no solution: controls conflict: {message}", "controls_conflict", paths)


def _element_at(network: Network, node: int) -> str:
    index, tables = network.pattern.index, network.case._tables
    for owner in ("hold", "balance"):
        for row in np.flatnonzero(index[f"{owner}.own"] == node):
            node = index[f"{owner}.node"][row]
    for table, column in (
        ("bus", "node"),
        ("dc_bus", "node"),
        ("lcc", "own"),
        ("vsc", "own"),
        ("dc_source", "own"),
    ):
        for row in np.flatnonzero(index[f"{table}.{column}"] == node):
            return f"{table}.{tables[table].ids[row]}"
    raise AssertionError(f"node {node} belongs to no element")


class Failure:
    """What a workspace shows after a failed attempt."""

    def __init__(self, ws: Workspace, network: Network) -> None:
        self.status = int(ws["lane.status"][0])
        ws.run([(configure,), (newton.evaluate, 0)])
        mismatch = np.nan_to_num(np.abs(ws["node.rhs"]).max(axis=1), nan=np.inf, posinf=np.inf)
        buses = network.pattern.index["ac.node"]
        self.worst_bus = _element_at(network, int(buses[mismatch[buses].argmax()]))
        self.elements = [_element_at(network, int(mismatch.argmax()))]
        if self.status == codes.CYCLING:
            switches = np.concatenate([ws["member.switches"], ws["lcc.switches"]])
            self.elements = _paths(network, ("generator", "vsc", "lcc"), switches >= switches.max())
        elif self.status in _OUT_OF_RANGE:
            self.elements = _paths(network, ("lcc", "vsc"), ws["converter.fault"] == self.status)


def explain(
    network: Network,
    failure: Failure,
    share: float | None = None,
    sag: NDArray[np.float64] | None = None,
    voltages: NDArray[np.float64] | None = None,
) -> ConvergenceError:
    """The error for a failure; `share` of the injections solved, with these voltages and their last fall."""
    status, elements = failure.status, failure.elements
    reached = (
        ""
        if share is None
        else f"about {100 * share:.{2 if share < 0.995 else 3}g} % of the load and infeed can be served"
    )
    if status in _OUT_OF_RANGE:
        kind, message = (
            "converter_range",
            f"{_named(elements)}: {_OUT_OF_RANGE[status]}" + f" ({reached})" * bool(reached),
        )
    elif sag is not None and voltages is not None:
        index = network.pattern.index
        nodes = np.concatenate([index["ac.node"], index["dc.own"]])
        node = int(nodes[np.abs(sag[nodes]).argmax()])
        if abs(sag[node]) < 1e-9:  # every voltage is held, so it is an angle that gives way
            weakest, where = failure.worst_bus, ""
        else:
            weakest, where = _element_at(network, node), f", at {voltages[node]:.3f} pu"
        limited = f" as {_named(elements)} reaches its limit" if status == codes.CYCLING else ""
        kind, elements = "collapse", [weakest, *(elements if limited else [])]
        message = (
            f"the case is beyond voltage collapse: {reached}, and {_named([weakest])} gives way first{where}{limited}; "
            "lower the power there, or add reactive support or a stronger connection"
        )
    elif status == codes.CYCLING:
        kind = "controls_cycle"
        message = (
            f"the controls of {_named(elements)} keep switching; check their set-points and limits, or try limits=False"
        )
    elif status == codes.SINGULAR or cautions.powerless_regulators(network):
        kind = "controls_conflict"
        elements = cautions.powerless_regulators(network) or elements
        message = f"controls conflict, or leave something undetermined; look at {_named(elements)}"
    else:
        kind, elements = "no_convergence", list(dict.fromkeys([failure.worst_bus, *elements]))
        message = (
            f"Newton's method does not converge, even at light load; the mismatch is largest at {_named(elements)}"
        )
    heavy = share is None or share < 0.2
    if suspects := cautions.unit_suspects(network) | (cautions.impedance_suspects(network) if heavy else {}):
        kind, elements = "unit_mistake", [*elements, *suspects]
        message += ". This may be a unit mistake: " + "; ".join(list(suspects.values())[:3])
    return ConvergenceError(f"no solution: {message}", kind, elements, share)


def adjustment_failure(ws: Workspace, network: Network) -> ConvergenceError:
    failure = Failure(ws, network)
    message = (
        "no solution: the case solves as stored, but not once taps and shunts are adjusted; "
        f"look at {_named(failure.elements)}, or solve without adjust"
    )
    return ConvergenceError(message, REASONS[failure.status], failure.elements)
