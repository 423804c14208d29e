"""The admittance of every element, as the kernels have it, for the work that SciPy's matrices do over buses."""

from typing import NamedTuple

import numpy as np

from qss.engine.devices.branch import Branch, two_port
from qss.engine.devices.generator import Generator
from qss.engine.devices.source import Source
from qss.engine.devices.voltage_control.tables import Anchor
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.jit import COMPLEX, Work, Ws, stage
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, Mask, Phasors


class _SeriesPart(Branch):
    y_from_from = Work("Of the branch without what goes to earth.", COMPLEX)
    y_from_to = Work("Likewise.", COMPLEX)
    y_to_from = Work("Likewise.", COMPLEX)
    y_to_to = Work("Likewise.", COMPLEX)


@stage
def _note_series_parts(ws: Ws) -> None:
    branch = _SeriesPart(ws)
    for k in range(len(branch)):
        branch.y_from_from[k], branch.y_from_to[k], branch.y_to_from[k], branch.y_to_to[k] = two_port(ws, k, 0.0)


class FaultElements(NamedTuple):
    """All that runs in the network behind Ssc, as branches between buses. What feeds a fault ends at `earth`."""

    paths: np.ndarray
    ends: Ints  # elements × 2
    y: Phasors  # elements × 2 × 2
    is_short: Mask  # it has no impedance, and `y` is 0
    groups: np.ndarray  # the text of those that trip as one, else None
    earth: int  # the number after the last bus's


def fault_elements(network: Network, ws: Workspace) -> FaultElements:
    """From a workspace that holds the network, with its taps where they count."""
    case, branch, earth = network.case, _SeriesPart(ws), network.case.count(AC)
    _note_series_parts(ws)
    columns = (branch.y_from_from, branch.y_from_to, branch.y_to_from, branch.y_to_to)
    names, x_vsc = case.stack(Branch), network.parameter(Vsc.x)
    ends = [np.column_stack(case.ends(AC))]
    y = [np.hstack(columns).view(complex)]
    is_short = [network.parameter(Branch.is_coupler)]
    feeds = (
        ("generator", network.parameter(Generator.y), False),
        ("source", network.parameter(Source.y), network.parameter(Anchor.is_ideal)),
        ("vsc", -1j / np.where(x_vsc > 0, x_vsc, np.inf), False),
    )
    for name, own_y, is_ideal in feeds:
        names += (name,)
        ends.append(np.column_stack([case.references[name, AC], np.full(case.count(name), earth)]))
        y.append(own_y[:, None] * np.array([1, -1, -1, 1], dtype=complex))
        is_short.append(np.broadcast_to(is_ideal, len(own_y)))
    tables = [case.tables[name] for name in names]
    paths = np.concatenate([f"{table.spec.name}." + table.ids for table in tables])
    groups = [
        table["outage_group"] if "outage_group" in table.spec.fields else np.full(len(table), None) for table in tables
    ]
    all_ends, all_y, all_short = np.concatenate(ends), np.concatenate(y).reshape(-1, 2, 2), np.concatenate(is_short)
    counts = np.concatenate([network.running(name) for name in names]) & (all_y.any(axis=(1, 2)) | all_short)
    counts &= network.fed_buses[all_ends[:, 0]]
    return FaultElements(
        paths[counts], all_ends[counts], all_y[counts], all_short[counts], np.concatenate(groups)[counts], earth
    )
