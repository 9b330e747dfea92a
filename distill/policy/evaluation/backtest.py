"""Replay past tests through the same beliefs as `distill allocate`, with logged means as the truth.

The first batch is split evenly. With a batch column, each test's own moving baseline is replayed.
With ten tests or more, each test's prior is fitted on four fifths of the archive that leave it out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distill.base.arrays import Floats
from distill.base.progress import Progress
from distill.errors import DistillError, warn
from distill.policy.evaluation.options import BacktestOptions
from distill.policy.evaluation.replay import Replay, contestant_named
from distill.stats.goals import BEST
from distill.stats.means import Mean, Paired
from distill.stats.posterior.estimates import estimate
from distill.stats.posterior.priors import MIN_TESTS, ArchivePrior, Prior, WeakPrior
from distill.stats.results import Results

_FOLDS = 5
_CHUNK_ARMS = 10_000  # runs x arms in memory at once
_DEFAULT_WORK = 1_000_000  # runs x arms over the whole archive, when the runs are not given


@dataclass(frozen=True)
class BacktestResult:
    """Means over tests. The errors are the simulation's own, for this archive."""

    policy: str
    tests: int
    runs: int  # of each test
    regret: float  # by the goal
    standard_error: float
    percent_of_uniform: float | None
    percent_error: float | None
    percent_error_across_tests: float | None  # had other, similar tests been logged
    probability_best: float
    probability_best_error: float
    lost_during: float  # outcomes lost in a test, against giving every unit its best arm
    lost_during_error: float


def backtest(archive: Sequence[Results], options: BacktestOptions) -> list[BacktestResult]:
    """Give each test `traffic` times its own units, in equal batches, the first split evenly."""
    goal_spec, batches, traffic = options.goal() or BEST, options.batches, options.traffic
    # Tempered Thompson sampling is tuned on a known world, which an archive is not.
    rivals = [name for name in goal_spec.rivals.split() if name != "tempered-thompson"]
    rivals += (
        ["pick"] if goal_spec == BEST else []
    )  # a replay follows the advice, whose default it is
    policies = [name.strip() for name in options.policies or rivals]
    playing = dict.fromkeys(["uniform", *policies])
    rules = {name: contestant_named(name, goal_spec, options.engine) for name in playing}
    archive = [test for test in map(_without_idle_arms, archive) if len(test.arms) > 1]
    min_arms = max(options.min_arms, (goal_spec.k or 1) + 1)
    scored = [
        (index, Replay(test, prior, _sizes(units, batches), goal_spec, options.minimize))
        for index, (test, prior) in enumerate(zip(archive, _priors(archive), strict=True))
        if len(test.arms) >= min_arms and (units := traffic * test.units.sum()) >= batches
    ]
    if not scored:
        raise DistillError(
            f"the archive has no test with {min_arms} or more arms and a unit for each batch"
        )
    all_arms = sum(len(replay.test.arms) for _, replay in scored)
    runs = options.runs or int(np.clip(_DEFAULT_WORK // all_arms, 10, 10_000))

    # Run r of every test makes one replay of the whole archive, and replays are independent.
    by_run = {name: np.zeros((3, runs)) for name in rules}
    by_test: dict[str, list[float]] = {name: [] for name in rules}
    with Progress("backtest", len(scored) * len(rules)) as progress:
        for index, replay in scored:
            chunk = max(1, _CHUNK_ARMS // len(replay.test.arms))
            for name, rule in rules.items():
                rng = np.random.default_rng([options.seed, index])
                sizes = [min(chunk, runs - first) for first in range(0, runs, chunk)]
                parts = [replay.play(rule, size, rng) for size in sizes]
                regret, picked_best, during = np.concatenate(parts, axis=1)
                lost = during * sum(replay.sizes)
                by_run[name] += np.array([regret, picked_best, lost]) / len(scored)
                by_test[name].append(regret.mean())
                progress.advance()
    return [_result(name, by_run, by_test) for name in dict.fromkeys(policies)]


def _without_idle_arms(test: Results) -> Results:
    return test.over([arm for arm, units in zip(test.arms, test.units, strict=True) if units])


def _sizes(units: float, batches: int) -> list[int]:
    return np.diff(np.linspace(0, units, batches + 1).round()).astype(int).tolist()


def _result(
    name: str, by_run: dict[str, Floats], by_test: dict[str, list[float]]
) -> BacktestResult:
    regret, picked, during = map(Mean.of, by_run[name])
    percent, percent_error = _percent(by_run[name][0], by_run["uniform"][0])
    tests = len(by_test[name])
    _, across = _percent(np.array(by_test[name]), np.array(by_test["uniform"]))
    return BacktestResult(
        policy=name,
        tests=tests,
        runs=regret.count,
        regret=regret.value,
        standard_error=regret.error,
        percent_of_uniform=percent,
        percent_error=percent_error,
        percent_error_across_tests=across if tests > 1 else None,
        probability_best=picked.value,
        probability_best_error=picked.error,
        lost_during=during.value,
        lost_during_error=during.error,
    )


def _percent(ours: Floats, uniform: Floats) -> tuple[float | None, float | None]:
    pair = Paired()
    pair.add(ours, uniform)
    return pair.percent(Mean.of(ours), Mean.of(uniform))


def _priors(archive: Sequence[Results]) -> Iterator[Prior]:
    """For each test, a prior that was fitted without it."""
    if len(archive) < 2 * MIN_TESTS:
        warn("the archive has too few tests to fit a prior on, so the default weak prior is used")
        yield from (WeakPrior() for _ in archive)
        return
    estimates = [estimate(test) for test in archive]
    others = ([x for i, x in enumerate(estimates) if i % _FOLDS != fold] for fold in range(_FOLDS))
    fitted = [*map(ArchivePrior.fit, others)]
    yield from (fitted[i % _FOLDS] for i in range(len(archive)))
