"""What the studies share: finding converters, stating assumptions, and the base of their results."""

import dataclasses
import html
from collections.abc import Sequence
from typing import Any, TypeVar, dataclass_transform

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.engine import (
    RESULTS,
    ColumnOf,
    InteractionOf,
    Network,
    Options,
    Solution,
    converters_of,
    is_subtransient,
    network_of,
    plants_of,
    require_case,
    results,
    solve_options,
)
from qss.model import plugins
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, suggest, warn

T = TypeVar("T")

PSI_MARGIN = 0.4  # Wu, section 4.3
INTERACTION_LEVEL = 0.15  # CIGRE brochure 364
SCRIF_WEAK, SCRIF_VERY_WEAK = 3.0, 1.5  # customary screening levels for a plant
_STUDY_TOL = 1e-10  # root-finding on a study's own solves needs them tighter than its answer


@dataclass_transform(frozen_default=True, kw_only_default=True)
def result(cls: type[T]) -> type[T]:
    """Declare a study's result."""
    return dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)(cls)


@result
class Result:
    """What every result of a study has, unless it is a plain table.

    A plain table keeps the same two in `table.attrs["machines"]` and `table.attrs["assumptions"]`.

    Attributes:
        machines: How generators responded, "regulating" or "subtransient".
        assumptions: What else the figures rest on, in the words of the warnings.
    """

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
    """What every result with a table has.

    Attributes:
        table: The figures, as a DataFrame. Each result describes its own columns.
    """

    table: pd.DataFrame

    def plot(self, ax: Any = None) -> Any:
        """Draw the result.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes. `result.plot().figure.savefig("plot.png")` saves the picture.
        """
        return plugins.call("plot", self, ax)


def single_values(result: Result) -> dict[str, Any]:
    """A result's fields that are one number or word, with `machines` last."""
    values = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    plain = {name: value for name, value in values.items() if isinstance(value, str | int | float) and value != ""}
    return plain | {"machines": plain.pop("machines")}


def assumptions(network: Network, machines: str, reactances: bool = False) -> tuple[str, ...]:
    """Warn of assumed machine reactances if the result rests on them."""
    notes = network.reactance_cautions if is_subtransient(machines) or reactances else ()
    for note in notes:
        warn(note)
    return notes


def labelled(frame: pd.DataFrame, study: str, machines: str, notes: tuple[str, ...], **more: Any) -> pd.DataFrame:
    """Give a plain table its provenance; `qss.plot` goes by `study`."""
    frame.attrs.update(study=study, machines=machines, assumptions=notes, **more)
    return frame


def study_options(case: Case, machines: str, limits: bool, reactances: bool = False) -> tuple[Options, tuple[str, ...]]:
    """For a study that solves a case many times: its options, and its assumptions, warned of once."""
    network = network_of(require_case(case))
    for note in network.cautions:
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
    if not network_of(case).running(table)[row]:
        state = "is blocked or on a dead bus" if elements["in_service"][row] else "is out of service"
        raise CaseError(f"{elements.label(row)} {state}, so there is nothing to study; put it in service")
    return row


def converter_index(case: Case, name: str = "converter") -> pd.Index:
    return pd.Index(converters_of(network_of(case)).ids, name=name, dtype=object)


def infeed_names(network: Network) -> pd.Index:
    """The ids of all converters, and then of all plants. A plant with a converter's id goes by its path."""
    converters, plants = converters_of(network), plants_of(network)
    of_plants = (path if name in converters else name for name, path in zip(plants.ids, plants.paths, strict=True))
    return pd.Index([*converters.ids, *of_plants], name="converter", dtype=object)


def infeed_rows(network: Network, names: Sequence[object] | str) -> NDArray[np.int64]:
    """The places in `infeed_names` of ids, paths or stations' names that a user gave."""
    converters, plants, rows = converters_of(network), plants_of(network), list[int]()
    for name in [names] if isinstance(names, str) else names:
        if name in converters or str(name) in converters.station_names or not len(plants):
            rows += converters.rows_named(name).tolist()
        elif name in plants:
            rows.append(len(converters) + plants.row(name))
        else:
            raise CaseError(f"there is no converter or plant {str(name)!r}; {suggest(name, infeed_names(network))}")
    return np.array(rows, dtype=np.int64)


def converter_columns(
    solution: Solution, names: list[str], subtransient: bool, methods: Sequence[str] = ()
) -> dict[str, NDArray[Any]]:
    """Results for every converter, NaN where its kind has none; and interaction matrices, by method."""
    kinds = converters_of(solution.network).tables
    columns = [ColumnOf(table, name) for table in dict.fromkeys(kinds) for name in names if name in RESULTS[table]]
    values = results(solution, [*columns, *map(InteractionOf, methods)], subtransient)
    found = {name: np.full(len(kinds), np.nan) for name in names}
    for column, part in zip(columns, values, strict=False):
        found[column.name][kinds == column.table] = part
    matrices = (matrix.reshape(len(kinds), len(kinds)) for matrix in values[len(columns) :])
    return dict(zip(methods, matrices, strict=True)) | found


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not np.isfinite(value):
        raise CaseError(f"{name} is {value!r:.40}, expected a finite number")
    return float(value)
