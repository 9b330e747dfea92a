"""What training maximises. A goal that has no file here is trained on its own `value`."""

from torch import Tensor

from distill.errors import DistillError
from distill.policy.objectives.goals.base import Goal
from distill.policy.objectives.goals.best import Best
from distill.policy.objectives.goals.confirm import Confirm
from distill.policy.objectives.goals.correct import Correct
from distill.policy.objectives.goals.earnings import Earnings
from distill.policy.objectives.goals.pick import Pick
from distill.policy.objectives.goals.top import Top
from distill.policy.objectives.goals.whole import WholeTestGoal
from distill.stats import goals
from distill.stats.goals import GoalSpec

__all__ = [
    "Best",
    "Confirm",
    "Correct",
    "Earnings",
    "Goal",
    "Pick",
    "Top",
    "WholeTestGoal",
    "goal_for",
]


class _Sampled(Goal):
    def __init__(self, goal_spec: GoalSpec) -> None:
        self.goal_spec = goal_spec

    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return self.goal_spec.value(mu, sigma)


def goal_for(goal_spec: GoalSpec) -> Goal:
    """A built-in goal, in torch. No name in a file leads to any other code."""
    if isinstance(goal_spec, goals.OwnGoal):
        raise DistillError(
            "this goal is your own, and files never hold code; pass it to distill.toolkit as goal="
        )
    tuned = {
        goals.BestGoal: Best(),
        goals.EarningsGoal: Earnings(goal_spec.units_after or 0),
        goals.TopGoal: Top(goal_spec.k or 1),
        goals.CorrectGoal: Correct(),
        goals.ConfirmGoal: Confirm(),
        goals.PickGoal: Pick(),
    }
    return tuned.get(type(goal_spec)) or _Sampled(goal_spec)
