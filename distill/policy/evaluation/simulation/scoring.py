"""What a finished experiment lost, by each goal, against knowing the true means from the start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Floats
from distill.stats.goals import GoalSpec
from distill.stats.maximum import COARSE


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
        ranking = goal_spec.ranking(end.mu, end.sigma, COARSE)
        picks = np.argsort(-ranking, axis=1, kind="stable")[:, : goal_spec.k or 1]
        ideal = np.sort(shortfall, axis=1)[:, : picks.shape[1]]
        picked = np.sort(np.take_along_axis(shortfall, picks, 1), axis=1)
        final = (picked - ideal).mean(1)
        regret = goal_spec.regret(final=final, during=during, units=units)
        return Outcome(regret, (final == 0).astype(float), during)

    return score


def meaning(goal_spec: GoalSpec) -> str:
    """What the regret of this goal is, for a table's footnote."""
    return f"Regret is {goal_spec.regret_is}."
