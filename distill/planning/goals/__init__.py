"""What a policy can be trained for. Each goal is a file, and a line in `goal_for`."""

from distill.errors import DistillError
from distill.experiment.goal_spec import GoalSpec
from distill.planning.goals.base import Goal
from distill.planning.goals.best import Best
from distill.planning.goals.confirm import Confirm
from distill.planning.goals.correct import Correct
from distill.planning.goals.earnings import Earnings
from distill.planning.goals.top import Top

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
