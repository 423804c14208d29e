"""`reproduce` writes each paper's files, and docs/validation.md shows what they hold.

Run this file as a script to write the page's tables anew.
"""

import json
import re
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import image
from support import ROOT

import qss
from qss.report.papers import PAPERS, published, reproduce

PAGE = ROOT / "docs" / "validation.md"
GENERATED = re.compile(r"(?m)^<!-- from (\w+)\.csv -->\n(?:\|.*\n)*")


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    with warnings.catch_warnings():
        warnings.simplefilter("error", qss.DataWarning)
        return folder, reproduce(list(PAPERS), folder)


def markdown(name, table):
    if name.endswith("comparison"):
        changes = [json.loads(text).items() for text in table["changes"].fillna("{}")]
        table["changes"] = [", ".join(f"{path.partition('.')[2]} {value}" for path, value in row) for row in changes]
        table["quantity"] = table["quantity"].str.removeprefix("interaction ")
        table["difference"] = [f"{round(value, 4) + 0.0:+.4f}" for value in table["difference"]]
        table = table.round({"ours": 4})[
            ["where", "changes", "quantity", "published", "ours", "difference", "tolerance"]
        ]
    else:
        ours = [column.removeprefix("published_") for column in table.filter(like="published_")]
        table = table.dropna(subset="published_v_pu").round({column: 3 if column == "v_pu" else 1 for column in ours})
        table = table[["length_km", *(prefix + column for column in ours for prefix in ("published_", ""))]]
        table = table.rename(columns=lambda column: column.replace("published_", "paper's "))
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows).replace("| nan |", "| none |")


def page_from(folder):
    def table(match):
        return f"<!-- from {match[1]}.csv -->\n" + markdown(match[1], pd.read_csv(folder / f"{match[1]}.csv"))

    return GENERATED.sub(table, PAGE.read_text(encoding="utf-8"))


def test_every_published_value_is_returned_and_met(reproduced):
    table = reproduced[1]
    assert table["published"].tolist() == published.rows()["published"].tolist()
    assert (table["ours"] - table["published"]).equals(table["difference"])
    assert (table["difference"].abs() <= table["tolerance"]).all() and table["agree"].all()


def test_the_files_are_those_that_the_page_lists(reproduced):
    listed = [
        f"{paper}_{name}{suffix}"
        for paper, *cells in re.findall(r"(?m)^\| `(\w+)` \| (.*) \| (.*) \|$", PAGE.read_text(encoding="utf-8"))
        for cell, suffix in zip(cells, (".csv", ".png"), strict=True)
        for name in cell.split(", ")
    ]
    assert sorted(path.name for path in reproduced[0].iterdir()) == sorted(listed)
    for path in reproduced[0].glob("*.png"):
        red, _, blue, _ = image.imread(path).T
        assert (abs(red - blue) > 0.3).mean() > 0.001, f"{path.name} has no coloured curve"


def test_the_page_shows_what_the_code_gives(reproduced):
    text = PAGE.read_text(encoding="utf-8")
    assert {f"{paper}_comparison" for paper in PAPERS} <= set(GENERATED.findall(text))
    assert text == page_from(reproduced[0]), "python tests/report/test_reproduce.py"


def test_the_figures_in_the_page_s_text_hold(reproduced):
    folder, table = reproduced
    table = table.assign(percent=100 * table["difference"] / table["published"])
    xiao = pd.concat([pd.read_csv(folder / f"xiao2021_table{number}.csv") for number in (1, 2)])
    zhou = pd.concat([pd.read_csv(folder / f"zhou2015_table{number}.csv") for number in (1, 2)])
    spans = [
        100 * (zhou["exact"] / zhou["published_simulated"] - 1),
        100 * (zhou["admittance"] / zhou["published_simulated"] - 1),
        100 * (xiao["tov_formula_pu"] / xiao["published_measured_pu"] - 1),
        100 * (xiao["tov_solved_pu"] / xiao["published_measured_pu"] - 1),
        table.query("case == 'oliveira2023'")["percent"],
    ]
    text = " ".join(PAGE.read_text(encoding="utf-8").replace("−", "-").split())
    phrases = [f"{span.min():+.1f} to {span.max():+.1f} %" for span in spans]
    assert [phrase for phrase in phrases if phrase not in text] == []


@pytest.mark.parametrize(("names", "message"), [(["zhou2015", "wu2012"], "did you mean 'wu2021'"), ([], "no paper")])
def test_a_wrong_name_is_refused_before_anything_is_written(names, message, tmp_path):
    with pytest.raises(qss.CaseError, match=message):
        reproduce(names, tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(qss.CaseError, match="does not exist"):
        reproduce(["zhou2015"], tmp_path / "absent")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reproduce(list(PAPERS), Path(scratch))
        PAGE.write_text(page_from(Path(scratch)), encoding="utf-8")
