"""What the studies share: finding converters, stating assumptions, and the base of their results."""

import dataclasses
import html
from collections.abc import Sequence
from typing import Any, TypeVar, dataclass_transform

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model import plugins
from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, ConvergenceError, warn
from qss.old_engine import cautions
from qss.old_engine.network import Network, network_of
from qss.old_engine.outputs import RESULTS, Plan, converter_ids
from qss.old_engine.settings import is_subtransient, require_case, solve_options
from qss.old_engine.solution import Solution
from qss.old_engine.workspace import Options

T = TypeVar("T")

PSI_MARGIN = 0.4  # Wu, section 4.3
INTERACTION_LEVEL = 0.15  # CIGRE brochure 364
_STUDY_TOL = 1e-10  # root-finding on a study's own solves needs them tighter than its answer


@dataclass_transform(frozen_default=True, kw_only_default=True)
def result(cls: type[T]) -> type[T]:
    """Declare a study's result."""
    return dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)(cls)


@result
class Result:
    """`machines` says how generators responded, `assumptions` what else the figures rest on."""

    machines: str = "regulating"
    assumptions: tuple[str, ...] = ()

    def _headline(self) -> str:
        shown = (
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in single_values(self).items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __repr__(self) -> str:
        table = getattr(self, "table", None)
        return self._headline() + ("" if table is None else "\n" + table.to_string(max_rows=10, max_cols=10))

    def _repr_html_(self) -> str:
        table = getattr(self, "table", None)
        return f"<p><code>{html.escape(self._headline())}</code></p>" + (
            "" if table is None else table.to_html(max_rows=10)
        )


@result
class TableResult(Result):
    table: pd.DataFrame

    def plot(self, ax: Any = None) -> Any:
        """Draw the result on matplotlib axes, new ones by default, and return them."""
        return plugins.call("plot", self, ax)


def single_values(result: Result) -> dict[str, Any]:
    """A result's fields that are one number or word, with `machines` last."""
    values = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    plain = {name: value for name, value in values.items() if isinstance(value, str | int | float) and value != ""}
    return plain | {"machines": plain.pop("machines")}


def assumptions(network: Network, machines: str, reactances: bool = False) -> tuple[str, ...]:
    """Warn of assumed machine reactances if the result rests on them."""
    notes = cautions.about_reactances(network) if is_subtransient(machines) or reactances else []
    for note in notes:
        warn(note)
    return tuple(notes)


def labelled(frame: pd.DataFrame, study: str, machines: str, notes: tuple[str, ...], **more: Any) -> pd.DataFrame:
    """Give a plain table its provenance; `qss.plot` goes by `study`."""
    frame.attrs.update(study=study, machines=machines, assumptions=notes, **more)
    return frame


def study_options(case: Case, machines: str, limits: bool, reactances: bool = False) -> tuple[Options, tuple[str, ...]]:
    """For a study that solves a case many times: its options, and its assumptions, warned of once."""
    network = network_of(require_case(case))
    for note in cautions.about_network(network):
        warn(note)
    return solve_options(_STUDY_TOL, limits, False, machines), assumptions(network, machines, reactances)


def running(case: Case, table: str, element_id: object) -> int:
    """The row of a converter that a study is about."""
    elements = tables_of(require_case(case))[table]
    other = "vsc" if table == "lcc" else "lcc"
    if str(element_id) not in elements.row_of and str(element_id) in tables_of(case)[other].row_of:
        kinds = {"lcc": "an LCC", "vsc": "a VSC"}
        raise CaseError(f"{str(element_id)!r} is {kinds[other]}, but this needs {kinds[table]} here")
    row = elements.row(element_id)
    if not network_of(case).topology.on[table][row]:
        state = "is blocked or on a dead bus" if elements["in_service"][row] else "is out of service"
        raise CaseError(f"{elements.label(row)} {state}, so there is nothing to study; put it in service")
    return row


def converter_index(case: Case, name: str = "converter") -> pd.Index:
    return pd.Index(converter_ids(case), name=name, dtype=object)


def converter_buses(case: Case) -> NDArray[np.int64]:
    return np.concatenate([references_of(case)[name, "bus"] for name in ("lcc", "vsc")])


def converter_columns(
    solution: Solution, names: list[str], subtransient: bool, methods: Sequence[str] = ()
) -> dict[str, NDArray[Any]]:
    """Results for LCCs and then VSCs, NaN where only LCCs have one; and interaction matrices, by method."""
    tables = tables_of(solution.network.case)
    requests: dict[tuple[str, str], tuple[Any, ...]] = {("pair", name): (Plan.interaction, name) for name in methods}
    for table in ("lcc", "vsc"):
        requests |= {(table, name): (Plan.column, table, name) for name in names if name in RESULTS[table]}
    values = dict(zip(requests, solution.recall(list(requests.values()), subtransient), strict=True))
    count = len(tables["lcc"]) + len(tables["vsc"])
    return {method: values["pair", method].reshape(count, count) for method in methods} | {
        name: np.concatenate(
            [values.get((table, name), np.full(len(tables[table]), np.nan)) for table in ("lcc", "vsc")]
        )
        for name in names
    }


def no_answer(message: str, *elements: str) -> ConvergenceError:
    return ConvergenceError(message, "no_answer", elements)


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not np.isfinite(value):
        raise CaseError(f"{name} is {value!r:.40}, expected a finite number")
    return float(value)
