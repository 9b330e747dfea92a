"""End on the best arm, while the baseline moves and it costs something to move traffic.

Its policies have learned what `BestGoal` needs rules for: to keep the leader running, to leave
clear losers out, and to move little.
"""

from distill.stats.goals.base import GoalSpec
from distill.stats.goals.best import BestGoal
from distill.stats.splitting import constrained, steps


class PickGoal(GoalSpec):
    name, shipped, export_format, needs_experiment = "pick", "pick", 4, False
    inputs = ("last_share",)
    looks_ahead = True
    fitting = (steps.with_control, steps.with_newcomers, constrained.fitted_at_little_cost)
    comparing = (steps.always_in_pairs,)
    rivals = f"{GoalSpec.rivals} pick"
    why_back = BestGoal.why_back

    @property
    def aim(self) -> str:
        return BestGoal.name
