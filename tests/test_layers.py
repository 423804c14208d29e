"""Imports run one way, packages keep to each other's doors, and heavy libraries load only when used."""

import ast
import re
import subprocess
import sys

import pytest
from support import ROOT

import qss
from qss import engine
from qss.model.schema import TABLES

ORDER = ["model", "engine", "sweep", "studies", "report", "cli"]
ALLOWED = {layer: set(ORDER[: at + 1]) for at, layer in enumerate(ORDER)} | {"formats": {"formats", "model"}}
ALLOWED["report"].add("formats")
ALLOWED["cli"].add("formats")
ENGINE_ORDER = ["jit", "sparse", "system", "devices", "network", "solver", "indices", "batch", "arguments", "ahead"]

SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "qss").glob("*/**/*.py"))
}
# What a Network, a Solution and an Output hold for the engine alone.
ENGINE_INSIDES = {"pattern", "topology", "parameters", "layout", "cells", "steps", "calls", "opened", "remember"}
NAMED_TUPLE_METHODS = {"_replace", "_asdict", "_fields"}


def imports(within=("qss",)):
    """(importing module, imported name) as tuples of parts, for what modules of a package take from qss."""
    for module, tree in SOURCES.items():
        for node in ast.walk(tree) if module[: len(within)] == within else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                names = [(*prefix, *alias.name.split(".")) for alias in node.names]
                yield from ((module, name) for name in names if name[0] == "qss")


def test_imports_run_one_way():
    def is_allowed(module, name):
        return name[1] in ALLOWED[module[1]] if name[1:] and name[1] in ALLOWED else module[1] in ("report", "cli")

    assert [(module, name) for module, name in imports() if not is_allowed(module, name)] == []


def test_imports_run_one_way_within_the_engine():
    inner = [(module, name) for module, name in imports(("qss", "engine")) if name[1] == "engine"]
    ranks = [(ENGINE_ORDER.index(m[2]), ENGINE_ORDER.index(n[2]), m, n) for m, n in inner if m[2] != "__init__"]
    assert ranks and [(module, name) for own, other, module, name in ranks if other > own] == []


@pytest.mark.parametrize("package", ["jit", "sparse"])
def test_the_numerics_know_no_power_system(package):
    assert [name for _, name in imports(("qss", "engine", package)) if name[1] != "engine"] == []


@pytest.mark.parametrize("package", ["system", "network", "solver"])
def test_the_network_and_the_solver_name_no_device(package):
    taken = {name[3:] for _, name in imports(("qss", "engine", package)) if name[1:3] == ("engine", "devices")}
    assert taken <= {("DEVICES",)}
    trees = [tree for module, tree in SOURCES.items() if module[1:3] == ("engine", package)]
    words = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert words & TABLES.keys() <= {"bus", "dc_bus"}


def test_other_packages_use_only_the_engines_door():
    taken = {name[2:] for module, name in imports() if module[1] != "engine" and name[1:2] == ("engine",)}
    assert taken - {()} <= {(name,) for name in engine.__all__}
    assert {(name,) for name in engine.__all__} - taken <= {("Request",)}, "nothing uses these"
    used = [
        (module, node.attr)
        for module, tree in SOURCES.items()
        for node in ast.walk(tree)
        if module[1] in ("sweep", "studies") and isinstance(node, ast.Attribute) and node.attr in ENGINE_INSIDES
    ]
    assert used == []


def underscore_names(tree):
    """Those that a module defines, and those that it uses as attributes of anything."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.value, ast.Name) and node.value.id == "self" and isinstance(node.ctx, ast.Store)
            (defined if is_own else used).add(node.attr)
    return defined, {name for name in used if re.match("_[^_]", name)} - NAMED_TUPLE_METHODS


def test_no_package_uses_anothers_underscore_names():
    defined, used = {}, {}
    for module, tree in SOURCES.items():
        for found, names in zip((defined, used), underscore_names(tree), strict=True):
            found.setdefault(module[:-1], set()).update(names)
    foreign = {package: names - defined[package] for package, names in used.items()}
    assert {package: names for package, names in foreign.items() if names} == {("qss", "model"): {"_getframe"}}
    assert [(module, name) for module, name in imports() if re.match("_[^_]", name[-1])] == []


def test_the_smallest_device_is_named_in_few_files():
    files = [path for path in (ROOT / "qss").rglob("*.py") if "formats" not in path.relative_to(ROOT).parts]
    assert 0 < sum("dc_source" in path.read_text(encoding="utf-8") for path in files) <= 5


def test_the_public_names_are_all_there():
    assert [name for name in qss.__all__ if getattr(qss, name).__name__ != name] == []
    assert callable(qss.sweep)


def test_solving_imports_no_heavy_library():
    heavy = "{'xarray', 'matplotlib', 'dask', 'jinja2', 'openpyxl', 'h5py', 'scipy.optimize'}"
    code = f"import sys, qss; qss.solve(qss.example('wu2021')); print(sorted({heavy} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
    )
