"""Why a case has no solution, and at which elements."""

from typing import NamedTuple

import numpy as np

from qss.engine.devices import DEVICES
from qss.engine.jit.workspace import Workspace
from qss.engine.network import cautions
from qss.engine.network.network import Network
from qss.engine.solver.equations import refresh
from qss.engine.system.case_data import AC, Floats, Mask
from qss.engine.system.nodes import AcNode, DcNode, Node
from qss.engine.system.status import CYCLING, OUT_OF_RANGE, SINGULAR, Lane
from qss.model.errors import ConvergenceError

_FAULTS = {status: text for device in DEVICES for status, text in device.faults.items()}
_HEAVY_SHARE = 0.2  # where less than this solves, an impedance in the wrong unit is worth a thought


def failure_kind(status: int) -> str:
    """What a status alone tells."""
    return "converter_range" if status in OUT_OF_RANGE else "controls_cycle" if status == CYCLING else "no_convergence"


def _named(paths: list[str], most: int = 5) -> str:
    labels = [f"{table} {element_id!r}" for table, _, element_id in (path.partition(".") for path in paths[:most])]
    return ", ".join(labels) + (f" and {len(paths) - most} more" if len(paths) > most else "")


def _terminal_paths(network: Network, chosen: Mask) -> list[str]:
    every = [f"{name}.{item}" for name in network.terminals.names for item in network.case.tables[name].ids]
    return [every[row] for row in np.flatnonzero(chosen)]


def check_controls(network: Network, limits: bool) -> None:
    """Raise for what cannot have a solution, whatever the start."""
    network.remember(("sound", limits), lambda: _check_controls(network, limits))


def _check_controls(network: Network, limits: bool) -> None:
    topology, terminals = network.topology, network.terminals
    if not network.live_buses.any():
        buses = [f"{AC}.{name}" for name in network.case.tables[AC].ids]
        message = f"the island of {_named(buses)} has no source; add a source, or a generator with slack = true"
        raise ConvergenceError(f"no solution: {message}", "no_source", buses)
    if topology.uncontrolled.any():
        paths = _terminal_paths(network, topology.uncontrolled)
        remedy = 'give a VSC dc_control = "voltage" or "droop", or an LCC vd_kv or an angle in place of its order'
        message = f"the DC network of {_named(paths)} has no voltage control; {remedy}"
        raise ConvergenceError(f"no solution: {message}", "no_dc_voltage_control", paths)
    holding = terminals.running(topology.running) & terminals.offer.holds_voltage
    holders = np.bincount(terminals.dc_node[holding], minlength=network.pattern.nodes)
    if (crowded := holding & (holders[terminals.dc_node] > 1)).any():
        paths = _terminal_paths(network, crowded)
        message = f"{_named(paths)} hold the voltage of one DC bus; let one of them hold power, or use droop"
        raise ConvergenceError(f"no solution: controls conflict: {message}", "controls_conflict", paths)
    for device in network.pattern.devices:
        if device.refusal and (error := device.refusal(network, limits)):
            raise error


def _element_at(network: Network, node: int) -> str:
    for name, nodes in network.pattern.nodes_of.items():
        for row in np.flatnonzero(nodes == network.pattern.served[node]):
            return f"{name}.{network.case.tables[name].ids[row]}"
    raise AssertionError(f"node {node} belongs to no element")


class Failure:
    """What a workspace shows after a failed attempt."""

    def __init__(self, ws: Workspace, network: Network) -> None:
        self.status = int(Lane(ws).status)
        refresh(ws)
        mismatch = np.nan_to_num(np.abs(Node(ws).rhs).max(axis=1), nan=np.inf, posinf=np.inf)
        buses, devices, paths = AcNode(ws).node, network.pattern.devices, network.case.paths
        self.worst_bus = _element_at(network, int(buses[mismatch[buses].argmax()]))
        self.elements = [_element_at(network, int(mismatch.argmax()))]
        if self.status == CYCLING:
            counts = {device.switches.table: ws.view(device.switches) for device in devices if device.switches}
            most = max(count.max(initial=0) for count in counts.values())
            self.elements = [path for table, count in counts.items() for path in paths(table, count >= most)]
        elif self.status in _FAULTS:
            faults = [device.fault for device in devices if device.fault]
            self.elements = [path for fault in faults for path in paths(fault.table, ws.view(fault) == self.status)]


class Ramp(NamedTuple):
    """How far the injections could be raised."""

    share: float
    v: Floats  # by node, there
    fall: Floats  # of those, over the last stride


def explain(network: Network, failure: Failure, ramp: Ramp | None = None) -> ConvergenceError:
    status, elements = failure.status, failure.elements
    powerless = [path for device in network.pattern.devices if device.powerless for path in device.powerless(network)]
    if status in _FAULTS:
        kind, message = "converter_range", f"{_named(elements)}: {_FAULTS[status]}"
        message += f" ({_share_served(ramp)})" if ramp else ""
    elif ramp:
        kind, (message, elements) = "collapse", _collapse(network, failure, ramp)
    elif status == CYCLING:
        kind = "controls_cycle"
        message = (
            f"the controls of {_named(elements)} keep switching; check their set-points and limits, or try limits=False"
        )
    elif status == SINGULAR or powerless:
        kind, elements = "controls_conflict", powerless or elements
        message = f"controls conflict, or leave something undetermined; look at {_named(elements)}"
    else:
        kind, elements = "no_convergence", list(dict.fromkeys([failure.worst_bus, *elements]))
        message = (
            f"Newton's method does not converge, even at light load; the mismatch is largest at {_named(elements)}"
        )
    suspects = cautions.unit_suspects(network, network.pattern, after_failure=False)
    if not ramp or ramp.share < _HEAVY_SHARE:
        suspects |= cautions.unit_suspects(network, network.pattern, after_failure=True)
    if suspects:
        kind, elements = "unit_mistake", [*elements, *suspects]
        message += f". This may be a unit mistake: {cautions.first_suspicions(suspects)}"
    return ConvergenceError(f"no solution: {message}", kind, elements, ramp.share if ramp else None)


def _share_served(ramp: Ramp) -> str:
    return f"about {100 * ramp.share:.{2 if ramp.share < 0.995 else 3}g} % of the load and infeed can be served"


def _collapse(network: Network, failure: Failure, ramp: Ramp) -> tuple[str, list[str]]:
    nodes = np.concatenate([network.index[AcNode.node], network.index[DcNode.node]])
    node = int(nodes[np.abs(ramp.fall[nodes]).argmax()])
    if abs(ramp.fall[node]) < 1e-9:  # every voltage is held, so it is an angle that gives way
        weakest, where = failure.worst_bus, ""
    else:
        weakest, where = _element_at(network, node), f", at {ramp.v[node]:.3f} pu"
    limited = failure.elements if failure.status == CYCLING else []
    when = f" as {_named(limited)} reaches its limit" if limited else ""
    message = (
        f"the case is beyond voltage collapse: {_share_served(ramp)}, and {_named([weakest])} gives way first"
        f"{where}{when}; lower the power there, or add reactive support or a stronger connection"
    )
    return message, [weakest, *limited]


def adjustment_failure(ws: Workspace, network: Network) -> ConvergenceError:
    failure = Failure(ws, network)
    message = (
        "no solution: the case solves as stored, but not once taps and shunts are adjusted; "
        f"look at {_named(failure.elements)}, or solve without adjust"
    )
    return ConvergenceError(message, failure_kind(failure.status), failure.elements)
