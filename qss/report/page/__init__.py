"""The report: one self-contained HTML page."""

import dataclasses
import hashlib
import json
import os
import warnings
from collections.abc import Sequence
from datetime import date
from importlib import resources
from typing import Any

import jinja2

from qss import __version__
from qss.engine import is_subtransient, require_case
from qss.formats import input_files
from qss.model.case import Case
from qss.model.errors import DataWarning, warn
from qss.model.files import check_writable, whole_file
from qss.model.outages import OutageList
from qss.report.account import account
from qss.report.page import converters, notes, sections, verdict
from qss.report.page.studies import Studies
from qss.studies.common import SCRIF_VERY_WEAK, SCRIF_WEAK
from qss.studies.outage_list import Outages


def write_report(
    case: Case,
    path: str | os.PathLike[str],
    *,
    machines: str = "regulating",
    limits: bool = True,
    adjust: bool = False,
    progress: bool | None = None,
    weak: float = SCRIF_WEAK,
    very_weak: float = SCRIF_VERY_WEAK,
    outages: Outages = None,
    against: Case | None = None,
) -> None:
    """Study a case and write its report, which is one HTML page that opens with the verdict.

    Either the whole file is written, or nothing is. A study without an answer says so in its place, and keeps the
    verdict from being a pass.

    Args:
        case: The grid, which need not be solved.
        path: The file to write.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        limits: False turns off the reactive limits of generators and VSCs.
        adjust: True lets transformer taps and switched shunts regulate.
        progress: Whether to show a progress bar. By default a long run shows one in a terminal or a notebook.
        weak: The SCRIF below which the grid is weak for a plant or a converter. The default is 3.
        very_weak: The SCRIF below which it is very weak. The default is 1.5.
        outages: The outages, as in `screen`. Without them, a large grid has only some screened, and the page says
            which.
        against: The grid without the project, as in `screen`.

    Raises:
        CaseError: If an argument is not valid, or the file cannot be written.
        ConvergenceError: If the case has no operating point.
    """
    options = {"weak": weak, "very_weak": very_weak, "outages": outages, "against": against}
    write_pages(case, [path], machines, limits, adjust, progress, **options)


def write_pages(
    case: Case,
    paths: Sequence[str | os.PathLike[str]],
    machines: str,
    limits: bool,
    adjust: bool,
    progress: bool | None,
    **options: Any,
) -> tuple[Studies, verdict.Verdict]:
    """Write one report under each name, and give the studies behind it and its verdict."""
    require_case(case)
    is_subtransient(machines)
    for path in paths:
        check_writable(path)
    checksums = _checksums(case, "File", "Case as solved")
    if options["against"] is not None:
        checksums += _checksums(
            require_case(options["against"]), "Without the project: file", "Case without the project"
        )
    if isinstance(options["outages"], OutageList):
        checksums.append(("Outage list as read", _digest(dataclasses.asdict(options["outages"]))))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        found = Studies(case, machines, limits, adjust, progress, **options)
        cards = converters.cards(found)
        body = sections.sections(found, cards)
    arranged = notes.arranged(found, [*case.notes, *found.point.notes, *_texts(caught)], _texts(found.curve_warnings))
    caught += found.curve_warnings
    raised = _texts(caught)
    answer = verdict.overall(found, cards, body, bool(arranged.beside))
    page = _template().render(
        title=case.name or "Unnamed case",
        size=sections.size(case),
        verdict=answer,
        account=account(raised),
        warnings=arranged,
        sections=body,
        basis=sections.basis(found),
        has={*found.converters["kind"], *["plant"] * (found.plants is not None)},
        left_out=found.left_out,
        checksums=checksums,
        version=__version__,
        today=date.today().isoformat(),
    )
    for path in paths:
        with whole_file(path) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
    for message in raised:
        warn(message)
    for item in caught:
        if item.category is not DataWarning:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    return found, answer


def _texts(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(str(item.message) for item in caught if item.category is DataWarning))


def _template() -> jinja2.Template:
    folder = resources.files(__name__)
    loader = jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text(encoding="utf-8"))
    options: dict[str, Any] = {
        "undefined": jinja2.StrictUndefined,
        "trim_blocks": True,
        "lstrip_blocks": True,
    }
    return jinja2.Environment(loader=loader, autoescape=True, **options).get_template("report.html")


def _checksums(case: Case, of_file: str, of_case: str) -> list[tuple[str, str]]:
    """The case's own also covers what was changed after reading, and is the same for any format."""
    found = []
    for path in input_files(case):
        try:
            with open(path, "rb") as file:
                found.append((f"{of_file} {path.name}", hashlib.file_digest(file, "sha256").hexdigest()))
        except OSError as error:
            found.append((f"{of_file} {path.name}", f"could not be read again: {error.strerror}"))
    return [*found, (of_case, _digest(case.to_dict()))]


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()
