"""Reading MatACDC and PowerModelsACDC files."""

import math

import pytest
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

# Two AC islands, 1-2 and 3, and a DC line between buses 2 and 3.
AC = """baseMVA = 100;
bus = [1 3 0 0 0 0 1 1 0 200 1 1.1 0.9; 2 1 0 0 0 0 1 1.02 0 200 1 1.1 0.9; 3 3 0 0 0 0 1 1 0 200 1 1.1 0.9];
gen = [1 0 0 999 -999 1 100 1 999 0; 3 0 0 999 -999 1 100 1 999 0];
branch = [1 2 0 0.1 0 0 0 0 0 0 1];
"""
MATACDC = """baseMVAac = 100; baseMVAdc = 100; pol = 2;
busdc = [
  10 2 1 55 1    400 1.1 0.9 0;
  20 3 1 0  1.05 400 1.1 0.9 0;
];
convdc = [
  10 3 2 -60 -40 1.01 0.001 0.1 0.08 0.002 0.16 200 1.1 0.9 1.2 1 1 2 3 4 0.005 -58 1.01 0.02;
  20 2 1 0   5   1    0     0   0    0     0    200 1.1 0.9 0   1 0 0 0 0 0     0   0    0;
];
branchdc = [10 20 0.05 0 0 100 100 100 1];
"""
POWERMODELS = """%column_names% busdc_i Pdc basekVdc
busdc = [10 55 400; 20 0 400];
%column_names% busac_i busdc_i type_dc type_ac P_g Q_g Vtar transformer rtf xtf tm filter bf reactor rc xc \
basekVac Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset Pacset Qacmax Qacmin
convdc = [
  2 10 3 2 -60 -40 1.01 1 0.001 0.1 1.02 0 0.08 1 0.002 0.16 200 1.2 1 1 2 3 4 0.5 -58 1.01 30 50 -45;
  3 20 2 1 0   5   1    0 0.001 0.1 1.02 1 0.08 0 0.002 0.16 200 1.2 1 1 2 3 4 0   0   1.04 0  50 -45;
];
branchdc = [10 20 0.05 0 0 100 100 100 1];
"""


@pytest.fixture
def read(tmp_path):
    def read(dc, old="", new="", ac=AC):
        assert old in dc
        (tmp_path / "ac.m").write_text(ac)
        (tmp_path / "dc.m").write_text(dc.replace(old, new))
        return qss.read(tmp_path / "ac.m", dc=tmp_path / "dc.m")

    return read


def test_matacdc_columns_land_in_their_fields(read):
    data = read(MATACDC).to_dict()
    assert data["dc_bus"] == [{"id": "10", "kv": 400, "poles": 2}, {"id": "20", "kv": 400, "poles": 2}]
    assert data["dc_line"] == [{"id": "1", "from_bus": "10", "to_bus": "20", "r_ohm": 80}]
    assert "dc_load" not in data
    assert data["vsc"][0] == pytest.approx(
        {"id": "1", "bus": "2", "dc_bus": "10", "ac_control": "voltage", "v_pu": 1.01, "q_mvar": -40}
        | {"dc_control": "droop", "p_side": "dc", "p_mw": -58, "vd_kv": 404}
        | {"droop_mw_per_kv": 0.5, "dead_band_kv": 8, "converter_kv": 200, "i_max_ka": 0.6 / math.sqrt(3)}
        | {"transformer_r_pu": 0.001, "transformer_x_pu": 0.1, "filter_b_pu": 0.08}
        | {"reactor_r_pu": 0.002, "reactor_x_pu": 0.16}
        | {"loss_mw": 1, "loss_kv": 2, "loss_inverter_ohm": 3, "loss_rectifier_ohm": 4}
    )
    slack = {"id": "2", "bus": "3", "dc_bus": "20", "dc_control": "voltage", "vd_kv": 420}
    assert data["vsc"][1] == slack | {"q_mvar": 5, "converter_kv": 200}


def test_the_dc_file_may_have_its_own_bases(read):
    case = read(MATACDC, "baseMVAac = 100; baseMVAdc = 100", "baseMVAac = 200; baseMVAdc = 400")
    assert case.dc_line.r_ohm["1"] == pytest.approx(20)
    station = case.vsc.loc["1", ["transformer_x_pu", "filter_b_pu", "i_max_ka"]]
    assert station.tolist() == pytest.approx([0.05, 0.16, 1.2 / math.sqrt(3)])


def test_powermodels_columns_are_found_by_name(read):
    with pytest.warns(qss.DataWarning) as caught:
        case = read(POWERMODELS)
    assert [str(warning.message) for warning in caught] == list(case.notes)
    assert "convdc row 1: the droop follows PowerModelsACDC" in case.notes[0]
    assert "holds the Vm of its AC bus" in case.notes[1]
    assert case.dc_load.p_mw.to_dict() == {"10": 55}
    assert case.dc_bus.poles.tolist() == [2, 2]
    expected = {
        "bus": ["2", "3"],
        "v_pu": [1.02, 1],
        "vd_kv": [404, 416],
        "transformer_ratio": [1.02, 1],
        "transformer_x_pu": [0.1, 0],
        "filter_b_pu": [0, 0.08],
        "reactor_x_pu": [0.16, 0],
        "loss_inverter_ohm": [4, 4],
        "q_min_mvar": [-50, -50],
        "q_max_mvar": [45, 45],
    }
    assert case.vsc[list(expected)].to_dict("list") == expected


@pytest.mark.parametrize(("kind", "expected"), [(3, ["dc", -58, -0.5]), (4, ["converter", -30, 0.5])])
def test_powermodels_droops(read, kind, expected):
    converter = read(POWERMODELS, "2 10 3", f"2 10 {kind}").vsc.loc["1"]
    assert converter[["p_side", "p_mw", "droop_mw_per_kv"]].tolist() == expected


@pytest.mark.parametrize("dc", [MATACDC, POWERMODELS])
def test_one_file_is_the_same_as_a_pair(read, tmp_path, dc):
    pair = read(dc)
    (tmp_path / "ac.m").write_text(AC + dc)
    assert qss.read(tmp_path / "ac.m") == pair


def test_a_dcline_and_a_dc_grid_go_together(read):
    case = read(MATACDC, ac=AC + "dcline = [1 3 1 10 10 0 0 1 1 0 0 0 0 0 0 0 0];")
    assert case.vsc.index.tolist() == ["dcline1_from", "dcline1_to", "1", "2"]


def test_a_converter_yields_voltage_control_to_a_generator(read):
    case = read(MATACDC, "20 2 1", "20 2 2")
    assert case.vsc.loc["2", ["ac_control", "q_mvar"]].tolist() == ["q", 0]
    assert "line 8 of dc.m: convdc row 2: a generator already holds" in case.notes[0]


@pytest.mark.parametrize(
    ("name", "note"),
    [("case5_lcc", "convdc row 1: islcc"), ("case5_b2bdc", "branchdc row 1: left out")],
)
def test_what_is_assumed_is_noted(name, note):
    assert any(note in text for text in qss.read(public_file(f"matacdc/{name}.m")).notes)


def test_files_in_the_wrong_role(read):
    with pytest.raises(qss.CaseError, match=r'only the DC part.*dc="stagg5_ptp_dc.m".*--dc'):
        qss.read(public_file("matacdc/stagg5_ptp_dc.m"))
    with pytest.raises(qss.CaseError, match=r"ac\.m: this is only the DC part"):
        read(AC, ac=MATACDC)
    with pytest.raises(qss.CaseError, match=r"dc\.m: busdc is missing"):
        read(AC)
    with pytest.raises(qss.CaseError, match="a DC grid of its own"):
        read(MATACDC, ac=AC + MATACDC)


@pytest.mark.parametrize(
    ("dc", "old", "new", "message"),
    [
        (
            MATACDC,
            "20 3 1 0",
            "20 9 1 0",
            "dc.m: line 4: busdc row 2: busac_i is 9, expected a bus of the AC",
        ),
        (MATACDC, "20 2 1", "30 2 1", "dc.m: line 8: convdc row 2: busdc_i is 30, but there is no such"),
        (MATACDC, "20 2 1", "20 4 1", "line 8: convdc row 2: type_dc is 4, expected one of 1, 2, 3"),
        (MATACDC, "20 2 1", "20 3 1", "line 8: convdc row 2: droop is 0"),
        (MATACDC, "[10 20", "[10 30", "line 10: branchdc row 1: tbusdc is 30"),
        (MATACDC, " 400 ", " 0 ", "line 3: busdc row 1: basekVdc is 0, expected above 0"),
        (MATACDC, "1.2 1 1 2", "1.2 1 -1 2", "line 7 of dc.m: vsc '1': loss_mw is -1"),
        (MATACDC, "pol = 2;", "", "dc.m: pol is missing"),
        (MATACDC, "pol = 2;", "pol = 3;", "poles is 3"),
        (POWERMODELS, " Pdc ", " ", "line 2: busdc has 3 columns; the %column_names% above it"),
        (POWERMODELS, "LossB", "Other", "line 4: convdc has no column LossB"),
        (POWERMODELS, "Pacset", "acq_droop", "line 5: convdc row 1: acq_droop is not supported"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_name_their_file_and_line(read, dc, old, new, message):
    with pytest.raises(qss.CaseError, match=message):
        read(dc, old, new)
