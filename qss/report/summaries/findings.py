"""The findings with which the summaries of a screening and of a report open."""

from collections.abc import Sequence

import pandas as pd

from qss.model.case import Case
from qss.report import findings, states
from qss.report.narrowing import Narrowing
from qss.report.summaries import Answer, Block, Heading, Outline, Summary, Table, counted
from qss.studies.screen import Screening

MOST_CAUSES = 12
_MOST_EXISTING, _MOST_SKIPPED, _MOST_IN_SHEET = 5, 5, 2000
_WAY = "qss screen lists them with --all or --table"


def lead_with(
    summary: Summary,
    case: Case,
    found: Screening,
    gaps: Sequence[str],
    most: int | None,
    narrowing: Narrowing | None = None,
) -> None:
    """Put the findings right after the title. `most` is how many causes are printed; None prints all."""
    gaps = findings.not_checked(found, gaps)
    answer = Answer(findings.verdict(found, by_kind=True), findings.caveat(gaps))
    if len(summary.blocks) > 1 and isinstance(own := summary.blocks[1], Answer):
        answer = Answer([*answer.lines, *own.lines], [*answer.doubts, *own.doubts])
        del summary.blocks[1]
    summary.blocks[1:1] = [answer, *_blocks(case, found, most, narrowing or Narrowing(case))]
    tables: dict[str, Table] = {"causes": found.causes, "findings": found.findings}
    tables |= {} if found.existing is None else {"existing": found.existing}
    tables["unsolved"] = states.unsolved(found)
    summary.tables |= tables
    summary.leading = tuple(tables)
    summary.figures = {"verdict": " ".join(findings.verdict(found)), "not_checked": gaps} | summary.figures


def _blocks(case: Case, found: Screening, most: int | None, narrowing: Narrowing) -> list[Block]:
    blocks: list[Block] = [*map(Outline, filter(None, [findings.skipped_group(found, most and _MOST_SKIPPED)]))]
    if own := listed(case, found, found.findings, most, narrowing, f"{_WAY} findings"):
        blocks += [Heading(f"{'Findings' if found.existing is None else 'Caused by the project'}, worst first"), *own]
    if found.existing is not None and len(found.existing):
        blocks.append(Heading("In the grid without the project too"))
        blocks += listed(case, found, found.existing, most and min(most, _MOST_EXISTING), narrowing, f"{_WAY} existing")
    return blocks + [states.EXPLANATION] * (found.two_states and bool(blocks))


def listed(
    case: Case, found: Screening, rows: pd.DataFrame, most: int | None, narrowing: Narrowing, way: str
) -> list[Block]:
    """Some findings by cause, and the `way` to see the rest. An outage without a solution is never narrowed away."""
    is_kept = narrowing.keeps(rows["element"]) | (rows["quantity"] == "status").to_numpy()
    shown, left_out = findings.leading(rows[is_kept], most)
    blocks: list[Block] = [Outline(findings.groups(case, shown, found.two_states))] * bool(len(shown))
    blocks += [f"({counted(left_out, 'more cause')}; {way})"] * bool(left_out)
    return blocks + [f"(narrowing hides {counted((~is_kept).sum(), 'finding')})"] * (not is_kept.all())


def front_sheet(case: Case, found: Screening, gaps: Sequence[str]) -> pd.DataFrame:
    """The same in two columns, for a workbook to open at."""
    lines = [("Verdict", text) for text in findings.verdict(found, by_kind=True)]
    lines += [("Not checked", gap) for gap in findings.not_checked(found, gaps)]
    lines += [("States", states.EXPLANATION)] * found.two_states
    lines += [("Not run", f"{name}: {reason}") for name, reason in findings.not_run(found).items()]
    for sheet, prefix, rows in (
        ("findings", "", found.findings),
        ("existing", "Without the project too: ", found.existing),
    ):
        if rows is not None:
            shown, left_out = findings.leading(rows, _MOST_IN_SHEET)
            for heading, sentences in findings.groups(case, shown, found.two_states):
                lines += [(prefix + heading, text) for text in sentences]
            lines += [("More", f"{counted(left_out, 'more cause')}: see the sheet {sheet}.")] * bool(left_out)
    return pd.DataFrame(lines, columns=["subject", "text"])
