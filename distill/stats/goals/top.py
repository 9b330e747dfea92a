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

    def loss_and_chances(self, problem: DecisionProblem) -> tuple[Floats, Floats]:
        k, merit = self.k or 1, problem.merit
        if k >= merit.shape[-1]:
            return np.zeros(len(merit)), np.ones_like(merit)
        return expected_shortlist(merit, problem.sigma, k)

    def gain(self, problem: DecisionProblem, splits: Floats) -> Floats:
        k, v = self.k or 1, spread(problem.sigma, splits * problem.kappa)
        if k >= v.shape[-1]:
            return np.zeros(splits.shape[:-1])
        return expected_shortlist(np.broadcast_to(problem.merit, v.shape), v, k).gain

    def least_gain(self, problem: DecisionProblem, splits: Floats) -> Floats:
        """An arm from outside the list may pass the last one on it."""
        k = min(self.k or 1, splits.shape[-1])
        return problem.gain_from_one_rival(splits, place=k) / k
