"""The order of steps follows from what each needs and spoils."""

import random
from graphlib import CycleError

import pytest

from qss.engine import INDICES, INTERACTIONS, STATE_RESULTS
from qss.engine.indices.steps import SOLVED, Step, in_order


@pytest.mark.parametrize("seed", range(5))
def test_every_step_finds_its_needs_standing(seed):
    groups = (*STATE_RESULTS.values(), INDICES, INTERACTIONS)
    wanted = [definition.step_for(row) for group in groups for definition in group.values() for row in (0, 1)]
    random.Random(seed).shuffle(wanted)
    ordered, standing = in_order(wanted), set()
    for step in ordered:
        assert standing >= set(step.needs)
        standing = standing - set(step.spoils) | {step}
    assert ordered.count(SOLVED) == 1 and len(set(ordered)) == len(ordered) and set(ordered) >= set(wanted)


def test_every_index_in_the_strength_table_has_a_caption():
    assert [name for name, index in INDICES.items() if index.in_strength and not index.caption] == []


def test_steps_that_spoil_each_others_needs_are_refused():
    one, other = Step(()), Step(())
    with pytest.raises(CycleError):
        in_order([Step((), needs=(one,), spoils=(other,)), Step((), needs=(other,), spoils=(one,))])
