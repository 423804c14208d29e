"""From the fields of the struct to MATLAB text. A user's text appears only inside quotes, or in a comment."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_KEYWORDS = (
    "break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|otherwise|parfor|persistent|return"
    "|spmd|switch|try|until|while"
)
_LONGEST_NAME = 63
_SPELLINGS = {"inf": "Inf", "-inf": "-Inf", "nan": "NaN", "-0.0": "0"}


class Matrix(NamedTuple):
    values: NDArray[np.float64]
    heading: str = ""
    is_headed: bool = False  # whether the heading is a %column_names% line, which PowerModels reads


Fields = dict[str, Matrix | list[str] | str | float]


def matrix(columns: dict[str, Any], is_headed: bool = False) -> Matrix:
    """A table from its columns by name, of which some may be single numbers."""
    return Matrix(np.column_stack(np.broadcast_arrays(*columns.values())).astype(float), " ".join(columns), is_headed)


def one_line(text: str) -> str:
    """Blanks for line ends, and for whatever else cannot be printed."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def function_name(stem: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    is_usable = name[:1].isalpha() and not re.fullmatch(_KEYWORDS, name)
    return (name if is_usable else f"case_{name}")[:_LONGEST_NAME]


def file_text(function: str, title: str, notes: list[str], fields: Fields) -> str:
    lines = [f"function mpc = {function}", f"%{function.upper()}  {one_line(title)}", "%   Written by qss."]
    lines += [f"%   Note: {one_line(note)}" for note in notes]
    for name, value in fields.items():
        lines += ["", *_assignment(f"mpc.{name}", value)]
    return "\n".join([*lines, ""])


def _assignment(name: str, value: Matrix | list[str] | str | float) -> list[str]:
    if isinstance(value, Matrix):
        heading = f"%column_names% {value.heading}" if value.is_headed else "%\t" + value.heading.replace(" ", "\t")
        rows = ("\t" + "\t".join(row) + ";" for row in zip(*map(_spelt, value.values.T), strict=True))
        return [*([heading] if value.heading else []), f"{name} = [", *rows, "];"]
    if isinstance(value, list):
        return [f"{name} = {{", *(f"\t{_quoted(text)};" for text in value), "};"]
    return [f"{name} = {_quoted(value) if isinstance(value, str) else _spelt(np.array([value]))[0]};"]


def _quoted(text: str) -> str:
    return "'" + one_line(text).replace("'", "''") + "'"


def _spelt(column: NDArray[np.float64]) -> list[str]:
    """The shortest text that gives each number back."""
    numbers, places = np.unique(column, return_inverse=True)
    words = [_SPELLINGS.get(word) or word.removesuffix(".0") for word in map(repr, numbers.tolist())]
    return np.array(words, dtype=object)[places].tolist()
