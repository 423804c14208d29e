"""Imports run one way, and heavy libraries load only when used."""

import ast
import subprocess
import sys

from support import ROOT

import qss

ORDER = ["model", "engine", "old_engine", "sweep", "studies", "report", "cli"]
ALLOWED = {layer: set(ORDER[: at + 1]) for at, layer in enumerate(ORDER)} | {"formats": {"formats", "model"}}
ALLOWED["report"].add("formats")
ALLOWED["cli"].add("formats")


def test_imports_run_one_way():
    wrong = []
    for layer, allowed in ALLOWED.items():
        for path in (ROOT / "qss" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                names = [node.module] if isinstance(node, ast.ImportFrom) else []
                names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                for package, *inner in (name.split(".") for name in names):
                    if package == "qss" and (inner[0] not in allowed if inner else layer not in ("report", "cli")):
                        wrong.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert wrong == []


def test_the_public_names_are_all_there():
    assert [name for name in qss.__all__ if getattr(qss, name).__name__ != name] == []
    assert callable(qss.sweep)


def test_solving_imports_no_heavy_library():
    heavy = "{'xarray', 'matplotlib', 'dask', 'jinja2', 'openpyxl', 'h5py', 'scipy.optimize'}"
    code = f"import sys, qss; qss.solve(qss.example('wu2021')); print(sorted({heavy} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
    )
