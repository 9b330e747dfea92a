"""Tests of several factors, through the public calls. Usage: factors.py JOB [RUNS]

JOB is regret, calibration or speed.
"""

import sys
import timeit
import warnings
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from segments import BATCHES, DEVIATION, RATE, as_percent, often

import distill
from distill.base.arrays import Floats

COLUMNS = {"count": "users", "successes": "sales", "batch": "week"}


def rates_of(rng: Generator, shape: tuple[int, ...], own: float, world: str = "plain") -> Floats:
    """`own` is the cells' part of the variance.

    In the world "pairs", that lies in pairs of factors. In "one", a single factor has all the rest.
    """

    def effects(groups: list[tuple[int, ...]]) -> Floats:
        sizes = [[n if at in group else 1 for at, n in enumerate(shape)] for group in groups]
        return sum(rng.normal(0, len(groups) ** -0.5, size) for size in sizes) + np.zeros(shape)

    factors = tuple(range(len(shape)))
    main = effects([(at,) for at in factors[: 1 if world == "one" else None]])
    rest = effects([*combinations(factors, 2)] if world == "pairs" else [factors])
    return RATE + DEVIATION * ((1 - own) ** 0.5 * main + own**0.5 * rest)


def week_of(rng: Generator, week: int, rates: Floats, shares: Floats, size: int) -> pl.DataFrame:
    users = rng.multinomial(size, shares / shares.sum())
    levels = {f"f{at}": x.ravel().astype(str) for at, x in enumerate(np.indices(rates.shape))}
    sums = {"week": week, "users": users, "sales": rng.binomial(users, rates.ravel())}
    return pl.DataFrame(levels | sums)


def followed(
    rng: Generator, rates: Floats, size: int, *, crossed: bool, **options: Any
) -> Iterator[distill.Advice]:
    """The advice after each batch. Unless they are `crossed`, the cells are unrelated arms."""
    shares, weeks, factors = np.ones(rates.size), [], [f"f{at}" for at in range(rates.ndim)]
    for week in range(1, BATCHES + 1):
        rows = week_of(rng, week, rates, shares, size)
        if not crossed:
            rows = rows.select(*COLUMNS.values(), arm=pl.concat_str(factors, separator=" / "))
        weeks.append(rows)
        options |= {"batch_size": size, "batches_left": BATCHES - week} | COLUMNS
        advice = distill.advise(
            pl.concat(weeks), factor=factors if crossed else None, keep_testing=True, **options
        )
        shares = np.array([arm.allocation for arm in advice.arms])
        yield advice


def shortfall(rates: Floats, advice: distill.Advice) -> float:
    return rates.max() - rates[*map(int, advice.picks[0].split(" / "))]


def expected_shortfall(shape: tuple[int, ...], own: float, advice: distill.Advice) -> float:
    """Over all the rates that could have given these results. That keeps its mean, and cuts its noise."""
    cells = np.array([*np.ndindex(shape)])
    prior = DEVIATION**2 * (
        (1 - own) * (cells[:, None] == cells).mean(-1) + own * np.eye(len(cells))
    )
    count, mean = np.array([(arm.count, arm.mean or 0) for arm in advice.arms]).T
    precision = count / (RATE * (1 - RATE))
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(precision))
    mu = covariance @ (precision * (mean - RATE))
    draws = np.random.default_rng(0).multivariate_normal(mu, covariance, 2000, method="cholesky")
    return draws.max(-1).mean() - mu[[arm.arm for arm in advice.arms].index(advice.picks[0])]


def regret(runs: int) -> None:
    print("levels, size, the cells' part: regret as % of that on unrelated arms")
    for size, own in product((10_000, 40_000), (0.1, 1)):
        rng, shape, losses = np.random.default_rng([size, round(10 * own)]), (3, 4, 2), []
        for _ in range(runs):
            rates, seed = rates_of(rng, shape, own), rng.integers(2**62)
            tests = (
                followed(np.random.default_rng(seed), rates, size, crossed=x) for x in (True, False)
            )
            losses.append([expected_shortfall(shape, own, [*looks][-1]) for looks in tests])
        print(f"{shape}, {size}, {own}: {as_percent(*np.transpose(losses))}", flush=True)


def calibration(runs: int) -> None:
    """At every look. The last figures are for the first look that says stop while traffic is left."""
    print("levels, size, the cells' part, world: the pick's stated P(best), %; it is the best, %;")
    print("  loss as % of that stated; effects within their 90% intervals, %;")
    print("  % that stop early; their loss as % of the effects' deviation")
    settings = [((3, 4, 2), 10_000, own, "plain") for own in (0.1, 1)]
    settings += [((3, 4, 2), 10_000, 0.3, world) for world in ("pairs", "one")]
    others = [((3, 4, 2), 300_000, 0.1, "plain"), ((6, 6, 6), 5000, 0.1, "plain")]
    for shape, size, own, world in [*settings, *others]:
        rng, figures, stops = np.random.default_rng([*shape, size]), [], []
        for _ in range(runs):
            rates = rates_of(rng, shape, own, world)
            looks = [*followed(rng, rates, size, crossed=True)]
            effects = rates.mean(tuple(range(1, rates.ndim))) - rates.mean()
            by_look = [
                (
                    x.arm(x.picks[0]).probability_best,
                    not shortfall(rates, x),
                    shortfall(rates, x),
                    x.expected_loss,
                    np.mean(
                        [y.lower < effects[int(y.level)] < y.upper for y in x.factors[0].levels]
                    ),
                )
                for x in looks
            ]
            figures.append(np.mean(by_look, axis=0))
            stops += [shortfall(rates, x) / DEVIATION for x in looks[:-1] if x.verdict == "stop"][
                :1
            ]
        stated, is_best, loss, expected, held = np.transpose(figures)
        early = f"{100 * len(stops) / runs:.0f}; {often(stops) if stops else '-'}"
        shown = f"{often(stated)}; {often(is_best)}; {as_percent(loss, expected)}; {often(held)}; {early}"
        print(f"{shape}, {size}, {own}, {world}: {shown}", flush=True)


def speed(_: int) -> None:
    """One call on three batches, with a control."""
    print("levels: seconds; times as long as on unrelated arms")
    for shape in ((3, 4, 2), (10, 10, 20), (2,) * 11, (2, 1000)):
        rng, times = np.random.default_rng(0), []
        rates, control = rates_of(rng, shape, 0.1), " / ".join("0" * len(shape))
        for crossed in (True, False):
            looks = followed(rng, rates, 100 * rates.size, crossed=crossed, control=control)
            times.append(min(timeit.repeat(looks.__next__, number=1, repeat=3)[1:]))
        print(f"{shape}: {times[0]:.2f}; {times[0] / times[1]:.1f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs = {job.__name__: job for job in (regret, calibration, speed)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else 1000)
