"""How a field and a table are declared. It needs no NumPy, so that `qss --help` can read the schema."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from qss.model.limits import MAX_MAGNITUDE

Kind = Literal["number", "flag", "text", "choice", "reference", "numbers"]

# Longest suffix first.
_UNITS = {
    "_ohm_per_km": "Ω/km",
    "_us_per_km": "µS/km",
    "_mw_per_kv": "MW/kV",
    "_percent": "%",
    "_mvar": "Mvar",
    "_mva": "MVA",
    "_ohm": "Ω",
    "_deg": "°",
    "_mw": "MW",
    "_kv": "kV",
    "_ka": "kA",
    "_km": "km",
    "_pu": "pu",
    "_us": "µS",
}


def unit_of(name: str) -> str:
    """The unit that ends a field's or a result's name; empty for a pure number."""
    name = "_" + name.rpartition(".")[2]
    return next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "")


@dataclass(frozen=True)
class Field:
    """One column. Without a default it may be unset: NaN for a number, None otherwise."""

    name: str
    meaning: str
    kind: Kind = "number"
    default: Any = None
    required: bool = False
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    whole: bool = False
    choices: tuple[str, ...] = ()
    target: str = ""  # the table that a reference points into

    @property
    def unit(self) -> str:
        return unit_of(self.name)

    @property
    def bounds(self) -> str:
        """The allowed range in words; empty where any number will do."""
        limits = {
            "above": self.above,
            "at least": self.at_least,
            "below": self.below,
            "at most": self.at_most,
        }
        words = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None)
        return f"a whole number, {words}" if self.whole else words

    def complaint(self, value: float) -> str:
        """What is wrong with a value that breaks the bounds, or not finite."""
        usable = math.isfinite(value) and abs(value) <= MAX_MAGNITUDE
        expected = self.bounds if usable else f"a finite number of size up to {MAX_MAGNITUDE:g}"
        return f"{self.name} is {value:g}, expected {expected}"


@dataclass(frozen=True)
class TableSpec:
    """One kind of element. Within each chain of `ascending`, values that are set may not fall."""

    name: str
    meaning: str
    own_fields: tuple[Field, ...]
    ascending: tuple[tuple[str, ...], ...] = field(default=())

    @cached_property
    def targets(self) -> set[str]:
        """The tables that it refers to."""
        return {item.target for item in self.own_fields if item.target}

    @cached_property
    def fields(self) -> dict[str, Field]:
        common = (
            Field("name", "Free text, for people.", "text"),
            Field("in_service", "False takes the element out.", "flag", default=True),
        )
        return {item.name: item for item in (*self.own_fields, *common)}
