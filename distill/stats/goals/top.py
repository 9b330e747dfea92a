"""End with the best shortlist: the k arms whose average mean is highest."""

import numpy as np

from distill.base.arrays import Floats
from distill.stats.goals.base import GoalSpec
from distill.stats.splitting.problem import DecisionProblem


class TopGoal(GoalSpec):
    name, shipped, number, inputs, needs_experiment = "top", "top", "k", ("top",), False
    rivals = "uniform shortlist-variance lookahead top"
    regret_is = "how far the shortlist's average mean falls below the best list's"

    def loss_and_chances(self, problem: DecisionProblem) -> tuple[Floats, Floats]:
        k, merit = self.k or 1, problem.merit
        if k >= merit.shape[-1]:
            return np.zeros(len(merit)), np.ones_like(merit)
        return problem.shortlist(k)

    def gain(self, problem: DecisionProblem, splits: Floats) -> Floats:
        if (k := self.k or 1) >= splits.shape[-1]:
            return np.zeros(splits.shape[:-1])
        return problem.shortlist_gain(splits, k)

    def least_gain(self, problem: DecisionProblem, splits: Floats) -> Floats:
        """An arm from outside the list may pass the last one on it."""
        k = min(self.k or 1, splits.shape[-1])
        return problem.gain_from_one_rival(splits, place=k) / k
