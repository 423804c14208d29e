"""A case as records, from its own fields alone."""

from qss.formats.raw_writer import branches, dc, facts, lcc, network, regulation, shunts, stand_ins, transformers, vsc
from qss.formats.raw_writer.document import Document
from qss.formats.raw_writer.grid import Grid
from qss.formats.raw_writer.stars import take_stars
from qss.model.case import Case
from qss.model.schema import TABLES

_NAMELESS = ("generator", "load", "shunt", "induction_machine", "lcc", "vsc", "series_facts", "dc_line")
# What no record has a place for, and what follows from that.
_LOST = {
    **{(table, "name"): "" for table in _NAMELESS},
    **{(table, field): "" for table in ("generator", "load") for field in ("fuel", "connection_bus")},
    ("load", "kind"): "; the plant is written as a negative load",
    ("lcc", "gamma_critical_deg"): "",
    ("vsc", "x_subtransient_pu"): "; the converter is no longer grid-forming",
}


def export(case: Case, source: Document, version: int, encoding: str, may_solve: bool = True) -> Grid:
    grid = Grid(case, source, version, encoding, may_solve)
    grid.document.header.update(sbase=case.base_mva)
    _note_lost_fields(grid)

    stand_ins.lines_to_per_unit(grid)
    stand_ins.replace_sources(grid)
    stand_ins.fix_filters(grid)
    stand_ins.apply_slack_shares(grid)
    stand_ins.apply_load_scales(grid)
    vsc.fit_controls(grid)
    stand_ins.give_islands_a_swing_bus(grid)
    regulation.fit_regulators(grid)
    regulation.part_unshared_ties(grid)
    regulation.fit_shares(grid)
    regulation.share_in_percent(grid)
    branches.add_rating_units(grid)
    stars = take_stars(grid)
    for bus in grid["bus"]:  # the case's own buses are numbered before any far end
        grid.number(bus)
    _add_converters(grid)
    stand_ins.store_solution(grid, [star.bus for star in stars])
    transformers.move_charging(grid)

    regions = network.Regions(grid)
    network.add_buses(grid, regions)
    network.add_loads(grid, regions)
    network.add_generators(grid)
    network.add_induction_machines(grid, regions)
    regions.add_records()
    shunts.add_shunts(grid)
    branches.name_circuits(grid)
    branches.add_lines(grid)
    branches.add_multi_section_lines(grid)
    transformers.add_transformers(grid, stars)
    lcc.name_serving_transformers(grid)
    return grid


def _add_converters(grid: Grid) -> None:
    for link in dc.dc_networks(grid):
        if not (lcc.add_network(grid, link) if link.lccs else vsc.add_network(grid, link)):
            dc.note_taken_apart(grid, link)
            for converter in link.lccs:
                lcc.add_alone(grid, converter, link.poles)
            for converter in link.vscs:
                vsc.add_alone(grid, converter)
    for converter in grid.rows("lcc"):
        if converter.dc_bus is None:
            lcc.add_alone(grid, converter)
    for converter in grid.rows("vsc"):
        if converter.dc_bus is None and not facts.is_statcom(converter):
            vsc.add_alone(grid, converter)
    facts.add_facts_devices(grid)


def _note_lost_fields(grid: Grid) -> None:
    for (table, field), consequence in _LOST.items():
        for row in grid.rows(table):
            if (value := getattr(row, field)) != TABLES[table].fields[field].default:
                grid.notes.add(table, row.id, f"the file has no place for its {field}{consequence}", value)
    for machine in grid.rows("generator"):
        if machine.kind == "grid_forming":
            grid.notes.add("generator", machine.id, "a grid-forming plant is written as a synchronous machine")
