"""Public files and examples, solved, written and read again. benchmarks/written_files.py tries all of them."""

import json
import pickle

import pandas as pd
import pytest
from random_grids import random_grid
from round_trip import FORMS, powsybl_voltages, voltage_gap, written
from support import matpower_file, public_file

import qss
from qss.formats.examples import example_names
from qss.model.schema import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def without_source(case):
    return pickle.loads(pickle.dumps(case))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["sample_v35.raw", "ieee14_lcc_vsc_v35.raw", "bus7_three_winding_v33.raw"])
def test_a_solved_file_gives_the_same_voltages(name, form, tmp_path):
    point = qss.solve(qss.read(public_file(f"raw/{name}")), adjust=True)
    for case in (point.to_case(), without_source(point.to_case())):
        path, said = written(case, tmp_path, form)
        assert voltage_gap(point, qss.read(path), start="flat") < 1e-6
        assert "from the case alone" not in said


@pytest.mark.parametrize("keep", [lambda case: case, without_source], ids=["with its source", "alone"])
@pytest.mark.parametrize("form", ["raw35", "rawx"])
def test_every_field_of_the_sample_comes_back(form, keep, tmp_path):
    case = qss.read(public_file("raw/sample_v35.raw"))
    again = qss.read(written(keep(case), tmp_path, form)[0])
    for table in TABLES:
        ours, theirs = (getattr(one, table).sort_index() for one in (case, again))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, obj=table)


def test_what_qss_does_not_use_survives(tmp_path):
    """The judge is the RAWX form of the same case, which PSS/E wrote. Its bus names have been edited since."""
    path, said = written(qss.read(public_file("raw/sample_v35.raw")), tmp_path, "rawx")
    ours, theirs = (json.loads(file.read_text())["network"] for file in (path, public_file("raw/sample_v35.rawx")))
    assert said == ""
    for table, fields in {
        "bus": "ibus owner evhi",
        "load": "ibus loadid owner dgenp dgenm",
        "generator": "machid zx xt gtap o3 f3 rmpct",
        "acline": "ckt name rate3 rate12 met len o2 f2",
        "sysswd": "ckt rate3 stype",
        "transformer": "kbus ckt cw cz cm mag1 vecgrp r1_2 sbase1_2 windv1 nomv1 wdg1rate7 cr1 cod1",
        "twotermdc": "name ebasr trr idi cccitmx",
        "msline": "ibus jbus mslid dum1",
        "zone": "izone zoname",
        "owner": "iowner owname",
        "iatrans": "arfrom arto trid ptran",
        "facts": "name vtmn linx",
        "rating": "irate name desc",
    }.items():
        frames = [
            pd.DataFrame(one[table]["data"], columns=one[table]["fields"])[fields.split()] for one in (ours, theirs)
        ]
        pd.testing.assert_frame_equal(*frames, check_dtype=False, rtol=1e-4, obj=table)
    assert ours["caseid"]["data"] == theirs["caseid"]["data"]
    assert ours["newton"] == theirs["newton"]


def test_substations_survive_a_trip_through_rawx(tmp_path):
    source = public_file("raw/ieee14_vsc_substations_v35.raw")
    path, _ = written(qss.read(written(qss.read(source), tmp_path, "rawx")[0]), tmp_path)

    def substation_lines(file):
        lines = file.read_text().partition("BEGIN SUBSTATION DATA")[2].splitlines()
        cells = ([cell.strip(" '") for cell in line.partition("/")[0].split(",")] for line in lines if "@!" not in line)
        return [[float(cell) if cell.replace(".", "").isdigit() else cell for cell in line] for line in cells]

    assert substation_lines(path) == substation_lines(source)
    assert "no substations" in written(qss.read(source), tmp_path, "raw33")[1]


@pytest.mark.parametrize("name", example_names())
def test_an_example_gives_the_same_voltages(name, tmp_path):
    case = qss.example(name)
    assert voltage_gap(qss.solve(case), qss.read(written(case, tmp_path)[0])) < 1e-6


@pytest.mark.parametrize("seed", [4, 7, 37, 49, 52, 98, 114])
def test_a_random_hybrid_grid_gives_the_same_voltages(seed, tmp_path):
    case = qss.Case.from_dict(random_grid(seed).data)
    assert voltage_gap(qss.solve(case), qss.read(written(case, tmp_path, "raw33")[0])) < 1e-6


def test_a_dc_grid_is_taken_apart_at_its_solved_point(tmp_path):
    case = qss.read(public_file("matacdc/stagg5_ac.m"), dc=public_file("matacdc/stagg5_droop_dc.m"))
    path, said = written(case, tmp_path)
    assert voltage_gap(qss.solve(case), qss.read(path)) < 1e-6
    assert "no longer act on each other" in said and "no station" in said


@pytest.mark.parametrize("form", FORMS)
def test_pypowsybl_solves_to_the_same_voltages(form, tmp_path):
    pytest.importorskip("pypowsybl")
    for source in (public_file("raw/bus7_three_winding_v33.raw"), matpower_file("case300")):
        point = qss.solve(qss.read(source))
        theirs = powsybl_voltages(
            written(point.to_case(), tmp_path, form)[0], set(point.case.generator.query("slack").bus)
        )
        ours = point.bus.v_pu[~point.bus.index.str.endswith("star")]
        assert (ours - theirs[ours.index]).abs().max() < 1e-6


def test_scaled_areas_give_the_same_voltages(tmp_path):
    case = qss.read(public_file("raw/sample_v33.raw")).with_values({"area.load_scale": 0.98})
    assert voltage_gap(qss.solve(case), qss.read(written(case, tmp_path, "raw33")[0])) < 1e-6
