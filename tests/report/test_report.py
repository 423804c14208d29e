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
    "findings",
    "verdict",
    "diagram",
    "point",
    "strength",
    "weakest",
    "interaction",
    "power",
    "psi",
    "hpvif",
    "outages",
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
    assert f"PSI {psi:.3f} ✓ at least 0.4" in text["verdict"]
    assert "lcc1 high margin low margin after an outage" in text["verdict"]
    assert "Outage lcc.lcc1 Frozen: bus.b1 (525 kV) is at 1.203 pu" in text["findings"]
    assert "SCRIF, by which even the intact grid is weak" in text["findings"]
    assert "restores the voltage of its bus after each outage" in text["outages"]


def test_a_fixed_emf_keeps_the_operating_point_and_lets_the_surface_slope():
    point = qss.solve(qss.example("xiao2021"))
    case = studies._with_fixed_emfs(point)
    assert qss.solve(case).bus.to_numpy() == pytest.approx(point.bus.to_numpy(), abs=1e-5)
    low, high = qss.hpvif_surface(case, "lcc1", "vsc3", p_mw=600, q_mvar=[0, 400]).table["v_pu"]
    assert low < 1 < high


def test_what_is_wrong_is_flagged(pages):
    verdict = sections(pages["small"])["verdict"]
    assert "lcc1 low margin" in verdict and "unstable after an outage" in verdict
    assert re.search(r"On blocking, solved 0\.7\d\d pu ▲ should be at least 0\.9", verdict)


def test_a_large_grid_says_what_was_left_out(pages):
    text = sections(pages["large"])
    assert "grows by one factor. The full grid's PSI is" in text["psi"]
    assert "hpvif" not in text and "Use qss hpvif" in text["assumptions"]
    assert "within two branches" in text["outages"] and "overvoltage are not screened" in text["outages"]
    assert re.search(r"Not checked.* \d+ of the 252 single outages", text["findings"])
    assert "The strongest factors" in text["interaction"]
    assert "X″ = 0.2 pu" in text["assumptions"]


def test_the_outages_near_the_converters_hold_each_ones_worst(monkeypatch):
    case = many_converters()
    monkeypatch.setattr(outages, "_MOST_WORK", 118 * 200)
    near, every = outages.screen_what_matters(qss.solve(case))[0], qss.screen(case)
    assert len(near.outages) < 0.7 * len(every.outages)
    for index in ("escr", "psi"):
        assert list(near.worst(index, 1)[index]) == pytest.approx(list(every.worst(index, 1)[index]))


def test_ids_stay_text(pages):
    assert "<script" not in pages["large"]
    assert AWKWARD in sections(pages["large"])["verdict"]


def test_a_grid_without_converters_has_no_converter_sections(tmp_path):
    text = sections(report(qss.read(matpower_file("case30")), tmp_path))
    assert list(text) == ["findings", "point", "outages", "assumptions"]
    assert "no converter and no plant; mark wind" in text["assumptions"]


def test_a_grid_of_plants_alone_is_judged(pages):
    text = sections(pages["plants"])
    assert list(text) == ["findings", "verdict", "point", "plants", "weakest", "outages", "assumptions"]
    assert "5 plants on the intact grid: 1 very weak; 1 unknown; 2 strong; 1 off." in text["verdict"]
    assert "1 more weak after an outage" in text["verdict"] and "2 cut off by an outage" in text["verdict"]
    assert "unrated 5 no rating" in text["plants"].replace("110.0 it has ", "")
    assert f"far 3 {AWKWARD} 110.0 150.0 200 1.33" in text["plants"] and "<script" not in pages["plants"]
    assert re.search(r"meshed 2 110.0 667 400 4.44 2.67 line.[ab]", text["weakest"])
    assert "200 MVA of generators count as synchronous" in text["assumptions"].partition("Warnings")[0]


def test_the_levels_of_plants_can_be_moved(tmp_path):
    assert "1 weak; 1 unknown; 2 strong" in sections(report(with_plants(), tmp_path, weak=2, very_weak=1))["verdict"]
    with pytest.raises(qss.CaseError, match=r"very_weak is 1\.5 and weak is 1"):
        report(with_plants(), tmp_path, weak=1)


def test_a_large_grid_screens_what_weakens_its_plants_most(tmp_path, monkeypatch):
    for name, budget in (("_MOST_WORK", 0), ("_BUSIEST", 0), ("_MOST_PLANT_ROWS", 3)):
        monkeypatch.setattr(outages, name, budget)
    text = sections(report(with_plants(), tmp_path))["outages"]
    assert "its least short-circuit power" in text and "Of 4 plants, only the" in text


def test_scrif_keeps_a_converter_from_looking_fine(tmp_path):
    case = qss.example("wu2021")
    text = sections(report(case, tmp_path, weak=50, very_weak=40))["verdict"]
    assert "By SCRIF, the grid is very weak at 2 of them" in text and text.count("very weak by SCRIF") == 2
    page = report(case.with_values({"vsc.vsc2.rated_mva": 9999}), tmp_path, weak=0, very_weak=0)
    assert "unknown by SCRIF" in sections(page)["verdict"]
    assert not re.search(r'<article class="good">\s*<h3>vsc2', page)


def test_an_overvoltage_without_a_solution_needs_attention(tmp_path, monkeypatch):
    def unsolved(*arguments, **options):
        return qss.strength(*arguments, **options).assign(tov_solved_pu=float("nan"))

    monkeypatch.setattr(studies, "strength", unsolved)
    assert "overvoltage unknown" in sections(report(qss.example("cigre_infeed"), tmp_path))["verdict"]


def test_poles_make_one_station(tmp_path):
    text = sections(report(bipole(), tmp_path))
    assert "1 converter station on the intact grid: 1 low margin" in text["verdict"]
    assert "pole1+pole2 low margin" in text["verdict"] and "986 MW into the grid" in text["verdict"]
    assert "against 986 MW now" in text["verdict"] and "Study it together" not in text["verdict"]
    assert "interaction" not in text and text["strength"].count("1.87") < 5


def test_a_converter_that_is_off_is_said_to_be(tmp_path):
    case = qss.example("wu2021").with_values({"lcc.in_service": False, "vsc.in_service": False})
    text = sections(report(case, tmp_path))
    assert "lcc1 off" in text["verdict"]
    assert list(text) == ["findings", "verdict", "diagram", "point", "outages", "assumptions"]


def test_a_study_without_an_answer_says_so_in_place(tmp_path):
    case = qss.example("wu2021").with_values({"source.grid1.x_pu": 0.0})
    assert "has no answer: source 'grid1' has no impedance to scale" in sections(report(case, tmp_path))["psi"]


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
        text = sections(report(case, tmp_path, limits=False, machines="subtransient"))["assumptions"]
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
