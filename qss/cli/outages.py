"""What the options of an outage study name: the outages, and the grid without the project."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import qss
from qss.cli import values
from qss.cli.job import Job
from qss.model.case import tables_of
from qss.model.errors import CaseError
from qss.model.schema import TABLES

_ALL = "all"
_SINGLES = ("line", "transformer", "generator", "lcc", "vsc", "dc_line", "station")
_SUFFIXES = (".con", ".csv")


def listed(job: Job) -> Any:
    """As `screen` takes them, or None where no option names any."""
    args, case = job.args, job.case
    files = [word for word in args.outage if _is_file(job, word)]
    named = [values.outage(case, word) for word in args.outage if word not in (*files, _ALL)]
    named[:0] = _SINGLES if _ALL in args.outage else ()
    if len(files) > 1:
        raise CaseError(f"--outages takes one file, not both {files[0]} and {files[1]}; join them, or run each")
    if not files:
        for flag, is_given in (("--sub", args.sub), ("--mon", args.mon), ("--skip-bad-outages", not args.strict)):
            if is_given:
                raise CaseError(f"{flag} goes with a file of outages; give --outages FILE.con too")
        return named or None
    path = Path(os.path.expanduser(files[0]))
    sub, mon = (_companion(word) for word in (args.sub, args.mon))
    found = qss.read_outages(path, case, sub=sub, mon=mon, strict=args.strict)
    job.protect(filter(None, (path, sub, mon)))
    job.describe(outage_file=files[0])
    return dataclasses.replace(found, outages=(*found.outages, *named))  # type: ignore[arg-type]


def _is_file(job: Job, word: str) -> bool:
    """An element's id may end like a file's name, and a file may be called line.csv."""
    table, _, element_id = word.partition(".")
    if word == _ALL or (table in TABLES and (word == table or element_id in tables_of(job.case)[table].row_of)):
        return False
    return word.lower().endswith(_SUFFIXES) or os.path.isfile(os.path.expanduser(word))


def _companion(word: str | None) -> Any:
    return None if word is None else word.lower() != "none" and Path(os.path.expanduser(word))


def gaps(job: Job) -> list[str]:
    """What the options themselves keep from being checked."""
    return ["reactive limits, which --no-limits turns off"] * (not job.args.limits) + gaps_in_files(job)


def gaps_in_files(job: Job) -> list[str]:
    return ["any line of the outage files that was skipped with a warning"] * (not job.args.strict)
