"""What an experiment is for, as plain values. `planning.goals` has the mathematics, in torch."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from distill.errors import DistillError

GoalName = Literal["best", "earnings", "top", "correct", "confirm", "own"]


@dataclass(frozen=True)
class GoalSpec:
    """A goal's name and its number. A policy for any experiment takes the number as an input."""

    name: GoalName = "best"
    units_after: int | None = None  # for `earnings`: the units that will get the final pick
    k: int | None = None  # for `top`: the length of the shortlist

    def __post_init__(self) -> None:
        if self.name not in get_args(GoalName):
            raise DistillError(f"{self.name!r} is not a goal")
        for key, owner, least in (("units_after", "earnings", 0), ("k", "top", 1)):
            value = getattr(self, key)
            if value is not None and self.name != owner:
                raise DistillError(f"{key}: it belongs to the goal `{owner}`, not to `{self.name}`")
            if value is not None and not (type(value) is int and value >= least):
                raise DistillError(f"{key}: {value!r} is not a whole number of {least} or more")

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    def inputs_for(self, policy: "GoalSpec") -> dict[str, int]:
        """What a general policy that was trained for `policy` must be told, to serve this goal."""
        if policy.name == "earnings":
            return {"units_after": self.units_after or 0}
        return {"top": self.k or 1} if policy.name == "top" else {}


BEST = GoalSpec()
