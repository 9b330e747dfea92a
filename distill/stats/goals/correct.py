"""End on the very best arm as often as possible, however small its lead: correct selection."""

from distill.base.arrays import Floats
from distill.stats.goals.base import GoalSpec
from distill.stats.maximum import Quadrature, expected_maximum


class CorrectGoal(GoalSpec):
    name, needs_experiment = "correct", False
    regret_is = "the chance of picking any arm but the best"

    def ranking(self, merit: Floats, sigma: Floats, quadrature: Quadrature) -> Floats:
        return expected_maximum(merit, sigma, quadrature).probability

    def regret(self, *, final: Floats, during: Floats, units: Floats) -> Floats:
        return (final != 0).astype(float)
