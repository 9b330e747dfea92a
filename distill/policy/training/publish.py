"""From a checkpoint to its export: score the network, and choose states to verify its files on."""

import copy
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from distill.base.arrays import Floats
from distill.errors import warn
from distill.policy.export import graph
from distill.policy.export.advice import advice_in_torch, advice_model
from distill.policy.export.parity import TOLERANCE, Trial, first_that_agrees, policy_trial
from distill.policy.export.writer import ModelFile, write_export
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.goals import Best, Goal, goal_for
from distill.policy.training.baseline import baseline_for
from distill.policy.training.checkpoint import Checkpoint
from distill.policy.training.config import Config
from distill.policy.training.rollouts import Loss, Rollouts
from distill.policy.training.states import experiment_states
from distill.policy.training.trial_counts import trial_counts
from distill.policy.training.unseen import thompson_states
from distill.policy.training.validation import Score, final_scores
from distill.stats import streams
from distill.stats.goals import OwnGoal
from distill.stats.inputs import advice_inputs, epoch_inputs, general_inputs

_GENERAL_TRIALS = ((3, 2), (4, 5), (1, 30), (64, 10), (16, 100), (2, 1000))  # states and arms
_EPOCH_TRIAL_ARMS = 10_000  # states x arms, enough to meet float32's rare larger errors
_EPOCH_FLOAT32 = 0.4 * TOLERANCE  # so that rarer errors than the trials meet stay within it too
_DTYPES = (np.float32, np.float64)  # of the layers, fastest first
_BUDGET = 1e4  # any would do


@dataclass(frozen=True)
class Export:
    """The goal `best` has `scores`, against the online solver. All but RHO for it have simulated `losses`."""

    folder: Path
    objective: str
    scores: list[Score]
    losses: list[Loss]
    largest_difference: float  # between onnxruntime's outputs and torch's
    baseline: str | None = None  # the name of the policy that both are compared with


def export(checkpoint: Checkpoint, out: Path, goal: Goal | None = None) -> Export:
    """Write `out/export/NAME`. A user's own `goal` is needed only to score the policy."""
    config, network = checkpoint.config, checkpoint.network
    torch.set_num_threads(config.training.threads)
    goal_spec = config.goal.build()
    goal = goal if isinstance(goal_spec, OwnGoal) else goal_for(goal_spec)
    scores, losses, compared_with = [], [], None
    if goal:
        compared_with, baseline = baseline_for(config, goal)
        if isinstance(goal, Best):
            scores = final_scores(config, network, baseline)
        if config.objective == "lookahead" or not scores:
            losses = Rollouts(config, goal, final=True).measure(network, baseline)
    else:
        warn(
            "the goal is your own, so the policy is not scored; distill.toolkit.export can do that"
        )

    exact = copy.deepcopy(network).double()
    rng = np.random.default_rng([config.training.seed, streams.EXPORT])
    if config.experiment:
        files, advice = list(_epoch_files(config, exact, goal, rng)), []
    else:
        files, advice = [_general_file(config, exact, rng)], [advice_file(config, exact)]
    for file in files:
        epoch = file.facts.get("epoch")
        groups = (f"epoch {epoch}", f"from epoch {epoch}")
        file.facts["efficiency"] = [asdict(s) for s in scores if epoch is None or s.group in groups]
        if losses:
            file.facts["loss"] = [asdict(s) for s in losses if epoch is None or s.group in groups]

    folder = out / "export" / config.name
    write_export(
        folder,
        files,
        *advice,
        objective=config.objective,
        goal_spec=goal_spec,
        experiment=config.experiment.build() if config.experiment else None,
        constraints=config.constraints.model_dump() if config.constraints else None,
        training={"config": config.model_dump(), "steps": checkpoint.step},
    )
    largest = max(file.verified.largest_difference for file in (*files, *advice))
    return Export(folder, config.objective, scores, losses, largest, compared_with)


def random_standing(rng: Generator, states: int, arms: int) -> dict[str, Floats]:
    """The further inputs of the goals `confirm` and `pick`, of any history or none."""
    return {
        "control": rng.integers(arms, size=states).astype(float),
        "score": rng.normal(size=(states, arms)),
        "unspent": rng.uniform(0.05, 1, (states, arms)),
        "last_share": rng.dirichlet(np.ones(arms), states),
        "critical": rng.uniform(1.4, 3.5, states),
    }


def _general_file(config: Config, exact: PolicyNetwork, rng: Generator) -> ModelFile:
    names, trials = general_inputs(config.objective, config.goal.build()), []
    for states, arms in _GENERAL_TRIALS:
        mu, sigma, kappa, _ = thompson_states(rng, states, arms)
        mu[0], sigma[0], kappa[0] = 1e7, 1, arms  # all tied
        fraction = 1 / rng.integers(1, 11, states) if "batch_size" in names else np.ones(states)
        setting = rng.integers(1 if "top" in names else 0, arms, states).astype(float)
        values = {
            "mu": mu,
            "sigma": sigma,
            "noise_variance": _BUDGET * sigma**2 / kappa,
            "budget": np.full(states, _BUDGET),
            "batch_size": _BUDGET * fraction,
            "units_after": _BUDGET * setting,
            "top": setting,
        }
        if "last_share" in names:
            values |= random_standing(rng, states, arms)
        inputs = {name: values[name] for name in names}
        trials.append(policy_trial(exact, inputs, (mu, sigma, kappa, fraction, setting)))
    models = [graph.general_model(exact, names, dtype) for dtype in _DTYPES]
    return ModelFile("policy.onnx", first_that_agrees("policy.onnx", models, trials), {})


def advice_file(config: Config, exact: PolicyNetwork) -> ModelFile:
    """`exact` is the network in float64."""
    rng = np.random.default_rng([config.training.seed, streams.EXPORT])
    objective, goal_spec, trials = config.objective, config.goal.build(), []
    for values in trial_counts(rng):
        inputs = {name: values[name] for name in advice_inputs(goal_spec)}
        trials.append(Trial(inputs, advice_in_torch(exact, objective, goal_spec, inputs)))
    names = general_inputs(objective, goal_spec)
    models = [advice_model(graph.general_model(exact, names, x), goal_spec) for x in _DTYPES]
    return ModelFile("advice.onnx", first_that_agrees("advice.onnx", models, trials), {})


def _epoch_files(
    config: Config, exact: PolicyNetwork, goal: Goal | None, rng: Generator
) -> Iterator[ModelFile]:
    assert config.experiment is not None
    experiment, names = config.experiment.build(), epoch_inputs(config.goal.build())
    for epoch, size in enumerate(experiment.batch_sizes):
        budget, trials = experiment.budget(epoch), []
        fraction = size / budget if config.objective == "lookahead" else 1.0
        told = goal.setting(torch.tensor(budget, dtype=torch.float64)) if goal else None
        setting = 0.0 if told is None else float(told)
        for states in (3, 1, max(32, _EPOCH_TRIAL_ARMS // len(experiment.arms))):
            mu, sigma, *_ = experiment_states(rng, experiment, np.full(states, epoch))
            mu[0], sigma[0] = experiment.prior_mean.max(), experiment.prior_std  # tied
            kappa = budget * sigma**2 / experiment.noise_variance
            state = (mu, sigma, kappa, np.full(states, fraction), np.full(states, setting))
            standing = random_standing(rng, *mu.shape) if "last_share" in names else {}
            values = {"mu": mu, "sigma": sigma} | standing
            trials.append(policy_trial(exact, {name: values[name] for name in names}, state))
        variance = experiment.noise_variance / budget
        models = [
            graph.epoch_model(exact, names, variance, fraction, setting, dtype) for dtype in _DTYPES
        ]
        name = f"epoch_{epoch:02}.onnx"
        facts = {"epoch": epoch, "budget": budget, "batch_size": size}
        verified = first_that_agrees(name, models, trials, within=_EPOCH_FLOAT32)
        yield ModelFile(name, verified, facts)
