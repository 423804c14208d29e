"""The RAW reader's syntax: versions, ways of writing a file, faults, and mutated files.

`raw_text`, `read_raw` and `full_sample` also serve the other RAW tests.
"""

import random
import re
import tracemalloc

import pytest

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

_SECTIONS = {
    30: "bus load generator branch transformer area dc vsc switched correction multi group zone transfer owner facts",
    31: "bus load fixed generator branch transformer area dc vsc correction multi group zone transfer owner "
    "facts switched",
}
_SECTIONS[29] = _SECTIONS[30]
_SECTIONS[32] = _SECTIONS[31] + " gne"
_SECTIONS[33] = _SECTIONS[32] + " induction"
_SECTIONS[34] = _SECTIONS[35] = f"system {_SECTIONS[33].replace('branch', 'branch device')} substation"
_SECTIONS[36] = (
    _SECTIONS[35]
    .replace("generator", "droop generator ratings")
    .replace("substation", "types faces members substation")
)

# Grid G: a swing bus at 1 pu, and a line of 0.1 pu to bus 2.
G = {"bus": "1,'ONE',100,3\n2,'TWO',100,1", "generator": "1,'1'", "branch": "1,2,'1',0,0.1"}


def raw_text(version=33, **sections):
    names = _SECTIONS[version].split()
    assert set(sections) <= set(names)
    body = "".join(
        f"{sections[name]}\n" * bool(sections[name]) + "0 / end\n" if name in sections else "0 / end\n"
        for name in names
    )
    return f"0, 100.0, {version}, 0, 1, 60.0 / a test\nfirst title\n\n{body}Q\n"


def read_raw(folder, text=None, **sections):
    path = folder / "grid.raw"
    path.write_bytes(text if isinstance(text, bytes) else (text or raw_text(**sections)).encode())
    return qss.read(path)


def full_sample(version):
    """One grid with every kind of record that qss models, laid out as each version has it."""
    old, new = version <= 30, version >= 34
    node = ",0" if version >= 35 else ""
    ratings = "250,260,270" + ",0" * 9 * new
    buses = [(1, 3), (2, 2), (3, 1), (4, 1), (5, 1)]
    bus = "{0},'BUS {0}',230.0,{1},{2},1,1,1.01,-2.5,1" if old else "{0},'BUS {0}',230.0,{1},1,1,1,1.01,-2.5"
    winding = f"{{}},0.0,{{}},{ratings},{{}},{{}}{node},1.1,0.9,1.04,0.98,21,{{}},0.0,0.0"
    bridge = "{},2,30.0,{},0.1,8.0,230.0,0.5,1.0,1.2,0.8,0.0125"
    met = "" if old else "1,"
    switched = "3,1" if version < 32 else "3,1,0,1" if version < 35 else "3,'1',1,0,1"
    share, name = "100.0," * (version > 29), "' '," * (version == 36)
    sections = {
        "bus": "\n".join(bus.format(n, kind, "1.0,19.0" if n == 4 else "0.0,0.0") for n, kind in buses),
        "load": "3,'1',1,1,1,90.0,30.0,5.0,2.0,4.0,-3.0,1\n4,'A',0,1,1,10.0,1.0,0.0,0.0,0.0,0.0,1",
        "generator": "\n".join(
            f"{n},'1',{p},0.0,300.0,-200.0,1.02,{remote}{node},400.0,0.01,0.25,0.0,0.0,1.0,1,80.0,500.0,0.0"
            for n, p, remote in ((1, 0.0, 0), (2, 50.0, 3))
        ),
        "branch": "\n".join(
            f"{ends},'1',0.002,0.02,0.03,{'  ,' * new}{ratings},0.001,-0.1,0.0,0.05,1,{met}12.5,1,1.0"
            for ends in ("1,2", "2,-3", "1,5", "1,4")
        ),
        "transformer": "\n".join(
            [
                "3,4,0,'1',1,2,1,0.001,-0.004,2,'T 1',1,1,1.0\n0.0,0.12,200.0",
                winding.format(1.02, 0.0, 1, 4, 1) + "\n0.99,0.0",
                "2,4,5,'T',1,1,1,0.0,0.0,2,'T 2',1,1,1.0",
                "0.0,0.1,100.0,0.0,0.2,100.0,0.0,0.24,100.0,1.0,0.0",
                *(winding.format(1.0, shift, 0, 0, 0) for shift in (0.0, 1.0, 2.0)),
            ]
        ),
        "area": "1,0,0.0,10.0,'ALL'",
        "dc": "\n".join(
            [
                f"{7 if old else repr('7')},1,5.0,100.0,270.0,0.0,2.5,0.1,'I',0.0,20,1.0",
                *(bridge.format(n, least) + f",0{node},0,0,'1',0.0" for n, least in ((1, 5.0), (3, 15.0))),
            ]
        ),
        "vsc": "'V',1,4.0,1,1.0\n"
        f"1,1,2,300.0,0.98,100.0,1.5,50.0,200.0,900.0,1.0,80.0,-70.0,0{node},100.0\n"
        f"5,2,1,40.0,1.01,100.0,1.5,50.0,200.0,900.0,1.0,80.0,-70.0,4{node},60.0",
        "switched": f"{switched},1.05,0.95,0{node},{share}' ',20.0,{name}{'1,' * (version >= 35)}3,10.0",
        "correction": "1,0.9,1.2,0.0,1.1,0.8,0.0,0.0,0.0,0.0" if new else "1,0.9,1.2,1.1,0.8",
        "multi": "\n".join(
            [
                f"{8 if old else repr('8')},3,3,2,1,4,0.0,0",
                *(
                    bridge.format(n, least) + f",{setting},1.0,0.1,1"
                    for n, least, setting in ((1, 5.0, 60.0), (5, 15.0, -20.0), (4, 15.0, 270.0))
                ),
                "1,1,1,1,'A',0,0.0,1\n2,5,1,1,'B',0,0.0,1\n3,4,1,1,'C',0,0.0,1",
                f"1,2,'1',{met}3.0,0.0\n2,3,'1',{met}4.0,0.0",
            ]
        ),
        "zone": "1,'ZONE'",
        "owner": "1,'OWNER'",
    }
    if not old:
        sections["fixed"] = "4,'1',1,1.0,19.0"
    if new:
        sections["system"] = 'GENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1", "RATING SET 1"'
    return raw_text(version, **sections)


@pytest.mark.parametrize("version", [29, 30, 31, 32, 34, 35, 36])
def test_every_version_gives_the_same_case(tmp_path, version):
    assert read_raw(tmp_path, full_sample(version)) == read_raw(tmp_path, full_sample(33))


def _in_data(pattern, replacement):
    """A change to the lines after the titles."""

    def change(text):
        *head, data = text.split("\n", 3)
        return "\n".join([*head, re.sub(pattern, replacement, data)])

    return change


SAME_MEANING = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled line ends": lambda text: text.replace("\n", "\n\n"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows-1252": lambda text: text.replace("first title", "Zürich").encode("cp1252"),
    "blank lines first": lambda text: "\n \n" + text,
    "comment lines": lambda text: "@! it's, a / note\n" + text.replace("end\n", "end\n@! 0\n/ 'more\n"),
    "odd title": lambda text: text.replace("first title", "0 / it's \"Q"),
    "no Q": lambda text: text.removesuffix("Q\n"),
    "early q": lambda text: re.sub(r"(0 / end\n)+Q\n", "q\nanything", text),
    "version in the comment": lambda text: text.replace(", 33, 0, 1, 60.0 /", " / PSS(R)E-33.5"),
    "blanks": _in_data(",", " "),
    "tabs": _in_data(",", "\t"),
    "padded commas": _in_data(",", " \t, "),
    "trailing commas": _in_data(r"(?m)(?<=[\d'])$", ",,,"),
    "blank lines": _in_data("\n", "\n\n  \n"),
    "trailing comments": _in_data(r"(?m)(?<=[\d'])$", " /* it's, 1 */"),
    "double quotes": _in_data("'", '"'),
    "bare ids": _in_data(r"'(\w+)'", r"\1"),
    "padded ids": _in_data(r"'(\w)'", r"' \1 '"),
    "fortran exponents": _in_data(r"(\d\.\d+)", r"\1D+00"),
    "bare points": _in_data(r"\b0(\.\d)", r"\1"),
    "bus numbers with a point": _in_data(r"(?m)^(\d)(,'BUS)", r"\1.0\2"),
}


@pytest.mark.parametrize("form", SAME_MEANING)
def test_a_file_saved_another_way_gives_the_same_case(tmp_path, form):
    text = full_sample(33)
    assert SAME_MEANING[form](text) != text
    assert read_raw(tmp_path, SAME_MEANING[form](text)) == read_raw(tmp_path, text)


def test_suffix_in_capitals_and_a_path_with_accents(tmp_path):
    path = tmp_path / "Réseau d'été.RAW"
    path.write_text(raw_text(**G))
    assert qss.read(path).name == "Réseau d'été"


def test_version_34_without_system_data(tmp_path):
    expected = read_raw(tmp_path, full_sample(33))
    assert read_raw(tmp_path, re.sub(r"GENERAL.*\n.*\n0 / end\n", "", full_sample(34))) == expected


@pytest.mark.parametrize("version", range(29, 37))
def test_a_header_without_a_version_is_worked_out_from_the_records(tmp_path, version):
    alike = 33 if version == 32 else version  # their records are the same
    with pytest.warns(qss.DataWarning, match=f"line 1: no version is given; read as {alike}"):
        case = read_raw(tmp_path, full_sample(version).replace(f", {version}, 0, 1, 60.0", ""))
    assert case == read_raw(tmp_path, full_sample(33))


def test_records_that_fit_two_versions_with_two_meanings_are_refused(tmp_path):
    """The last two fields are a shunt up to version 30, and then the area and zone."""
    with pytest.raises(qss.CaseError, match=r"line 1: REV is missing.*fit 33 and 30"):
        read_raw(tmp_path, "0,100\n\n\n1,'A',100,3,5,7\n0\nQ")


def test_a_fault_in_a_file_without_a_version_is_that_of_the_version_that_fits_furthest(tmp_path):
    text = full_sample(35).replace(", 35, 0, 1, 60.0", "").replace("20.0,1,3,10.0", "x,1,3,10.0")
    with pytest.raises(qss.CaseError, match=r"BINIT is 'x'.*35 fits furthest"):
        read_raw(tmp_path, text)


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("'A,B/1'", "A,B/1"),
        ("'KING'S RD'", "KING'S RD"),
        ("'KINGS' RD  '", "KINGS' RD"),
        ("'O''HARE'", "O'HARE"),
        ('"KING\'S, RD"', "KING'S, RD"),
        ("'=1+1 <b>ü'", "=1+1 <b>ü"),
    ],
)
def test_awkward_names_are_kept_and_shift_no_field(tmp_path, written, name):
    case = read_raw(tmp_path, **G | {"bus": f"1,'ONE',100,3\n2,{written},138,1,1,1,1,0.97,-4 / it's"})
    assert list(case.bus.loc["2", ["name", "kv", "v_pu", "angle_deg"]]) == [name, 138, 0.97, -4]


def test_empty_fields_take_their_defaults(tmp_path):
    case = read_raw(tmp_path, **G, load="2,,,,,,7.5")
    assert case.to_dict()["load"] == [{"id": "2-1", "bus": "2", "q_mvar": 7.5}]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 28,", "line 1: the version is 28, expected 29 to 36"),
        (", 33,", ", 30,", "line 4: bus: ZONE is '1.01', expected a whole number.*wrong version"),
        (", 33,", ", 35,", "line 15: generator: STAT is '80.0'.*wrong version"),
        ("100.0, 33", "-1, 33", "line 1: header: SBASE is '-1', expected a number above 0"),
        ("90.0,30.0", "90,5,30.0", "line 10: load: OWNER is '-3.0', expected a whole number.*decimal comma"),
        ("1,1.0,19.0", "1,1.0,19,5", "line 13: fixed shunt: 6 fields, expected at most 5.*decimal comma"),
        ("90.0,30.0", "NaN,30.0", "line 10: load: PL is 'NaN', expected a number"),
        ("90.0,30.0", "1e999,30.0", "line 10: load: PL is '1e999'"),
        ("90.0,30.0", "9_0,30.0", "line 10: load: PL is '9_0'"),
        ("90.0,30.0", "−90.0,30.0", "line 10: .*minus sign is typographic"),
        ("'BUS 2',", "'BUS 2,", "line 5: the quotes do not pair up"),
        ("'BUS 2'", "‘BUS 2’", "line 5: .*quotes are typographic"),
        ("2,'BUS 2',230.0", "2;'BUS 2';230.0", "line 5: .*not semicolons"),
        ("'BUS 2',230.0,2", "'BUS 2',230.0,7", "line 5: bus: IDE is '7', expected 1, 2, 3 or 4"),
        ("2,'BUS 2'", "1,'BUS 1'\n2,'BUS 2'", "line 5: bus '1': the id is used twice"),
        ("\n3,'1',1,1,1,90", "\n9,'1',1,1,1,90", "line 10: bus 9, named as I, is missing from the file"),
        ("first title\n\n", "", "bus 1, named as I, is missing from the file; two title lines"),
        ("1,5,'1',0.002,0.02,", "1,5,'1',0.002/", "line 20: branch: X is missing, expected a number"),
        ("1,5,'1',0.002", "5,5,'1',0.002", "line 20: line '5-5-1': from_bus and to_bus are the same"),
        ("\n0.99,0.0\n", "\n", "line 26: transformer winding: RATE1 is .*expected a number"),
        ("19.0\n0 / end\n", "19.0\n", "line 14: fixed shunt: STATUS is '0.0', expected 0 or 1.*section end"),
        ("1,0.9,1.2,1.1", "1,0.9,1.2,0.8", "impedance correction: T is 0.8, expected rising values"),
        ("100.0,270.0,0.0", "100.0,0.0,0.0", "line 35: DC line '7': the scheduled DC voltage is 0"),
        ("5,2,1,40.0", "5,1,1,40.0", "line 39: VSC line 'V': expected one converter of TYPE 1"),
        ("3,3,2,1,4,", "3,3,2,1,2,", "line 45: VCONV is 2, expected a converter's bus"),
        ("2,3,'1',1,4.0", "2,6,'1',1,4.0", "line 53: DC bus 6, named as JDC, is missing"),
        ("Q\n", "1,2\nQ\n", "data follows the last section, expected Q"),
    ],
)
def test_a_malformed_file_gives_its_name_the_line_and_what_was_expected(tmp_path, old, new, message):
    text = full_sample(33)
    assert old in text
    with pytest.raises(qss.CaseError, match=message) as caught:
        read_raw(tmp_path, text.replace(old, new, 1))
    assert re.match(r".*grid\.raw: line \d+: ", str(caught.value))


@pytest.mark.parametrize("version", [30, 33, 35])
def test_a_file_cut_off_anywhere_is_refused_or_loses_nothing(tmp_path, version):
    text = full_sample(version)
    whole = read_raw(tmp_path, text)
    last_needed_end = text.index("\n0 / end", text.rindex("3,10.0")) if version > 30 else text.rindex("\n0 /")
    for size in range(1, len(text), 5):
        if size <= last_needed_end + 1:
            with pytest.raises(qss.CaseError, match=r"grid\.raw: line \d+: .*expected"):
                read_raw(tmp_path, text[:size])
        else:
            assert read_raw(tmp_path, text[:size]) == whole


def test_an_empty_file_is_refused(tmp_path):
    with pytest.raises(qss.CaseError, match=r"grid\.raw: the file holds no data"):
        read_raw(tmp_path, "\n@! nothing\n")


_ODD_FIELDS = (
    *("0", "1", "2", "3", "4", "5", "-1", "-3", "0.0", "1e-320", "1e15", "-1e15", "1e308", "nan"),
    *("999999999999", "'", "''", "Q", "/", "", "'a b'", "²", "٣"),
)


def mutated(text, rng):
    lines = text.split("\n")
    for _ in range(rng.randint(1, 3)):
        at, kind = rng.randrange(len(lines)), rng.random()
        fields = lines[at].split(",")
        if kind < 0.8:
            fields[rng.randrange(len(fields))] = rng.choice(_ODD_FIELDS)
        elif kind < 0.87:
            fields = fields[: rng.randrange(len(fields))]
        elif kind < 0.93:
            del fields[rng.randrange(len(fields))]
        else:
            lines.insert(at, rng.choice(lines))
        lines[at] = ",".join(fields)
    return "\n".join(lines)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("version", [29, 30, 33, 35, 36])
def test_mutated_files_give_a_case_or_a_case_error(tmp_path, version):
    rng, text, refused = random.Random(version), full_sample(version), 0
    for _ in range(300):
        try:
            read_raw(tmp_path, mutated(text, rng))
        except qss.CaseError as error:
            assert "grid.raw" in str(error)
            refused += 1
    assert 30 < refused < 270


@pytest.mark.parametrize("piece", ["'", "' ", "'a", ", ", " ", '"x', "1 ", "0", ".0"])
def test_a_very_long_line_is_not_a_hang(tmp_path, piece):
    with pytest.raises(qss.CaseError, match="line 4"):
        read_raw(tmp_path, bus="1." + piece * 200_000 + "x'")


def test_memory_grows_in_proportion_to_the_file(tmp_path):
    peaks = []
    for size in (200, 2000):
        text = raw_text(
            bus="\n".join(f"{n},'B',100" for n in range(1, size + 1)),
            branch="\n".join(f"{n},{n + 1},'1',0,0.1" for n in range(1, size)),
        )
        tracemalloc.start()
        read_raw(tmp_path, text)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]
