"""Outage lists: PSS/E's .con files with their .sub and .mon, and plain CSV.

`statements` splits PSS/E's files into words and `elements` finds what they name. A `draft` gathers one outage, and
the `log` all of them, with every fault.
"""

import os
import re
from pathlib import Path
from typing import Literal

from qss.formats.outages.contingencies import read_contingencies
from qss.formats.outages.elements import Elements
from qss.formats.outages.log import Log
from qss.formats.outages.monitoring import Monitoring
from qss.formats.outages.plain_list import read_plain_list
from qss.formats.outages.statements import Lines
from qss.formats.outages.subsystems import Subsystems
from qss.model.case import Case
from qss.model.errors import CaseError
from qss.model.outages import OutageList

_END_LINE = re.compile(r"^[ \t]*+END[ \t]*+$", re.IGNORECASE | re.MULTILINE)


def read_outages(
    path: str | os.PathLike[str],
    case: Case,
    *,
    sub: str | os.PathLike[str] | Literal[False] | None = None,
    mon: str | os.PathLike[str] | Literal[False] | None = None,
    strict: bool = True,
) -> OutageList:
    """Read the outages of a PSS/E `.con` file or a CSV list, for `screen`.

    Args:
        path: The file with the outages.
        case: The grid whose elements the file names.
        sub: The subsystem file. Left out, it is the `.sub` with the same stem beside a `.con` file, if there is one.
            False takes none.
        mon: The monitoring file, which is found in the same way as a `.mon`.
        strict: With False, a line that cannot be read or applied is only a warning. Its whole outage is then left out,
            and listed in the result's `skipped`.

    Returns:
        The outages, with the limits of the monitoring file. Pass it to `screen` as `outages`.

    Raises:
        CaseError: If a file cannot be read, or if a line cannot be read or applied and `strict` is true.
    """
    if not isinstance(case, Case):
        raise CaseError(
            f"read_outages takes a file and then a case, not a {type(case).__name__}; get one from qss.read"
        )
    path, log = _as_path(path, "path"), Log()
    suffix = path.suffix.lower()
    if suffix in (".sub", ".mon"):
        raise CaseError(f"{path}: this file lists no outages; name the .con file, and give this one as `{suffix[1:]}`")
    if suffix in (".xlsx", ".xls", ".ods"):
        raise CaseError(f"{path}: a workbook cannot be read as an outage list; save the sheet as CSV")
    text = log.read(path)
    is_con = suffix == ".con" or (suffix != ".csv" and bool(_END_LINE.search(text)))
    elements = Elements(case)
    subsystems = Subsystems(elements, log)
    monitoring = Monitoring(elements, subsystems, log)
    sub_file, mon_file = (_companion(path, given, name, is_con, log) for name, given in (("sub", sub), ("mon", mon)))
    if sub_file:
        subsystems.read(sub_file)
    if is_con:
        read_contingencies(Lines(path, log, text), elements, subsystems, log)
    else:
        read_plain_list(path, text, elements, log)
    if mon_file:
        monitoring.read(mon_file)
    log.report(path, strict)
    if not log.outages and not log.skipped:
        raise CaseError(f"{path}: the file gives no outage; check that it is the right one")
    interfaces = tuple(monitoring.interfaces.values())
    return OutageList(tuple(log.outages), interfaces, monitoring.v_range_pu, monitoring.v_step_pu, log.skipped)


def _as_path(given: object, argument: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise CaseError(f"`{argument}` is {given!r:.60}, expected the name of a file")
    return Path(given)


def _companion(path: Path, given: object, kind: str, search: bool, log: Log) -> Path | None:
    if given is not None:
        return None if given is False else _as_path(given, kind)
    if not search:
        return None
    wanted = path.with_suffix(f".{kind}")
    try:
        found = sorted(item for item in path.parent.iterdir() if item.name.lower() == wanted.name.lower())
    except OSError:  # a folder may let its files be read and not listed
        found = [wanted]
    found = [item for item in found if os.path.isfile(item)]
    if len(found) > 1:
        raise CaseError(f"{path}: both {found[0].name} and {found[1].name} lie beside it; give one as `{kind}`")
    if found:
        log.remarks.append(f"{path}: {found[0].name} lies beside it and is read too; {kind}=False leaves it out")
    return found[0] if found else None
