"""RAWX files against their RAW twins, and damaged ones."""

import json
import random
import tracemalloc

import pytest
from support import public_file

import qss
from qss.model.case import lineage_of

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def table(fields, *rows):
    return {"fields": fields.split(), "data": [list(row) for row in rows]}


BRIDGE = (1, 30, 5, 0, 1, 100)
NETWORK = {
    "caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]},
    "bus": table("ibus name baskv ide", (1, "O'NEIL, 北", 100, 3), (2, "TWO", 100, 1)),
    "load": table("pl ibus loadid stat", (50, 2, "1 ", None)),
    "generator": table("ibus machid", (1, "1")),
    "acline": table("ibus jbus ckt xpu stat", (1, 2, "1", 0.1, 1)),
}
EVERY_KIND = NETWORK | {
    "transformer": table("ibus jbus kbus x1_2 x2_3 x3_1 cod1 rma1 rmi1 tab1", (1, 2, 0, 0.1, 0.1, 0.1, 3, 9, -9, 1)),
    "impcor": table("itable tap refact imfact", (1, -30, 2, 0), (1, 30, 1, 0)),
    "area": table("iarea isw pdes", (1, 1, 0)),
    "twotermdc": table(
        "name mdc rdc setvl vschd ipr nbr anmxr anmnr rcr xcr ebasr ipi nbi anmxi anmni rci xci ebasi",
        ("L", 1, 1, 10, 100, 1, *BRIDGE, 2, *BRIDGE),
    ),
    "vscdc": table("name rdc ibus1 type1 dcset1 ibus2 type2 dcset2", ("V", 1, 1, 1, 100, 2, 2, 10)),
    "ntermdc": table("name nconv ndcbs ndcln mdc vconv", ("M", 2, 2, 1, 1, 2)),
    "ntermdcconv": table("name ib nbrdg angmx angmn rc xc ebas setvl", ("M", 1, *BRIDGE, 9), ("M", 2, *BRIDGE, 100)),
    "ntermdcbus": table("name idc ib", ("M", 1, 1), ("M", 2, 2)),
    "ntermdclink": table("name idc jdc rdc", ("M", 1, 2, 3)),
    "facts": table("name ibus jbus mode", ("F", 1, 2, 1)),
    "swshunt": table("ibus modsw vswhi vswlo rmidnt n1 b1", (2, 6, 0.9, 0.1, "F", 2, 10)),
    "indmach": table("ibus mbase pset r1 x1", (2, 5, 4, 0.02, 0.1)),
    "subswd": table("isub stat", (1, 0)),
}


def read_rawx(folder, text=None, **tables):
    path = folder / "grid.rawx"
    path.write_text(text or json.dumps({"network": NETWORK | tables}), encoding="utf-8")
    return qss.read(path)


@pytest.mark.parametrize("name", ["ieee14_v35", "ieee24_v35"])
def test_it_equals_its_raw_form(name):
    assert qss.read(public_file(f"raw/{name}.rawx")) == qss.read(public_file(f"raw/{name}.raw"))


def test_sample_equals_its_raw_form_in_all_that_its_exporter_kept():
    """That one wrote 0 for every VSWLO, and the file spells one name otherwise."""
    found, expected = (qss.read(public_file(f"raw/sample_v35.{suffix}")) for suffix in ("rawx", "raw"))
    assert any("VSWLO was lost" in note for note in found.notes)
    data = expected.with_values({"bus.214.name": "loadER"}).to_dict()
    data["shunt"] = [{key: row[key] for key in row.keys() & {"id", "bus", "p_mw", "q_mvar"}} for row in data["shunt"]]
    assert found.to_dict() == data


def test_columns_go_by_name_and_null_is_the_default(tmp_path):
    case = read_rawx(tmp_path)
    assert case.to_dict()["load"] == [{"id": "2-1", "bus": "2", "p_mw": 50}]
    assert case.bus.name["1"] == "O'NEIL, 北" and case.notes == ()
    assert lineage_of(case).source == ("rawx", (tmp_path / "grid.rawx").read_text(encoding="utf-8"))


def test_a_switching_device_takes_its_ratings_from_a_set(tmp_path):
    switch, ratings = table("ibus jbus ckt rsetnam", (1, 2, "@", "SF6")), table("name rate1", ("SF6", 300))
    assert read_rawx(tmp_path, sysswd=switch, anyname=ratings).line.rated_mva["1-2-@"] == 300


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"acline": table("ibus jbus r xpu", (1, 2, 0.01, 0.1))}, "acline: unknown fields are passed over: 'r'"),
        ({"loads": table("ibus", (2,))}, "the table 'loads' is not known"),
        ({"gne": table("name", ("X",))}, "GNE device is not modelled"),
        ({"subswd": table("isub stat", (1, 0))}, "an open switch"),
        ({"load": table("ibus stat", (2, 1), (9, 0))}, "line 1, load row 2 .*bus 9.*left out"),
    ],
)
def test_what_is_passed_over_is_named(tmp_path, tables, message):
    with pytest.warns(qss.DataWarning, match=message):
        read_rawx(tmp_path, **tables)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"load": table("ibus stat", (9, 0), (9, 1))}, "line 1, load row 2: bus 9, named as I, is missing"),
        ({"load": table("ibus pl", (2, "much"))}, "load row 1: load: PL is .*expected a number"),
        ({"load": table("ibus pl", (2, 50, 5))}, "load row 1: 3 values.*decimal comma"),
        ({"load": table("ibus pl pl", (2, 50, 5))}, "'pl' is given twice"),
        ({"acline": table("ibus jbus xpu", (2, 2, 0.1))}, "acline row 1: line '2-2-1': from_bus and to_bus"),
        ({"bus": [1, 2]}, "table bus: expected a list of fields"),
        ({"caseid": table("sbase")}, "caseid has 0 rows"),
        ({"ntermdc": EVERY_KIND["ntermdc"]}, "NCONV is 2, but ntermdcconv has 0 rows"),
    ],
)
def test_a_fault_names_its_table_and_row(tmp_path, tables, message):
    with pytest.raises(qss.CaseError, match=rf"grid\.rawx: .*{message}"):
        read_rawx(tmp_path, **tables)


def test_a_fault_names_its_line(tmp_path):
    text = json.dumps({"note": ['"[', []], "network": NETWORK}).replace("[50, 2,", "\n\n[50, 9,")
    with pytest.raises(qss.CaseError, match="line 3, load row 1"):
        read_rawx(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"network": {"bus": ', "cut off"),
        ("[" * 100_000, "nested too deeply"),
        ("9" * 100_000, "digits"),
        ('{"network": {}, "network": {}}', "given twice"),
        ("[]", "expected a RAWX case"),
        ("0, 100, 33", "plain RAW"),
    ],
    ids=range(6),
)
def test_what_is_no_rawx_is_refused(tmp_path, text, message):
    with pytest.raises(qss.CaseError, match=message):
        read_rawx(tmp_path, text)


_ODD_VALUES = (0, 1, 2, 3, 4, 5, -1, 1e-7, 0.5, 1e-320, 1e308, 10**400, float("nan"), float("inf"), None, True)
_ODD_VALUES += ("", "'", "M", "\ud800", [], [[1]], {})


def mutated(rng):
    network = json.loads(json.dumps(EVERY_KIND))
    for name in rng.sample(sorted(network), rng.randint(1, 3)):
        part = network[name]["data" if rng.random() < 0.9 else "fields"]
        row = rng.choice(part)
        target = row if isinstance(row, list) and rng.random() < 0.95 else part
        if rng.random() < 0.9:
            target[rng.randrange(len(target))] = rng.choice(_ODD_VALUES)
        else:
            del target[rng.randrange(len(target))]
    return json.dumps({"network": network})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mutated_files_give_a_case_or_a_case_error(tmp_path):
    assert len(read_rawx(tmp_path, **EVERY_KIND).lcc) == 4
    rng, refused = random.Random(35), 0
    for _ in range(300):
        try:
            read_rawx(tmp_path, mutated(rng))
        except qss.CaseError as error:
            assert "grid.rawx" in str(error)
            refused += 1
    assert 30 < refused < 280


def test_memory_grows_in_proportion_to_the_file(tmp_path):
    peaks = []
    for size in (100, 1000):
        buses = table("ibus baskv", *((n, 100) for n in range(1, size + 1)))
        lines = table("ibus jbus xpu", *((n, n + 1, 0.1) for n in range(1, size)))
        tracemalloc.start()
        read_rawx(tmp_path, bus=buses, acline=lines)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]


@pytest.mark.parametrize(
    ("limit", "message"),
    [("qss.formats.text.MAX_FILE_BYTES", "bytes; the limit is 1"), ("qss.model.table.MAX_ELEMENTS", "the limit is 1")],
)
def test_the_size_limits_hold(tmp_path, monkeypatch, limit, message):
    monkeypatch.setattr(limit, 1)
    with pytest.raises(qss.CaseError, match=message):
        read_rawx(tmp_path)
