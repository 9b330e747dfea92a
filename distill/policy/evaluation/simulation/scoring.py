"""What a finished experiment lost, by each goal, against knowing the true means from the start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats
from distill.stats.goal_spec import GoalSpec
from distill.stats.maximum import COARSE, expected_maximum


class Ending(NamedTuple):
    """Arrays are [runs, arms]. Higher means are better."""

    means: Floats  # the truth
    mu: Floats
    sigma: Floats
    units: Floats


class Outcome(NamedTuple):
    """A figure for each run."""

    regret: Floats  # the loss by the goal
    picked_best: Floats  # for a shortlist, whether all of it is right
    regret_during: Floats  # the best mean less that of a unit's arm, averaged over the test's units


Scorer = Callable[[Ending], Outcome]


def scorer(goal_spec: GoalSpec) -> Scorer:
    def score(end: Ending) -> Outcome:
        shortfall = end.means.max(1, keepdims=True) - end.means
        units = end.units.sum(1)
        during = (end.units * shortfall).sum(1) / units
        picks = _picks(goal_spec, end)
        ideal = np.sort(shortfall, axis=1)[:, : picks.shape[1]]
        picked = np.sort(np.take_along_axis(shortfall, picks, 1), axis=1)
        final = (picked - ideal).mean(1)
        right = (final == 0).astype(float)
        if goal_spec.name == "earnings":
            return Outcome(during + final * (goal_spec.units_after or 0) / units, right, during)
        return Outcome(1 - right if goal_spec.name == "correct" else final, right, during)

    return score


def _picks(goal_spec: GoalSpec, end: Ending) -> Array:
    """[runs, the length of the list]"""
    if goal_spec.name == "correct":
        return expected_maximum(end.mu, end.sigma, COARSE).probability.argmax(1, keepdims=True)
    return np.argsort(-end.mu, axis=1, kind="stable")[:, : goal_spec.k or 1]


def meaning(goal_spec: GoalSpec) -> str:
    """What the regret of this goal is, for a table's footnote."""
    return {
        "best": "Regret is how far the picked arm's mean falls below the best arm's.",
        "earnings": "Regret is what is lost during the test and after it, for each unit in the test.",
        "top": "Regret is how far the shortlist's average mean falls below the best list's.",
        "correct": "Regret is the chance of picking any arm but the best.",
        "confirm": "Regret is how far the picked arm's mean falls below the best arm's.",
        "own": "Regret is what knowing the true means would add to your goal.",
    }[goal_spec.name]
