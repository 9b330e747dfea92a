"""End with a winner that is confirmed against the control.

Its policies have learned to give the control its share, to run arms side by side and to move little.
"""

from distill.stats.goals.base import STANDING, GoalSpec
from distill.stats.goals.best import BestGoal
from distill.stats.splitting import moves, steps


class ConfirmGoal(GoalSpec):
    name, shipped, export_format, needs_experiment = "confirm", "confirm", 3, False
    inputs = STANDING
    needs_control = looks_ahead = True
    fitting = (steps.with_newcomers, steps.scaled_to_fit)
    comparing = (moves.without_comebacks, steps.capped)
    why_back = BestGoal.why_back
