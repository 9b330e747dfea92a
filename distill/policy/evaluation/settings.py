"""What `distill evaluate` simulates: a benchmark's settings, or what a training config is for.

A setting's means are Gamma(n, scale 1/n), or Beta(n, n), or normal with the Gamma's moments, where n
is the batch size. As in the authors' code, the prior `top-one` adds √n to the first arm's first
parameter, `top-half` does so for half the arms, and `descending` takes i √n / K from arm i. Policies
see a Gaussian with the same two moments. The paper's noise is Gumbel, whose skew costs an even split
4 to 8% more regret.

A config with a `family` is played at 2, 10 and 100 arms, in five batches with a steady baseline.
Means are N(0, 1), and each batch can measure every arm to a standard error of 2. A shortlist holds a
third of the arms.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import Field, model_validator

from distill.base.fields import described
from distill.errors import DistillError
from distill.policy.evaluation.simulation.scoring import Scorer, scorer
from distill.policy.evaluation.simulation.worlds import WORLDS, World
from distill.policy.training.config import (
    FORMAT_VERSION,
    Config,
    ExperimentSection,
    FormatVersion,
    GoalSection,
    Name,
    TrainingSection,
)
from distill.policy.training.yaml_file import Document, Section
from distill.stats.experiment import MAX_ARMS, MAX_EPOCHS, Experiment
from distill.stats.goals import BEST, GoalSpec, OwnGoal

T = TypeVar("T")
Sweep: TypeAlias = T | Annotated[list[T], Field(min_length=1)]
Runs = Annotated[int, Field(ge=2)]
DEFAULT_RUNS = 20_000
_FAMILY_ARMS, _FAMILY_BATCHES = (2, 10, 100), 5
NEEDS_A_CONTROL = (
    "`confirm` is for tests with a control, which `evaluate` does not play; use `distill plan`"
)


class SettingSection(Section):
    """The defaults are the paper's baseline. A list of values makes a sweep."""

    environment: Sweep[Literal["gumbel", "bernoulli", "gaussian", "gamma"]] = described(
        "Gamma-Gumbel, Beta-Bernoulli, Gaussian, or Gamma means with Gaussian noise.", "gumbel"
    )
    arms: Sweep[Annotated[int, Field(ge=2, le=MAX_ARMS)]] = described("K.", 10)
    batches: Sweep[Annotated[int, Field(ge=1, le=MAX_EPOCHS)]] = described("T.", 10)
    batch_size: Sweep[Annotated[int, Field(ge=2, le=10**9)]] = described(
        "n, the mean units in a batch. It also sets the prior's width, as in the paper.", 100
    )
    ramp: Sweep[Annotated[float, Field(ge=0.01, le=100)]] = described(
        "The last batch's size over the first's, with equal steps between.", 1.0
    )
    noise_variance: Sweep[Annotated[float, Field(gt=0)]] = described(
        "s². Bernoulli outcomes have 0.25.", 1.0
    )
    noise_ratio: Sweep[Annotated[float, Field(ge=1)]] = described(
        "The noisiest arm's variance over the quietest's, known to the policies.", 1.0
    )
    noise_error: Sweep[Annotated[float, Field(ge=0, le=5)]] = described(
        "Each arm's true variance is the assumed one times Lognormal(0, this²).", 0.0
    )
    prior: Sweep[Literal["flat", "top-one", "top-half", "descending"]] = described(
        "Which arms are thought better at the start.", "flat"
    )
    runs: Runs | None = described("Runs for this setting alone.", None)
    goal: GoalSection = described("What regret is measured by.", GoalSection())

    @model_validator(mode="after")
    def _noise_applies(self) -> Self:
        noisy = self.model_fields_set & {"noise_variance", "noise_ratio", "noise_error"}
        if noisy and "bernoulli" in self.environment:
            raise ValueError(f"{min(noisy)}: the noise of Bernoulli outcomes cannot be set")
        fewest = min(self.arms) if isinstance(self.arms, list) else self.arms
        if not self.goal.build().fits(fewest):
            raise ValueError(f"goal: `{self.goal.name}` needs k, from 1 to {fewest - 1}")
        return self


class Benchmark(Section):
    format_version: FormatVersion = described("The config format.", FORMAT_VERSION)
    name: Name = described("The report's title.")
    runs: Runs = described("Simulated experiments for each policy.", DEFAULT_RUNS)
    policies: list[str] = described("What to compare.", BEST.rivals.split(), min_length=1)
    fewer_runs: dict[str, Annotated[float, Field(gt=0, le=1)]] = described(
        "The fraction of the runs that each costly policy plays.", {}
    )
    training: TrainingSection = described("For the policy `distilled`.", TrainingSection())
    settings: dict[Name, SettingSection] = described("Settings, by name.", min_length=1)


@dataclass(frozen=True)
class Setting:
    name: str
    world: World
    runs: int
    training: Config  # what the policy `distilled` is trained from
    own_score: Scorer | None = None  # for a user's own goal
    k: int | None = None  # for a family's shortlist, whose config leaves the length open

    @property
    def goal_spec(self) -> GoalSpec:
        goal_spec = self.training.goal.build()
        return replace(goal_spec, k=self.k) if self.k else goal_spec

    @property
    def score(self) -> Scorer:
        if self.goal_spec.needs_control:
            raise DistillError(NEEDS_A_CONTROL)
        if isinstance(self.goal_spec, OwnGoal) and self.own_score is None:
            raise DistillError(
                "this goal is your own; pass it to distill.toolkit.evaluate as goal="
            )
        return self.own_score or scorer(self.goal_spec)


@dataclass(frozen=True)
class Plan:
    name: str
    settings: list[Setting]
    policies: list[str]
    fewer_runs: dict[str, float]
    own_experiment: bool


def read_plan(path: Path, overrides: Sequence[str] = (), chosen: Sequence[str] = ()) -> Plan:
    """Read either kind of config, and keep the `chosen` settings or sweeps (all, if none)."""
    document = Document(path, overrides)
    if "settings" in document.values:
        benchmark = document.validate(Benchmark)
        settings = [s for name in benchmark.settings for s in _expand(benchmark, name)]
        plan = Plan(benchmark.name, settings, benchmark.policies, benchmark.fewer_runs, False)
    else:
        plan = plan_for(document.validate(Config))

    # A sweep's point answers to its own name, and to the sweep's.
    names = {s.name: {s.name, s.name.split("/")[0]} for s in plan.settings}
    if unknown := set(chosen).difference(*names.values()):
        known = ", ".join(dict.fromkeys(name.split("/")[0] for name in names))
        raise DistillError(f'{path} has no setting "{min(unknown)}"; it has {known}')
    kept = [s for s in plan.settings if not chosen or names[s.name] & set(chosen)]
    return replace(plan, settings=kept)


def plan_for(config: Config) -> Plan:
    """Simulate a training config's own experiment, or some experiments of its family."""
    if config.experiment:
        settings = [Setting(config.name, World(config.experiment.build()), DEFAULT_RUNS, config)]
    else:
        settings = list(_of_a_family(config))
    policies = settings[0].goal_spec.rivals.split()
    return Plan(config.name, settings, policies, fewer_runs={}, own_experiment=True)


def _of_a_family(config: Config) -> Iterator[Setting]:
    """Means are N(0, 1), and a batch can measure each arm to a standard error of 2."""
    assert config.family is not None
    batches = min(_FAMILY_BATCHES, config.family.max_batches)
    for arms in sorted({min(each, config.family.max_arms) for each in _FAMILY_ARMS}):
        runs = min(DEFAULT_RUNS, 10 * DEFAULT_RUNS // arms)
        experiment = Experiment.create(
            arms=arms,
            prior_mean=0,
            prior_std=1,
            noise_variance=400,
            batch_sizes=[100 * arms] * batches,
        )
        k = max(1, arms // 3) if config.goal.build().number == "k" else None
        yield Setting(f"{config.name}/arms={arms}", World(experiment), runs, config, k=k)


def _expand(benchmark: Benchmark, name: str) -> Iterator[Setting]:
    """A setting for each combination of swept values, named like `horizon/batches=5`."""
    section = benchmark.settings[name]
    fields = section.model_dump(exclude={"runs", "goal"})
    swept = {key: values for key, values in fields.items() if isinstance(values, list)}
    for values in itertools.product(*swept.values()):
        point = dict(zip(swept, values, strict=True))
        label = "/".join([name, *(f"{k}={v}".removesuffix(".0") for k, v in point.items())])
        world = _world(**(fields | point))
        folder = "-".join([benchmark.name, name, *map(str, values)])[-60:].lstrip("._- ")
        experiment = ExperimentSection(**world.experiment.to_dict())
        sections = {"goal": section.goal.model_dump(), "training": benchmark.training}
        training = Config.model_validate({"name": folder, "experiment": experiment} | sections)
        yield Setting(label, world, section.runs or benchmark.runs, training)


def _world(
    *,
    environment: str,
    arms: int,
    batches: int,
    batch_size: int,
    ramp: float,
    noise_variance: float,
    noise_ratio: float,
    noise_error: float,
    prior: str,
) -> World:
    """Means are Gamma(shape, scale 1/n) or Beta(shape, n), where shape is n, give or take √n."""
    n, arm = batch_size, np.arange(arms)
    lifts: dict[str, Any] = {"flat": 0 * arm, "descending": -arm / arms}
    lifts |= {"top-one": arm == 0, "top-half": arm < arms // 2}
    shape = n + np.sqrt(n) * np.asarray(lifts[prior], dtype=float)
    if environment == "bernoulli":
        mean, noise_variance = shape / (shape + n), 0.25
        std = np.sqrt(mean * (1 - mean) / (shape + n + 1))
    else:
        mean, std = shape / n, np.sqrt(shape) / n
    steps = np.linspace(1, ramp, batches)
    experiment = Experiment.create(
        arms=arms,
        prior_mean=mean.tolist(),
        prior_std=std.tolist(),
        noise_variance=(noise_variance * noise_ratio ** np.linspace(-0.5, 0.5, arms)).tolist(),
        batch_sizes=[max(1, round(size)) for size in n * steps / steps.mean()],
    )
    return WORLDS.get(environment, World)(experiment, noise_error)
