"""End on the best arm: the paper's simple regret."""

from distill.base.arrays import Floats
from distill.stats.constraints import Constraints
from distill.stats.goals.base import GoalSpec
from distill.stats.splitting import moves, steps
from distill.stats.splitting.constrained import constrained
from distill.stats.splitting.problem import DecisionProblem


class BestGoal(GoalSpec):
    name, shipped, export_format, needs_experiment = "best", "lookahead", 1, False
    why_back = "the leader needs a rival to be compared with"

    def fitted(self, proposal: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
        if problem.is_control.any():
            return super().fitted(proposal, problem, limits)
        return constrained(proposal, limits, problem.merit, problem.sigma, problem.kappa)

    def comparable(self, shares: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
        shares = moves.without_comebacks(shares, problem, limits)
        shares = steps.with_the_leader(shares, problem, limits, by=problem.merit)
        return steps.capped(shares, problem, limits, in_pairs=True)

    def moderated(self, shares: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
        return moves.moderated(shares, problem, limits) if problem.stratified else shares
