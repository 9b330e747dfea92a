"""What an experiment is for. Each goal is a file here, and a line in `GOALS`."""

from distill.errors import DistillError
from distill.stats.goals.base import GoalSpec as GoalSpec
from distill.stats.goals.best import BestGoal as BestGoal
from distill.stats.goals.confirm import ConfirmGoal as ConfirmGoal
from distill.stats.goals.correct import CorrectGoal as CorrectGoal
from distill.stats.goals.earnings import EarningsGoal as EarningsGoal
from distill.stats.goals.own import OwnGoal as OwnGoal
from distill.stats.goals.pick import PickGoal as PickGoal
from distill.stats.goals.top import TopGoal as TopGoal

GOALS = [BestGoal, EarningsGoal, TopGoal, CorrectGoal, ConfirmGoal, PickGoal, OwnGoal]
BEST = BestGoal()


def goal_named(
    name: str = "best", units_after: int | None = None, k: int | None = None
) -> GoalSpec:
    """The goal that a config or a manifest describes."""
    for goal in GOALS:
        if goal.name == name:
            return goal(units_after, k)
    raise DistillError(f"{name!r} is not one of the goals: {', '.join(g.name for g in GOALS)}")
