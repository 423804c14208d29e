"""The table that --scenarios names."""

import os
from pathlib import Path

import pandas as pd

import qss
from qss.cli.job import Job
from qss.formats.examples import example_names, example_path
from qss.model.errors import CaseError

# By flag: its name among the arguments, and the reader's option.
_OPTIONS = {
    "--sheet": ("sheet", "sheet"),
    "--dayfirst or --monthfirst": ("dayfirst", "dayfirst"),
    "--decimal": ("decimal", "decimal"),
    "--scenarios-encoding": ("scenarios_encoding", "encoding"),
}


def table(job: Job) -> pd.DataFrame | None:
    """Checked against the case, or None without the option."""
    args = job.args
    given = {flag: names for flag, names in _OPTIONS.items() if getattr(args, names[0]) is not None}
    if args.scenarios is None:
        for flag in given:
            raise CaseError(f"{flag} goes with a table of scenarios; give --scenarios FILE too")
        return None
    path, case = _file(args.scenarios), job.case
    found = qss.read_scenarios(path, case, **{option: getattr(args, name) for name, option in given.values()})
    job.protect([path])
    job.describe(scenario_file=args.scenarios)
    return found


def _file(name: str) -> Path:
    """The tables that ship with qss lie beside its example cases."""
    examples = {path.stem: path for path in example_path(example_names()[0]).parent.glob("*.csv")}
    return examples[name] if name in examples and not os.path.lexists(name) else Path(os.path.expanduser(name))
