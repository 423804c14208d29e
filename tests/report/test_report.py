"""The report: what it says, and how it behaves in a browser."""

import csv
import hashlib
import html
import os
import re
import shutil

import pytest
from plant_grids import bipole, with_plants
from support import ROOT, matpower_file

import qss
from qss.formats.examples import example_path
from qss.report.page import outages, studies, write_report

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

ALL = [
    "verdict",
    "findings",
    "converters",
    "outages",
    "weakest",
    "diagram",
    "point",
    "interaction",
    "power",
    "psi",
    "hpvif",
    "assumptions",
]
AWKWARD = "<script>alert('$x$')</script>" + "_long" * 12


def report(case, folder, **options):
    write_report(case, folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def sections(page):
    """Each section's text, in order."""
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
    return {name: " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split()) for name, body in found}


def many_converters():
    """The 118-bus case with an LCC and eleven VSCs."""
    data = qss.read(matpower_file("case118")).to_dict()
    buses = ["30", "38", "63", "64", "68", "81", "5", "17", "37", "75", "94"]
    data["vsc"] = [{"id": f"v{bus}", "bus": bus, "rated_mva": 100, "p_mw": 20} for bus in buses]
    lcc = {"role": "inverter", "bridges": 2, "valve_kv": 215, "xc_ohm": 40, "rated_mw": 200, "rated_kv": 500}
    data["lcc"] = [{"id": AWKWARD, "bus": "30", "p_mw": 200, "gamma_deg": 18, **lcc}]
    return qss.Case.from_dict(data | {"name": AWKWARD})


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """A small grid in full, and one that is given the budgets of a very large one."""
    made = {"small": report(qss.example("oliveira2023"), tmp_path_factory.mktemp("small"))}
    made["plants"] = report(with_plants(awkward=AWKWARD), tmp_path_factory.mktemp("plants"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outages, "_MOST_WORK", 118 * 200)
        patch.setattr(outages, "_WORK_WITH_ALL_INDICES", 0)
        patch.setattr(studies, "_SURFACE_BUSES", 0)
        made["large"] = report(many_converters(), tmp_path_factory.mktemp("large"))
    return made


def test_the_sections_come_in_order(pages):
    assert list(sections(pages["small"])) == ALL


def test_the_verdict_gives_the_reference_figure_and_its_threshold(tmp_path):
    with open(ROOT / "tests" / "validation" / "independent.csv", encoding="utf-8") as file:
        rows = [list(row.values()) for row in csv.DictReader(file)]
    psi = next(float(row[3]) for row in rows if row[:3] == ["wu2021", "", "psi lcc1"])
    text = sections(report(qss.example("wu2021"), tmp_path))
    assert re.search(rf"PSI, at least 0.4 {psi:.3f} 0\.3\d\d line.tie", text["converters"])
    assert "lcc1 past a limit" in text["converters"] and "stable, with a high margin" in text["converters"]
    assert text["verdict"].startswith("Verdict: does not hold")
    assert "Outage lcc.lcc1 Frozen: bus.b1 (525 kV) is at 1.203 pu" in text["findings"]
    assert "Intact grid SCRIF at vsc.vsc2" in text["findings"]
    assert "On blocking, solved, 0.9 to 1.1 pu 1.203" in text["converters"]  # the same figure has the same limit
    assert "restores the voltage of its bus after each outage" in text["outages"]


def test_a_fixed_emf_keeps_the_operating_point_and_lets_the_surface_slope():
    point = qss.solve(qss.example("xiao2021"))
    case = studies._with_fixed_emfs(point)
    assert qss.solve(case).bus.to_numpy() == pytest.approx(point.bus.to_numpy(), abs=1e-5)
    low, high = qss.hpvif_surface(case, "lcc1", "vsc3", p_mw=600, q_mvar=[0, 400]).table["v_pu"]
    assert low < 1 < high


def test_what_is_wrong_is_flagged(pages):
    cards = sections(pages["small"])["converters"]
    assert "lcc1 past a limit" in cards and "with a low margin" in cards and "After an outage it is unstable" in cards
    assert re.search(r'On blocking, solved, 0\.9 to [^<]*</td><td class="n past"[^>]*>0\.7\d\d<', pages["small"])


def test_a_large_grid_says_what_was_left_out(pages):
    text = sections(pages["large"])
    assert "grows by one factor" in text["psi"] and "The full grid's PSI is" in text["psi"]
    assert "hpvif" not in text and "Use qss hpvif" in text["assumptions"]
    assert "within two branches" in text["outages"] and "Not checked. MIESCR and overvoltage" in text["verdict"]
    assert re.search(r"Not checked.* \d+ of the 252 single outages", text["verdict"])
    assert "The strongest factors" in text["interaction"]
    assert "X″ = 0.2 pu" in text["verdict"]
    assert "the whole grid weakens" in text["assumptions"] and "the whole grid weakens" not in text["verdict"]


def test_the_outages_near_the_converters_hold_each_ones_worst(monkeypatch):
    case = many_converters()
    monkeypatch.setattr(outages, "_MOST_WORK", 118 * 200)
    near, every = outages.screen_what_matters(qss.solve(case))[0], qss.screen(case)
    assert len(near.outages) < 0.7 * len(every.outages)
    for index in ("escr", "psi"):
        assert list(near.worst(index, 1)[index]) == pytest.approx(list(every.worst(index, 1)[index]))


def test_ids_stay_text(pages):
    assert "<script" not in pages["large"]
    assert AWKWARD in sections(pages["large"])["converters"]


def test_a_grid_without_converters_has_no_converter_sections(tmp_path):
    text = sections(report(qss.read(matpower_file("case30")), tmp_path))
    assert list(text) == ["verdict", "findings", "outages", "point", "assumptions"]
    assert "no converter and no plant; mark wind" in text["assumptions"]


def test_a_grid_of_plants_alone_is_judged(pages):
    text = sections(pages["plants"])
    assert list(text) == ["verdict", "findings", "plants", "outages", "weakest", "point", "assumptions"]
    assert "5 plants on the intact grid: 1 very weak; 1 unknown; 2 strong; 1 off." in text["verdict"]
    assert "After an outage: 1 more weak" in text["verdict"] and "One outage can cut off 2 plants" in text["plants"]
    assert "unrated 5 no rating" in text["plants"].replace("110 it has ", "")
    assert f"far 3 {AWKWARD} 110 150.0 200 1.33" in text["plants"] and "<script" not in pages["plants"]
    assert re.search(r"meshed 2 110 400 2.67 line.[ab]", text["weakest"])
    assert "200 MVA of generators count as synchronous" in text["verdict"]


def test_the_levels_of_plants_can_be_moved(tmp_path):
    assert "1 weak; 1 unknown; 2 strong" in sections(report(with_plants(), tmp_path, weak=2, very_weak=1))["verdict"]
    with pytest.raises(qss.CaseError, match=r"very_weak is 1\.5 and weak is 1"):
        report(with_plants(), tmp_path, weak=1)


def test_a_large_grid_screens_what_weakens_its_plants_most(tmp_path, monkeypatch):
    for name, budget in (("_MOST_WORK", 0), ("_BUSIEST", 0), ("_MOST_PLANT_ROWS", 3)):
        monkeypatch.setattr(outages, name, budget)
    text = sections(report(with_plants(), tmp_path))
    assert "its least short-circuit power" in text["outages"]
    assert re.search(r"Not checked. SCRIF after an outage at the \d strongest plants", text["verdict"])


def test_scrif_keeps_a_converter_from_looking_fine(tmp_path):
    case = qss.example("wu2021")
    text = sections(report(case, tmp_path, weak=50, very_weak=40))
    assert "2 converters: 2 past a limit" in text["verdict"] and text["converters"].count("grid is very weak") == 2
    page = report(case.with_values({"vsc.vsc2.rated_mva": 9999}), tmp_path, weak=0, very_weak=0)
    assert "SCRIF cannot judge the grid here" in sections(page)["converters"]
    assert not re.search(r'<article class="good">\s*<h3>vsc2', page)


def test_an_overvoltage_without_a_solution_needs_attention(tmp_path, monkeypatch):
    def unsolved(*arguments, **options):
        return qss.strength(*arguments, **options).assign(tov_solved_pu=float("nan"))

    monkeypatch.setattr(studies, "strength", unsolved)
    text = sections(report(qss.example("cigre_infeed"), tmp_path))["converters"]
    assert "pu unknown" in text and "Blocking it leaves its bus dead or the grid without a solution" in text


def test_poles_make_one_station(tmp_path):
    text = sections(report(bipole(), tmp_path))
    cards = text["converters"]
    assert "1 converter station: 1 past a limit" in text["verdict"] and "with a low margin" in cards
    assert "pole1+pole2 past a limit" in cards and "986 MW into the grid" in cards
    assert "against 986 MW now" in cards and "study them together" not in cards
    assert "interaction" not in text and cards.count("PSI, at least") == 1


def test_a_converter_that_is_off_is_said_to_be(tmp_path):
    case = qss.example("wu2021").with_values({"lcc.in_service": False, "vsc.in_service": False})
    text = sections(report(case, tmp_path))
    assert "lcc1 off" in text["converters"]
    assert list(text) == ["verdict", "converters", "outages", "diagram", "point", "assumptions"]


def test_a_study_without_an_answer_says_so_in_place(tmp_path):
    case = qss.example("wu2021").with_values({"source.grid1.x_pu": 0.0})
    assert "has no answer: source 'grid1' has no impedance to scale" in sections(report(case, tmp_path))["psi"]


def feeder(load_mw=40, rated_mva=100, x_pu=0.05, **tables):
    """A town on two like lines, so that one carries all its load after an outage."""
    line = {"from_bus": "1", "to_bus": "2", "x_pu": x_pu} | ({"rated_mva": rated_mva} if rated_mva else {})
    return qss.Case.from_dict({
        "format": 1,
        "base_mva": 100,
        "bus": [{"id": "1", "kv": 110, "name": "Dam"}, {"id": "2", "kv": 110, "name": "Town"}],
        "line": [{"id": name, **line} for name in "ab"],
        "source": [{"id": "grid", "bus": "1", "x_pu": 0.01, "e_pu": 1.0}],
        "load": [{"id": "town", "bus": "2", "p_mw": load_mw}],
        **tables,
    })  # fmt: skip


def test_a_sound_grid_holds(tmp_path):
    assert qss.write_report is write_report
    text = sections(report(feeder(), tmp_path))
    assert text["verdict"].startswith("Verdict: holds Nothing was found past a limit") and "findings" not in text
    assert "2 Town 110" in text["point"]


@pytest.mark.parametrize(
    ("case", "options", "doubt"),
    [
        (feeder(rated_mva=None), {}, "Not checked. 2 of the 2 branches have no rated_mva"),
        (feeder(), {"limits": False}, "Not checked. Reactive limits"),
        (feeder(), {"outages": []}, "Not checked. Any outage"),
        (feeder(bus=[{"id": name, "kv": 110} for name in "123"]), {}, "Parts that are off: bus '3'"),
    ],
)
def test_a_doubt_keeps_a_grid_from_passing(case, options, doubt, tmp_path):
    verdict = sections(report(case, tmp_path, **options))["verdict"]
    assert verdict.startswith("Verdict: not proven") and doubt in verdict


def test_the_project_is_told_from_the_grid(tmp_path):
    caused = sections(report(feeder(150), tmp_path, against=feeder(40)))["verdict"]
    assert caused.startswith("Verdict: does not hold The project takes the grid past a limit")
    assert "after 2 of 2 outages" in caused and "(Dam to Town, 110 kV)" in caused
    inherited = sections(report(feeder(150), tmp_path, against=feeder(150)))["verdict"]
    assert inherited.startswith("Verdict: does not hold The project causes no finding, but the grid is past a limit")


def test_outages_without_a_solution_are_counted_once_and_no_converter_looks_safe(tmp_path):
    # One line of 0.4 pu can deliver at most 1 / (2 × 0.41) pu = 122 MW.
    vscs = [{"id": name, "bus": "1", "rated_mva": 10, "p_mw": 1} for name in ("v", "w")]
    text = sections(page := report(feeder(140, 500, 0.4, vsc=vscs), tmp_path))
    assert text["verdict"].startswith("Verdict: does not hold") and page.count("2 have no stable solution") == 1
    assert "within limits where the grid solves" in text["converters"] and '<article class="good">' not in page
    assert "SCRIF, at least 3 over 100" in text["converters"]


def test_checksums_cover_the_files_and_later_changes(pages, tmp_path):
    digest = hashlib.sha256(example_path("oliveira2023").read_bytes()).hexdigest()
    changed = qss.example("oliveira2023").with_values({"vsc.vsc2.name": "renamed"})
    before, after = (re.findall(r"<code>(\w{64})<", page) for page in (pages["small"], report(changed, tmp_path)))
    assert before[0] == after[0] == digest and before[1] != after[1]
    assert f"qss {qss.__version__}" in sections(pages["small"])["assumptions"]


def test_warnings_reach_the_page_and_the_caller_once(tmp_path):
    data = qss.example("cigre_infeed").to_dict()
    case = qss.Case.from_dict(data | {"bus": [*data["bus"], {"id": "lonely"}]})
    case._notes = ("the reader ignored a record",)
    with pytest.warns(qss.DataWarning, match="lonely") as caught:
        text = " ".join(sections(report(case, tmp_path, limits=False, machines="subtransient")).values())
    assert len(caught) == text.count("'lonely'") == 1
    assert all(words in text for words in ("reader ignored a record", "are ignored", "behind X″"))


def test_with_adjust_the_outages_start_from_the_regulated_point():
    shunt = {"id": "bank", "bus": "b1", "q_mvar": 0, "regulated_bus": "b1", "levels_mvar": [0, 50, 100, 150]}
    data = qss.example("oliveira2023").to_dict()
    case = qss.Case.from_dict(data | {"shunt": [*data["shunt"], shunt | {"v_low_pu": 1.02, "v_high_pu": 1.08}]})
    found = studies.Studies(case, "regulating", True, True, False)
    assert qss.solve(case).bus["v_pu"]["b1"] < 1.02 < found.point.bus["v_pu"]["b1"]
    assert found.screening.intact["v_pu"]["lcc1"] == pytest.approx(found.point.bus["v_pu"]["b1"], abs=1e-7)


def test_nothing_is_written_for_a_bad_request_or_a_case_without_a_solution(tmp_path):
    case = qss.example("oliveira2023")
    with pytest.raises(qss.ConvergenceError):
        report(case.with_values({"load.town.p_mw": 9000}), tmp_path)
    with pytest.raises(qss.CaseError, match="did you mean 'regulating'"):
        report(case, tmp_path, machines="regulate")
    with pytest.raises(qss.CaseError, match="does not exist"):
        report(case, tmp_path / "missing")
    assert list(tmp_path.iterdir()) == []


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("QSS_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("Chromium is not on PATH; install it, or set QSS_CHROMIUM to it")
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"]) as opened,
    ):
        yield opened


def faults_in_browser(browser, path, width):
    tab, faults = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
    tab.on("console", lambda message: faults.append(f"console: {message.text}"))
    tab.on("pageerror", lambda error: faults.append(f"error: {error}"))
    tab.on("request", lambda item: item.url.startswith(("data:", path.as_uri())) or faults.append("request"))
    tab.goto(path.as_uri())
    faults += tab.evaluate("""() => [
        ...[...document.querySelectorAll("html, .table")].filter(item => item.scrollWidth > item.clientWidth)
            .map(item => "scrolls sideways: " + item.innerText.slice(0, 40)),
        ...[...document.images].filter(image => !image.naturalWidth).map(image => "broken: " + image.alt),
        ...[...document.links].filter(link => !document.querySelector(link.hash)).map(link => "dead link"),
    ]""")
    tab.close()
    return faults


@pytest.mark.parametrize("width", [400, 1400])
@pytest.mark.parametrize("name", ["small", "large", "plants"])
def test_in_a_browser(browser, pages, name, width, tmp_path):
    (path := tmp_path / "report.html").write_text(pages[name], encoding="utf-8")
    assert faults_in_browser(browser, path, width) == []


def test_the_browser_check_can_fail(browser, tmp_path):
    (path := tmp_path / "bad.html").write_text('<!DOCTYPE html><img src="gone.png"><hr style="width: 900px">')
    kinds = {fault.partition(":")[0] for fault in faults_in_browser(browser, path, 400)}
    assert kinds == {"console", "request", "broken", "scrolls sideways"}
