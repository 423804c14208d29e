"""The examples in the manual run, page by page, and its reference page follows the field declarations."""

import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT

from qss.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```")


def run_command(words):
    try:
        return main(words)
    except SystemExit as stop:
        return stop.code


@pytest.mark.filterwarnings("ignore::qss.DataWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search(r"```python|\$ qss", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    scope = {}
    for skipped, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if skipped:
            continue
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            (tmp_path / name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "console":
            for command in re.findall(r"(?m)^\$ qss (.*)", code.replace("\\\n", " ")):
                assert not run_command(shlex.split(command, comments=True)), f"{command}\n{capsys.readouterr().err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_field_reference_is_up_to_date():
    generated = subprocess.run(
        [sys.executable, "-X", "utf8", ROOT / "docs" / "fields.py"], capture_output=True, check=True
    )
    assert (ROOT / "docs" / "fields.md").read_text("utf-8") == generated.stdout.decode(), (
        "python docs/fields.py > docs/fields.md"
    )
