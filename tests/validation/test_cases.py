"""Every file in `cases/`: a small grid, and what qss must say about it. README.md describes the files."""

import re
import tomllib
import warnings
from pathlib import Path

import pytest

import qss

FOLDER = Path(__file__).parent / "cases"
FILES = {
    path.relative_to(FOLDER).with_suffix("").as_posix(): tomllib.loads(path.read_text(encoding="utf-8"))
    for path in sorted(FOLDER.rglob("*.toml"))
    if "inputs" not in path.relative_to(FOLDER).parts
}
CHECKS = {f"{name}-{at}": (data, check) for name, data in FILES.items() for at, check in enumerate(data["check"], 1)}


def value_at(point, path):
    """`table.id.column` of the point, or `study.id.column` of a study of it."""
    name, _, rest = path.partition(".")
    element, _, column = rest.rpartition(".")
    table = getattr(point, name) if hasattr(point, name) else getattr(qss, name)(point)
    return table.at[element, column]


def outcome(data, check):
    case = qss.read(FOLDER / "inputs" / data["input"]) if "input" in data else qss.Case.from_dict(data["case"])
    try:
        point = qss.solve(case.with_values(check.get("set", {})), **check.get("solve", {}))
    except qss.ConvergenceError as error:
        if "error" not in check:
            raise
        assert re.search(check["error"]["message"], str(error))
        return {"kind": error.kind, "elements": list(error.elements), "fraction": error.fraction}
    assert "error" not in check, "it has a solution"
    return {path: value_at(point, path) for path in check["expect"]}


def run(data, check):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qss.DataWarning)
        found = outcome(data, check)
    tolerance = check.get("tolerance", data["tolerance"])
    bounds = {"rel": tolerance.get("relative", 0), "abs": tolerance.get("absolute", 1e-12), "nan_ok": True}
    for name, expected in (check.get("expect") or check["error"]).items():
        if isinstance(expected, int | float):
            assert found[name] == pytest.approx(expected, **bounds), name
        elif name != "message":
            assert found[name] == expected, name
    said, patterns = [str(item.message) for item in caught if item.category is qss.DataWarning], check.get("warns", [])
    assert [pattern for pattern in patterns if not any(re.search(pattern, text) for text in said)] == []
    assert [text for text in said if not any(re.search(pattern, text) for pattern in patterns)] == []


@pytest.mark.parametrize("name", CHECKS)
def test_case(name):
    run(*CHECKS[name])


@pytest.mark.parametrize("name", FILES)
def test_a_file_says_where_its_values_came_from_and_has_no_unknown_key(name):
    data = FILES[name]
    assert data["about"] and data["source"] and data["check"]
    assert data.keys() - {"about", "source", "tolerance", "check"} in ({"case"}, {"input"})
    for check in data["check"]:
        assert check.keys() - {"set", "solve", "tolerance", "warns"} in ({"expect"}, {"error"})
        assert check.get("tolerance", data["tolerance"]).keys() <= {"relative", "absolute"}


@pytest.mark.parametrize(
    "wrong",
    [
        {"expect": {"vsc.v.q_mvar": 10.001}},
        {"expect": {"vsc.v.q_mvar": float("nan")}},
        {"expect": {"vsc.v.mode": "voltage"}},
        {"expect": {"vsc.v.q_mvar": 10}, "warns": ["anything"]},
        {"expect": {"vsc.v.q_mvar": 10}, "set": {"generator.slack.slack": False}},
        {"error": {"message": "", "kind": "collapse"}},
    ],
)
def test_a_wrong_expectation_fails(wrong):
    with pytest.raises(AssertionError):
        run(FILES["controls/vsc_at_its_reactive_limit"], wrong)
