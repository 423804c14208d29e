"""The public surface of the qss that is installed, as plain data.

`python tests/helpers/surface.py > tests/stored/surface_NAME.json` keeps a release's, and `test_release.py` holds to it.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import os
import re
import shlex
import tempfile
import warnings

import pandas as pd
import xarray as xr

import qss
from qss.cli import main
from qss.cli.options import COMMANDS
from qss.model.schema import TABLES

DOCUMENTED_IMPORTS = ("qss.report.page:write_report", "qss.report.plots:save", "qss.cli:main")
_SPECIAL_METHODS = ("__eq__", "__hash__", "_repr_html_")


def describe():
    """Sections of names, each with what a program may rely on."""
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        warnings.simplefilter("ignore", qss.DataWarning)
        results = _results()
        return {
            "signatures": _signatures(results),
            "results": {name: _shape(result) for name, result in results.items()},
            "fields": {name: _fields(spec) for name, spec in TABLES.items()},
            "outputs": _sweep_outputs(results),
            "flags": {name: _flags(command) for name, command in COMMANDS.items()},
            "json": _json_keys(),
        }


def _results():
    """One of everything that a public function returns or raises."""
    case, hybrid = qss.example("wu2021"), qss.example("oliveira2023")
    point, pair = qss.solve(case), ("lcc1", "vsc2")
    vary = {"vsc.vsc2.p_mw": [0, 800]}
    of_a_point = (
        *("strength", "interaction", "compare_interaction", "failure_sag", "reduced_jacobian", "qv_modes"),
        *("strength_map", "group_strength", "equivalent"),
    )
    screening, year = qss.screen(case), qss.year(case, pd.DataFrame(vary))
    return {
        "case": case,
        "point": point,
        **{f"case.{table}": getattr(case, table) for table in TABLES},
        **{f"point.{table}": getattr(point, table) for table in TABLES},
        **{name: getattr(qss, name)(point) for name in of_a_point},
        "power_curve": qss.power_curve(point, "lcc1"),
        "pv_curve": qss.pv_curve(point, "b1"),
        "qv_curve": qss.qv_curve(point, "b1"),
        "overvoltage": qss.overvoltage(point, "lcc1"),
        "hpvif": qss.hpvif(point, *pair),
        "psi_curve": qss.psi_curve(case, "lcc1", family=vary),
        "find_limit": qss.find_limit(case, "source.grid1.x_pu", "lcc.lcc1.psi < 0.4"),
        "hpvif_surface": qss.hpvif_surface(hybrid, *pair, p_mw=[400, 500], q_mvar=[100, 200]),
        "best_dispatch": qss.best_dispatch(hybrid, *pair),
        "apparent_line_length": qss.apparent_line_length(hybrid, *pair, "tie", 150),
        "icfii": qss.icfii(hybrid, *pair),
        "year": year,
        "year.worst": year.worst("escr"),
        "screen": screening,
        "screen.worst": screening.worst(),
        "screen.violations": screening.violations,
        "sweep": qss.sweep(case, vary, ["bus.v_pu", "lcc.lcc1.psi"]),
        "sweep to a store": qss.sweep(case, vary, ["bus.v_pu", "lcc.lcc1.psi"], store="sweep.nc"),
        "CaseError": qss.CaseError("fault"),
        "ConvergenceError": qss.ConvergenceError("message"),
        "DataWarning": qss.DataWarning("message"),
    }


def _public(item):
    return [name for name in dir(item) if not name.startswith("_")]


def _shape(result):
    """Lists named "columns" must keep their order; others may grow anywhere."""
    if isinstance(result, pd.DataFrame):
        return {"columns": [*map(str, result.columns)], "index": str(result.index.names), "attrs": [*result.attrs]}
    if isinstance(result, xr.Dataset):
        variables = {name: {"dims": str(item.dims), "attrs": [*item.attrs]} for name, item in result.variables.items()}
        return {"variables": variables, "attrs": [*result.attrs]}
    kind = type(result)
    fields = [field.name for field in dataclasses.fields(result)] if dataclasses.is_dataclass(result) else []
    return {
        "type": kind.__name__,
        "bases": [base.__name__ for base in kind.__mro__ if base.__module__ == "builtins" or base is qss.Error],
        "attributes": _public(result)
        + [name for name in _SPECIAL_METHODS if getattr(kind, name, None) is not getattr(object, name, None)],
        "tables": {name: _shape(table) for name in fields if isinstance(table := getattr(result, name), pd.DataFrame)},
    }


def _signatures(results):
    found = {f"qss.{name}": getattr(qss, name) for name in qss.__all__}
    for target in DOCUMENTED_IMPORTS:
        module, name = target.split(":")
        found[f"{module}.{name}"] = getattr(importlib.import_module(module), name)
    for kind in {type(result) for result in results.values() if type(result).__module__.startswith("qss.")}:
        members = {name: getattr(kind, name) for name in _public(kind)}
        found |= {f"{kind.__name__}.{name}": item for name, item in members.items() if inspect.isfunction(item)}
    made_by_users = (qss.CaseError, qss.ConvergenceError)
    return {
        name: [_parameter(parameter) for parameter in inspect.signature(item).parameters.values()]
        if inspect.isfunction(item) or item in made_by_users
        else []
        for name, item in sorted(found.items())
    }


def _parameter(parameter):
    """As in "keyword tol=1e-08"."""
    kinds = {parameter.KEYWORD_ONLY: "keyword", parameter.POSITIONAL_OR_KEYWORD: "positional"}
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return f"{kinds.get(parameter.kind, 'variadic')} {parameter.name}{default}"


def _fields(spec):
    return {name: [field.kind, f"default {field.default!r}", *field.choices] for name, field in spec.fields.items()}


def _sweep_outputs(results):
    """The paths that a sweep accepts, among the names of all result columns."""
    case, indices = results["case"], [*results["strength"].columns, "max_p_mw", "max_id_ka"]
    methods = [name for name in results["compare_interaction"].columns if not name.endswith("_percent")]
    paths = [
        *(f"{table}.{name}" for table in TABLES for name in results[f"point.{table}"].columns),
        *(f"{table}.{name}" for table in ("lcc", "vsc") for name in indices),
        *(f"interaction.{method}.lcc1.vsc2" for method in methods),
        *(f"hpvif.{part}.lcc1.vsc2" for part in ("p", "q", "dv_dp", "dv_dq")),
    ]
    accepted = []
    for path in dict.fromkeys(paths):
        with contextlib.suppress(qss.CaseError):
            qss.sweep(case, {"vsc.vsc2.p_mw": [800]}, path, threads=1)
            accepted.append(path)
    return accepted


def _flags(command):
    """For each flag: how it takes values, its default, and the choices that its help lists."""
    flags = {"--out suffixes": [*command.files]}
    for flag, settings in command.arguments:
        action = argparse.ArgumentParser().add_argument(flag, **settings)
        listed = action.help.rpartition(": ")[2] if action.metavar == "NAME" and action.type else ""
        choices = re.findall(r"[\w-]+", listed.replace("(default)", ""))
        flags[flag] = [type(action).__name__, f"default {action.default!r}", *choices]
    return flags


def _json_keys():
    """The keys that the first example of each command prints, and those of its tables' rows."""
    found = {}
    for name, command in COMMANDS.items():
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            assert main([name, *shlex.split(command.examples[0]), "--json"]) == 0, name
        found[name] = {key: _keys(value) for key, value in json.loads(printed.getvalue()).items()}
    return found


def _keys(value):
    first = value[0] if isinstance(value, list) and value else value
    return [*first] if isinstance(first, dict) else []


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    text = json.dumps(describe(), indent=1)
    print(re.sub(r'\[\n(\s+".*\n)+\s*\]', lambda names: json.dumps(json.loads(names[0])), text))
