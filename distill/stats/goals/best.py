"""End on the best arm: the paper's simple regret."""

from distill.stats.goals.base import GoalSpec
from distill.stats.splitting import constrained, moves, steps


class BestGoal(GoalSpec):
    name, shipped, export_format, needs_experiment = "best", "lookahead", 1, False
    fitting = (steps.with_control, constrained.fitted_at_little_cost)
    comparing = (moves.without_comebacks, steps.with_the_leader, steps.capped_in_pairs)
    moderating = (moves.moderated,)
    why_back = "the leader needs a rival to be compared with"
