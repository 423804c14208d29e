"""Whether an island's machines could cover its load at all. That takes no solution, only sums."""

from typing import NamedTuple

import numpy as np

from qss.engine.devices.active_range import believable_range_mw
from qss.engine.devices.generator import Generator
from qss.engine.devices.induction_machine import InductionMachine
from qss.engine.devices.load import Load
from qss.engine.indices.catalogue import ColumnOf
from qss.engine.indices.plan import results
from qss.engine.network.network import Network
from qss.engine.solver.solution import Solution
from qss.engine.system.case_data import AC
from qss.engine.system.elements import Elements


class Shortage(NamedTuple):
    slack: int  # the row of the island's slack generator
    needed_mw: float  # of the machines that can move, before losses
    most_mw: float


def _ordered_mw(network: Network, name: str) -> np.ndarray:
    """What the loads or the motors draw at 1 pu."""
    values = network.parameters[name]
    parts = (Load.p, Load.by_current, Load.by_impedance) if name == "load" else (InductionMachine.p,)
    return np.asarray(sum(np.real(values[part]) for part in parts) * network.case.base_mva)


def shortage(network: Network, intact: Solution) -> Shortage | None:
    """The largest of any island, with loads and converters at their powers in the `intact` solution."""
    if "generator" not in network.devices:
        return None
    machines, count = network.case.tables["generator"], network.pattern.nodes

    def island_of(name: str) -> np.ndarray:
        return network.bus_islands[network.case.references[name, AC]]

    def total(name: str, values: np.ndarray) -> np.ndarray:
        return np.bincount(island_of(name), np.where(network.running(name), values, 0.0), count)

    needed_mw = np.zeros(count)
    for name in network.devices.keys() & {"load", "induction_machine"}:
        needed_mw += total(name, _ordered_mw(network, name))
    for name in network.devices.keys() & {"lcc", "vsc"}:
        needed_mw -= total(name, results(intact, [ColumnOf(name, "p_mw")])[0])
    is_slack, has_share = network.topology.flags[Generator.is_slack], machines["slack_share"] > 0
    by_shares = total("generator", has_share)[island_of("generator")] > 0
    moves = np.where(by_shares, has_share, is_slack | (network.parameter(Generator.reserve_weight) > 0))
    needed_mw -= total("generator", np.where(moves, 0.0, machines["p_mw"]))
    most = np.maximum(believable_range_mw(Elements(network.case, "generator"), machines["p_mw"])[1], machines["p_mw"])
    most_mw = total("generator", np.where(moves, most, 0.0))
    for name in network.supplies.keys() - {"generator"}:  # a source, or a VSC that forms the island, gives the rest
        most_mw[total(name, network.supplies[name].is_reference) > 0] = np.inf
    slacks = np.flatnonzero(is_slack & network.running("generator"))
    lacking_mw = (needed_mw - most_mw)[island_of("generator")[slacks]]
    if not len(slacks) or lacking_mw.max() <= 0:
        return None
    island = island_of("generator")[slack := slacks[lacking_mw.argmax()]]
    return Shortage(int(slack), float(needed_mw[island]), float(most_mw[island]))
