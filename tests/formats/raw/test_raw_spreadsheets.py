"""A RAW file that went through a spreadsheet gives the clean file's case, or a message that names the cause."""

import csv
import io
import re

import pytest
from support import public_file
from test_raw import G, full_sample, read_raw

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

_QUOTED = re.compile(r"""'([^'\n]*)'|"([^"\n]*)\"""")


def _names(form):
    return lambda text: _QUOTED.sub(lambda name: form.format(name[1] or name[2] or ""), text)


def _general(cell):
    """As a cell of the format General shows a number."""
    try:
        return f"{float(cell):.15G}"
    except ValueError:
        return cell


def _saved(delimiter=",", decimal=".", quotes='"'):
    """Opened with commas between the cells and `quotes` around text, and saved with every row as long."""

    def save(text):
        rows = [next(csv.reader([line], quotechar=quotes), []) for line in text.split("\n")]
        width, out = max(map(len, rows)), io.StringIO()
        for row in rows:
            cells = [re.sub(r"^(-?\d+)\.(?=[-+\dE]+$)", rf"\1{decimal}", _general(cell)) for cell in row]
            csv.writer(out, delimiter=delimiter, lineterminator="\n").writerow(cells + [""] * (width - len(row)))
        return out.getvalue()

    return save


def _one_column(text):
    return "\n".join('"' + line.replace('"', '""') + '"' if "," in line else line for line in text.split("\n"))


SAME_CASE = {
    "padded": lambda text: text.replace("\n", ",,,,\n"),
    "saved as CSV": _saved(),
    "saved without its quotes": _saved(quotes="'"),
    "saved with tabs": _saved("\t"),
    "saved with tabs, without its quotes": _saved("\t", quotes="'"),
    "quotes lost": _names("{}"),
    "first quote lost": _names("{}'"),
    "single quotes doubled": _names("''{}''"),
    "double quotes tripled": _names('"""{}"""'),
    "quotes in quotes": _names("\"'{}'\""),
    "one column": _one_column,
}
REFUSED = {
    "semicolons": (_saved(";"), "semicolons"),
    "semicolons and decimal commas": (_saved(";", ","), "semicolons"),
    "decimal commas in quotes": (_saved(",", ","), "decimal comma"),
    "decimal commas and tabs": (_saved("\t", ","), "decimal comma"),
    "bare decimal commas": (lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text), "decimal comma"),
}
SOURCES = [29, 33, 36, "sample_v33", "sample_v35", "ieee14_vsc_substations_v35"]


def _text_of(source):
    return full_sample(source) if isinstance(source, int) else public_file(f"raw/{source}.raw").read_text()


@pytest.mark.parametrize("source", SOURCES)
def test_what_can_be_undone_gives_the_clean_case(tmp_path, source):
    text = _text_of(source)
    clean = read_raw(tmp_path, text)
    for form, change in SAME_CASE.items():
        if (source, form) == ("sample_v33", "first quote lost"):  # one name has a blank after it, and no comma
            with pytest.raises(qss.CaseError, match=r"line 235: .*lost quotes"):
                read_raw(tmp_path, change(text))
        else:
            assert read_raw(tmp_path, change(text)) == clean, form


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("form", REFUSED)
def test_the_rest_is_refused_with_its_cause(tmp_path, source, form):
    change, cause = REFUSED[form]
    with pytest.raises(qss.CaseError, match=rf"grid\.raw: line \d+: .*{cause}"):
        read_raw(tmp_path, change(_text_of(source)))


@pytest.mark.parametrize("name", ["NORTH 2", "7 1", "A/B", "KING'S RD", "N / S 400"])
def test_a_name_without_quotes_shifts_no_field(tmp_path, name):
    with pytest.warns(qss.DataWarning, match="line 5 .*a name has lost its quotes"):
        case = read_raw(tmp_path, **G | {"bus": f"1,'ONE',100,3\n2,{name},138,1,1,1,1,0.97"})
    assert list(case.bus.loc["2", ["name", "kv", "v_pu"]]) == [name, 138, 0.97]


def test_a_blank_between_two_fields_is_not_taken_for_lost_quotes(tmp_path):
    case = read_raw(tmp_path, **G | {"bus": "1,'ONE',100,3\n2,TWO 138,1,1,1,1,0.97"})
    assert list(case.bus.loc["2", ["name", "kv", "v_pu"]]) == ["TWO", 138, 0.97]
