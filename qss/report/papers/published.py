"""The papers' printed figures, and ours beside them.

A row of published.csv names an example, the `changes` to it as JSON, and a `quantity` with its arguments.
Its `tolerance` is absolute, and allows for what the paper leaves unsaid or rounds.
"""

import json
from importlib import resources

import pandas as pd

import qss


def rows(paper: str = "") -> pd.DataFrame:
    """The figures of one paper, or of all."""
    with (resources.files(__package__) / "published.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file, keep_default_na=False)
    return table[table["case"].str.startswith(paper)].reset_index(drop=True)


def case_of(example: str, changes: str) -> qss.Case:
    return qss.example(example).with_values(json.loads(changes or "{}"))


def value_of(case: qss.Case, quantity: str) -> float:
    """A quantity such as "psi lcc1" or "interaction exact lcc2 lcc1", from the study that gives it."""
    match quantity.split():
        case ["critical_escr", lcc, source]:
            return qss.critical_escr(case, lcc, source)
        case ["interaction", method, responds, disturbed]:
            return float(qss.interaction(qss.solve(case), method).loc[responds, disturbed])
        case ["hpvif", part, lcc, vsc]:
            return float(getattr(qss.hpvif(qss.solve(case), lcc, vsc), part))
        case [index, converter]:
            return float(qss.strength(qss.solve(case)).loc[converter, index])
    raise ValueError(f"no study gives {quantity!r}")


def compare(paper: str) -> pd.DataFrame:
    table = rows(paper)
    table["ours"] = [value_of(case_of(row.case, row.changes), row.quantity) for row in table.itertuples()]
    table["difference"] = table["ours"] - table["published"]
    table["agree"] = table["difference"].abs() <= table["tolerance"]
    return table[["case", "where", "quantity", "published", "ours", "difference", "tolerance", "agree", "changes"]]
