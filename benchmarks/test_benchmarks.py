"""The races of run.py under pytest-benchmark, for comparing one commit with another.

pytest benchmarks -k "solve and ours" --benchmark-autosave --benchmark-compare
"""

from functools import lru_cache

import pytest
from timing import Effort, check
from workloads import RACES

pytestmark = pytest.mark.filterwarnings("ignore")


@lru_cache(maxsize=1)
def checked(name):
    """The race with only the other sides that agree with ours; raises if none does."""
    race = RACES[name].measure(Effort(quick=True))
    gaps = check(race)
    return race._replace(others=[side for side in race.others if race.agrees(gaps[side.name])])


@pytest.mark.parametrize("which", ["ours", "other"])
@pytest.mark.parametrize("name", RACES)
def test_speed(benchmark, name, which):
    race = checked(name)
    side = race.ours if which == "ours" else race.others[0]
    benchmark.group, benchmark.extra_info = name, {"side": side.name, "units": side.units}
    benchmark.pedantic(side.run, setup=lambda: ((side.prepare(),), {}), rounds=Effort().rounds)
