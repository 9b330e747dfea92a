"""What every goal says: its policy's inputs, its steps to a split, when to stop, and its regret."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from distill.base.arrays import Array, Floats
from distill.errors import DistillError
from distill.stats.maximum import Quadrature
from distill.stats.splitting import steps
from distill.stats.splitting.problem import DecisionProblem, Step

# What a policy may be told of the test so far, beyond the beliefs.
STANDING = ("control", "score", "unspent", "last_share", "critical")


@dataclass(frozen=True)
class GoalSpec:
    """A goal needs a `name`. It overrides whatever else differs from picking the highest mean."""

    units_after: int | None = None  # the units that will get the final pick
    k: int | None = None  # the length of the shortlist

    name: ClassVar[str]
    number: ClassVar[str | None] = None  # which of the two fields it takes

    # Its policies.
    inputs: ClassVar[tuple[str, ...]] = ()  # of a general policy, after the beliefs and the horizon
    shipped: ClassVar[str | None] = None  # its general policy in the package
    export_format: ClassVar[int] = 2  # the oldest that can describe it
    needs_control: ClassVar[bool] = False  # if not, the advice gives one a floor
    needs_experiment: ClassVar[bool] = True  # to train for, since its value may depend on units
    looks_ahead: ClassVar[bool] = False  # whether it is trained through whole tests by default
    tells_arms_apart: ClassVar[bool] = False  # even where their beliefs are the same

    # Its steps from a policy's proposal to a split, in order. A `comparing` one needs a batch to have
    # run, and a `moderating` one gives way to the user's own cap on moves.
    fitting: ClassVar[tuple[Step, ...]] = (steps.with_control, steps.scaled_to_fit)
    comparing: ClassVar[tuple[Step, ...]] = (steps.with_the_largest, steps.capped_in_pairs)
    moderating: ClassVar[tuple[Step, ...]] = ()

    # Its evaluation, and its words.
    rivals: ClassVar[str] = "uniform thompson top-two-thompson rho lookahead"
    more_traffic_helps: ClassVar[bool] = True
    regret_is: ClassVar[str] = "how far the picked arm's mean falls below the best arm's"
    why_idle: ClassVar[str] = "it is unlikely to change the pick"
    why_back: ClassVar[str] = "the goal is not the best arm alone"
    remark: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for key, least in (("units_after", 0), ("k", 1)):
            value = getattr(self, key)
            if value is not None and key != self.number:
                raise DistillError(f"{key}: it belongs to another goal, not to `{self.name}`")
            if value is not None and not (type(value) is int and value >= least):
                raise DistillError(f"{key}: {value!r} is not a whole number of {least} or more")

    @property
    def aim(self) -> str:
        """Its name in an answer."""
        return self.name

    @property
    def standing(self) -> tuple[str, ...]:
        """Its inputs among `STANDING`. A goal that has any is trained through whole tests, from counts."""
        return tuple(name for name in self.inputs if name in STANDING)

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name} | {k: v for k, v in asdict(self).items() if v is not None}

    def fits(self, arms: int) -> bool:
        """Whether it can be pursued with so many arms."""
        return self.number != "k" or 0 < (self.k or 0) < arms

    def inputs_for(self, policy: "GoalSpec") -> dict[str, int]:
        """What a general policy that was trained for `policy` must be told, to serve this goal."""
        numbers = {"units_after": self.units_after or 0, "top": self.k or 1}
        return {name: numbers[name] for name in policy.inputs if name in numbers}

    def value(self, mu: Any, sigma: Any) -> Any:
        """For training: what ending with these beliefs is worth. Tensors of [..., arms] give [...]."""
        return mu.amax(-1)

    def ranking(self, merit: Floats, sigma: Floats, quadrature: Quadrature) -> Floats:
        """The pick is the arm for which this is highest."""
        return merit

    def loss_and_chances(self, problem: DecisionProblem) -> tuple[Floats, Floats]:
        """The loss of stopping, and each arm's chance of deserving a pick."""
        return problem.expected_loss, problem.probability_best

    def gain(self, problem: DecisionProblem, splits: Floats) -> Floats:
        """From holding each split to the end, [splits, experiments]."""
        return problem.gain(splits)

    def least_gain(self, problem: DecisionProblem, splits: Floats) -> Floats:
        """A lower bound on that, which is quick to find."""
        return problem.gain_from_one_rival(splits)

    def learning_split(self, proposal: Floats, problem: DecisionProblem) -> Floats:
        """The split that shows how much there is still to learn."""
        return proposal

    def goes_on(self, worthwhile: Array, proposal: Floats) -> Array:
        """Whether to keep testing, given whether the traffic left would improve the pick."""
        return worthwhile

    def regret(self, *, final: Floats, during: Floats, units: Floats) -> Floats:
        """A finished run's loss, from the pick's shortfall and that of its average unit."""
        return final
