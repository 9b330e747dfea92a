"""A small seeded part of `benchmarks/pairs.py`, which holds every pair of worlds and options."""

import pairs
import pytest
from crowd import form_of

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
SCENARIOS = [*pairs.scenarios()]


def test_the_scenarios_hold_every_pair():
    words = len(pairs.WORLDS + pairs.OPTIONS)
    tested = set().union(*map(pairs.tested_by, SCENARIOS))
    assert len(tested) == words * (words - 1) // 2 - len(pairs.IMPOSSIBLE)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: "+".join(sorted(scenario)))
def test_like_arms_do_not_win_and_the_best_is_picked(scenario):
    """With so strict an alpha and so clear a best arm, one miss is a bias, and no bad luck."""
    users = 40_000 if form_of(scenario) == "sums" else 3000  # a bias shows best in a large test
    tally, _ = pairs.played(scenario, pairs.Trial(2, 2, users, alpha=1e-4, lift=10))
    assert (tally.false_winners, tally.false_in_segments, tally.false_failures) == (0, 0, 0)
    assert tally.right == 2
