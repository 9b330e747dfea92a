"""Before a test: its chance of finding a winner, by playing the advice that it will follow.

One arm is better than the rest by the lift that matters. The first arm is the control.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal

import numpy as np

from distill.abtest.decision.options import Options
from distill.abtest.sizing.even_split import EvenSplit
from distill.abtest.sizing.following import follow
from distill.abtest.sizing.outcomes import drawn_batch
from distill.base.arrays import Array, Floats
from distill.runtime.policies import Policy
from distill.stats.means import Mean
from distill.stats.results import Results

MOST_BATCHES = 100
_MOST_LOOKS = 12  # a longer test is played in this many larger batches, which changes little


@dataclass(frozen=True)
class Scenario:
    arms: int
    baseline: float
    lift: float  # the better arm's mean less the baseline; below 0 where lower is better
    std: float | None  # of one unit's outcome; None for a rate
    batch_size: int
    alpha: float = 0.05
    outcomes: Literal["late", "immediate"] = "immediate"  # which split is followed; none is delayed
    correlation: float = 0.0  # of a covariate with the outcome


@dataclass(frozen=True)
class Chances:
    """Each `*_error` is the standard error of the field before it."""

    probability_pick: float  # that the test ends on the better arm
    probability_pick_error: float
    probability_confirm: float  # that it also confirms it against the control
    probability_confirm_error: float
    expected_units: float  # spent before the verdict is to stop
    batches_to_pick: int | None = None  # with the wanted chance; None if over MOST_BATCHES
    batches_to_confirm: int | None = None


def chances(
    scenario: Scenario, policy: Policy, *, batches: int, wanted: float, runs: int, seed: int
) -> tuple[Chances, Chances]:
    """The chances when following the advice, and with an even split and Dunnett's test at the end."""
    variances = _variances(scenario)
    even = EvenSplit(scenario.arms, abs(scenario.lift), variances[0], variances[1], scenario.alpha)
    units = batches * scenario.batch_size
    lengths = range(1, MOST_BATCHES + 1)
    evenly = Chances(
        probability_pick=even.probability_pick(units),
        probability_pick_error=0.0,
        probability_confirm=even.probability_confirm(units),
        probability_confirm_error=0.0,
        expected_units=float(units),
        batches_to_pick=next(
            (n for n in lengths if even.probability_pick(n * scenario.batch_size) >= wanted), None
        ),
        batches_to_confirm=next(
            (n for n in lengths if even.probability_confirm(n * scenario.batch_size) >= wanted),
            None,
        ),
    )

    played: dict[int, Chances] = {}

    def over(length: int) -> Chances:
        if length not in played:
            played[length] = _play(scenario, policy, length, runs, seed)
        return played[length]

    def needed(name: str, guess: int | None) -> int | None:
        """Search the lengths. A chance's normal quantile grows about as the root of the traffic."""
        too_few, enough, length = 0, MOST_BATCHES + 1, guess or MOST_BATCHES
        while enough - too_few > max(1, too_few // 15):
            chance = getattr(over(length), name)
            too_few, enough = (too_few, length) if chance >= wanted else (length, enough)
            offset = (
                even.critical if name == "probability_confirm" else -_quantile(1 / scenario.arms)
            )
            signal = max(0.2, _quantile(chance) + offset)
            aim = math.ceil(length * (max(0.2, _quantile(wanted) + offset) / signal) ** 2)
            length = min(max(aim, too_few + 1 + too_few // 20), enough - 1 - enough // 20)
            length = min(max(length, too_few + 1), MOST_BATCHES)
        return enough if enough <= MOST_BATCHES else None

    advised = replace(
        over(batches),
        batches_to_pick=needed("probability_pick", evenly.batches_to_pick),
        batches_to_confirm=needed("probability_confirm", evenly.batches_to_confirm),
    )
    return advised, evenly


def _quantile(chance: float) -> float:
    return NormalDist().inv_cdf(min(max(chance, 1e-3), 1 - 1e-3))


def _variances(scenario: Scenario) -> Floats:
    """Of one unit's outcome, in the other arms and in the better one, less what CUPED takes."""
    means = np.array([scenario.baseline, scenario.baseline + scenario.lift])
    variances = means * (1 - means) if scenario.std is None else np.full(2, scenario.std**2)
    return variances * (1 - scenario.correlation**2)


def _play(scenario: Scenario, policy: Policy, batches: int, runs: int, seed: int) -> Chances:
    rng = np.random.default_rng([seed, batches])
    arms = tuple(map(str, range(scenario.arms)))
    options = Options(
        arms=arms,
        control=arms[0],
        alpha=scenario.alpha,
        minimize=scenario.lift < 0,
        outcomes=scenario.outcomes,
    )
    better = rng.integers(1, scenario.arms, runs)
    means = scenario.baseline + scenario.lift * (np.arange(scenario.arms) == better[:, None])
    is_rate = scenario.std is None and not scenario.correlation
    variance = _variances(scenario)[(means != scenario.baseline).astype(int)]
    total = batches * scenario.batch_size
    sizes = np.diff(np.linspace(0, total, min(batches, _MOST_LOOKS) + 1).round()).astype(int)

    def draw(_: int, going: Array, counts: Array) -> Results:
        return drawn_batch(arms, counts, means[going], None if is_rate else variance[going], rng)

    picked, confirmed, spent = np.zeros((3, runs))  # each run's last look has the last word
    for going, look in follow(policy, options, sizes.tolist(), draw, runs=runs, rng=rng):
        assert look.against is not None
        right = look.verdict.best_arm == better[going]
        picked[going] = right
        confirmed[going] = right & look.against.confirmed[np.arange(len(going)), better[going]]
        spent[going] = total - look.budget
    pick, confirm = Mean.of(picked), Mean.of(confirmed)
    return Chances(pick.value, pick.error, confirm.value, confirm.error, float(spent.mean()))
