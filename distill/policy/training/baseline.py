"""What a trained policy is compared with: where it started, or else what the user would have had."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from distill.errors import DistillError
from distill.policy.objectives.goals import Goal
from distill.policy.training.checkpoint import read_checkpoint
from distill.policy.training.config import Config
from distill.policy.training.start import SHIPPED_WEIGHTS, new_module

_CLEAR = 2.0  # standard errors


class Baseline(NamedTuple):
    name: str
    policy: Callable[..., Tensor]  # it takes a network's arguments


def baseline_for(config: Config, goal: Goal) -> Baseline:
    """The weights of `start_from`, if they are still there, and otherwise the goal's shipped policy."""
    if config.training.start_from is not None:
        with suppress(DistillError), torch.random.fork_rng(devices=[]):
            return Baseline(config.training.start_from, new_module(config, goal).network)
    name = config.goal.build().shipped or "lookahead"
    name = "rho" if (name, config.objective) == ("lookahead", "rho") else name
    network, limits = read_checkpoint(SHIPPED_WEIGHTS / f"{name}.ckpt").network, config.limits

    def within_the_limits(*state: Any) -> Tensor:
        shares = network(*state)
        return shares.new_tensor(limits.project(shares.double().numpy())) if limits else shares

    return Baseline(name, within_the_limits)


def outcome(gains: Sequence[tuple[float | None, float | None]]) -> str:
    """From each group's gain over the baseline, with its standard error: how the policy compares.

    Groups may share their runs, so the mean of their errors stands for the error of their mean.
    """
    known = [each for each in gains if None not in each]
    gain, error = np.mean(np.array(known, float), axis=0) if known else (0.0, 0.0)
    if abs(gain) <= _CLEAR * error:
        return "about as good as"
    return "better than" if gain > 0 else "worse than"
