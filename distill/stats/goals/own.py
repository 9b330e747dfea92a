"""A user's own `toolkit.Goal`. Files hold no code, so nothing is known of it but its policy."""

import numpy as np

from distill.base.arrays import Array, Floats
from distill.stats.goals.base import GoalSpec


class OwnGoal(GoalSpec):
    name, tells_arms_apart, more_traffic_helps = "own", True, False
    regret_is = "what knowing the true means would add to your goal"
    remark = "The split serves the export's own goal. The pick is by the arms' means alone."

    def goes_on(self, worthwhile: Array, proposal: Floats) -> Array:
        return np.ones_like(worthwhile)
