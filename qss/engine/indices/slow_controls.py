"""What the layers above ask about the controls that `adjust=True` moves."""

from qss.engine.devices.adjuster.tables import Adjuster
from qss.engine.devices.lcc.tables import KEEPS_POWER, Lcc
from qss.engine.network.network import Network
from qss.engine.solver.solution import Solution
from qss.engine.system.case_data import Mask


def has_slow_controls(network: Network) -> bool:
    return bool(network.pattern.layout.rows(Adjuster) or network.case.tables["lcc"].given("vd_switch_kv").any())


def has_fallen_back(solution: Solution) -> Mask:
    """The LCCs whose order of power has become one of current."""
    return solution.column(Lcc.fallback) != KEEPS_POWER
