"""Training from Python. It needs the `train` extra. The names in `__all__` are public."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import ValidationError

from distill.base.arrays import Floats
from distill.base.messages import as_keywords
from distill.errors import DistillError, speaking
from distill.policy.evaluation.comparison import Result
from distill.policy.evaluation.settings import plan_for
from distill.policy.evaluation.simulation.scoring import Ending, Outcome, Scorer
from distill.policy.evaluation.simulation.simulator import FOR_BEST
from distill.policy.evaluation.study import study
from distill.policy.objectives.goals import Goal
from distill.policy.training import publish, run
from distill.policy.training.checkpoint import Checkpoint, read_checkpoint
from distill.policy.training.config import Config
from distill.policy.training.modules import ExperimentModule, FamilyModule, PolicyModule
from distill.policy.training.publish import Export
from distill.policy.training.start import new_module
from distill.policy.training.yaml_file import Document
from distill.stats.goals import BestGoal, OwnGoal

__all__ = ["ExperimentModule", "FamilyModule", "Goal", "evaluate", "export", "module", "train"]

Place = str | os.PathLike[str]
ConfigSource = Place | Mapping[str, Any]
_KNOWN = 1e-9  # of sigma, for beliefs that know the truth


@speaking(as_keywords)
def train(
    config: ConfigSource, out: Place = ".", *, goal: Goal | None = None, restart: bool = False
) -> Export | None:
    """`distill train`: train or resume, and export. `config` is a YAML file, or the same as a dict.

    Under DDP, every process but the first returns None.
    """
    return run.train(_config(config, goal), Path(out), restart=restart, goal=goal)


def module(config: ConfigSource, *, goal: Goal | None = None) -> PolicyModule:
    """A Lightning module at its first step, for a Trainer of your own. It brings its own data."""
    return new_module(_config(config, goal), goal)


def export(source: PolicyModule | Place, out: Place = ".", *, goal: Goal | None = None) -> Export:
    """`distill export`, of a checkpoint or of a module that you have trained."""
    if not isinstance(source, PolicyModule):
        return publish.export(read_checkpoint(Path(source)), Path(out), goal)
    trained = Checkpoint(Path(), source.config, source.network.cpu(), source.global_step)
    return publish.export(trained, Path(out), source.goal)


def evaluate(
    config: ConfigSource,
    policies: Sequence[Place] = ("uniform", "lookahead"),
    *,
    goal: Goal | None = None,
    runs: int = 20_000,
    seed: int = 0,
) -> list[Result]:
    """`distill evaluate`, for the config's experiment or family, and its goal.

    A policy is a name or a folder.
    """
    checked = _config(config, goal)
    if runs < 2:
        raise DistillError("evaluate needs 2 or more runs")
    plan, own_score = plan_for(checked), _scorer(goal) if goal else None
    settings = [replace(each, runs=runs, own_score=own_score) for each in plan.settings]
    plan = replace(plan, settings=settings, policies=[os.fspath(each) for each in policies])
    findings = study(plan, versus="uniform", seed=seed, out=Path(), detailed=False)
    return [result for found in findings for result in found.results]


def _config(source: ConfigSource, goal: Goal | None) -> Config:
    """Files record only that a goal is the user's own. Its code is never stored, or looked for."""
    if not isinstance(goal, Goal | None):
        raise DistillError("goal must be an instance of a subclass of distill.toolkit.Goal")
    if isinstance(source, Mapping):
        try:
            config = Config.model_validate(dict(source))
        except ValidationError as error:
            fault = max(error.errors(), key=lambda each: each["type"] == "extra_forbidden")
            place = ".".join(map(str, ("config", *fault["loc"][:2])))
            raise DistillError(f"{place}: {fault['msg'].removeprefix('Value error, ')}") from None
    else:
        config = Document(Path(source)).validate(Config)
    if goal is None:
        return config
    if not isinstance(config.goal.build(), BestGoal | OwnGoal):
        raise DistillError(
            f"the config has the goal `{config.goal.name}`; leave that out, or goal="
        )
    if config.experiment is None:
        raise DistillError("a goal of your own needs an `experiment` section, to know the arms")
    _try_out(goal, config)
    changes: dict[str, Any] = {"goal": config.goal.model_copy(update={"name": OwnGoal.name})}
    if goal.earns and "objective" not in config.model_fields_set:
        changes["objective"] = "lookahead"
    return config.model_copy(update=changes)


def _try_out(goal: Goal, config: Config) -> None:
    """A wrong shape would broadcast, and train for something else without a word."""
    assert config.experiment is not None
    prior = config.experiment.build()
    shape = (3, 5, len(prior.arms))
    beliefs = map(torch.tensor, (prior.prior_mean, prior.prior_std))
    mu, sigma = (each.expand(shape).clone().requires_grad_() for each in beliefs)
    value, reward = goal.value(mu, sigma), goal.reward(mu, sigma)
    for name, found, wanted in (("value", value, shape[:2]), ("reward", reward, shape)):
        has_the_shape = isinstance(found, torch.Tensor) and found.shape == wanted
        if not (has_the_shape and found.isfinite().all()):
            raise DistillError(
                f"{type(goal).__name__}.{name} must give a finite tensor of shape {list(wanted)} for "
                f"mu and sigma of shape {list(shape)}"
            )
    if not (value.requires_grad or reward.requires_grad):
        raise DistillError(f"{type(goal).__name__} must be differentiable in mu or sigma")


def _scorer(goal: Goal) -> Scorer:
    """The simulated means come from the prior, so the final beliefs' value has the right mean."""

    @torch.no_grad()
    def score(end: Ending) -> Outcome:
        truth = torch.tensor(end.means), torch.tensor(_KNOWN * end.sigma)
        reward: Floats = goal.reward(*truth).numpy()
        during = (end.units * (reward.max(1, keepdims=True) - reward)).sum(1)
        final = goal.value(*truth) - goal.value(torch.tensor(end.mu), torch.tensor(end.sigma))
        return FOR_BEST(end)._replace(regret=np.asarray(final) + during)

    return score
