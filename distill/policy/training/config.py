"""The training config. Each setting is defined here once, with its default and its description."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, model_validator

from distill.base.arrays import MAX_UNITS
from distill.base.fields import described
from distill.base.messages import as_keywords, worded
from distill.base.text import listed
from distill.errors import DistillError
from distill.policy.training.yaml_file import Section
from distill.stats.constraints import Constraints
from distill.stats.experiment import Experiment
from distill.stats.goals import GOALS, GoalSpec, goal_named

FORMAT_VERSION = 1


def _supported(version: int) -> int:
    if version > FORMAT_VERSION:
        raise ValueError(f"format {version} is newer than this release reads; upgrade rho-distill")
    return version


def _folder_name(name: str) -> str:
    if not (name[:1].isalnum() and all(c.isalnum() or c in "._- " for c in name)):
        raise ValueError("it names a folder, so use letters, digits, spaces and . _ - alone")
    return name


FormatVersion = Annotated[int, Field(ge=1), AfterValidator(_supported)]
Name = Annotated[str, Field(max_length=60), AfterValidator(_folder_name)]
Objective = Literal["rho", "lookahead"]
Share = Annotated[float, Field(ge=0, le=1)]


class ExperimentSection(Section):
    arms: int | list[str] = described("How many arms, or their names.")
    prior_mean: float | list[float] = described("Your guess at each arm's mean.")
    prior_std: float | list[float] = described("How far that guess may be off.")
    noise_variance: float | list[float] = described("The variance of one unit's outcome.")
    batch_sizes: list[int] = described("Units in each batch, in order.")

    def build(self) -> Experiment:
        return Experiment.create(**self.model_dump())

    @model_validator(mode="after")
    def _builds(self) -> Self:
        self.build()
        return self


class FamilySection(Section):
    max_arms: int = described("Train on 2 to this many arms.", 1000, ge=2, le=10_000)
    max_batches: int = described("The longest lookahead episode.", 30, ge=1, le=100)
    late_states: float = described(
        "The part of the states that are late in a long experiment.", 0.35, ge=0, le=1
    )


class GoalSection(Section):
    name: str = described("What to train for.", "best")
    units_after: int | None = described(
        "For `earnings`: the units that will get the final pick. By default, none.",
        None,
        ge=0,
        le=MAX_UNITS,
    )
    k: int | None = described("For `top`: the shortlist's length.", None, ge=1)

    def build(self) -> GoalSpec:
        return goal_named(self.name, self.units_after, self.k)

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _builds(self) -> Self:
        self.build()
        return self


class ConstraintsSection(Section):
    min_share: Share = described("Every arm gets at least this share.", 0.0)
    fix: dict[str, Share] = described("Arms that get exactly this share.", {})

    def build(self, arms: Sequence[str]) -> Constraints:
        if unknown := set(self.fix) - set(arms):
            raise ValueError(f'constraints: the arm "{min(unknown)}" is not one of {listed(arms)}')
        try:
            limits = Constraints.create(arms, self.min_share, self.fix)
        except DistillError as error:
            raise ValueError(f"constraints: {worded(error.message, as_keywords)}") from None
        if (~limits.fixed).sum() < 2 or limits.floor.sum() > 1 - 1e-6:
            raise ValueError(
                "constraints: they settle the whole split, so there is nothing to train"
            )
        return limits


class ModelSection(Section):
    widths: list[Annotated[int, Field(ge=1, le=512)]] = described(
        "Units in each per-arm layer.", [32, 48, 32, 32], min_length=1, max_length=16
    )
    heads: list[Annotated[int, Field(ge=0, le=8)]] = described(
        "Pooled views of all arms that each layer sees.", [0, 4, 2, 0]
    )

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.heads) != len(self.widths):
            raise ValueError("widths and heads need one entry each for every layer")
        return self


class TrainingSection(Section):
    steps: int = described("Optimiser steps.", 5500, ge=1)
    states: int | None = described(
        "States per step, over all devices. By default, set by the arms.", None, ge=2, le=10**6
    )
    draws: int = described("Draws of Z for each state.", 16, ge=2, le=4096, multiple_of=2)
    learning_rate: float = described("The peak rate. It falls to zero.", 7e-3, gt=0)
    seed: int = described("The same seed gives the same weights.", 0, ge=0, lt=2**32)
    start_from: str | None = described(
        "A shipped policy or a checkpoint, whose weights to start from.", None
    )
    threads: int = described("CPU threads in each process.", 1, ge=1, le=256)
    checkpoint_every: int = described("Steps between checkpoints.", 250, ge=1)
    validate_every: int = described("Steps between efficiency measurements.", 500, ge=1)
    test_states: int = described(
        "Unseen states per epoch behind the final table.", 512, ge=4, le=10**5
    )


class Config(Section):
    format_version: FormatVersion = described("The config format.", FORMAT_VERSION)
    name: Name = described("Names the checkpoint and export folders.")
    objective: Objective = described(
        "`rho` is the paper's loss; `lookahead` trains through whole experiments.", "rho"
    )
    experiment: ExperimentSection | None = described("Train one file per epoch.", None)
    family: FamilySection | None = described("Or train one file for any experiment.", None)
    goal: GoalSection = described("What to train for.", GoalSection())
    constraints: ConstraintsSection | None = described(
        "Floors and fixed shares, built into the files.", None
    )
    model: ModelSection = described("The network.", ModelSection())
    training: TrainingSection = described("The optimisation.", TrainingSection())
    trainer: dict[str, JsonValue] = described("Arguments for Lightning's Trainer.", {})

    @model_validator(mode="before")
    @classmethod
    def _some_goals_look_ahead(cls, values: Any) -> Any:
        """RHO plans to hold one split, so it sees nothing to earn by learning, and no evidence."""
        goal = values.get("goal") if isinstance(values, dict) else None
        name = goal.get("name") if isinstance(goal, dict) else goal
        ahead = any(each.looks_ahead for each in GOALS if each.name == name)
        return {"objective": "lookahead"} | values if ahead else values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.experiment is None) == (self.family is None):
            raise ValueError(
                "a config needs an `experiment` section or a `family` section, not both"
            )
        limit = self.trainer.get("max_steps", 1)
        if type(limit) is not int or limit < 1:
            raise ValueError("trainer.max_steps must be a whole number above 0")
        return self

    @model_validator(mode="after")
    def _goal_fits(self) -> Self:
        goal = self.goal.build()
        if goal.standing and self.objective != "lookahead":
            raise ValueError(
                f"objective: `{goal.name}` is trained through whole tests, by `lookahead`"
            )
        if self.experiment is None:
            if goal.k is not None or goal.units_after is not None:
                raise ValueError("goal: a family's file takes k or units_after as an input")
            if goal.needs_experiment or self.constraints:
                key = "constraints" if self.constraints else "goal"
                raise ValueError(f"{key}: this needs an `experiment` section, to know the arms")
            return self
        arms = self.experiment.build().arms
        if not goal.fits(len(arms)):
            raise ValueError(f"goal: `{goal.name}` needs k, from 1 to {len(arms) - 1}")
        if self.constraints:
            self.constraints.build(arms)
        return self

    @property
    def limits(self) -> Constraints | None:
        if self.constraints is None or self.experiment is None:
            return None
        return self.constraints.build(self.experiment.build().arms)

    @property
    def steps(self) -> int:
        """The length of the run. Lightning's own `max_steps` counts too."""
        limit: Any = self.trainer.get("max_steps", self.training.steps)
        return limit
