"""Earn the most during the test, and from `units_after` more units on the final pick."""

from typing import ClassVar

from distill.base.arrays import Array, Floats
from distill.stats.goals.base import GoalSpec
from distill.stats.splitting import steps
from distill.stats.splitting.problem import DecisionProblem, Step

_ALL_IN = 0.99  # a policy that gives the leader this much has stopped learning


class EarningsGoal(GoalSpec):
    name, shipped, number, inputs = "earnings", "earn", "units_after", ("units_after",)
    needs_experiment, looks_ahead, more_traffic_helps = False, True, False
    rivals = "uniform thompson tempered-thompson lookahead earn"
    regret_is = "what is lost during the test and after it, for each unit in the test"
    why_idle = "it would cost more than it could teach"
    # Measuring the control beyond its floor would cost.
    fitting: ClassVar[tuple[Step, ...]] = (steps.scaled_to_fit,)
    comparing = (steps.with_the_largest, steps.capped)

    def learning_split(self, proposal: Floats, problem: DecisionProblem) -> Floats:
        """The split that earns the most is not the one that would learn the most."""
        return (proposal + problem.probability_best) / 2

    def goes_on(self, worthwhile: Array, proposal: Floats) -> Array:
        return worthwhile & (proposal.max(-1) < _ALL_IN)

    def regret(self, *, final: Floats, during: Floats, units: Floats) -> Floats:
        return during + final * (self.units_after or 0) / units
