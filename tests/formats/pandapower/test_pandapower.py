"""The pandapower importer before any solve: ids, closed forms, warnings, bad input and the JSON file."""

import copy
import json
import random
import subprocess
import sys
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from test_pandapower_dc import with_link
from test_pandapower_solved import (
    add_tap_table,
    add_trafo,
    quiet,
    ring,
    with_everything,
    with_trafo3w,
    with_trafos,
)

import qss

pytestmark = quiet


def tables_of(net):
    """The JSON document of a net, its tables unpacked for editing, without results and empty tables."""
    entries = {}
    for name, entry in json.loads(pp.to_json(net))["_object"].items():
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame":
            entry = {"_class": "DataFrame", "_object": json.loads(entry["_object"])}
            if not entry["_object"]["index"]:
                continue
        if name != "std_types":
            entries[name] = entry
    return entries


def read_entries(entries, folder):
    path = folder / "net.json"
    path.write_text(json.dumps({"_class": "pandapowerNet", "_object": entries}))
    return qss.read(path)


def test_ids_and_names():
    net = with_everything()
    net.bus.loc[40, "name"] = "Zürich =1+1"
    case = qss.from_pandapower(net)
    assert set(case.bus.index) == {*"012345", "40", "41", "line_3_to", "trafo3w_0_star", "xward_0"}
    assert list(case.transformer.index) == ["0", "trafo3w_0_hv", "trafo3w_0_mv", "trafo3w_0_lv"]
    assert set(case.line.index) == {*"01234", "impedance_0", "switch_0", "switch_1", "xward_0"}
    assert case.bus.name["40"] == "Zürich =1+1"
    assert case.load.loc["sgen_0", ["p_mw", "q_mvar"]].tolist() == [-3, 0.5]
    assert case.base_mva == 10 and all("SCR" in note for note in case.notes)


def test_the_net_is_left_alone():
    net = with_everything()
    net.shunt["vn_kv"] = np.nan
    before = pp.to_json(net)
    qss.from_pandapower(net)
    assert pp.to_json(net) == before


def test_short_circuit_data():
    net = ring()
    pp.create_ext_grid(net, 1, vm_pu=1.01, s_sc_max_mva=2000, rx_max=1.0)
    pp.create_gen(net, 2, 10, sn_mva=50, xdss_pu=0.2, vn_kv=121, rdss_ohm=2.42)
    case = qss.from_pandapower(net)
    assert case.source.loc["0", ["x_pu", "e_pu", "angle_deg"]].tolist() == [0, 1.02, 0]
    assert case.source.loc["1", ["sc_mva", "z_deg", "bus_v_pu"]].tolist() == [2000, 45, 1.01]
    machine = case.generator.loc["0", ["rated_mva", "x_subtransient_pu", "r_subtransient_pu"]]
    assert machine.tolist() == pytest.approx([50, 0.2 * 1.1**2, 0.01])


def test_slack_weights_count_only_on_request():
    net = ring()
    pp.create_gen(net, 2, 10, slack_weight=3)
    assert qss.from_pandapower(net).generator.slack_share.tolist() == [0]
    pp.set_user_pf_options(net, distributed_slack=True)
    assert qss.from_pandapower(net).generator.slack_share.to_dict() == {"0": 3, "ext_grid_0": 1}


def test_svc_range_runs_from_full_conduction_to_none():
    net = ring()
    pp.create_svc(net, 2, 121, -242, 1.0, 140)
    assert qss.from_pandapower(net).vsc.loc["svc_0", ["q_min_mvar", "q_max_mvar"]].tolist() == pytest.approx([-50, 50])


def test_a_shared_tap_table_gives_each_its_own_row():
    net = with_trafos(tap_side="hv", tap_pos=2)
    add_tap_table(net, "trafo")
    net.trafo.loc[1, ["tap_dependency_table", "id_characteristic_table", "tap_side", "tap_pos"]] = (
        True,
        4,
        "hv",
        -1,
    )
    with pytest.warns(qss.DataWarning, match="trafo '0', '1': one characteristic"):
        assert qss.from_pandapower(net).transformer.shift_deg.tolist() == pytest.approx([151.4, 149.3])


def test_columns_of_pandapower_2():
    net = with_trafos(tap_side="hv", tap_pos=3, tap_step_percent=2, tap_changer_type="Ratio")
    add_trafo(net, 4, tap_side="lv", tap_pos=3, tap_step_degree=2, tap_changer_type="Ideal")
    net.load.loc[0, ["const_z_p_percent", "const_z_q_percent"]] = 40.0
    old = copy.deepcopy(net)
    old.trafo["tap_phase_shifter"] = old.trafo.pop("tap_changer_type") == "Ideal"
    old.load = old.load.filter(regex="^(?!const)").assign(const_z_percent=net.load.const_z_p_percent)
    for name in ("vsc", "bus_dc", "line_dc", "ssc"):
        del old[name]
    assert qss.from_pandapower(old) == qss.from_pandapower(net)


def changed(net, table, **columns):
    for name, value in columns.items():
        net[table][name] = value
    return net


def having(create, *arguments, net=None, **options):
    net = net or ring()
    create(net, *arguments, **options)
    return net


@pytest.mark.parametrize(
    ("build", "warning"),
    [
        (lambda: having(pp.create_impedance, 1, 3, 0.1, 0.2, 10, xtf_pu=0.3), "impedance '0': .*direction"),
        (lambda: having(pp.create_tcsc, 0, 2, 1, -10, -20, 150), "tcsc '0': set_p_to_mw is not held"),
        (lambda: having(pp.create_svc, 2, 100, -300, 1, 140), "svc '0': modelled as a STATCOM"),
        (
            lambda: having(pp.create_vsc_bipolar, 3, 0, 1, 0.1, 5, 0.1, net=with_link()),
            "vsc_bipolar '0': .*left out",
        ),
        (lambda: having(pp.control.ConstControl, "load", "p_mw", [0]), "controller '0': not run"),
        (lambda: having(pp.set_user_pf_options, tdpf=True), "tdpf is set"),
        (lambda: having(pp.create_load, 2, 1, const_z_p_percent=50), "load '0', '2': given the mean"),
        (lambda: having(pp.create_gen, 2, 1, xdss_pu=0.2), "gen '0': xdss_pu is ignored"),
        (lambda: changed(having(pp.create_gen, 2, 1), "line", in_service=False), "gen '0': .*no slack"),
        (lambda: changed(ring(), "ext_grid", s_sc_max_mva=500.0), "ext_grid '0': rx_max is not set"),
        (lambda: changed(with_link(), "vsc", controllable=[True, False]), "vsc '1': .*not controllable"),
        (lambda: with_link(far=(("q_mvar", 0), ("vm_pu_diff_p", 1))), "vsc '1': .*voltage difference"),
        (lambda: changed(with_link(), "line_dc", in_service=False), "bus_dc '1': nothing holds"),
        (lambda: changed(with_link(), "line_dc", g_us_per_km=1.0), "line_dc '0': g_us_per_km is ignored"),
        (lambda: changed(with_link(), "bus_dc", vn_kv=[150.0, 320]), "bus_dc '1': vn_kv differs"),
        (
            lambda: changed(with_trafos(), "trafo", tap_dependent_impedance=[True, False]),
            "trafo '0': .*rated imp",
        ),
        (lambda: with_trafos(tap_side="hv", tap_pos=3, tap_step_percent=2), "trafo '0': tap_pos is ignored"),
        (lambda: changed(with_trafo3w(), "trafo3w", loss_side="star"), "trafo3w '0': loss_side"),
    ],
)
def test_what_is_not_modelled_is_named(build, warning):
    net = build()
    with pytest.warns(qss.DataWarning, match=warning):
        assert sum("s_sc_min_mva" not in note for note in qss.from_pandapower(net).notes) == 1


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("load", {"p_mw": np.nan}, "load 0: p_mw is empty, expected a number"),
        ("load", {"q_mvar": "1,5"}, "load 0: q_mvar is '1,5', expected a number"),
        ("load", {"bus": 99}, "load 0: bus is 99, expected the index of a bus"),
        ("load", {"in_service": "no"}, "load 0: in_service is 'no', expected true or false"),
        ("load", {"const_z_p_percent": 101.0}, "load 0: const_i and const_z add up"),
        ("line", {"length_km": np.inf}, "line 0: length_km is inf, expected a number"),
        ("bus", {"vn_kv": 0.0}, "bus 0: vn_kv is 0.0, expected a number above 0"),
        ("trafo", {"vkr_percent": 20.0}, "trafo 0: vkr_percent is above vk_percent"),
        ("switch", {"et": "x"}, "switch 1: et is 'x', expected one of 'b', 'l'"),
        (
            "trafo",
            {"tap_changer_type": "Ideal", "tap_step_degree": 1.0},
            "trafo 0: an ideal phase shifter has both",
        ),
        (
            "trafo",
            {"tap_changer_type": "Ideal", "tap_pos": 900},
            "trafo 0: its data give no finite shift_deg",
        ),
        ("trafo", {"tap_dependency_table": True}, "trafo 0: trafo_characteristic_table has no row"),
        ("switch", {"bus": 1}, "switch 0: its bus is not an end of its line"),
    ],
)
def test_bad_values_are_named(table, columns, message):
    with pytest.raises(qss.CaseError) as caught:
        qss.from_pandapower(changed(with_everything(), table, **columns))
    assert any(fault.startswith(message) for fault in caught.value.faults)


def test_all_faults_come_at_once():
    net = ring()
    net.load.loc[1, "p_mw"] = np.nan
    del net.line["x_ohm_per_km"]
    with pytest.raises(qss.CaseError) as caught:
        qss.from_pandapower(net)
    assert caught.value.faults == (
        "line: the column x_ohm_per_km is missing; add it",
        "load 1: p_mw is empty, expected a number",
    )


@pytest.mark.parametrize("thing", [None, "net.json", {}, pd.DataFrame()])
def test_only_a_net_is_taken(thing):
    with pytest.raises(qss.CaseError, match="takes a pandapower net"):
        qss.from_pandapower(thing)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_editors_save_it(encoding, tmp_path):
    net = ring()
    net.sn_mva = np.int64(10)
    pp.set_user_pf_options(net, calculate_voltage_angles=np.False_)
    path = tmp_path / "Netz für 2030.JSON"
    path.write_text(pp.to_json(net), encoding=encoding, newline="\r\n")
    assert qss.read(path) == qss.from_pandapower(net)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda text: text[: text.index('"orient"')],
            r"line 9, column \d+: not valid JSON: the text is cut off",
        ),
        (lambda text: "[1, 2]", "expected a pandapower net"),
        (lambda text: "[" * 100_000, "brackets are nested too deeply"),
        (lambda text: text.replace('"f_hz"', '"sn_mva"'), "'sn_mva' is given twice"),
        (lambda text: text.replace('"f_hz": 60', '"f_hz": -60'), "f_hz is -60"),
        (lambda text: text.replace(",30.0,10.0,", ",30,0,10,0,"), "table 'load': row 0: expected a list of"),
    ],
)
def test_bad_json_is_named(edit, message, tmp_path):
    path = tmp_path / "net.json"
    path.write_text(edit(pp.to_json(ring())))
    with pytest.raises(qss.CaseError, match=f"net.json: {message}"):
        qss.read(path)


def test_classes_named_in_a_file_are_not_loaded(tmp_path):
    (tmp_path / "named_module.py").write_text("class Thing: pass")
    entries = tables_of(ring())
    entries["extra"] = {"_module": "named_module", "_class": "Thing", "_object": "{}"}
    read_entries(entries, tmp_path)
    script = "import sys, qss; qss.read('net.json'); print({'named_module', 'pandapower'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "set()"


def places(node):
    """Every container in a JSON document, with each of its keys."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def test_mutated_files_give_a_case_or_a_case_error(tmp_path, rounds=200):
    hybrid = with_link()
    pp.create_svc(hybrid, 3, 100, -300, 1.01, 140)
    pp.create_ssc(hybrid, 3, 1, 20)
    pp.create_tcsc(hybrid, 0, 2, 1, -10, -20, 150)
    pp.create_dcline(hybrid, 1, 2, 20, 2, 0.3, 1.02, 1.01)
    pp.create_source_dc(hybrid, 1)
    pp.create_load(hybrid, 1, 3, const_z_p_percent=10)
    pp.set_user_pf_options(hybrid, distributed_slack=True, calculate_voltage_angles="auto", switch_rx_ratio=1)
    tabled = with_everything()
    add_tap_table(tabled, "trafo3w")
    samples = [json.dumps(tables_of(net)) for net in (hybrid, tabled)]
    odd = [
        None,
        True,
        False,
        0,
        1,
        -1,
        2.5,
        1e308,
        1e-320,
        10**400,
        np.nan,
        np.inf,
        "",
        "hv",
        "b",
        "\ud800",
        [],
        [[]],
        {},
    ]
    chance, outcomes = random.Random(1), set()
    for _ in range(rounds):
        entries = json.loads(chance.choice(samples))
        for _ in range(chance.randint(1, 3)):
            node, key = chance.choice(list(places(entries)))
            if chance.random() < 0.1:
                del node[key]
            else:
                node[key] = copy.deepcopy(chance.choice(odd))
        text = json.dumps(entries)
        if chance.random() < 0.1:
            at = chance.randrange(len(text))
            text = text[:at] + chance.choice(["", '"', ",", "]", "\\"]) + text[at + chance.choice([1, 40, 10**6]) :]
        (tmp_path / "net.json").write_text(text)
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            try:
                outcomes.add(type(qss.read(tmp_path / "net.json")))
            except qss.CaseError as error:
                assert all("net.json" in fault for fault in error.faults)
                outcomes.add(qss.CaseError)
    assert outcomes == {qss.Case, qss.CaseError}


def test_only_very_short_lines_leave_each_bus_to_its_own_generators():
    net = with_everything()
    net.line.loc[0, "length_km"] = 1e-3
    lines = qss.from_pandapower(net).line
    is_short = np.hypot(lines.r_pu.fillna(0), lines.x_pu) * 100 / net.sn_mva <= 5e-4
    assert is_short["0"] and not is_short.all()
    assert list(lines.shares_regulation) == list(~is_short)
