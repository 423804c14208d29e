"""One solved point."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qss.engine.jit.columns import Declared, Region
from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, NetworkWorkspace, Options, build_admittance
from qss.engine.sparse.matrix import Factors
from qss.engine.system.case_data import AC, Floats, Phasors
from qss.engine.system.nodes import Node
from qss.engine.system.status import Lane
from qss.model.errors import CaseError


@dataclass(frozen=True, eq=False)
class Solution:
    """`state` is the state region of a workspace, with the slow controls still free.

    If it is `pivoted`, whatever factors its Jacobian must do so within `pivoting`.
    """

    network: Network
    options: Options
    state: Floats
    mismatch_pu: float
    pivoted: bool = False

    # What the layers above the engine may ask

    @property
    def iterations(self) -> int:
        return int(self.column(Lane.iterations)[0])

    @property
    def on_lower_branch(self) -> bool:
        return bool(self.state[self.network.pattern.layout.state_cells(Lane.lower_branch, 0)])

    @property
    def bus_v_pu(self) -> Floats:
        """NaN at a dead bus."""
        return np.where(self.network.live_buses, self.column(Node.v)[self.network.bus_groups], np.nan)

    @property
    def bus_phasors(self) -> Phasors:
        """NaN at a dead bus."""
        network = self.network
        return np.where(network.live_buses, self.column(Node.u).view(complex)[network.bus_groups], np.nan)

    def cautions(self) -> Iterator[str]:
        """What a user must be told about this point, besides the network's cautions."""
        network = self.network
        if self.on_lower_branch:
            lowest = network.case.tables[AC].ids[self.column(Node.v)[network.bus_groups].argmin()]
            yield (
                f"this solution lies on the lower branch of the P-V curve (lowest at bus {lowest!r}): "
                "more reactive support would lower the voltage, and a real grid would not stay here"
            )
        for device in network.pattern.devices:
            if device.point_cautions:
                yield from device.point_cautions(network, self.column)

    def packed(self) -> tuple[Any, ...]:
        """All but the network, for pickling."""
        return _state_signature(self.network), tuple(self.options), self.state, self.mismatch_pu, self.pivoted

    @staticmethod
    def unpacked(network: Network, packed: tuple[Any, ...]) -> "Solution":
        signature, options, state, mismatch_pu, pivoted = packed
        if signature != _state_signature(network):
            raise CaseError("this point was pickled by another version of qss; solve its case again")
        return Solution(network, Options(*options), state, mismatch_pu, pivoted)

    # For the engine

    def column(self, column: Declared) -> Floats:
        """The reals of a column of the state."""
        layout = self.network.pattern.layout
        return self.state[layout.state_cells(column, 0) :][: layout.length(column)]

    def reload(self, ws: NetworkWorkspace, subtransient: bool) -> None:
        """Bring a workspace that it has opened back to this point. The results in it stay."""
        ws.load(self.network, self._options(subtransient))
        self._copy_into(ws)

    def _copy_into(self, ws: NetworkWorkspace) -> None:
        ws.state[:, 0], Factors(ws).error = self.state, 0.0
        if self.options.adjust:
            build_admittance(ws)

    def opened(self, subtransient: bool = False, resume: bool = False) -> Loan:
        """A workspace at this point. With `resume`, it may be as this point's last study left it."""
        loan = Loan(self.network, self._options(subtransient), 1, (self, subtransient) if resume else None)
        if loan.ws.left_by is None:
            self._copy_into(loan.ws)
        return loan

    def _options(self, subtransient: bool) -> Options:
        return self.options._replace(subtransient=True) if subtransient else self.options


def _state_signature(network: Network) -> int:
    """It changes with the meaning of the state's cells."""
    places = network.pattern.layout.first_cell
    columns = [(repr(column), first) for column, first in places.items() if column.region is Region.STATE]
    return zlib.crc32(repr(columns).encode() + network.bus_groups.astype("<i8").tobytes())
