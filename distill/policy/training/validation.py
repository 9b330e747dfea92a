"""Efficiency against the online solver: by epoch for an experiment, by arm count for a family."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from distill.base.arrays import Floats
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.solver import efficiency, solve
from distill.policy.training.config import Config
from distill.policy.training.states import States, experiment_states
from distill.policy.training.unseen import played_states, thompson_states
from distill.stats import streams
from distill.stats.constraints import Constraints
from distill.stats.means import Mean

FAMILY_ARMS = (2, 3, 10, 30, 100, 400)
POOR_MEAN, POOR_P05 = 0.98, 0.9


@dataclass(frozen=True)
class Score:
    """Efficiency over the undecided states of one group. None where all were decided."""

    group: str
    states: int
    mean: float | None = None
    standard_error: float | None = None
    p05: float | None = None
    p01: float | None = None
    uniform: float | None = None
    baseline: float | None = None  # the mean efficiency of the policy that it is compared with
    difference: float | None = None  # from that, on the same states
    difference_error: float | None = None

    @property
    def poor(self) -> bool:
        return self.mean is not None and (self.mean < POOR_MEAN or (self.p05 or 0) < POOR_P05)


class Yardstick:
    """Fixed states, solved once, so that each measurement costs one pass of the network."""

    def __init__(self, config: Config) -> None:
        rng = np.random.default_rng([config.training.seed, streams.VALIDATION])
        groups = _groups(config, rng, None, max(4, config.training.test_states // 8))
        self._limits = config.limits
        self._groups = {
            name: (states, solve(*states[:3], limits=self._limits)[1])
            for name, states in groups.items()
        }

    def curves(self, network: PolicyNetwork) -> dict[str, float]:
        scores = [
            _score(name, allocate(network, states), states, best, self._limits)
            for name, (states, best) in self._groups.items()
        ]
        return {f"efficiency/{s.group}": s.mean for s in scores if s.mean is not None}


@torch.no_grad()
def final_scores(
    config: Config, network: PolicyNetwork, baseline: Callable[..., Tensor]
) -> list[Score]:
    """Efficiency on fresh states. The solver also starts from the policy's own answer."""
    rng = np.random.default_rng([config.training.seed, streams.TEST])
    scores = []
    for name, states in _groups(config, rng, network, config.training.test_states).items():
        allocation = allocate(network, states)
        _, best = solve(*states[:3], also_from=allocation, limits=config.limits)
        score = _score(name, allocation, states, best, config.limits)
        if score.states:
            ours, theirs = (_efficiency(x, states, best) for x in (allocation, baseline(*states)))
            change = Mean.of(ours - theirs)
            mean, difference, error = (
                round(float(x), 5) for x in (theirs.mean(), change.value, change.error)
            )
            score = replace(score, baseline=mean, difference=difference, difference_error=error)
        scores.append(score)
    return scores


@torch.no_grad()
def allocate(network: PolicyNetwork, states: list[Tensor]) -> Tensor:
    device = network.logit.weight.device
    return network(*(part.to(device) for part in states)).cpu()


def even_split(like: Tensor, limits: Constraints | None) -> Tensor:
    """As even as the constraints allow."""
    if limits is None:
        return torch.full_like(like, 1 / like.shape[-1])
    return like.new_tensor(limits.project(np.ones(like.shape[-1]))).expand_as(like)


def _groups(
    config: Config, rng: np.random.Generator, network: PolicyNetwork | None, count: int
) -> dict[str, list[Tensor]]:
    """Given a network, three quarters of an experiment's states come from playing it."""

    def affordable(arms: int) -> int:
        return max(4, min(count, count * 25 // arms if config.experiment else count * 100 // arms))

    if config.experiment is None:
        most = config.family.max_arms if config.family else 0
        by_arms = {n: thompson_states(rng, affordable(n), n) for n in FAMILY_ARMS if n <= most}
        return {f"{arms} arms": _tensors([states], "rho") for arms, states in by_arms.items()}
    experiment = config.experiment.build()
    total = affordable(len(experiment.arms))
    runs = 3 * total // 4 if network else 0
    played = played_states(rng, experiment, network, config.objective, runs) if network else []
    groups = {}
    for epoch in range(experiment.epochs):
        drawn = experiment_states(rng, experiment, np.full(total - runs, epoch))
        groups[f"epoch {epoch}"] = _tensors([drawn, *played[epoch : epoch + 1]], config.objective)
    return groups


def _tensors(parts: list[States], objective: str) -> list[Tensor]:
    *state, fraction = (torch.tensor(np.concatenate(field)) for field in zip(*parts, strict=True))
    return [*state, fraction if objective == "lookahead" else torch.ones_like(fraction)]


def _efficiency(allocation: Tensor, states: list[Tensor], best: Tensor) -> Floats:
    """In the undecided states."""
    found = efficiency(allocation, *states[:3], best=best).numpy()
    return found[~np.isnan(found)]


def _score(
    group: str, allocation: Tensor, states: list[Tensor], best: Tensor, limits: Constraints | None
) -> Score:
    even = even_split(allocation, limits)
    ours, uniform = (_efficiency(x, states, best) for x in (allocation, even))
    if not len(ours):
        return Score(group, 0)
    figures = [ours.mean(), ours.std() / len(ours) ** 0.5, *np.percentile(ours, [5, 1])]
    return Score(group, len(ours), *(round(float(x), 5) for x in (*figures, uniform.mean())))
