"""Mutated and oversized outage lists give a result or a CaseError, and soon."""

import contextlib
import random
import re
import time

import pytest
from outage_files import block, read_list
from support import public_file

import qss
from qss.model.limits import MAX_FILE_BYTES

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

FILES = {
    "text": """CONTINGENCY 'A B'
OPEN BRANCH FROM BUS 3 TO BUS 5 TO BUS 6 CKT 1
CLOSE LINE FROM BUS 2 TO BUS 4
REMOVE MACHINE G2 FROM BUS 2
BLOCK TWOTERMDC 'POLE 1'
END
CONTINGENCY C
SET BUS 3 LOAD TO 10 MW
INCREASE BUS 2 GENERATION BY 5 PERCENT
REDUCE BUS 4 SHUNT BY 2 MVAR
MOVE 100 PERCENT LOAD FROM BUS 5 TO BUS 2
END
SINGLE TIE FROM SUBSYSTEM S
SKIP
1 TO 3
END
END""",
    "sub": "SUBSYSTEM S\nJOIN J\nAREA 2\nKVRANGE 100 500\nEND\nBUSES 1 2\nSKIP BUS 2\nEND\nEND",
    "mon": "MONITOR INTERFACE I RATING 50 MW\n3 2 1\nEND\nMONITOR VOLTAGE RANGE SUBSYSTEM S 0.95 1.05\n"
    "MONITOR VOLTAGE DEVIATION ALL BUSES 0.05 0.06\nEND",
}
CSV = 'name,element,remark\nA,line.1-2-1 + bus.5,"x, y"\nA,transformer.3-5-6-1-w1,\nB,lcc.POLE 1-rectifier,\n'
ODD = ["", "\n", "'", '"', "/", ",", ";", "-1", "0", "1e15", "1e-320", "nan", "9" * 5000, "²", "٣", "\0", "ß", "."]


def mutated(text, rng):
    pieces = re.split(r"([\s,])", text)
    for _ in range(rng.randint(1, 3)):
        pieces[rng.randrange(len(pieces))] = rng.choice(rng.choice([ODD, pieces]))
    return "".join(pieces)[: rng.choice([None, None, None, rng.randrange(len(text))])]


@pytest.mark.parametrize("kind", [*FILES, "csv"])
def test_mutated_files(tmp_path, case, kind):
    rng = random.Random(kind)
    assert read_list(tmp_path, case, **FILES) and read_list(tmp_path, case, CSV, "list.csv")
    for _ in range(200):
        if kind == "csv":
            files = {"text": mutated(CSV, rng), "name": "list.csv"}
        else:
            files = FILES | {kind: mutated(FILES[kind], rng)}
        outages = ()
        with contextlib.suppress(qss.CaseError):
            outages = read_list(tmp_path, case, **files, strict=rng.random() < 0.5)
        for outage in outages:
            case.with_values({**outage.values, **{f"{path}.in_service": False for path in outage.elements}})


@pytest.mark.parametrize("piece", ["'", "' ", "'x", " ", "1", "1 ", ",", "+", "\n", "END\n", " BLOCK A", "line.1 + "])
def test_a_long_run_of_one_thing_is_read_in_linear_time(tmp_path, case, piece):
    run, start = piece * 30_000, time.process_time()
    for files in (
        {"text": f"name,element\nA,x{run}x", "name": "list.csv"},
        {"text": f"CONTINGENCY A{run}x\nSET BUS 3 LOAD TO {run}x\nEND"},
        {"text": block("TRIP BUS 5"), "sub": f"SUBSYSTEM S {run}", "mon": f"MONITOR INTERFACE I RATING {run}"},
    ):
        with contextlib.suppress(qss.CaseError):
            read_list(tmp_path, case, **files)
    assert time.process_time() - start < 5


def test_a_file_past_the_limit_is_refused_unread(tmp_path, case):
    with open(tmp_path / "list.con", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(qss.CaseError, match="the limit is 500,000,000"):
        qss.read_outages(tmp_path / "list.con", case)


@pytest.fixture(scope="module")
def texas():
    return qss.read(public_file("raw/texas2000_v34.raw"))


def test_too_many_outages_are_refused_before_any_is_made(tmp_path, texas):
    start = time.process_time()
    with pytest.raises(qss.CaseError, match=r"line 2: .*the limit is 2,000,000"):
        read_list(tmp_path, texas, "DOUBLE MACHINE IN ALL BUSES\nDOUBLE BRANCH IN ALL BUSES\nEND", strict=False)
    assert time.process_time() - start < 2


def test_reading_time_follows_the_file(tmp_path, texas):
    action = "CONTINGENCY SAME\nOPEN LINE FROM BUS {} TO BUS {} CKT {}\nEND\n"
    blocks = [action.format(*line_id.split("-")) for line_id in texas.line.index[:2000]]
    seconds = []
    for times in (1, 10):
        start = time.process_time()
        assert len(read_list(tmp_path, texas, "".join(blocks * times) + "END")) == 2000 * times
        seconds.append(time.process_time() - start)
    assert seconds[1] < 25 * seconds[0]
