"""Three-winding units, found again from their star bus and their `outage_group`."""

from collections import Counter
from typing import NamedTuple

from qss.formats.raw_writer.grid import Grid, Row, grouped
from qss.model.schema import TABLES

_CONTROLS = ("regulated_bus", "q_low_mvar", "p_low_mw", "correction_ratios")


class Star(NamedTuple):
    """Each winding runs from its own bus to the star bus, with no ratio at that end."""

    id: str
    bus: Row
    windings: list[Row]


def take_stars(grid: Grid) -> list[Star]:
    """Takes their windings and star buses out of the grid. One that does not fit a record stays as three branches."""
    groups = grouped(grid.rows("transformer"), "outage_group")
    groups = {group: windings for group, windings in groups.items() if group is not None and len(windings) == 3}
    uses, stars = _bus_uses(grid) if groups else Counter[str](), []
    for group, windings in groups.items():
        ends = Counter(bus for winding in windings for bus in (winding.from_bus, winding.to_bus))
        [(centre, count)] = ends.most_common(1)
        if count != 3 or len(ends) != 4 or uses[centre] != 3 or sum(row.in_service for row in windings) == 1:
            continue
        if all(_fits(winding, centre, is_first=winding is windings[0]) for winding in windings):
            for winding in windings:
                _turn_to_star(grid["transformer"].pop(winding.id), centre)
            stars.append(Star(group, grid["bus"].pop(centre), windings))
    return stars


def _bus_uses(grid: Grid) -> Counter[str]:
    fields = [
        (table, name) for table, spec in TABLES.items() for name, field in spec.fields.items() if field.target == "bus"
    ]
    return Counter(getattr(row, name) for table, name in fields for row in grid.rows(table))


def _fits(winding: Row, centre: str, is_first: bool) -> bool:
    """Only the first winding has a magnetising branch, and a tap moves only at the end away from the star."""
    is_reversed = winding.from_bus == centre
    has_control = any(getattr(winding, field) is not None for field in _CONTROLS)
    has_own_shunt = (winding.g_from_pu or winding.b_from_pu) and (is_reversed or not is_first)
    has_shunt = has_own_shunt or winding.g_pu or winding.b_pu or winding.g_to_pu or winding.b_to_pu
    return not (has_shunt or winding.serves or (has_control and (is_reversed or winding.ratio_to != 1)))


def _turn_to_star(winding: Row, centre: str) -> None:
    if winding.from_bus == centre:
        winding.from_bus, winding.to_bus = winding.to_bus, centre
        winding.ratio, winding.ratio_to, winding.shift_deg = winding.ratio_to, winding.ratio, -winding.shift_deg
    inner, winding.ratio_to = winding.ratio_to, 1.0
    winding.ratio, winding.r_pu, winding.x_pu = winding.ratio / inner, winding.r_pu * inner**2, winding.x_pu * inner**2
