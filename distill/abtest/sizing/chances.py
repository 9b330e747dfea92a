"""Before a test: its chance of finding a winner, by playing the advice that it will follow.

One arm is better than the rest by the lift that matters. The first arm is the control.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from distill.abtest.decision.options import Options
from distill.abtest.sizing.even_split import EvenSplit
from distill.abtest.sizing.following import follow
from distill.abtest.sizing.options import MOST_BATCHES, PlanOptions
from distill.abtest.sizing.outcomes import drawn_batch
from distill.base.arrays import Array, Floats
from distill.runtime.policies import Policy
from distill.stats.means import Mean
from distill.stats.results import Results

_MOST_LOOKS = 12  # a longer test is played in this many larger batches, which changes little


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
    expected_units_if_alike: float | None = None  # the same, had no arm been better


def chances(asked: PlanOptions, policy: Policy, runs: int) -> tuple[Chances, Chances]:
    """The chances when following the advice, and with an even split and Dunnett's test at the end."""
    variances, batches, wanted = _variances(asked), asked.batches, asked.power
    even = EvenSplit(asked.arms, abs(asked.difference), variances[0], variances[1], asked.alpha)
    units = batches * asked.batch_size
    lengths = range(1, MOST_BATCHES + 1)

    def evenly_needed(chance: Callable[[int], float]) -> int | None:
        return next((n for n in lengths if chance(n * asked.batch_size) >= wanted), None)

    evenly = Chances(
        probability_pick=even.probability_pick(units),
        probability_pick_error=0.0,
        probability_confirm=even.probability_confirm(units),
        probability_confirm_error=0.0,
        expected_units=float(units),
        expected_units_if_alike=float(units),
        batches_to_pick=evenly_needed(even.probability_pick),
        batches_to_confirm=evenly_needed(even.probability_confirm),
    )

    played: dict[int, Chances] = {}

    def over(length: int) -> Chances:
        if length not in played:
            played[length] = _play(asked, policy, length, runs)
        return played[length]

    def needed(name: str, guess: int | None) -> int | None:
        """Search the lengths. A chance's normal quantile grows about as the root of the traffic."""
        too_few, enough, length = 0, MOST_BATCHES + 1, guess or MOST_BATCHES
        while enough - too_few > max(1, too_few // 15):
            chance = getattr(over(length), name)
            too_few, enough = (too_few, length) if chance >= wanted else (length, enough)
            offset = even.critical if name == "probability_confirm" else -_quantile(1 / asked.arms)
            signal = max(0.2, _quantile(chance) + offset)
            aim = math.ceil(length * (max(0.2, _quantile(wanted) + offset) / signal) ** 2)
            length = min(max(aim, too_few + 1 + too_few // 20), enough - 1 - enough // 20)
            length = min(max(length, too_few + 1), MOST_BATCHES)
        return enough if enough <= MOST_BATCHES else None

    advised = replace(
        over(batches),
        expected_units_if_alike=_play(asked, policy, batches, runs, alike=True).expected_units,
        batches_to_pick=needed("probability_pick", evenly.batches_to_pick),
        batches_to_confirm=needed("probability_confirm", evenly.batches_to_confirm),
    )
    return advised, evenly


def _quantile(chance: float) -> float:
    return NormalDist().inv_cdf(min(max(chance, 1e-3), 1 - 1e-3))


def _variances(asked: PlanOptions) -> Floats:
    """Of one unit's outcome, in the other arms and in the better one, less what CUPED takes."""
    means = np.array([asked.baseline, asked.baseline + asked.difference])
    variances = means * (1 - means) if asked.std is None else np.full(2, asked.std**2)
    return variances * (1 - asked.correlation**2)


def _play(
    asked: PlanOptions, policy: Policy, batches: int, runs: int, *, alike: bool = False
) -> Chances:
    rng = np.random.default_rng([asked.seed, batches])
    arms = tuple(map(str, range(asked.arms)))
    options = Options(
        arms=arms,
        control=arms[0],
        alpha=asked.alpha,
        minimize=asked.difference < 0,
        outcomes=asked.outcomes,
    )
    better = rng.integers(1, asked.arms, runs)
    means = asked.baseline + asked.difference * (not alike) * (
        np.arange(asked.arms) == better[:, None]
    )
    is_rate = asked.std is None and not asked.correlation
    variance = _variances(asked)[(means != asked.baseline).astype(int)]
    total = batches * asked.batch_size
    sizes = np.diff(np.linspace(0, total, min(batches, _MOST_LOOKS) + 1).round()).astype(int)

    def draw(_: int, going: Array, counts: Array) -> Results:
        return drawn_batch(arms, counts, means[going], None if is_rate else variance[going], rng)

    picked, confirmed, spent = np.zeros((3, runs))  # each run's last look has the last word
    lag = asked.lag * len(sizes) / batches
    for going, look in follow(policy, options, sizes.tolist(), draw, runs=runs, rng=rng, lag=lag):
        assert look.against is not None
        right = look.verdict.best_arm == better[going]
        picked[going] = right
        confirmed[going] = right & look.against.confirmed[np.arange(len(going)), better[going]]
        spent[going] = total - look.budget
    pick, confirm = Mean.of(picked), Mean.of(confirmed)
    return Chances(pick.value, pick.error, confirm.value, confirm.error, float(spent.mean()))
