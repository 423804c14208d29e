"""Which converters and plants a screening measures, and the outputs that give their indices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine import INDICES, RESULTS, Chunk, Network, converters_of, plants_of
from qss.model.errors import CaseError, suggest, warn
from qss.studies.common import infeed_names, infeed_rows

DEFAULT_INDICES = ("scr", "escr", "miescr", "psi", "tov_formula_pu")


class Screened:
    """`rows` are their places in `infeed_names`; the other arrays have a value for each of those.

    Plants come in where they are named, or with the index `scrif`. Where there is no converter, that is a default.
    Beside converters they are by default `unlisted`: judged by their SCRIF, but in no table.
    With `only_known`, those that are named but not in the case are passed over.
    """

    def __init__(
        self,
        network: Network,
        named: Sequence[str] | str | None,
        indices: Sequence[str] | str,
        only_known: bool = False,
    ) -> None:
        converters, plants = converters_of(network), plants_of(network)
        self.indices = [indices] if isinstance(indices, str) else list(indices)
        for name in self.indices:
            if name not in INDICES:
                raise CaseError(f"unknown index {name!r}; {suggest(name, INDICES)}")
        by_default, self.unlisted = tuple(self.indices) == DEFAULT_INDICES, tuple[str, ...]()
        if named is None:
            takes_plants = "scrif" in self.indices or (bool(self.indices) and not converters.running.any())
            self.rows = np.flatnonzero(np.append(converters.running, plants.running & takes_plants))
            if by_default and not takes_plants:
                self.unlisted = tuple(np.array(plants.paths, dtype=object)[plants.running])
            elif self.indices and not takes_plants and (count := plants.running.sum()):
                warn(f"the {count:,} grid-following plants are not screened; add scrif to the indices")
        else:
            known = [name for name in named if name in converters or name in plants] if only_known else named
            self.rows = infeed_rows(network, known)
        self.is_plant = self.rows >= len(converters)
        if by_default and self.is_plant.any():
            self.indices.append("scrif")
        self.ids = infeed_names(network)[self.rows]
        self.tables = np.append(converters.tables, plants.tables)[self.rows]
        self.buses = np.append(converters.buses, plants.connection_buses)[self.rows]
        self.element_paths = np.array([*converters.paths, *plants.paths], dtype=object)[self.rows]
        self.own_rows = np.append(converters.rows, plants.rows)[self.rows]
        # One plant by itself takes a factorisation, as do all of them together. Converters share less.
        most_converters = 2 * (~self.is_plant).sum() > max(2, len(converters))
        together = np.where(self.is_plant, self.is_plant.sum() > 1, most_converters)
        owners = np.where(together, self.tables, self.element_paths)
        self._paths = {
            (at, name): f"{owner}.{name}"
            for at, owner in enumerate(owners)
            for name in self.indices
            if name in RESULTS[self.tables[at]]
        }

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys(self._paths.values()))

    def columns(self, chunk: Chunk) -> dict[str, Any]:
        """Each index and `v_pu`, as points × those screened."""
        columns = {name: np.full((len(chunk["reason"]), len(self.rows)), np.nan) for name in self.indices}
        for (at, name), path in self._paths.items():
            columns[name][:, at] = chunk[path] if chunk[path].ndim == 1 else chunk[path][:, self.own_rows[at]]
        return columns | {"v_pu": chunk["bus.v_pu"][:, self.buses]}

    def is_judged_by(self, name: str) -> NDArray[np.bool_]:
        """A VSC is judged by its voltages and SCRIF alone."""
        has_it = np.array([name == "v_pu" or name in RESULTS[table] for table in self.tables], dtype=bool)
        return has_it & ((self.tables != "vsc") | name.endswith(("_pu", "scrif")))
