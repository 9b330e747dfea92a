"""Carry out a plan: every policy in every setting, and the extra runs behind a report."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch

from distill.base.arrays import Floats
from distill.errors import DistillError
from distill.policy.evaluation import catalogue
from distill.policy.evaluation.comparison import Result, compare, with_even_split_traffic
from distill.policy.evaluation.settings import Plan, Setting
from distill.policy.evaluation.simulation.simulator import Policy, chunks, play
from distill.runtime.engine import EngineName
from distill.stats import streams

_HORIZONS = 5  # points on a curve
_CURVE_ARMS = 100_000  # runs x arms behind each of them, at most


@dataclass
class Findings:
    """One setting's results. The last three fields are filled for a report alone."""

    setting: Setting
    results: list[Result]
    by_horizon: dict[int, list[Result]] = field(default_factory=dict)
    true_means: Floats = field(default_factory=lambda: np.empty(0))  # of the run in `allocations`
    allocations: dict[str, Floats] = field(default_factory=dict)  # [epochs, arms], by policy


def study(
    plan: Plan,
    *,
    versus: str,
    seed: int,
    out: Path,
    detailed: bool,
    engine: EngineName = "onnxruntime",
) -> Iterator[Findings]:
    names = list(dict.fromkeys(plan.policies if versus == "uniform" else [*plan.policies, versus]))
    for name in names:
        catalogue.check_name(name)
    for setting in plan.settings:
        usable = [name for name in names if catalogue.applies(name, setting.world)]
        if not usable or not catalogue.applies(versus, setting.world):
            raise DistillError(
                f"the oracle policies need Bernoulli outcomes, unlike {setting.name}"
            )
    torch.set_num_threads(1)  # the work is cut to fit one core's cache

    for setting in plan.settings:
        policies = _built(setting, names, seed, out, engine)
        results = compare(setting, policies, seed=seed, versus=versus, fewer_runs=plan.fewer_runs)
        if plan.own_experiment and setting.goal_spec.more_traffic_helps:
            results = with_even_split_traffic(setting, results, seed=seed)
        findings = Findings(setting, results)
        if detailed:
            findings.by_horizon = _shorter_horizons(setting, names, seed, out, engine)
            findings.by_horizon[setting.world.experiment.epochs] = results
            run = next(chunks(setting.world, 1, seed, streams.SCORING))
            findings.true_means = run.means[0]
            for name, policy in policies.items():
                views = play(setting.world, policy, run)
                findings.allocations[name] = np.array([view.previous[0] for view in views])
        yield findings


def _built(
    setting: Setting, names: list[str], seed: int, out: Path, engine: EngineName
) -> dict[str, Policy]:
    usable = (name for name in names if catalogue.applies(name, setting.world))
    return {
        name: catalogue.build(name, setting, seed=seed, out=out, engine=engine) for name in usable
    }


def _shorter_horizons(
    setting: Setting, names: list[str], seed: int, out: Path, engine: EngineName
) -> dict[int, list[Result]]:
    """The same experiment, planned from the start to end after fewer of its batches."""
    experiment = setting.world.experiment
    horizons = np.unique(np.geomspace(1, experiment.epochs, _HORIZONS).round().astype(int))[:-1]
    runs = min(setting.runs, max(500, _CURVE_ARMS // len(experiment.arms)))
    cheap = [name for name in names if catalogue.any_horizon(name)]
    curves = {}
    for horizon in horizons.tolist():
        world = setting.world.with_batches(experiment.batch_sizes[:horizon])
        name = f"{setting.name}, {horizon} batches"
        shorter = replace(setting, name=name, world=world, runs=runs)
        curves[horizon] = compare(shorter, _built(shorter, cheap, seed, out, engine), seed=seed)
    return curves
