"""Plain lists of outages, as people and spreadsheets write them."""

import pytest
from outage_files import read_list

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

CSV = "name,element\nBoth,line.1-2-1\nBoth,line.1-2-2\nSüd,bus.5\n"
SAVED = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "windows-1252": CSV.encode("cp1252"),
    "unicode text": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": CSV.replace(",", ";"),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "quoted": '"' + CSV.replace(",", '","').replace("\n", '"\n"')[:-1],
    "blanks": CSV.replace(",", " , "),
    "empty rows and columns": ",,\n," + CSV.replace("\n", ",,\n,,\n,"),
    "title": "Outages of 2030,\n\n" + CSV,
    "comments": "# from the planners\n" + CSV + "# line.3-4-1\n",
    "capitals": CSV.replace("name,element", "Outage Name,ELEMENT").replace("line.", "Line."),
    "other order": "element,remark,name\nline.1-2-1,old,Both\nbus.5,,Süd\nline.1-2-2,,Both\n",
    "joined": "name,element\nBoth,line.1-2-1 + line.1-2-2\nSüd,bus.5\n",
    "lines in a cell": 'name,element\nBoth,"line.1-2-1\nline.1-2-2"\nSüd,bus.5\n',
    "columns": "name,element 1,element 2\nBoth,line.1-2-1,line.1-2-2\nSüd,bus.5\n",
}


def listed(folder, case, text, **options):
    return {outage.name: outage.elements for outage in read_list(folder, case, text, "list.csv", **options)}


@pytest.mark.parametrize("form", SAVED)
def test_a_list_as_users_save_it(tmp_path, case, form):
    assert listed(tmp_path, case, SAVED[form]) == {"Both": ("line.1-2-1", "line.1-2-2"), "Süd": ("bus.5",)}


@pytest.mark.parametrize("slip", ["SÜD", "Süd.", "Su\u0308d", "Ｓüd"])
def test_a_slip_in_a_name_does_not_split_its_outage(tmp_path, case, slip):
    with pytest.warns(qss.DataWarning, match="line 5 .*the rows are one outage"):
        assert listed(tmp_path, case, f"{CSV}{slip},bus.6\n")["Süd"] == ("bus.5", "bus.6")


def test_a_list_without_names_is_named_by_its_paths(tmp_path, case):
    expected = {"bus.5": ("bus.5",), "line.1-2-1 + line.1-2-2": ("line.1-2-1", "line.1-2-2")}
    assert listed(tmp_path, case, "bus.5\nline.1-2-1,line.1-2-2\n") == expected


def test_a_winding_or_a_section_takes_its_group_along(tmp_path, case):
    assert list(listed(tmp_path, case, "transformer.3-5-6-1-w2\nline.7-4-1").values()) == [
        ("transformer.3-5-6-1-w1", "transformer.3-5-6-1-w2", "transformer.3-5-6-1-w3"),
        ("line.1-7-1", "line.7-4-1"),
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Both,line.2-3-2", "no line '2-3-2'; did you mean"),
        ("Both,lnie.2-3-1", "not the path of an element"),
        ("Both,station.link", "join the paths of its poles"),
        ("Both,", "names no element"),
        ("Both,line.2-3-1,line.3-4-1", "in no `element` column"),
        ("Both,line.2-3-1,lnie.3-4-1", "in no `element` column"),
        (",line.2-3-1", "the row has no name"),
    ],
)
def test_a_faulty_row_stops_its_whole_outage(tmp_path, case, row, cause):
    text = CSV.replace("Both,line.1-2-2", row)
    with pytest.raises(qss.CaseError, match=f"list.csv: line 3: outage 'Both': .*{cause}"):
        listed(tmp_path, case, text)
    assert listed(tmp_path, case, text, strict=False) == {"Süd": ("bus.5",)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,ckt\n1,2,1\n", "neither a column `element` nor a path"),
        ("name,element\n", "gives no outage"),
        ("lnie.1-2-1\nbus.5\n", "line 1: .*not the path"),
        ("name,element\n#1,lnie.1-2-1\n#2,bus.5\n", "line 2: .*not the path"),
        ('name,element,remark\nA,bus.5,"open\nB,bus.6,\nC,bus.4,\n', "line 2: a quote is not closed"),
        ('name,element,remark\nA,bus.5,"open\nB,bus.6,', "line 2: a quote is not closed"),
        ('element,remark\nbus.5,"open\nbus.6,\nbus.4,\n', "line 2: a quote is not closed"),
    ],
)
def test_a_list_that_cannot_be_read(tmp_path, case, text, cause):
    with pytest.raises(qss.CaseError, match=f"list.csv: .*{cause}"):
        listed(tmp_path, case, text)
