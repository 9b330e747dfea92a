"""From results to the next batch: the function behind `distill allocate` and the server."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from distill.advice.answer import Advice, ArmAdvice
from distill.advice.constrained import constrained, gain
from distill.advice.options import Options
from distill.advice.ties import fair_split, tie_groups
from distill.beliefs.posterior import Beliefs, form_beliefs
from distill.errors import DistillError
from distill.experiment.belief import Array, Floats
from distill.experiment.constraints import Constraints
from distill.experiment.maximum import expected_maximum
from distill.runtime.policies import EpochPolicy, Policy, load
from distill.tables.rows import clean_name
from distill.text import listed

_Z90 = 1.6448536269514722


def advise(
    results: Any = None,
    *,
    policy: str | os.PathLike[str] | Policy = "lookahead",
    archive: Any = None,
    **options: Any,
) -> Advice:
    """What `distill allocate` says, as an object.

    `results` is a path, a pandas or polars frame, or a list of them. `archive` is a path or frame
    of past tests, to fit a prior on. The options are the command's, with _ for -:

        advise("results.csv", arm="variant", batch_size=10_000, batches_left=3, fix={"control": 0.2})
    """
    settings = Options(**options)
    chosen: Policy = load(policy) if isinstance(policy, str | os.PathLike) else policy
    batch_size, budget = _horizon(chosen, settings)
    sources = [] if results is None else results if isinstance(results, list | tuple) else [results]
    trained = chosen.experiment if isinstance(chosen, EpochPolicy) else None
    beliefs = form_beliefs(sources, archive, settings, trained)

    arms = beliefs.results.arms
    retired = _known(settings.retire or (), arms, "--retire")
    fix = dict(
        zip(
            _known([*(settings.fix or {})], arms, "--fix"),
            (settings.fix or {}).values(),
            strict=True,
        )
    )
    limits = Constraints.create(arms, settings.min_share, fix, retired)
    live = np.array([arm not in retired for arm in arms])
    merit = (-beliefs.mu if settings.minimize else beliefs.mu)[live]
    sigma = beliefs.sigma[live]
    kappa = np.minimum(budget * sigma**2 / beliefs.noise_variance[live], 1e100)

    notes, allocation = [], np.zeros(len(arms))
    if beliefs.informed:
        proposal = _proposal(chosen, beliefs, live, settings, batch_size, budget)
        proposal = constrained(proposal, limits.of(live), merit, sigma, kappa)
        groups = tie_groups(merit, sigma, kappa, limits.floor[live], limits.fixed[live])
        allocation[live], drawn = fair_split(
            proposal, groups, np.random.default_rng(int(settings.seed))
        )
        if drawn:
            notes.append(
                f"It pays to favour some of the exactly tied arms; seed {settings.seed} chose which."
            )
    else:
        allocation = limits.project(np.ones(len(arms)))
        notes.append("There are no results yet, so the split is even.")
    if settings.batch and allocation.max() > 0.95 and live.sum() > 1:
        notes.append(
            "With --batch, a batch on one arm alone compares nothing; consider --min-share."
        )
    units, kept = limits.whole(allocation, batch_size)
    if not kept:
        notes.append(
            "The batch is too small for whole units to keep the minimum share for every arm."
        )

    now, probability = expected_maximum(merit, sigma), np.zeros(len(arms))
    probability[live] = now.probability
    return Advice(
        arms=_by_arm(beliefs, probability, allocation, units, live),
        best_arm=arms[np.flatnonzero(live)[merit.argmax()]],
        expected_loss=float(now.gain),
        expected_gain=float(min(now.gain, gain(allocation[live], merit, sigma, kappa))),
        batch_size=batch_size,
        budget=budget,
        policy=chosen.name,
        minimize=bool(settings.minimize),
        seed=int(settings.seed),
        notes=notes,
        _constraints=limits,
    )


def _horizon(policy: Policy, options: Options) -> tuple[int, int]:
    """The units in the next batch, and in all that are left."""
    if isinstance(policy, EpochPolicy):
        if options.epoch is None:
            raise DistillError(
                f'"{policy.name}" needs --epoch: the next batch, from 0 to {policy.epochs - 1}'
            )
        if options.batches_left or options.budget:
            raise DistillError(
                f'"{policy.name}" has its own batches; leave out --batches-left and --budget'
            )
        epoch, experiment = policy.checked_epoch(options.epoch), policy.experiment
        size = experiment.batch_sizes[epoch]
        if options.batch_size not in (None, size):
            raise DistillError(
                f'"{policy.name}" was trained for {size:,} units at epoch {epoch}; leave out --batch-size'
            )
        return size, experiment.budget(epoch)
    if options.epoch is not None:
        raise DistillError("--epoch needs --policy with the folder of a per-epoch export")
    if options.batch_size is None or (options.batches_left is None) == (options.budget is None):
        raise DistillError(
            "give --batch-size with --batches-left (or with --budget), or --policy with --epoch"
        )
    size = int(options.batch_size)
    budget = int(options.budget or size * (options.batches_left or 1))
    if budget < size:
        raise DistillError(
            "--budget includes the next batch, so it cannot be less than --batch-size"
        )
    return size, budget


def _known(names: Sequence[str], arms: Sequence[str], option: str) -> list[str]:
    cleaned = [clean_name(str(name)) for name in names]
    if unknown := set(cleaned) - set(arms):
        raise DistillError(
            f'{option}: the arm "{min(unknown)}" is unknown; the arms are: {listed(arms)}'
        )
    return cleaned


def _proposal(
    policy: Policy, beliefs: Beliefs, live: Array, options: Options, batch_size: int, budget: int
) -> Floats:
    """The policy's shares for the live arms."""
    mu, sigma = beliefs.mu, beliefs.sigma
    if not isinstance(policy, EpochPolicy):
        merit = -mu if options.minimize else mu
        return policy.allocate(
            merit[live], sigma[live], beliefs.noise_variance[live], budget, batch_size
        )
    prior = policy.experiment
    if options.minimize:  # a mirror through the prior keeps the state in the trained range
        mu = 2 * prior.prior_mean.mean() - mu
    behind = (
        mu[live].min() - 8 * prior.prior_std.max()
    )  # its arms are fixed, so a retired one trails
    assert options.epoch is not None
    shares = policy.allocate(np.where(live, mu, behind), sigma, options.epoch)[live] + 1e-300
    return shares / shares.sum()


def _by_arm(
    beliefs: Beliefs, probability: Floats, allocation: Floats, units: Array, live: Array
) -> list[ArmAdvice]:
    results = beliefs.results
    ends = beliefs.mu + _Z90 * beliefs.sigma * np.array([[-1], [1]])
    if results.binary and results.units.any():
        ends = ends.clip(0, 1)
    count = [int(each) for each in results.units]
    mean = [value if n else None for value, n in zip(results.mean.tolist(), count, strict=True)]
    columns = (
        beliefs.mu,
        beliefs.sigma,
        *ends,
        probability,
        allocation,
        units,
        beliefs.noise_variance,
        ~live,
    )
    return [*map(ArmAdvice, results.arms, count, mean, *(column.tolist() for column in columns))]
