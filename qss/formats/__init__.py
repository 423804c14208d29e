"""Files to cases and back: one module or package a format, chosen by the file's suffix."""

import importlib
import os
from pathlib import Path
from typing import Any

from qss.formats.examples import example_path
from qss.formats.toml import read_toml
from qss.model.case import Case, lineage_of
from qss.model.errors import CaseError
from qss.model.limits import MAX_BASE_DEPTH

# Each has `read(path) -> Case`, and is imported when a file needs it.
_READERS = {".m": "qss.formats.matpower", ".raw": "qss.formats.raw", ".json": "qss.formats.pandapower"}


def read(path: str | os.PathLike[str], *, dc: str | os.PathLike[str] | None = None) -> Case:
    """Read a case: qss TOML, MATPOWER or MatACDC `.m`, PSS/E `.raw`, or pandapower `.json`.

    `dc` is the DC file of a MatACDC pair, whose AC file is `path`.
    """
    if dc is None:
        return _read(Path(path), ())
    if Path(path).suffix.lower() != ".m":
        raise CaseError(f"{path}: a separate DC file goes with a MATPOWER .m file; leave it out")
    case = importlib.import_module(_READERS[".m"]).read(Path(path), Path(dc))
    lineage_of(case).files = [Path(path), Path(dc)]
    return case


def example(name: str) -> Case:
    """One of the cases that ship with qss, such as "wu2021". `qss examples` lists them."""
    return read(example_path(name))


def from_pandapower(net: Any) -> Case:
    """A case from a pandapower network."""
    return importlib.import_module(_READERS[".json"]).from_net(net)


def _read(path: Path, parents: tuple[Path, ...]) -> Case:
    """`parents` are the files that led here through `base`."""
    case = _read_by_suffix(path, parents)
    lineage_of(case).files.append(path)
    return case


def _read_by_suffix(path: Path, parents: tuple[Path, ...]) -> Case:
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return importlib.import_module(_READERS[suffix]).read(path)
    if suffix != ".toml":
        raise CaseError(f"{path}: the suffix does not name a format; use .toml, {', '.join(_READERS)}")
    bases: list[Case] = []

    def read_base(base: Path) -> Case:
        chain = (*parents, path)
        if "\0" not in str(base) and os.path.realpath(base) in map(os.path.realpath, chain):
            names = " -> ".join(item.name for item in (*chain, base))
            raise CaseError(f"{path}: base leads in a circle: {names}; remove one base")
        if len(chain) > MAX_BASE_DEPTH:
            raise CaseError(f"{chain[0]}: base is nested more than {MAX_BASE_DEPTH} deep; merge some files")
        bases.append(_read(base, chain))
        return bases[0]

    case = read_toml(path, read_base)
    lineage_of(case).source = lineage_of(bases[0]).source if bases else None
    lineage_of(case).files = [file for base in bases for file in input_files(base)]
    return case


def input_files(case: Case) -> list[Path]:
    """The files that a case was read from, its bases first."""
    return list(lineage_of(case).files)
