"""Workspaces that hold a network, and their reuse."""

import threading
from typing import Any, NamedTuple

from qss.engine.devices import DEVICES
from qss.engine.jit import Index, Setting, Ws, in_turn, stage, stopping
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.network.pattern import Pattern
from qss.engine.system.case_data import Floats
from qss.engine.system.nodes import Admittance, Node
from qss.engine.system.status import Run

_IDLE_KEPT = 4  # workspaces of one pattern and width
_pool_lock = threading.Lock()
_add_admittances = in_turn(device.admittance for device in DEVICES)


class Options(NamedTuple):
    """How a point is solved. A stored sweep is known by these, in this order."""

    tol: float = 1e-8
    limits: bool = True
    adjust: bool = False
    subtransient: bool = False


@stage
def build_admittance(ws: Ws) -> None:
    y, Run(ws).shares_admittance = Admittance(ws).value, False
    for entry in range(len(y)):
        y[entry] = 0j
    _add_admittances(ws)


class NetworkWorkspace(Workspace):
    """`left_by` says who last used it, and `standing` what of their work they may go on from."""

    def __init__(self, pattern: Pattern, width: int) -> None:
        super().__init__(pattern.layout, width)
        self.network: Network | None = None  # whose parameters it holds, unchanged
        self.left_by: object = None
        self.standing: set[Any] = set()

    def load(self, network: Network, options: Options) -> None:
        """Take a network's parameters into every lane, unless they are there already."""
        self.left_by, self.standing = None, set()
        self.settings[:] = network.remember(("settings", options), lambda: self._settings_for(network, options))
        if self.network is not network:
            self.cell[: len(network.values)] = network.values[:, None]
            for column, values in network.topology.flags.items():
                if isinstance(column, Index):
                    self.bind(column, values)
            self.bind(Node.flat, network.flat)
            self.bind(Node.stored, network.flat)
            build_admittance(self)
        self.network = None if options.adjust else network  # adjusting changes the admittances

    def _settings_for(self, network: Network, options: Options) -> Floats:
        self.settings[:] = 0.0
        run = Run(self)
        run.tol, run.base_mva = max(options.tol, network.least_tolerance), network.case.base_mva
        run.limits, run.adjust, run.subtransient = options.limits, options.adjust, options.subtransient
        for parameters in network.parameters.values():
            for column, value in parameters.items():
                if isinstance(column, Setting):
                    self.view(column)[0] = max(self.view(column)[0], value)
        return self.settings.copy()


class Loan:
    """Within its block, a workspace that holds the network, for this thread alone. After an exception it is not reused.

    One that is still as `left_by` left it is handed over as it is.
    """

    def __init__(self, network: Network, options: Options, width: int = 1, left_by: object = None) -> None:
        stopping.check()
        with _pool_lock:
            self._idle = network.pattern.idle_workspaces.setdefault(width, [])
            ws = self._idle.pop() if self._idle else None
        self.ws: NetworkWorkspace = ws or NetworkWorkspace(network.pattern, width)
        if left_by is None or self.ws.left_by != left_by:
            self.ws.load(network, options)

    def __enter__(self) -> NetworkWorkspace:
        return self.ws

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None and len(self._idle) < _IDLE_KEPT:
            self._idle.append(self.ws)
