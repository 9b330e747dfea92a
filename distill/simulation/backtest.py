"""Replay past tests through the same beliefs as `distill allocate`, with logged means as the truth."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from distill.beliefs.estimates import estimate
from distill.beliefs.priors import MIN_TESTS, ArchivePrior, Prior, WeakPrior
from distill.errors import DistillError, warn
from distill.experiment.belief import Array, Floats
from distill.experiment.results import Results, ratio
from distill.progress import Progress
from distill.runtime.policies import GeneralPolicy, load
from distill.simulation.policies.thompson import probability_best, top_two_shares
from distill.simulation.statistics import Mean, Paired

Rule = Callable[[Floats, Floats, Floats, int, int], Floats]  # mu, sigma, noise, budget, batch size
_FOLDS = 5
_CHUNK_ARMS = 10_000  # runs x arms in memory at once
_DEFAULT_WORK = 1_000_000  # runs x arms over the whole archive, when the runs are not given


@dataclass(frozen=True)
class BacktestResult:
    """Means over tests. The errors are the simulation's own, for this archive."""

    policy: str
    tests: int
    runs: int  # of each test
    regret: float
    standard_error: float
    percent_of_uniform: float | None
    percent_error: float | None
    percent_error_across_tests: float | None  # had other, similar tests been logged
    probability_best: float
    probability_best_error: float


def backtest(
    archive: Sequence[Results],
    policies: Sequence[str],
    *,
    batches: int = 5,
    min_arms: int = 2,
    traffic: float = 1.0,
    runs: int | None = None,
    minimize: bool = False,
    seed: int = 0,
) -> list[BacktestResult]:
    """Give each test `traffic` times its own units, in equal batches, the first split evenly."""
    rules = {name: _rule(name) for name in dict.fromkeys(["uniform", *policies])}
    archive = [
        test.over([a for a, n in zip(test.arms, test.units, strict=True) if n]) for test in archive
    ]
    archive = [test for test in archive if len(test.arms) > 1]
    scored = [
        (index, test, prior)
        for index, (test, prior) in enumerate(zip(archive, _priors(archive), strict=True))
        if len(test.arms) >= min_arms and traffic * test.units.sum() >= batches
    ]
    if not scored:
        raise DistillError(
            f"the archive has no test with {min_arms} or more arms and a unit for each batch"
        )
    runs = runs or int(
        np.clip(_DEFAULT_WORK // sum(len(test.arms) for _, test, _ in scored), 10, 10_000)
    )

    # Run r of every test makes one replay of the whole archive, and replays are independent.
    replays = {name: np.zeros((2, runs)) for name in rules}
    by_test: dict[str, list[float]] = {name: [] for name in rules}
    with Progress("backtest", len(scored) * len(rules)) as progress:
        for index, test, prior in scored:
            sizes = np.diff(np.linspace(0, traffic * test.units.sum(), batches + 1).round()).astype(
                int
            )
            for name, rule in rules.items():
                rng, step = (
                    np.random.default_rng([seed, index]),
                    max(1, _CHUNK_ARMS // len(test.arms)),
                )
                parts = (min(step, runs - first) for first in range(0, runs, step))
                regret = np.concatenate(
                    [_replay(test, prior, rule, sizes, n, minimize, rng) for n in parts]
                )
                replays[name] += np.array([regret, regret == 0]) / len(scored)
                by_test[name].append(regret.mean())
                progress.advance()

    results = []
    for name in dict.fromkeys(policies):
        regret_mean, picked = (Mean.of(values) for values in replays[name])
        percent = _percent(replays[name][0], replays["uniform"][0])
        across = (
            _percent(np.array(by_test[name]), np.array(by_test["uniform"]))[1]
            if len(scored) > 1
            else None
        )
        figures = (
            regret_mean.value,
            regret_mean.error,
            *percent,
            across,
            picked.value,
            picked.error,
        )
        results.append(BacktestResult(name, len(scored), runs, *figures))
    return results


def _percent(ours: Floats, uniform: Floats) -> tuple[float | None, float | None]:
    pair = Paired()
    pair.add(ours, uniform)
    return pair.percent(Mean.of(ours), Mean.of(uniform))


def _priors(archive: Sequence[Results]) -> Iterator[Prior]:
    """For each test, a prior that was fitted without it."""
    if len(archive) < 2 * MIN_TESTS:
        message = (
            "the archive has too few tests to fit a prior on, so the default weak prior is used"
        )
        warn(message)
        yield from (WeakPrior() for _ in archive)
        return
    estimates = [estimate(test) for test in archive]
    fitted = [
        ArchivePrior.fit([each for i, each in enumerate(estimates) if i % _FOLDS != fold])
        for fold in range(_FOLDS)
    ]
    yield from (fitted[i % _FOLDS] for i in range(len(archive)))


def _rule(name: str) -> Rule:
    rules: dict[str, Rule] = {
        "uniform": lambda mu, *_: np.full_like(mu, 1 / mu.shape[1]),
        "thompson": lambda mu, sigma, *_: probability_best(mu, sigma),
        "top-two-thompson": lambda mu, sigma, *_: top_two_shares(
            probability_best(mu, sigma), beta=0.5
        ),
    }
    if name in rules:
        return rules[name]
    policy = load(name)
    if not isinstance(policy, GeneralPolicy):
        raise DistillError(f"{name} is for one experiment; a backtest needs a policy for any")
    return policy.allocate


def _replay(
    test: Results,
    prior: Prior,
    rule: Rule,
    sizes: Array,
    runs: int,
    minimize: bool,
    rng: Generator,
) -> Floats:
    """Each run's regret. Arms are shuffled, since archives often list the winner first."""
    order = rng.permuted(np.tile(np.arange(len(test.arms)), (runs, 1)), axis=1)
    truth, sign = test.mean[order], -1 if minimize else 1
    variance = estimate(test).noise_variance[order]
    empty = np.zeros((runs, 1, len(test.arms)))
    seen = replace(test, count=empty, total=empty, squares=empty[:, 0])
    allocation = np.full_like(truth, 1 / truth.shape[1])
    for epoch, size in enumerate(sizes):
        count = rng.multinomial(size, allocation / allocation.sum(1, keepdims=True))
        seen = _observed(seen, count, truth, variance, rng)
        estimates = estimate(seen)
        mu, sigma = prior.beliefs(estimates)
        if len(left := sizes[epoch + 1 :]):
            allocation = rule(
                sign * mu, sigma, estimates.noise_variance, int(left.sum()), int(left[0])
            )
    picked = np.take_along_axis(sign * truth, (sign * mu).argmax(1, keepdims=True), 1)[:, 0]
    return (sign * truth).max(1) - picked


def _observed(
    seen: Results, count: Array, truth: Floats, variance: Floats, rng: Generator
) -> Results:
    """Add a batch: of yes-or-no outcomes for a rate, and otherwise of normal ones."""
    if seen.binary:
        total, squares = (
            rng.binomial(count.astype(np.int64), truth.clip(0, 1)).astype(float),
            seen.squares,
        )
    else:
        total = rng.normal(count * truth, np.sqrt(count * variance))
        between = (
            ratio(count * seen.units, count + seen.units) * (ratio(total, count) - seen.mean) ** 2
        )
        squares = (
            seen.squares + between + 2 * variance * rng.standard_gamma((count - 1).clip(0) / 2)
        )
    return replace(
        seen, count=seen.count + count[:, None], total=seen.total + total[:, None], squares=squares
    )
