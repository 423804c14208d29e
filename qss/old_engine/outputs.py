"""Every result by name: the column that holds it and the stages that fill that column.

A single point and a sweep both get their numbers through a `Plan`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qss.model.case import Case, split_path
from qss.model.errors import CaseError, suggest
from qss.old_engine import layout
from qss.old_engine.graph import Ints
from qss.old_engine.kernels import batch, codes, continuation, impedance, operating, results, sensitivity
from qss.old_engine.network import Network
from qss.old_engine.topology import Topology
from qss.old_engine.workspace import Step, Workspace

ROW = object()  # in a step, stands for the converter asked about, or -1 for all
_SETTLE = (operating.settle,)
FROZEN = (_SETTLE, (operating.hold_still,))
_JACOBIAN = (*FROZEN, (sensitivity.linearise,))
_EXACT = (*_JACOBIAN, (sensitivity.interaction, ROW))
_RATIOS = (*FROZEN, (impedance.short_circuit_ratios,))
_INJECTIONS = (_SETTLE, (results.injections,))
_STATES = (_SETTLE, (results.converter_states,))
_FLOWS = (_SETTLE, (results.branch_flows,))
_DC = (_SETTLE, (results.dc_flows,))

_MOVE_THE_POINT = (continuation.step_interaction, continuation.maximum_power)
# Stages run in this order: the impedance stages overwrite the Jacobian's factors, the last ones move the point.
_ORDER = (
    *(results.bus_voltages, results.bus_angles, operating.settle),
    *(results.injections, results.converter_states, results.branch_flows, results.dc_flows),
    *(
        operating.hold_still,
        sensitivity.linearise,
        sensitivity.psi,
        sensitivity.interaction,
        sensitivity.hpvif,
    ),
    *(
        impedance.short_circuit_ratios,
        impedance.miescr,
        impedance.overvoltage_formula,
        impedance.critical_sag,
    ),
    *(impedance.immunity_estimate, impedance.impedance_ratio, impedance.admittance_ratio),
    *(impedance.operating_admittance_ratio, *_MOVE_THE_POINT),
)
# Stages whose results rest on the generators' reactances.
_USE_REACTANCES = {
    *(impedance.short_circuit_ratios, impedance.overvoltage_formula, impedance.immunity_estimate),
    *(impedance.impedance_ratio, impedance.admittance_ratio, impedance.operating_admittance_ratio),
}


class Result(NamedTuple):
    column: str
    steps: tuple[Step, ...]
    labels: tuple[str, ...] = ()  # where the numbers are codes


def _group(table: str, names: str, *steps: Step) -> dict[str, Result]:
    return {name: Result(f"{table}.{name}", steps) for name in names.split()}


_BRANCH = _group("branch", "p_from_mw q_from_mvar p_to_mw q_to_mvar loss_mw i_from_ka i_to_ka loading_percent", *_FLOWS)

STATE_RESULTS: dict[str, dict[str, Result]] = {
    "bus": {
        **_group("bus", "v_pu", (results.bus_voltages,)),
        **_group("bus", "angle_deg", (results.bus_angles,)),
        **_group("bus", "p_mw q_mvar v_kv", *_INJECTIONS),
    },
    "source": _group("source", "p_mw q_mvar e_pu angle_deg", *_INJECTIONS),
    "generator": {
        **_group("generator", "p_mw q_mvar", *_INJECTIONS),
        "mode": Result("generator.mode_code", (_SETTLE,), codes.GENERATOR_MODES),
    },
    "line": _BRANCH,
    "transformer": {**_BRANCH, "ratio": Result("branch.tap_ratio", _FLOWS)},
    "load": _group("load", "p_mw q_mvar", *_INJECTIONS),
    "shunt": _group("shunt", "p_mw q_mvar", *_INJECTIONS),
    "lcc": {
        **_group("lcc", "p_mw q_mvar vd_kv id_ka alpha_deg gamma_deg mu_deg", *_STATES),
        "tap": Result("lcc.tap_ratio", _STATES),
        "mode": Result("lcc.mode_code", _STATES, codes.LCC_MODES),
        **_group("lcc", "p_dc_mw", *_STATES),
    },
    "vsc": {
        **_group("vsc", "p_mw q_mvar loss_mw", *_STATES),
        "mode": Result("vsc.mode_code", _STATES, codes.VSC_MODES),
        **_group("vsc", "p_dc_mw vd_kv id_ka i_ka", *_STATES),
    },
    "dc_bus": _group("dc_bus", "v_kv v_pu p_mw", *_DC),
    "dc_line": _group("dc_line", "i_ka p_from_mw p_to_mw loss_mw", *_DC),
    "dc_load": _group("dc_load", "p_mw", *_DC),
    "dc_source": _group("dc_source", "p_mw", *_DC),
}

CONVERTER_INDICES: dict[str, Result] = {
    **_group("converter", "sc_mva scr escr escr_with_vsc escr_with_vsc_rating", *_RATIOS),
    **_group("converter", "miescr", *_EXACT, *_RATIOS, (impedance.miescr, ROW)),
    **_group("converter", "hmiescr tov_formula_pu", *_EXACT, (impedance.overvoltage_formula, ROW)),
    **_group("converter", "dv_dq", *_EXACT),
    **_group("converter", "tov_solved_pu", *FROZEN),  # and a blocking for each converter
}
LCC_INDICES: dict[str, Result] = {
    **_group("converter", "psi", *_JACOBIAN, (sensitivity.psi, ROW)),
    **_group("converter", "v_critical_pu", *FROZEN, (impedance.critical_sag,)),
    **_group("converter", "cfii_percent", *FROZEN, (impedance.immunity_estimate,)),
    **_group("converter", "max_p_mw max_id_ka", *FROZEN, (continuation.maximum_power, ROW)),
}
RESULTS = STATE_RESULTS | {
    "lcc": STATE_RESULTS["lcc"] | CONVERTER_INDICES | LCC_INDICES,
    "vsc": STATE_RESULTS["vsc"] | CONVERTER_INDICES,
}
INTERACTIONS: dict[str, Result] = {
    "exact": Result("pair.exact", _EXACT),
    "step": Result("pair.step", (*FROZEN, (continuation.step_interaction, ROW))),
    "vector": Result("pair.vector", _EXACT),
    "operating-admittance": Result("pair.operating_admittance", (*FROZEN, (impedance.operating_admittance_ratio,))),
    "impedance": Result("pair.impedance", (*FROZEN, (impedance.impedance_ratio,))),
    "admittance": Result("pair.admittance", (*FROZEN, (impedance.admittance_ratio,))),
}
HPVIF = ("p", "q", "dv_dp", "dv_dq")


class Output(NamedTuple):
    """Where a result is found. `table` is set for a whole column, which has a cell for each element."""

    cells: Ints
    table: str | None = None
    labels: tuple[str, ...] = ()
    couplers: Ints = np.zeros(0, dtype=np.int64)  # which cells lack the flow through a branch without impedance


def converter_ids(case: Case) -> list[str]:
    """LCCs, then VSCs. An id that both tables use gets its table in front."""
    lcc, vsc = case._tables["lcc"], case._tables["vsc"]
    shared = lcc.row_of.keys() & vsc.row_of.keys()
    return [f"{table.spec.name}.{name}" if name in shared else name for table in (lcc, vsc) for name in table.ids]


def converter_row(case: Case, name: object) -> int:
    ids = converter_ids(case)
    qualified = [f"{table}.{element}" for table in ("lcc", "vsc") for element in case._tables[table].ids]
    for names in (ids, qualified):
        if str(name) in names:
            return names.index(str(name))
    raise CaseError(f"there is no converter {str(name)!r}; {suggest(name, ids)}")


def interaction_result(method: str) -> Result:
    if method not in INTERACTIONS:
        raise CaseError(f"unknown interaction method {method!r}; {suggest(method, INTERACTIONS)}")
    return INTERACTIONS[method]


class Plan:
    """The stages that a set of results needs, each once and in a sound order."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._wanted: dict[Step, None] = {}
        self._blocked: dict[int, list[Step]] = {}
        self._swaps: list[tuple[Ints, Any]] = []

    @property
    def uses_reactances(self) -> bool:
        return any(step[0] in _USE_REACTANCES for step in self._wanted)

    @cached_property
    def steps(self) -> list[Step]:
        """To be read once all results have been asked for."""
        needed = [step for step in self._wanted if step[-1] == -1 or (step[0], -1) not in self._wanted]
        return [
            *sorted(needed, key=lambda step: _ORDER.index(step[0])),
            *(step for steps in self._blocked.values() for step in steps),
        ]

    @cached_property
    def starts_frozen(self) -> bool:
        return tuple(self.steps[: len(FROZEN)]) == FROZEN

    @cached_property
    def standing(self) -> Sequence[Step]:
        """The steps whose work outlasts the plan, so that a later one that `starts_frozen` can skip them."""
        stages = {step[0] for step in self.steps}
        if operating.hold_still not in stages or self._blocked or stages.intersection(_MOVE_THE_POINT):
            return ()
        return _JACOBIAN if sensitivity.linearise in stages and not self.uses_reactances else FROZEN

    @property
    def swaps(self) -> dict[str, Any]:
        """The columns that `blocking` needs, for one lane."""
        parts = (np.concatenate(part) for part in zip(*self._swaps, strict=True))
        return dict(zip(("job.swap_cell", "job.swap_value"), parts, strict=False))

    def bind(self, ws: Workspace) -> None:
        for key, column in self.swaps.items() if self._swaps else ():
            ws.bind(key, np.repeat(column, ws.width if key == "job.swap_value" else 1))

    def need(self, steps: Sequence[Step], row: int = -1) -> None:
        for step in steps:
            self._wanted[tuple(row if item is ROW else item for item in step)] = None

    def blocking(self, converters: Sequence[int]) -> Step:
        """The step that blocks some converters and what falls with them; a second run of it undoes that."""
        network, rows = self.network, np.asarray(converters)
        lccs = len(network.case._tables["lcc"])
        forming = np.append(np.zeros(lccs, dtype=bool), network.topology.forming)
        if (network.pattern.index["converter.dc_bus"][rows] < 0).all() and not forming[rows].any():
            cells = (
                np.where(rows < lccs, network.pattern.cells["lcc.on"], network.pattern.cells["vsc.on"] - lccs) + rows
            )
            change = (cells, np.zeros(len(cells)))
        else:
            out = {"lcc": rows[rows < lccs], "vsc": rows[rows >= lccs] - lccs}
            change = network.flag_changes(Topology(network.case, network.pattern, out))
        first = sum(len(cells) for cells, _ in self._swaps)
        self._swaps.append(change)
        return (batch.swap_cells, first, first + len(change[0]))

    def column(self, table: str, name: str, row: int | None = None) -> Output:
        """A result of one element, or of all in its table."""
        result, network = RESULTS[table][name], self.network
        rows = np.arange(len(network.case._tables[table])) if row is None else np.array([row])
        if layout.COLUMNS[result.column].table != "converter":
            self.need(result.steps)
        else:
            converters = (network.first_row(table, "converter") + rows).tolist()
            one_by_one = row is not None or name.startswith("max_")
            for converter in converters if one_by_one else [-1]:
                self.need(result.steps, converter)
            for converter in converters if name == "tov_solved_pu" else []:
                self._block_and_record(converter)
        output = Output(network.cells(result.column, table, rows), table if row is None else None, result.labels)
        if table in ("line", "transformer", "dc_line") and name not in ("loss_mw", "ratio"):
            shape = network.pattern.shape
            merged = shape.merged_dc if table == "dc_line" else shape.merged[network.first_row(table, "branch") :]
            return output._replace(couplers=np.flatnonzero(merged[rows]))
        return output

    def _block_and_record(self, converter: int) -> None:
        if converter not in self._blocked:
            swap = self.blocking([converter])
            self._blocked[converter] = [
                *((operating.save, codes.OUTER, 0), swap, (operating.resolve,)),
                *((continuation.record_overvoltage, converter), swap),
                *((operating.restore, codes.OUTER), (continuation.mask_overvoltage, converter)),
            ]

    def interaction(self, method: str, pair: tuple[int, int] | None = None) -> Output:
        """The factor of (responding, disturbed), or the whole matrix row by row."""
        result, count = interaction_result(method), self.network.pattern.rows["converter"]
        self.need(result.steps, -1 if pair is None else pair[1])
        rows = np.arange(count * count) if pair is None else np.array([pair[0] * count + pair[1]])
        return Output(self.network.pattern.cells[result.column] + rows)

    def phasor_rise(self) -> Output:
        """The real and imaginary part of each converter's voltage rise by the overvoltage formula."""
        self.need(CONVERTER_INDICES["tov_formula_pu"].steps)
        pattern = self.network.pattern
        return Output(pattern.cells["converter.rise"] + np.arange(2 * pattern.rows["converter"]))

    def hpvif(self, name: str, lcc: int, vsc: int) -> Output:
        self.need((*_JACOBIAN, (sensitivity.hpvif, lcc, vsc)))
        pattern = self.network.pattern
        return Output(np.array([pattern.cells[f"hpvif.{name}"] + lcc * pattern.rows["vsc"] + vsc]))

    def path(self, text: str) -> Output:
        """A result by the path that a user gives."""
        case = self.network.case
        kind, _, rest = str(text).partition(".")
        if kind in ("interaction", "hpvif"):
            name, _, pair = rest.partition(".")
            if kind == "interaction":
                interaction_result(name)
                return self.interaction(name, _two_converters(case, text, pair))
            if name not in HPVIF:
                raise CaseError(f"{text!r}: hpvif has no part {name!r}; {suggest(name, HPVIF)}")
            lcc, vsc = _two_converters(case, text, pair)
            lccs = len(case._tables["lcc"])
            if not lcc < lccs <= vsc:
                raise CaseError(f"{text!r}: name an LCC and then a VSC")
            return self.hpvif(name, lcc, vsc - lccs)
        table, element_id, name = split_path(text)
        if name not in RESULTS[table]:
            raise CaseError(f"{text!r}: {table} has no result {name!r}; {suggest(name, RESULTS[table])}")
        return self.column(table, name, None if element_id is None else case._tables[table].row(element_id))


def _two_converters(case: Case, text: str, pair: str) -> tuple[int, int]:
    """Ids may hold dots, so every place for the separating one is tried."""
    fault = CaseError(f"{text!r}: end the path with two converters, as in interaction.exact.lcc1.vsc2")
    for at in (at for at, letter in enumerate(pair) if letter == "."):
        try:
            return converter_row(case, pair[:at]), converter_row(case, pair[at + 1 :])
        except CaseError as error:
            fault = CaseError(f"{text!r}: {error}")
    raise fault


def table_plan(network: Network, table: str, names: tuple[str, ...]) -> tuple[Plan, dict[str, Output]]:
    """The plan for some columns of a result table, by default all. It is kept with the case."""
    key = f"plan {table} {names}"
    if key not in network.kept:
        plan = Plan(network)
        network.kept[key] = (
            plan,
            {name: plan.column(table, name) for name in names or STATE_RESULTS[table]},
        )
    return network.kept[key]
