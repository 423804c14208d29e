"""`Case.write`: the choice of a format, and the checks that come before any file is touched."""

import codecs
import importlib
import os
from pathlib import Path

from qss.formats import SUFFIXES, input_files
from qss.formats.toml import write_toml
from qss.model.case import Case
from qss.model.errors import CaseError, suggest
from qss.model.files import check_writable

_FORMATS = {suffix: name for suffix, name in SUFFIXES.items() if name != "pandapower"}
_VERSIONS = {"raw": (33, 35), "rawx": (35,)}


def write(
    case: Case,
    path: str | os.PathLike[str],
    format: str | None = None,
    version: int | None = None,
    encoding: str | None = None,
) -> None:
    chosen, codec = check_options(path, format, version, encoding)
    if chosen == "toml":
        write_toml(case, path)
        return
    _protect_inputs(case, check_writable(path))
    if chosen == "matpower":
        importlib.import_module("qss.formats.matpower.writer").write(case, path)
    else:
        importlib.import_module("qss.formats.raw_writer").write(
            case, path, version and int(version), chosen == "rawx", codec
        )


def check_options(
    path: str | os.PathLike[str], format: str | None = None, version: int | None = None, encoding: str | None = None
) -> tuple[str, str]:
    """The format that a file gets, and the standard name of its encoding."""
    chosen = _format(path, format)
    if version is not None and version not in (versions := _VERSIONS.get(chosen, ())):
        remedy = f"choose {' or '.join(map(str, versions))}" if versions else "only RAW files have one, so leave it out"
        raise CaseError(f"cannot write {path}: the version is {version!r:.40}; {remedy}")
    try:
        codec = codecs.lookup("utf-8" if encoding is None else encoding).name
        "0, 'A'".encode(codec, "replace")
    except (LookupError, TypeError, ValueError):
        remedy = "name one such as utf-8, cp1252 or gbk"
        raise CaseError(f"cannot write {path}: the encoding {encoding!r:.40} is not known; {remedy}") from None
    if codec != "utf-8" and chosen not in _VERSIONS:
        raise CaseError(f"cannot write {path}: TOML and MATPOWER files are written as UTF-8; leave the encoding out")
    return chosen, codec


def _format(path: str | os.PathLike[str], name: str | None) -> str:
    if name is None:
        if (suffix := Path(path).suffix.lower()) not in _FORMATS:
            raise CaseError(
                f"cannot write {path}: the suffix does not name a format; "
                f"end the name with {', '.join(_FORMATS)}, or give the format"
            )
        return _FORMATS[suffix]
    word = str(name).lower().lstrip(".")
    if (chosen := _FORMATS.get(f".{word}", word)) not in _FORMATS.values():
        raise CaseError(f"cannot write {path}: qss writes no format {name!r:.40}; {suggest(word, _FORMATS.values())}")
    return chosen


def _protect_inputs(case: Case, path: Path) -> None:
    """Only TOML holds all of a case, so no other format may take the place of what the case was read from."""
    for source in input_files(case):
        if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
            raise CaseError(f"cannot write {path}: the case was read from it; choose another name")
