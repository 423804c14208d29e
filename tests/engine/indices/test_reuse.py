"""Studies of one point go on from each other's factors and impedances. That must change no answer."""

import pickle
import random
import warnings

import numpy as np
import pytest
from grids import G, build, buses, lcc, on
from modes import CASES

import qss
from qss.engine import INTERACTIONS, ColumnOf, results
from qss.engine.indices import plan
from qss.engine.jit.workspace import Workspace
from qss.engine.solver.slow_controls import settle

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def hpvifs(point, machines):
    found = [qss.hpvif(point, n, k, machines=machines) for n in point.case.lcc.index for k in point.case.vsc.index]
    return [[item.p, item.q, item.dv_dp, item.dv_dq] for item in found]


STUDIES = [
    hpvifs,
    lambda point, machines: qss.strength(point, machines=machines).select_dtypes(float),
    lambda point, machines: qss.strength(point, machines=machines, solved_overvoltage=False).select_dtypes(float),
    lambda point, machines: qss.reduced_jacobian(point, machines=machines),
    lambda point, machines: qss.reduced_jacobian(point, point.case.bus.index, machines=machines),
    lambda point, machines: qss.strength_map(point, machines=machines),
    lambda point, machines: qss.qv_modes(point, machines=machines).table["eigenvalue"],
    lambda point, machines: qss.group_strength(point).table,
    lambda point, machines: qss.overvoltage(point, qss.strength(point).index[0], machines=machines).table,
    lambda point, machines: results(point._solution, [ColumnOf("lcc", "max_p_mw")], machines == "subtransient")[0],
    lambda point, machines: point._columns("bus")["q_mvar"],
    *(lambda point, machines, how=how: qss.interaction(point, how, machines=machines) for how in INTERACTIONS),
]


def answer(study, point, machines):
    try:
        return np.array(study(point, machines), dtype=float)
    except qss.Error as error:
        return np.array(str(error))


def with_remote_regulator():
    case = qss.example("oliveira2023").to_dict()
    case["generator"] = [{"id": "far", "bus": "b1", "p_mw": 10, "regulated_bus": "b2", "v_pu": 1.0, "rated_mva": 300}]
    return qss.Case.from_dict(case).with_values({"vsc.vsc2.ac_control": "q"})


HYBRID = [case for case, _ in CASES.values() if len(case.lcc) + len(case.vsc)]


@pytest.mark.parametrize("case", [qss.example("oliveira2023"), with_remote_regulator(), *HYBRID[::6]])
def test_any_order_gives_what_each_study_gives_alone(case):
    points = [qss.solve(case), qss.solve(case, limits=False, adjust=True)]
    asked = [(study, at, kind) for study in STUDIES for at in (0, 1) for kind in ("regulating", "subtransient")]
    alone = {
        (study, at, kind): answer(study, pickle.loads(pickle.dumps(points[at])), kind) for study, at, kind in asked
    }
    assert sum(value.dtype == float and np.isfinite(value).any() for value in alone.values()) > len(asked) / 2
    for seed in range(4):
        random.Random(seed).shuffle(asked)
        for study, at, kind in sorted(asked, key=lambda item: item[1:]) if seed else asked:
            np.testing.assert_array_equal(answer(study, points[at], kind), alone[study, at, kind])


def test_a_point_is_frozen_and_factored_once_for_many_pairs(monkeypatch):
    point, stages, call = qss.solve(qss.example("xiao2021")), [], Workspace.call
    monkeypatch.setattr(Workspace, "call", lambda ws, stage, *more: stages.append(stage) or call(ws, stage, *more))
    for _ in range(3):
        assert len(hpvifs(point, "regulating")) == 2
    assert stages.count(settle) == 1 and len(stages) == 3 + 2


def test_a_kept_result_repeats_its_warning(monkeypatch):
    monkeypatch.setattr(plan, "_DOUBTFUL_ERROR", -1.0)
    point = qss.solve(qss.example("oliveira2023"))
    for _ in range(2):
        with pytest.warns(qss.DataWarning, match="singular or nearly so"):
            qss.hpvif(point, "lcc1", "vsc2")


def warnings_of(study, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study(*arguments)
    return [str(item.message) for item in caught]


def test_every_study_repeats_its_warnings():
    """The case assumes a reactance, has a dead bus, and stands at the nose of its P–V curve."""
    converters = {"lcc": [lcc("2", "c", id_ka=1e-4, gamma_deg=18)], "vsc": [on("2", "v", rated_mva=10)]}
    case = build(G, converters, bus=buses("dead"), load=[on("2", "l", p_mw=500.01)])
    case = case.with_values({"generator.slack.rated_mva": 1e4})
    point = qss.solve(case)
    studies = [
        *((study, point) for study in (qss.strength, qss.compare_interaction, qss.failure_sag, qss.converter_groups)),
        *((study, point) for study in (qss.strength_map, qss.group_strength, qss.equivalent)),
        *((qss.hpvif, point, "c", "v"), (qss.solve, case), (qss.screen, case), (qss.icfii, case, "c", "v")),
        (qss.sweep, case, {"load.l.p_mw": [1, 2]}, "lcc.c.scr"),
    ]
    first = [warnings_of(*study) for study in studies]
    assert all(first) and any("nearly singular" in text for text in first[0])
    assert [warnings_of(*study) for study in studies] == first
