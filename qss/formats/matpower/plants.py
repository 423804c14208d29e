"""What `gen`, `genfuel` and `gentype` tell of each generator's nature and active range."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.matpower.sheets import CaseFile, Columns, Floats, Mask, Sheet
from qss.model.schema import is_placeholder

# Whole words in lower case: MATPOWER's own, EIA's codes, and what people write for them.
_INVERTER = (
    r"\w*wind\w*|wnd|w[ts1-4]|solar\w*|sun|(?:rt)?pv|photovoltaic\w*|batter\w+|bess|ba"
    r"|fc|fw|h[abk]|(?:hv)?dc|svc?|statcom"  # fuel cells, flywheels, hydrokinetic units, DC ties, compensators
    r"|inverter"
)
_STORAGE = r"ess?|storage|mwh"
_TURBINE_STORAGE = r"ps|hydro\w*|pump\w*|hy|ce|caes|cp"
_STEAM = r"st|cp|csp"
_LOAD = r"dl|mp"


def _searcher(labels: NDArray[Any]) -> Callable[[str], Mask]:
    """A large case has few different labels, so each is searched once."""
    row_of: dict[str, int] = {}
    rows = np.array([row_of.setdefault(label, len(row_of)) for label in labels], dtype=np.int64)

    def says(words: str) -> Mask:
        pattern = re.compile(rf"\b(?:{words})\b")
        return np.array([bool(pattern.search(label.lower().replace("_", " "))) for label in row_of], dtype=bool)[rows]

    return says


def names_inverter(labels: NDArray[Any]) -> Mask:
    says = _searcher(labels)
    return says(_INVERTER) | (says(_STORAGE) & ~says(_TURBINE_STORAGE))


def plant_columns(file: CaseFile, gen: Sheet) -> Columns:
    fuels, types = (_labels(file, name, len(gen)) for name in ("genfuel", "gentype"))
    p_min_mw, p_max_mw = _active_range(gen)
    says = _searcher(fuels + " " + types)
    on, turbine, inverter = gen["status"] > 0, says(_TURBINE_STORAGE), names_inverter(fuels + " " + types)
    draws_only = (gen.unchecked("Pmax") <= 0) & (gen.unchecked("Pmin") < 0)
    load = (says(_LOAD) | draws_only) & ~turbine & ~inverter
    gen.note(
        on & load,
        "a dispatchable load feeds no fault, so it is taken as grid-following; "
        'if it is a synchronous pump or motor, set its kind to "synchronous"',
    )
    gen.note(
        on & inverter & says(_STEAM),
        'it is taken as grid-following, though it may be a steam turbine; if so, set its kind to "synchronous"',
    )
    return {
        "kind": np.where(inverter | load, "grid_following", "synchronous"),
        "fuel": np.where(fuels == "", None, fuels),  # type: ignore[call-overload]
        "p_min_mw": p_min_mw,
        "p_max_mw": p_max_mw,
    }


def _active_range(gen: Sheet) -> tuple[Floats, Floats]:
    """No power flow needs these columns, so nothing in them is refused."""
    low, high = (np.where(is_placeholder(np.abs(mw)), np.nan, mw) for mw in map(gen.unchecked, ("Pmin", "Pmax")))
    gen.note(swapped := low > high, "Pmin is above Pmax, so the two were swapped")
    return np.where(swapped, high, low), np.where(swapped, low, high)


def _labels(file: CaseFile, name: str, count: int) -> NDArray[Any]:
    """A text for each generator, which is empty if the file gives none."""
    if (variable := file.find(name)) is not None:
        labels = [variable.value] if isinstance(variable.value, str) else variable.value
        if isinstance(labels, list) and len(labels) == count:
            return np.array([label.strip() for label in labels], dtype=object)
        file.note(
            f"line {variable.line}: {name} is ignored, as it is not one quoted text for each of the {count} "
            "generators; wind, solar and batteries that only it names count as synchronous machines"
        )
    return np.full(count, "", dtype=object)
