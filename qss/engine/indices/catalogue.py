"""Every result by name: the devices' own, and the list of indices."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qss.engine.devices import DEVICES
from qss.engine.devices.busbar import PLANT_TABLES
from qss.engine.devices.converter import Converter
from qss.engine.devices.plant import Plant
from qss.engine.indices import (
    commutation,
    hmiescr,
    hpvif,
    impedance_ratios,
    interaction,
    maximum_power,
    miescr,
    overvoltage,
    psi,
    scrif,
    short_circuit,
    step_factor,
)
from qss.engine.indices.converters import converters_of
from qss.engine.indices.definition import Definition
from qss.engine.indices.plan import Output, Request
from qss.engine.indices.plants import plants_of
from qss.engine.indices.steps import ALL, POWERS, SETTLED, Step
from qss.engine.jit import Stage
from qss.engine.jit.columns import columns_of
from qss.engine.network.cache import STACKS
from qss.engine.network.network import Network
from qss.engine.system.columns import Flow, Result
from qss.engine.system.device import Device
from qss.model.case import split_path
from qss.model.errors import CaseError, suggest


def _by_name(*definitions: Definition) -> dict[str, Definition]:
    return {definition.column.public_name: definition for definition in definitions}


# Of one converter. `qss.strength` has them in this order.
INDICES = _by_name(
    *short_circuit.INDICES,
    *scrif.INDICES,
    *miescr.INDICES,
    *hmiescr.INDICES,
    *psi.INDICES,
    *interaction.INDICES,
    *overvoltage.INDICES,
    *commutation.INDICES,
    *maximum_power.INDICES,
)
PLANT_INDICES = _by_name(*scrif.PLANT_INDICES)
# Of two converters, by method.
INTERACTIONS = _by_name(
    interaction.EXACT,
    step_factor.STEP,
    interaction.VECTOR,
    impedance_ratios.OPERATING_ADMITTANCE,
    impedance_ratios.IMPEDANCE,
    impedance_ratios.ADMITTANCE,
)


@cache
def _step_of(stage: Stage[Any], settled: bool) -> Step:
    return Step((stage.given(),), needs=(SETTLED,) if settled else ())


def _own_results(device: Device) -> dict[str, Definition]:
    usual = _step_of(device.report, settled=True) if device.report else POWERS
    steps = {column: _step_of(stage, settled=False) for column, stage in device.direct_results.items()}
    columns = (column for column in columns_of(Result) if issubclass(device.table, column.owner))
    return _by_name(*(Definition(column, steps.get(column, usual)) for column in columns))


# By case table: the columns of a point's table; and those with the indices of its elements.
STATE_RESULTS = {device.name: _own_results(device) for device in DEVICES if device.name}
RESULTS = {
    table: own
    | {name: index for name, index in INDICES.items() if table in STACKS[index.column.table]}
    | (PLANT_INDICES if table in PLANT_TABLES else {})
    for table, own in STATE_RESULTS.items()
}


class ColumnOf(NamedTuple):
    """A request for one of `RESULTS`: of one element, or of all in its table."""

    table: str
    name: str
    row: int | None = None

    def locate(self, network: Network) -> Output:
        definition = RESULTS[self.table][self.name]
        column, is_whole = definition.column, self.row is None
        if column.table is Plant:
            return self._of_plants(network, definition)
        elements = np.arange(network.case.count(self.table)) if is_whole else np.array([self.row])
        rows = network.case.first_row(self.table, column.table) + elements
        at_once = is_whole and not definition.row_by_row
        steps = tuple(map(definition.step_for, [ALL] if at_once else rows.tolist()))
        output = Output(
            network.pattern.layout.cells(column, rows), steps, self.table if is_whole else None, column.labels
        )
        if isinstance(column, Flow):
            return output._replace(couplers=np.flatnonzero(network.couplers(self.table)[elements]))
        return output

    def _of_plants(self, network: Network, definition: Definition) -> Output:
        """Only some rows of the table are plants."""
        plants, layout, table = plants_of(network), network.pattern.layout, network.case.tables[self.table]
        own = np.flatnonzero(plants.tables == self.table)
        if self.row is None:
            cells = np.full(len(table), layout.first_cell[scrif.NoPlant.result])
            cells[plants.rows[own]] = layout.cells(definition.column, own)
            return Output(cells, (definition.step_for(ALL),), self.table)
        if not len(own := own[plants.rows[own] == self.row]):
            raise CaseError(f'{table.label(self.row)} has no {self.name}; only a plant of kind "grid_following" has')
        return Output(layout.cells(definition.column, own), (definition.step_for(int(own[0])),))


class InteractionOf(NamedTuple):
    """A request for the factor of (responding, disturbed), or for the whole matrix row by row."""

    method: str
    pair: tuple[int, int] | None = None

    def locate(self, network: Network) -> Output:
        definition, layout = interaction_method(self.method), network.pattern.layout
        if self.pair is None:
            return Output(np.r_[layout.span(definition.column)], (definition.step_for(ALL),))
        responding, disturbed = self.pair
        row = np.array([responding * layout.rows(Converter) + disturbed])
        return Output(layout.cells(definition.column, row), (definition.step_for(disturbed),))


def interaction_method(method: str) -> Definition:
    if method not in INTERACTIONS:
        raise CaseError(f"unknown interaction method {method!r}; {suggest(method, INTERACTIONS)}")
    return INTERACTIONS[method]


def request_at(network: Network, path: str) -> Request:
    """The result at a path that a user gives."""
    kind, _, rest = str(path).partition(".")
    name, _, pair = rest.partition(".")
    if kind == "interaction":
        interaction_method(name)
        return InteractionOf(name, _two_converters(network, path, pair))
    if kind == "hpvif":
        if name not in hpvif.PARTS:
            raise CaseError(f"{path!r}: hpvif has no part {name!r}; {suggest(name, hpvif.PARTS)}")
        lcc, vsc = _two_converters(network, path, pair)
        if converters_of(network).tables[[lcc, vsc]].tolist() != ["lcc", "vsc"]:
            raise CaseError(f"{path!r}: name an LCC and then a VSC")
        first_row = network.case.first_row
        return hpvif.HpvifOf(name, lcc - first_row("lcc", Converter), vsc - first_row("vsc", Converter))
    table, element_id, name = split_path(path)
    if name not in RESULTS[table]:
        raise CaseError(f"{path!r}: {table} has no result {name!r}; {suggest(name, RESULTS[table])}")
    return ColumnOf(table, name, None if element_id is None else network.case.tables[table].row(element_id))


def _two_converters(network: Network, path: str, pair: str) -> tuple[int, int]:
    """Ids may hold dots, so every place for the separating one is tried."""
    converters = converters_of(network)
    fault = CaseError(f"{path!r}: end the path with two converters, as in interaction.exact.lcc1.vsc2")
    for at in (at for at, letter in enumerate(pair) if letter == "."):
        try:
            return converters.row(pair[:at]), converters.row(pair[at + 1 :])
        except CaseError as error:
            fault = CaseError(f"{path!r}: {error}")
    raise fault
