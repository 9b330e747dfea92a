"""End with the best shortlist: the k arms whose average mean is highest."""

import numpy as np

from distill.base.arrays import Floats
from distill.stats.belief import spread
from distill.stats.goals.base import GoalSpec
from distill.stats.shortlist import expected_shortlist
from distill.stats.splitting.problem import DecisionProblem


class TopGoal(GoalSpec):
    name, shipped, number, inputs, needs_experiment = "top", "top", "k", ("top",), False
    rivals = "uniform shortlist-variance lookahead top"
    regret_is = "how far the shortlist's average mean falls below the best list's"

    def prospects(self, problem: DecisionProblem, splits: Floats) -> tuple[Floats, Floats, Floats]:
        k, merit = self.k or 1, problem.merit
        if k >= merit.shape[-1]:
            return np.zeros(len(merit)), np.zeros(splits.shape[:-1]), np.ones_like(merit)
        spreads = (problem.sigma, *spread(problem.sigma, splits * problem.kappa))
        now, *later = (expected_shortlist(merit, v, k) for v in spreads)
        return now.gain, np.array([each.gain for each in later]), now.probability
