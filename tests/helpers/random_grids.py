"""Random hybrid grids, built backwards from an operating point that is therefore known."""

import itertools
from typing import NamedTuple

import numpy as np
from grid_builder import Builder
from hard_grids import LINK_STATES, HardBuilder


class Grid(NamedTuple):
    """`data` goes to `Case.from_dict`; `voltages` (pu, complex) and `dc_kv` are the known point, by id.

    `settings` go to `with_values`, and leave generators, switched shunts and met orders no choice but that point.
    `link_states` are those of the links near their limits, by the ids of the LCC with the order and of the other.
    """

    data: dict
    voltages: dict
    dc_kv: dict
    settings: dict
    link_states: dict

    def distance(self, point):
        """How far a solved point is from the known one, in pu."""
        bus = point.bus.loc[list(self.voltages)]
        found = bus["v_pu"].to_numpy() * np.exp(1j * np.radians(bus["angle_deg"].to_numpy()))
        on_dc = [point.dc_bus.at[name, "v_kv"] / kv - 1 for name, kv in self.dc_kv.items()]
        return np.abs(np.append(found - list(self.voltages.values()), on_dc)).max()

    def needless_shortfalls(self, point):
        """The links that are in a later state than at the known point, unless another has gained by it."""
        modes, later = point.lcc["mode"], {}
        for (orderer, setter), known in self.link_states.items():
            short = "margin" if modes[setter] == "current_margin" else "between"
            state = short if modes[orderer] == "least_angle" else "order"
            later[orderer] = LINK_STATES.index(state) - LINK_STATES.index(known)
        return [name for name, by in later.items() if by > 0 and min(later.values()) >= 0]


def random_grid(seed, base_mva=100.0, hard=False):
    """A `hard` grid has controls that interact, and is solved with `adjust=True`."""
    if hard:
        # The seed fixes the state, or those that are seldom well posed would be rare.
        state = LINK_STATES[seed % len(LINK_STATES)]
        drafts = (HardBuilder((seed, draft), base_mva, state) for draft in itertools.count(1))
        builder = next(draft for draft in drafts if draft.is_well_posed())
    else:
        builder = Builder(seed, base_mva)
    data = {"name": f"Random grid {seed}", "base_mva": base_mva, **builder.tables}
    link_states = {link.ids: link.state for link in builder.links} if hard else {}
    return Grid(data, {bus.id: bus.u for bus in builder.buses}, builder.dc_kv, builder.settings, link_states)
