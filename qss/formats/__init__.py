"""Files to cases and back: one module or package a format, chosen by name or by the file's suffix."""

import importlib
import os
from pathlib import Path
from typing import Any

from qss.formats.examples import example_path
from qss.formats.text import decoding
from qss.formats.toml import read_toml
from qss.model.case import Case, lineage_of
from qss.model.errors import CaseError, suggest
from qss.model.limits import MAX_BASE_DEPTH

SUFFIXES = {".toml": "toml", ".m": "matpower", ".raw": "raw", ".rawx": "rawx", ".json": "pandapower"}
# A module, which is imported when a file needs it, and its function from a path to a case.
_READERS = {
    "matpower": ("qss.formats.matpower", "read"),
    "raw": ("qss.formats.raw", "read"),
    "rawx": ("qss.formats.raw", "read_rawx"),
    "pandapower": ("qss.formats.pandapower", "read"),
}


def read(
    path: str | os.PathLike[str],
    *,
    dc: str | os.PathLike[str] | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> Case:
    """Read a case: qss TOML, MATPOWER or MatACDC `.m`, PSS/E `.raw` or `.rawx`, or pandapower `.json`.

    Args:
        path: The file. Its suffix says which format it has.
        dc: The DC file of a MatACDC pair, whose AC file is `path`.
        format: "toml", "matpower", "raw", "rawx" or "pandapower", for a file whose suffix does not say it.
        encoding: The code page of a file that is not in UTF-8, such as "gbk", "cp932" or "cp1251". It reaches the base
            of an overlay too.

    Returns:
        The case. What the reader assumed or ignored is warned of, and kept in its `notes`.

    Raises:
        CaseError: If the file cannot be read, or has faults. The error lists them, each with its line or element.
    """
    if dc is None:
        return _read(Path(path), format, encoding, ())
    if _format_of(Path(path), format) != "matpower":
        raise CaseError(f"{path}: a separate DC file goes with a MATPOWER .m file; leave it out")
    with decoding(encoding, Path(path)):
        case = importlib.import_module("qss.formats.matpower").read(Path(path), Path(dc))
    lineage_of(case).files = [Path(path), Path(dc)]
    return case


def example(name: str) -> Case:
    """One of the cases that ship with qss.

    Args:
        name: Its name, such as "wu2021". The command `qss examples` lists them.

    Returns:
        The case.

    Raises:
        CaseError: If there is no example of that name.
    """
    return read(example_path(name))


def from_pandapower(net: Any) -> Case:
    """Make a case from a pandapower network.

    Args:
        net: The network, which is not changed.

    Returns:
        The grid that `pandapower.runpp` solves. What was assumed or ignored is warned of, and kept in its `notes`.

    Raises:
        CaseError: If `net` is no pandapower network, or its data has faults.
    """
    return importlib.import_module("qss.formats.pandapower").from_net(net)


def _format_of(path: Path, given: object, option: str = "format= or --format") -> str:
    """A format may also be given as its suffix."""
    names = list(SUFFIXES.values())
    if given is None:
        if path.suffix.lower() not in SUFFIXES:
            remedy = f"use {', '.join(SUFFIXES)}, or give {option} as one of {', '.join(names)}"
            raise CaseError(f"{path}: the suffix does not name a format; {remedy}")
        return SUFFIXES[path.suffix.lower()]
    word = str(given).lower().removeprefix(".")
    if (name := SUFFIXES.get(f".{word}", word)) not in names:
        raise CaseError(f"{path}: the format {given!r:.60} is not known; {suggest(given, names)}")
    return name


def _read(path: Path, format: str | None, encoding: str | None, parents: tuple[Path, ...]) -> Case:
    """`parents` are the files that led here through `base`."""
    name = _format_of(path, format, "base_format") if parents else _format_of(path, format)
    with decoding(encoding, path):
        if name in _READERS:
            module, function = _READERS[name]
            case = getattr(importlib.import_module(module), function)(path)
        else:
            case = _read_with_base(path, encoding, parents)
    lineage_of(case).files.append(path)
    return case


def _read_with_base(path: Path, encoding: str | None, parents: tuple[Path, ...]) -> Case:
    bases: list[Case] = []

    def read_base(base: Path, base_format: str | None, base_encoding: str | None) -> Case:
        chain = (*parents, path)
        if "\0" not in str(base) and os.path.realpath(base) in map(os.path.realpath, chain):
            names = " -> ".join(item.name for item in (*chain, base))
            raise CaseError(f"{path}: base leads in a circle: {names}; remove one base")
        if len(chain) > MAX_BASE_DEPTH:
            raise CaseError(f"{chain[0]}: base is nested more than {MAX_BASE_DEPTH} deep; merge some files")
        bases.append(_read(base, base_format, base_encoding or encoding, chain))
        return bases[0]

    case = read_toml(path, read_base)
    lineage_of(case).source = lineage_of(bases[0]).source if bases else None
    lineage_of(case).files = [file for base in bases for file in input_files(base)]
    return case


def input_files(case: Case) -> list[Path]:
    """The files that a case was read from, its bases first."""
    return list(lineage_of(case).files)
