"""Damaged .m files give a case or a CaseError, and nothing else."""

import contextlib
import random
import re

import pytest
from support import matpower_file, public_file

import qss

pytestmark = pytest.mark.filterwarnings("error", "ignore::qss.DataWarning")

ROUNDS = 300
PIECES = [
    *"[]{}()';,:=%#\"\n\t -+*/^.~&|0é\\",
    *("...", "%{\n", "%}\n", "\nend\n", "\nif 1\n", "\nelse\n", "\nfunction\n", "%column_names% a"),
    *(
        "NaN",
        "Inf",
        "-Inf",
        "1e308",
        "1e-320",
        "-1",
        "0",
        "2",
        "3",
        "4",
        "0.5",
        "[]",
        "{}",
        "''",
        "end",
        "mpc",
    ),
    *("mpc.bus", "mpc.bus(:, 1)", "find([])", "(1:0)", "true", "mpc.bus'", "{'a'}"),
]


def mutated(text, rng):
    words = re.findall(r"[\w.]+|\s+|.", text)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randint(0, len(words)), rng.randint(0, len(words))
        words[at : at + rng.choice([0, 1, 1, 1, 1, 30])] = rng.choice(
            [[rng.choice(PIECES)], [rng.choice(PIECES)], [], words[other : other + rng.choice([1, 30])]]
        )
    return "".join(words)


def without_prose(path):
    return re.sub(r"(%column_names%.*)|%.*", r"\1", path.read_text("utf-8"))


@pytest.mark.parametrize("sample", ["case10ba", "case5_acdc_droop_acside.m", "stagg5_droop_dc.m"])
def test_mutated_files(tmp_path, sample):
    source = public_file(f"matacdc/{sample}") if sample.endswith(".m") else matpower_file(sample)
    text, rng, path = without_prose(source), random.Random(sample), tmp_path / "case.m"
    arguments = {"path": public_file("matacdc/stagg5_ac.m"), "dc": path} if "_dc" in sample else {"path": path}
    read = 0
    for _ in range(ROUNDS):
        path.write_text(mutated(text, rng), encoding="utf-8")
        with contextlib.suppress(qss.CaseError):
            qss.read(**arguments)
            read += 1
    assert 0 < read < ROUNDS


@pytest.mark.parametrize("opening", ["", "mpc.bus = ", "mpc.bus = [", "mpc.bus = {"])
@pytest.mark.parametrize("piece", ["'", " '", '"', "[", "(", "-", "1", "1,", ", ", " ", ".", "a.", "%{\n", "...\n"])
def test_long_runs_of_one_thing(tmp_path, opening, piece):
    path = tmp_path / "case.m"
    path.write_text(opening + piece * 5000 + {"[": "x]", "{": "x}"}.get(opening[-1:], "x"))
    with pytest.raises(qss.CaseError):
        qss.read(path)
