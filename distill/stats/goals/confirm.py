"""End with a winner that is confirmed against the control.

Its policies have learned to give the control its share, to run arms side by side and to move little.
"""

from distill.base.arrays import Floats
from distill.stats.constraints import Constraints
from distill.stats.goals.base import GoalSpec
from distill.stats.goals.best import BestGoal
from distill.stats.splitting import moves, steps
from distill.stats.splitting.problem import DecisionProblem


class ConfirmGoal(GoalSpec):
    name, shipped, export_format, needs_experiment = "confirm", "confirm", 3, False
    inputs = ("control", "score", "unspent", "last_share", "critical")
    needs_control = looks_ahead = True
    why_back = BestGoal.why_back

    def limits(self, problem: DecisionProblem, limits: Constraints) -> Constraints:
        return limits

    def fitted(self, proposal: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
        return limits.project(steps.with_newcomers(proposal, problem))

    def comparable(self, shares: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
        shares = moves.without_comebacks(shares, problem, limits)
        return steps.capped(shares, problem, limits, in_pairs=False)
