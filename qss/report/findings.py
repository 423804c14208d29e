"""What the terminal, the workbook, the plot and the page all say of a screening's findings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qss.model.case import Case
from qss.model.errors import listing
from qss.report.buses import has_places, path_label
from qss.report.names import NAMES
from qss.report.summaries import counted
from qss.studies.findings import causes
from qss.studies.screen import Screening

INTACT = "Intact grid"
_NOT_RUN = "not run: "
_REPEAT_TURNS = 2
_KINDS = {
    "status": "no stable solution",
    "lost_load_mw": "lost load",
    "p_mw": "active power past a limit",
    "q_mvar": "a slack past its reactive limit",
    "loading_percent": "an overload",
    "v_pu": "a voltage past its limits",
    "v_step_pu": "too large a voltage step",
}
_VERBS = {
    "loading_percent": "is loaded to",
    "v_pu": "is at",
    "v_step_pu": "moves by",
    "p_mw": "carries",
    "q_mvar": "gives",
}


class Group(NamedTuple):
    """The causes that are at their worst in one outage, or in the intact grid: a sentence for each."""

    heading: str
    sentences: list[str]


def verdict(found: Screening, by_kind: bool = False) -> list[str]:
    """How many findings there are, and where. With `against`, the last sentence is about the grid's own."""
    rows, total = _of_those_run(found.findings), counted(len(found.outages), "outage")
    is_compared = found.existing is not None
    if len(rows):
        count = counted(len(rows), "finding")
        lines = [f"{'The project causes or worsens ' * is_compared}{count}{_places(rows, total)}."]
        lines += _kinds(rows) if by_kind else []
    else:
        subject = "The project causes no finding" if is_compared else "No finding"
        after = f" or after the {total} screened{', in either state' * found.two_states}" * bool(len(found.outages))
        lines = [f"{subject} in the intact grid{after}."]
    if skipped := len(not_run(found)):
        lines.insert(0, f"The study is incomplete: {counted(skipped, 'outage')} of the list could not be run.")
    if found.existing is not None and len(found.existing):
        count = counted(len(found.existing), "other finding" if len(rows) else "finding")
        lines.append(f"With or without the project, the grid has {count}{_places(found.existing, total)}.")
    return lines


def _places(rows: pd.DataFrame, total: str) -> str:
    intact, outages = (rows["outage"] == "").sum(), rows["outage"][rows["outage"] != ""].nunique()
    after = f"after {outages:,} of {total}"
    if intact and outages:
        return f": {intact:,} in the intact grid, and {len(rows) - intact:,} {after}"
    return f" {after}" if outages else " in the intact grid"


def _kinds(rows: pd.DataFrame) -> list[str]:
    """How many outages have each kind of finding, the gravest kind first."""
    rows = rows[rows["outage"] != ""]
    kinds = rows["quantity"].map(_KINDS).fillna("an index past its threshold")
    counts = rows["outage"].groupby(kinds, sort=False).nunique()
    parts = [f"{count:,} {'has' if count == 1 else 'have'} {kind}" for kind, count in counts.items()]
    return [f"Of those outages, {', '.join(parts)}."] * bool(parts)


def not_checked(found: Screening, more: Sequence[str] = ()) -> list[str]:
    """Where a finding could hide. `more` is what only the caller knows of."""
    gaps = [*found.unchecked, *more]
    if found.existing is not None:
        lost = found.existing["outage"][found.existing["quantity"] == "status"].unique()
        if len(lost):
            gaps.append(f"what the project adds after {counted(len(lost), 'outage')} that the grid fails without it")
    return gaps


def caveat(gaps: Sequence[str]) -> list[str]:
    return [f"Not checked: {'; '.join(gaps)}."] * bool(gaps)


def not_run(found: Screening) -> pd.Series:
    """By outage, why it could not be run."""
    rows = found.findings[_is_not_run(found.findings)]
    return pd.Series([detail.removeprefix(_NOT_RUN) for detail in rows["detail"]], rows["outage"], dtype=object)


def _is_not_run(rows: pd.DataFrame) -> pd.Series:
    return (
        rows["detail"][rows["quantity"] == "status"]
        .astype(str)
        .str.startswith(_NOT_RUN)
        .reindex(rows.index, fill_value=False)
    )


def _of_those_run(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[~_is_not_run(rows)]


def leading(rows: pd.DataFrame, most: int | None) -> tuple[pd.DataFrame, int]:
    """The causes to show, worst first, and how many are left out. The kinds take turns, so that none is hidden."""
    every = causes(_of_those_run(rows))
    # The poles of a station, and the plants on one bus, share their indices.
    same = every["value"].round(9).astype(str).where(~every["quantity"].isin(_KINDS), every.index.astype(str))
    alike = every.groupby([every["outage"], every["quantity"], every["outages"], same], sort=False)
    size = alike["element"].transform("size")
    every = every.assign(
        element=every["element"].mask(size == 2, every["element"] + " and " + alike["element"].transform("last")),
        elements=every["elements"].mask(size > 2, size),
    )[alike.cumcount() == 0]
    kind = [every["quantity"], every["outage"] == "", every["value"] > every["limit"]]
    repeat = every.groupby([*kind, every["outage"]]).cumcount()  # so that one outage does not crowd out the others
    turn = (every.groupby([*kind, repeat]).cumcount() + _REPEAT_TURNS * repeat).to_numpy()
    count = len(every) if most is None else max(most, (turn == 0).sum())
    shown = every.iloc[np.sort(np.argsort(turn, kind="stable")[:count])]
    return shown, len(every) - len(shown)


def groups(case: Case, shown: pd.DataFrame, two_states: bool) -> list[Group]:
    """Some causes in words, under their outages."""
    return [
        Group(
            f"Outage {_described(case, outage, ' + ') if has_places(case) else outage}" if outage else INTACT,
            [_state(cause) * (two_states and outage != "") + _sentence(case, cause) for cause in rows.itertuples()],
        )
        for outage, rows in shown.groupby("outage", sort=False)
    ]


def skipped_group(found: Screening, most: int | None) -> list[Group]:
    reasons = not_run(found)
    lines = [f"{name}: {reason}" for name, reason in reasons.iloc[:most].items()]
    rest = [f"Nor were {listing(reasons.index[len(lines) :], 3)}."] * (len(lines) < len(reasons))
    return [Group("Not run", lines + rest)] * bool(lines)


def amount(value: float, quantity: str, limit: float = np.nan) -> str:
    """With its unit, and with enough digits to tell it from its limit."""
    unit = {"percent": " %", "mw": " MW", "mvar": " Mvar", "pu": " pu"}.get(quantity.rpartition("_")[2], "")
    digits = 1 if unit in (" %", " MW", " Mvar") else 3 if unit or quantity == "psi" else 2
    while digits < 6 and value != limit and round(value, digits) == round(limit, digits):
        digits += 1
    return f"{value:z,.{digits}f}{unit}"


def _state(cause: Any) -> str:
    other = "frozen" if cause.state == "settled" else "settled"
    return cause.state.capitalize() + f", also {other}" * (cause.states == "both") + ": "


def _sentence(case: Case, cause: Any) -> str:
    element, quantity = _described(case, cause.element), cause.quantity
    value, without = amount(cause.value, quantity, cause.limit), getattr(cause, "without", np.nan)
    beside = {"limit": cause.limit, "intact": cause.intact if cause.outage else np.nan, "without the project": without}
    remark = ""
    if quantity == "status":
        text, beside = _failure(cause.detail), {}
        text += f" ({without:.0f} % without the project)" * bool(cause.limit == 100 and np.isfinite(without))
    elif quantity == "lost_load_mw":
        text, beside = f"{value} of load is lost, the most at {element}", {"without the project": without}
        text += f"; {_without_remedy(cause.detail)}" * bool(cause.detail)
    elif quantity == "p_mw" and cause.detail:
        text, beside = f"{element}: {cause.detail}", {"needed": cause.value} | beside
    elif quantity in _VERBS:
        text = f"{element} {_VERBS[quantity]} {value}"
        remark = f"; {cause.detail}" * bool(cause.detail)
    else:
        outcome = "could not be computed" if np.isnan(cause.value) else f"is {value}"
        text = f"{NAMES.get(quantity, quantity)} at {element} {outcome}"
    if quantity == "v_step_pu":
        del beside["intact"]
    figures = [
        f"{name} {amount(figure, quantity).split()[0]}" for name, figure in beside.items() if np.isfinite(figure)
    ]
    return text + f" ({', '.join(figures)})" * bool(figures) + f"{remark}.{_spread(cause)}"


def _spread(cause: Any) -> str:
    nouns = ("more bus", "more buses") if cause.element.startswith("bus.") else ("more element", "")
    parts = [f"at {counted(cause.elements - 1, *nouns)}"] * (cause.elements > 1)
    parts += [f"after {counted(cause.outages - 1, 'more outage')}"] * (cause.outages > 1)
    return f" Also {' and '.join(parts)}." * bool(parts)


def _failure(detail: str) -> str:
    return _without_remedy(detail).replace("no solution: the case is beyond voltage", "no solution, by voltage", 1)


def _without_remedy(detail: str) -> str:
    """The remedy is for a case that does not solve at all, and the same every time."""
    return detail.rpartition("; ")[0] or detail


def _described(case: Case, paths: str, joint: str = " and ") -> str:
    """With names and voltage levels."""
    if not (paths.startswith("bus.") or has_places(case)):
        return paths
    return joint.join(path_label(case, path) for path in paths.split(joint))
