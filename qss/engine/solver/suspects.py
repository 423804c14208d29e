"""Whether figures that look like another unit are what keeps a case from solving."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qss.engine.network import cautions
from qss.engine.network.network import Network

_HEAVY_SHARE = 0.2  # where less than this solves, an impedance in the wrong unit is worth a thought
_GAIN = 3.0  # correcting it must let so many times more be served
_MANY = 0.2
_MOST_PUT_BACK_SINGLY = 6


def _variant(network: Network, changes: Mapping[str, Mapping[str, Any]]) -> Network:
    tables = network.case.tables
    changed = {name: tables[name].replaced(columns) for name, columns in changes.items()}
    return Network(replace(network.case, tables={**tables, **changed}), network, [network.pattern])


def _intact_grids(network: Network) -> Iterator[Network]:
    """What the case may be an outage of: itself with all that is out put back; or, if that is little, each alone."""
    tables = network.case.tables
    out = [(name, row) for name in network.devices for row in np.flatnonzero(~tables[name]["in_service"])]
    if out:
        yield _variant(network, {name: {"in_service": np.ones(len(tables[name]), bool)} for name, _ in out})
    for name, row in out if 1 < len(out) <= _MOST_PUT_BACK_SINGLY else ():
        yield _variant(
            network, {name: {"in_service": tables[name]["in_service"] | (np.arange(len(tables[name])) == row)}}
        )


def _corrected(network: Network) -> Network:
    """With the figures that real files also hold now and then read as percent; all of a kind, if many are such."""
    changes: dict[str, dict[str, Any]] = {}
    for name, device in network.devices.items():
        for suspect in device.suspects(network.case) if device.suspects else ():
            if suspect.only_after_failure and suspect.rows.any():
                values, is_widespread = network.case.tables[name][suspect.field], suspect.rows.mean() > _MANY
                changes.setdefault(name, {})[suspect.field] = np.where(
                    suspect.rows | is_widespread, values / 100, values
                )
    return _variant(network, changes)


def blamed_suspects(network: Network, share: float, solves: Callable[[Network, float], bool]) -> dict[str, str]:
    """By path, each with its likely mistake. `share` of the load and infeed is known to solve, or 0 of it."""
    suspects = cautions.unit_suspects(network, network.pattern, after_failure=False)
    doubtful = cautions.unit_suspects(network, network.pattern, after_failure=True) if share < _HEAVY_SHARE else {}
    if doubtful and (share == 0.0 or solves(corrected := _corrected(network), 1.0) or solves(corrected, _GAIN * share)):
        suspects |= doubtful
    return {} if suspects and any(solves(intact, 1.0) for intact in _intact_grids(network)) else suspects
