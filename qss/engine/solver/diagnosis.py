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
from qss.engine.system.status import CYCLING, OUT_OF_RANGE, SINGULAR, STALLED, Lane, Run
from qss.model.errors import ConvergenceError

_FAULTS = {status: text for device in DEVICES for status, text in device.faults.items()}
_TOKEN_SHARE = 0.02  # so little load solves even with a control that cannot act
_STILL_PU, _HIGH_PU = 1e-9, 1.03
_MOST_LIMITS_NAMED = 3  # more than that switching to and fro points to none of them


def failure_kind(status: int) -> str:
    """What a status alone tells. Limits switch to and fro past any collapse, so that names no cause."""
    return "converter_range" if status in OUT_OF_RANGE and status != STALLED else "no_convergence"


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
        self.status, self.limits = int(Lane(ws).status), bool(Run(ws).limits)
        refresh(ws)
        mismatch = np.nan_to_num(np.abs(Node(ws).rhs).max(axis=1), nan=np.inf, posinf=np.inf)
        buses, devices, paths = AcNode(ws).node, network.pattern.devices, network.case.paths
        self.worst_bus = _element_at(network, int(buses[mismatch[buses].argmax()]))
        self.elements = [_element_at(network, int(mismatch.argmax()))]
        self.switching: list[str] = []
        counts = {device: ws.view(device.switches) for device in devices if device.switches}
        if self.status == CYCLING and (most := max(count.max(initial=0) for count in counts.values())):
            self.elements = self.switching = [
                path for device, count in counts.items() for path in device.switching(network, count >= most)
            ]
        elif self.status in _FAULTS:
            faults = [device.fault for device in devices if device.fault]
            self.elements = [path for fault in faults for path in paths(fault.table, ws.view(fault) == self.status)]


class Edge(NamedTuple):
    """The last solution on the way from an easier case to the true one."""

    failure: Failure | None  # just beyond it
    v: Floats  # by node
    rise: Floats  # of those, over the last stride
    share: float | None = None  # of the load and infeed, if scaling them is what made the case easier
    may_be_surplus: bool = True  # false where other evidence speaks against too much reactive power

    @property
    def is_solution(self) -> bool:
        return self.failure is None

    def runs_upwards(self, network: Network) -> bool:
        """Whether the AC voltages rise as a whole. One alone may also rise with the load, behind a series capacitor."""
        rise, v = self.rise[network.index[AcNode.node]], self.v[network.index[AcNode.node]]
        # At light load, a machine that backs off to hold a remote bus may lower its own faster than any rises.
        fall = 0.0 if (self.share or 0.0) > 1 and rise.sum() > 0 else -rise.min()
        leads = rise.max() > np.abs(self.rise[network.index[DcNode.node]]).max(initial=max(_STILL_PU, fall))
        return bool(
            self.may_be_surplus
            and leads
            and v[rise.argmax()] > _HIGH_PU
            and (rise > _STILL_PU).sum() > (rise < -_STILL_PU).sum()
        )

    def weakest_node(self, network: Network) -> int:
        """The one whose voltage moves fastest; an AC one counts only if it goes the way of the whole."""
        ac, dc = network.index[AcNode.node], network.index[DcNode.node]
        pace = np.append(self.rise[ac] * (1 if self.runs_upwards(network) else -1), np.abs(self.rise[dc]))
        return int(np.append(ac, dc)[pace.argmax()])


class _Cause(NamedTuple):
    kind: str
    message: str
    elements: list[str]


def explain(
    network: Network, failure: Failure, edge: Edge | None, suspects: dict[str, str], solves_locked: bool
) -> ConvergenceError:
    """`failure` is that of the case itself. With `solves_locked`, it came only when taps and shunts were adjusted."""
    failure, share = (edge.failure or failure, edge.share) if edge else (failure, None)
    asked = [device.powerless for device in network.pattern.devices if device.powerless]
    powerless = [path for ask in asked for path in ask(network, failure.limits)]
    if failure.status in _FAULTS:
        served = f" ({_share_served(share)})" if share else ""
        message = f"{_named(failure.elements)}: {_FAULTS[failure.status]}{served}"
        cause = _Cause("collapse" if failure.status == STALLED else "converter_range", message, failure.elements)
    elif edge and not (powerless and (share or 0.0) < _TOKEN_SHARE):
        cause = _at_the_edge(network, failure, edge)
    else:
        cause = _without_evidence(failure, powerless)
    kind, message, elements = cause
    if solves_locked:
        message += ". The case solves as stored, but not once taps and shunts are adjusted"
    if suspects:
        kind, elements = "unit_mistake", [*elements, *suspects]
        message += f". This may be a unit mistake: {cautions.first_suspicions(suspects)}"
    return ConvergenceError(f"no solution: {message}", kind, elements, share if share and share < 1 else None)


def _share_served(share: float | None) -> str:
    if share is None:
        return "no level of load and infeed was found that solves"
    if share > 1:
        return f"it solves only from about {100 * share:.{4 if share < 1.005 else 3}g} % of its load and infeed upwards"
    return f"about {100 * share:.{2 if share < 0.995 else 3}g} % of the load and infeed can be served"


def _without_evidence(failure: Failure, powerless: list[str]) -> _Cause:
    """Where no easier case solves either."""
    elements = failure.elements
    if failure.status == SINGULAR or powerless:
        elements = powerless or elements
        message = f"controls conflict, or leave something undetermined; look at {_named(elements)}"
        return _Cause("controls_conflict", message, elements)
    if failure.status == CYCLING:
        remedy = "check their set-points and limits, or try limits=False"
        return _Cause("controls_cycle", f"the controls of {_named(elements)} keep switching; {remedy}", elements)
    elements = list(dict.fromkeys([failure.worst_bus, *elements]))
    message = "Newton's method does not converge, at a lower load or with every voltage propped up"
    return _Cause("no_convergence", f"{message}; the mismatch is largest at {_named(elements)}", elements)


def _at_the_edge(network: Network, failure: Failure, edge: Edge) -> _Cause:
    node, served = edge.weakest_node(network), _share_served(edge.share)
    if abs(edge.rise[node]) < _STILL_PU:  # every voltage is held, so it is an angle that gives way
        weakest, where = failure.worst_bus, ""
    else:
        weakest, where = _element_at(network, node), f", at {edge.v[node]:.3f} pu" if edge.share else ""
    limited = failure.switching if len(failure.switching) <= _MOST_LIMITS_NAMED else []
    if limited:
        where += f" as {_named(limited)} {'reaches its limit' if len(limited) == 1 else 'reach their limits'}"
    elements, at_light_load = [weakest, *limited], edge.share is not None and edge.share > 1
    if edge.runs_upwards(network):
        message = (
            f"the grid has too much reactive power{' at this light load' if at_light_load else ''}: {served}, and the "
            f"voltage of {_named([weakest])} runs away upwards first{where}; switch capacitors off or reactors on, "
            "as adjust=True does with switched shunts, or let the machines absorb more"
        )
        return _Cause("reactive_surplus", message, elements)
    gives_way = f"{served}, and {_named([weakest])} gives way first{where}"
    if at_light_load:
        return _Cause("no_convergence", gives_way, elements)
    remedy = "lower the power there, or add reactive support or a stronger connection"
    return _Cause("collapse", f"the case is beyond voltage collapse: {gives_way}; {remedy}", elements)
