"""The examples in the manual run, page by page, and its reference pages follow the code."""

import dataclasses
import inspect
import pkgutil
import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT

import qss
from qss.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```")
REFERENCE = {
    name: pkgutil.resolve_name(":".join(name.rsplit(".", 1)))
    for name in re.findall(r"(?m)^::: (\S+)", (ROOT / "docs" / "python.md").read_text("utf-8"))
}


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


def public_functions():
    """Those of the reference, and the methods of its classes."""
    for name, item in REFERENCE.items():
        if inspect.isfunction(item):
            yield name, item
        else:
            own = (member for member in vars(item) if not member.startswith("_"))
            yield from ((f"{name}.{m}", getattr(item, m)) for m in own if inspect.isfunction(getattr(item, m)))


def entries(item, section):
    """The names that a section of a docstring describes."""
    body = re.search(rf"(?m)^{section}:\n((?: .*\n?)+)", inspect.getdoc(item) or "")
    return re.findall(r"(?m)^    \**(\w+)(?: \(.*?\))?: \S", body[1]) if body else []


def test_the_python_reference_has_every_public_name_and_result():
    public = [getattr(qss, name) for name in qss.__all__]
    returned = [inspect.signature(item).return_annotation for item in public if inspect.isfunction(item)]
    ours = [kind for kind in returned if getattr(kind, "__module__", "").startswith("qss.")]
    assert [item for item in (*public, *ours) if item not in REFERENCE.values()] == []


@pytest.mark.parametrize("name", list(dict(public_functions())))
def test_a_public_function_documents_its_arguments_result_and_errors(name):
    function = dict(public_functions())[name]
    signature = inspect.signature(function)
    assert entries(function, "Args") == [argument for argument in signature.parameters if argument != "self"]
    assert ("\nReturns:\n" in inspect.getdoc(function)) == (signature.return_annotation is not None)
    errors = entries(function, "Raises")
    assert set(errors) <= set(qss.__all__)
    assert errors or name not in REFERENCE, "only a method may have none"


def test_a_result_documents_its_attributes():
    for kind in filter(dataclasses.is_dataclass, REFERENCE.values()):
        own = {name for name in inspect.get_annotations(kind) if not name.startswith("_")}
        assert own <= set(entries(kind, "Attributes")) <= {field.name for field in dataclasses.fields(kind)}, kind
