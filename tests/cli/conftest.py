"""Running the command line within the tests' process."""

import json
import shlex
from typing import NamedTuple

import pandas as pd
import pytest

from qss.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    def table(self, name):
        return pd.DataFrame(self.json[name])

    @property
    def prose(self):
        return " ".join(self.out.split())


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder. Further arguments are passed without splitting."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QSS_DEBUG", "1")

    def run(line, *more):
        status = main([*shlex.split(line), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return run
