"""Each bus's type and set-point. In MATPOWER only its own generators hold a bus, and each island needs a slack."""

from typing import NamedTuple

import numpy as np

from qss.formats.matpower.graph import Rows, components
from qss.formats.matpower.sheets import Floats, Mask
from qss.formats.matpower.writer.branches import Branches
from qss.formats.matpower.writer.draft import Draft, given_or
from qss.formats.matpower.writer.machines import Machines

_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4


class Controls(NamedTuple):
    kind: Rows
    held_v_pu: Floats  # NaN at a PQ bus
    v_pu: Floats
    angle_deg: Floats


def bus_controls(draft: Draft, branches: Branches, machines: Machines, in_dc_tables: Mask) -> Controls:
    count, bus, vsc = len(draft.bus_numbers), draft.tables["bus"], draft.tables["vsc"]
    running = machines.in_service & draft.bus_on[machines.at]
    holds, is_slack = running & (machines.regulated >= 0), running & ~np.isnan(machines.angle_deg)
    converters_hold = in_dc_tables & draft.running("vsc") & (vsc["ac_control"] == "voltage")
    converter_at = draft.at("vsc")[converters_hold]
    unsettled = _unsettled(draft, branches, machines, holds, converter_at, vsc["v_pu"][converters_hold])
    island = components(count, *branches.ends)
    lacks_slack = ~np.isin(island[machines.at], island[machines.at[is_slack]])
    stand_ins = _stand_in_slacks(draft, machines, running & lacks_slack, island)

    def by_bus(at: Rows, values: Floats) -> Floats:
        column = np.full(count, np.nan)
        column[at] = values
        return column

    own = np.arange(len(bus))
    solved_pu, solved_deg = (by_bus(own, draft.result("bus", name)) for name in ("v_pu", "angle_deg"))
    held_v_pu = by_bus(machines.at[holds], machines.v_pu[holds])
    held_v_pu = np.where(unsettled & ~np.isnan(held_v_pu), given_or(solved_pu, held_v_pu), held_v_pu)
    held_v_pu[stand_ins] = solved_pu[stand_ins]
    references = np.append(machines.at[is_slack], stand_ins)
    is_dead = ~np.isin(island, island[references])
    draft.note("bus", (is_dead & draft.bus_on)[own], "nothing feeds it, so it is written as isolated (type 4)")
    kind = np.where(np.isnan(held_v_pu), _PQ, _PV)
    # MATPOWER takes a PV bus for a load bus as long as none of its generators runs.
    kind[np.setdiff1d(machines.at[machines.regulated >= 0], machines.at[running])] = _PV
    kind[references] = _REFERENCE
    kind[is_dead] = _ISOLATED

    v_pu = given_or(solved_pu, given_or(by_bus(own, bus["v_pu"]), given_or(held_v_pu, 1.0)))
    # PowerModelsACDC has a converter hold the Vm of its bus.
    v_pu[converter_at] = np.where(unsettled[converter_at], v_pu[converter_at], vsc["v_pu"][converters_hold])
    slack_deg = by_bus(machines.at[is_slack], machines.angle_deg[is_slack])
    angle_deg = given_or(solved_deg, given_or(slack_deg, by_bus(own, bus["angle_deg"])))
    if np.isnan(angle_deg[~is_dead]).any():
        angle_deg = given_or(angle_deg, _no_load_angles_deg(branches, references, angle_deg))
    return Controls(kind, held_v_pu, v_pu, given_or(angle_deg, 0.0))


def _no_load_angles_deg(branches: Branches, references: Rows, angle_deg: Floats) -> Floats:
    """A start for MATPOWER, which does not find its way from 0° across the phase shift of a vector group."""
    neighbours: list[list[tuple[int, float]]] = [[] for _ in angle_deg]
    for start, end, shift_deg in zip(*branches.ends.tolist(), branches.shift_deg.tolist(), strict=True):
        neighbours[start].append((end, -shift_deg))
        neighbours[end].append((start, shift_deg))
    reached = dict(zip(references.tolist(), angle_deg[references].tolist(), strict=True))
    queue = list(reached)
    for bus in queue:
        for other, step_deg in neighbours[bus]:
            if other not in reached:
                reached[other] = reached[bus] + step_deg
                queue.append(other)
    return np.array([reached.get(bus, 0.0) for bus in range(len(angle_deg))])


def _unsettled(
    draft: Draft, branches: Branches, machines: Machines, holds: Mask, converter_at: Rows, converter_v_pu: Floats
) -> Mask:
    """The buses whose voltage depends on more than one set-point of their own."""
    count = len(draft.bus_numbers)
    at, regulated = (np.append(rows[holds], converter_at) for rows in (machines.at, machines.regulated))
    v_pu = np.append(machines.v_pu[holds], converter_v_pu)
    group = components(count, *branches.ends[:, branches.may_tie])

    def differ(values: Floats | Rows) -> Mask:
        """Among the regulators of each one's group of buses."""
        last = np.zeros(count, dtype=values.dtype)
        last[group[regulated]] = values
        return np.isin(group[regulated], group[regulated][values != last[group[regulated]]])

    is_remote = at != regulated
    held_by_source = draft.running("source") & draft.has_emf_bus & draft.tables["source"].given("bus_v_pu")
    is_overruled = np.isin(group[regulated], group[np.append(at[is_remote], draft.at("source")[held_by_source])])
    shares = is_remote | differ(at) | differ(v_pu) | is_overruled
    unsettled = np.isin(np.arange(count), at[shares])
    draft.note_solved(
        "bus",
        unsettled[: len(draft.tables["bus"])],
        "its regulators hold another bus, or share the holding of this one in a way that MATPOWER lacks; "
        "they are written as holding this bus at its solved voltage",
    )
    return unsettled


def _stand_in_slacks(draft: Draft, machines: Machines, lacks_slack: Mask, island: Rows) -> Rows:
    """The bus of the largest generator in each island that has no slack, and yet is alive when solved."""
    generator = draft.tables["generator"]
    candidates = lacks_slack[machines.table == "generator"]
    draft.note_solved(
        "generator", candidates, "its island has no slack, so the bus of the largest generator there is the reference"
    )
    at = draft.at("generator")
    rows = np.flatnonzero(candidates & ~np.isnan(draft.result("bus", "v_pu")[at]))
    at = at[rows[np.argsort(-generator["p_mw"][rows], kind="stable")]]
    return at[np.unique(island[at], return_index=True)[1]]
