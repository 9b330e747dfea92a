"""What a policy can be trained for. Each goal is a file, and a line in `goal_for`."""

from distill.errors import DistillError
from distill.policy.objectives.goals.base import Goal
from distill.policy.objectives.goals.best import Best
from distill.policy.objectives.goals.confirm import Confirm
from distill.policy.objectives.goals.correct import Correct
from distill.policy.objectives.goals.earnings import Earnings
from distill.policy.objectives.goals.top import Top
from distill.stats.goal_spec import GoalSpec

__all__ = ["Best", "Confirm", "Correct", "Earnings", "Goal", "Top", "goal_for"]


def goal_for(goal_spec: GoalSpec) -> Goal:
    """The built-in goal of that name. No name leads to any other code."""
    if goal_spec.name == "own":
        raise DistillError(
            "this goal is your own, and files never hold code; pass it to distill.toolkit as goal="
        )
    goals = {
        "best": Best(),
        "earnings": Earnings(goal_spec.units_after or 0),
        "top": Top(goal_spec.k or 1),
        "correct": Correct(),
        "confirm": Confirm(),
    }
    return goals[goal_spec.name]
