"""Run many experiments at once, batch by batch, with multinomial counts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Floats
from distill.policy.evaluation.simulation.scoring import Ending, Outcome, Scorer, scorer
from distill.policy.evaluation.simulation.worlds import World
from distill.stats import streams
from distill.stats.belief import update
from distill.stats.goals import BEST

_CHUNK_ARMS = 50_000  # runs x arms in memory at once
FOR_BEST = scorer(BEST)


@dataclass(frozen=True)
class View:
    """What a policy may know before batch `epoch`. Arrays are [runs, arms]."""

    epoch: int
    mu: Floats
    sigma: Floats
    count: Floats
    total: Floats
    previous: Floats  # the last allocation; even before the first
    rng: Generator


Policy = Callable[[View], Floats]


class Chunk(NamedTuple):
    """Some runs' truth, which is the same for every policy."""

    seed: tuple[int, ...]
    first: int
    means: Floats
    variances: Floats

    def up_to(self, runs: int) -> "Chunk":
        keep = max(0, runs - self.first)
        return self._replace(means=self.means[:keep], variances=self.variances[:keep])


def chunks(world: World, runs: int, *seed: int) -> Iterator[Chunk]:
    size = max(1, _CHUNK_ARMS // len(world.experiment.arms))
    for first in range(0, runs, size):
        rng = np.random.default_rng([*seed, first, streams.TRUTH])
        truth = world.means(rng, size), world.variances(rng, size)
        yield Chunk((*seed, first), first, *truth).up_to(runs)


def play(world: World, policy: Policy, chunk: Chunk) -> Iterator[View]:
    """The view after each batch. Beliefs are updated with the counts that were drawn."""
    experiment, shape = world.experiment, chunk.means.shape
    prior = np.full(shape, experiment.prior_mean), np.full(shape, experiment.prior_std)
    none, even = np.zeros(shape), np.full(shape, 1 / shape[1])
    view = View(0, *prior, none, none, even, np.random.default_rng([*chunk.seed, streams.POLICY]))
    for epoch, size in enumerate(experiment.batch_sizes):
        allocation = np.asarray(policy(view), dtype=np.float64)
        allocation = allocation / allocation.sum(1, keepdims=True)
        counting = np.random.default_rng([*chunk.seed, streams.COUNTS, epoch])
        drawn = counting.multinomial(size, allocation)
        noise = np.random.default_rng([*chunk.seed, streams.OUTCOMES, epoch])
        total = view.total + world.totals(noise, drawn, chunk.means, chunk.variances)
        count = view.count + drawn
        belief = update(*prior, count=count, total=total, noise_variance=experiment.noise_variance)
        view = View(epoch + 1, *belief, count, total, allocation, view.rng)
        yield view


def simulate(world: World, policy: Policy, chunk: Chunk, score: Scorer = FOR_BEST) -> Outcome:
    """Play to the end, where every policy makes its pick from the same kind of beliefs."""
    for end in play(world, policy, chunk):  # noqa: B007 (only the last view is kept)
        pass
    return score(Ending(chunk.means, end.mu, end.sigma, end.count))
