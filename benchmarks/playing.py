"""Simulated worlds, and whole experiments played in them by the advice's own stages."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

import distill
from distill.abtest.decision.horizon import choose_policy
from distill.abtest.decision.options import Options
from distill.abtest.sizing.following import Draw, Rule, as_advised, follow
from distill.abtest.sizing.outcomes import drawn_batch
from distill.base.arrays import Array, ratio
from distill.stats.results import COVARIATE, DENOMINATOR, OUTCOME, Results
from distill.stats.splitting.problem import traffic_moved

REVENUE_SIGMA = 1.2  # of a purchase's log
LARGE_SUM = 400  # purchases; beyond it their sum is drawn whole, and not one by one


def drifting(rng: Generator, runs: int, batches: int, drift: float) -> Array:
    """A factor for each batch, [runs, batches, 1], with a mean of 1."""
    return rng.lognormal(-(drift**2) / 2, drift, (runs, batches, 1))


def delays(shape: str, late: float, batches: int) -> Array:
    """The part of a batch's outcomes that comes 0, 1, 2, ... batches later."""
    lag = np.arange(1, 200)
    tail = {
        "geometric": max(late, 1e-3) ** lag,
        "fixed": 1.0 * (lag == 2),
        "long-tailed": lag**-1.2,
    }[shape]
    return np.append(1 - late, late * tail / tail.sum())[:batches]


@dataclass(frozen=True)
class World:
    """`means` is [runs, batches, arms].

    `kind` is rate, normal, revenue (lognormal purchases), ratio (clicks per view, with views per
    user that move) or covariate (normal, and correlated at 0.6 with a value from before the test).
    With `delays`, outcomes are counted when they happen, as in a dashboard's running totals.
    """

    means: Array
    batch_size: int
    kind: str = "rate"
    variance: float = 1.0
    delays: Array | None = None

    @property
    def arms(self) -> tuple[str, ...]:
        return tuple(f"{arm:03}" for arm in range(self.means.shape[2]))

    def drawing(self, rows: Array, rng: Generator) -> Draw:
        """A `Draw` for these runs."""
        owed = np.zeros(self.means[rows].swapaxes(1, 2).shape, int)  # outcomes, by when they come

        def draw(batch: int, going: Array, counts: Array) -> Results:
            means = self.means[rows[going], batch]
            if self.kind == "normal":
                return drawn_batch(self.arms, counts, means, np.array(self.variance), rng)
            if self.kind in ("ratio", "covariate"):
                return self._of_units(batch, counts, means, rng)
            events = rng.binomial(counts, means)
            if self.delays is not None:
                left = owed.shape[-1] - batch
                by_delay = rng.multinomial(events, [*self.delays[:left], 0])  # the last: too late
                owed[going, :, batch:] += by_delay[..., :left]
                events = owed[going, :, batch]
            if self.kind == "rate":
                return Results.of(self.arms, counts[:, None], events[:, None], None, [str(batch)])
            total, raw = _purchases(events, rng)
            sums = (counts, total, raw - ratio(total**2, counts))
            return Results.of(self.arms, *(each[:, None] for each in sums), [str(batch)])

        return draw

    def _of_units(self, batch: int, counts: Array, means: Array, rng: Generator) -> Results:
        cell = np.repeat(np.arange(counts.size), counts.ravel())
        mean = means.ravel()[cell]
        if self.kind == "ratio":
            second = 1 + rng.poisson((1, 6, 2)[batch % 3] * rng.exponential(size=len(cell)))
            first = rng.binomial(second, (mean * rng.uniform(0, 2, len(cell))).clip(0, 1))
        else:
            second = rng.normal(size=len(cell))
            first = mean + 0.6 * second + 0.8 * rng.normal(size=len(cell))

        def summed(values: Array) -> Array:
            return np.bincount(cell, values, counts.size).reshape(len(counts), 1, -1)

        count, values = 1.0 * counts[:, None], (first, second)
        sums = np.array([summed(each) for each in values])
        raw = np.array([[summed(one * other) for other in values] for one in values])
        variables = (OUTCOME, DENOMINATOR if self.kind == "ratio" else COVARIATE)
        products = raw - ratio(sums[:, None] * sums, count)
        return Results(self.arms, count, sums, products, False, (str(batch),), variables)


def _purchases(buyers: Array, rng: Generator) -> tuple[Array, Array]:
    """The sum and the sum of squares of so many purchases, whose mean is 1."""
    few = np.where(buyers > LARGE_SUM, 0, buyers).ravel()
    cell = np.repeat(np.arange(few.size), few)
    spent = rng.lognormal(-(REVENUE_SIGMA**2) / 2, REVENUE_SIGMA, len(cell))
    total, raw = (np.bincount(cell, x, few.size).reshape(buyers.shape) for x in (spent, spent**2))
    square = np.exp(REVENUE_SIGMA**2)
    whole = rng.gamma(buyers / (square - 1), square - 1)
    large = buyers > LARGE_SUM
    return np.where(large, whole, total), np.where(large, buyers * square, raw)


class Record:
    """What the advice said after each batch: arrays of [runs, batches], or with arms last."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.pick, self.stop = np.zeros(shape[:2], int), np.zeros(shape[:2], bool)
        self.moved, self.chance_to_confirm = np.full((2, *shape[:2]), np.nan)
        self.shares, self.lower, self.upper = np.full((3, *shape), np.nan)
        self.relative_lower, self.relative_upper = np.full((2, *shape), np.nan)
        self.confirmed, self.passed, self.failed = np.zeros((3, *shape), bool)

    def at_the_stop(self, values: Array) -> Array:
        return values[np.arange(len(values)), self.stop.argmax(1)]

    @property
    def going(self) -> Array:
        return ~np.maximum.accumulate(self.stop, axis=1)


def play(
    world: World,
    rng: Generator,
    *,
    control: bool = True,
    policy: str | None = None,
    rule: Rule = as_advised,
    **options: Any,
) -> Record:
    """Every run goes to the end of its budget. The first arm is the control, if there is one."""
    record, (runs, batches, arms) = Record(world.means.shape), world.means.shape
    settings = Options(arms=world.arms, control=world.arms[0] if control else None, **options)
    chosen, sizes = choose_policy(policy, settings), [world.batch_size] * batches
    chunk = 200 if world.kind in ("ratio", "covariate") else max(1, 20_000 // arms)
    for first in range(0, runs, chunk):
        rows = np.arange(first, min(runs, first + chunk))
        draw = world.drawing(rows, rng)
        looks = follow(
            chosen, settings, sizes, draw, runs=len(rows), rng=rng, stops=False, rule=rule
        )
        for batch, (_, look) in enumerate(looks):
            at = rows, batch
            record.pick[at], record.stop[at] = look.verdict.best_arm, look.verdict.stop
            record.shares[at] = look.test_split
            record.moved[at] = traffic_moved(look.beliefs.last_split, look.test_split)
            if control:
                evidence = look.against.evidence
                record.confirmed[at] = look.against.confirmed
                record.chance_to_confirm[at] = look.verdict.chance_to_confirm
                _, record.lower[at], record.upper[at] = evidence.lift
                _, record.relative_lower[at], record.relative_upper[at] = evidence.relative_lift
    return record


def play_with_a_guardrail(world: World, refunds: Array, rng: Generator, margin: str) -> Record:
    """Each look hands `distill.advise` a frame."""
    record, (runs, batches, _) = Record(world.means.shape), world.means.shape
    options = {
        "control": world.arms[0],
        "batch_size": world.batch_size,
        "guardrail": {"refunds": margin},
        "keep_testing": True,
    }
    first = distill.advise(arms=world.arms, batches_left=batches, **options)
    for run in range(runs):
        advice, frames = first, []
        for batch in range(batches):
            counts = rng.multinomial(world.batch_size, [arm.allocation for arm in advice.arms])
            columns = {
                "day": batch + 1,
                "arm": world.arms,
                "users": counts,
                "conversions": rng.binomial(counts, world.means[run, batch]),
                "refunds": rng.binomial(counts, refunds[run, batch]),
            }
            frames.append(pl.DataFrame(columns))
            advice = distill.advise(pl.concat(frames), batches_left=batches - batch - 1, **options)
            states = np.array([arm.guardrails.get("refunds") for arm in advice.arms])
            record.passed[run, batch] = states == "passed"
            record.failed[run, batch] = states == "failed"
    return record


def play_with_returning_users(
    arms: int, batches: int, size: int, rng: Generator
) -> Iterator[distill.Advice]:
    """One A/A test in rows of visits, with users hashed again whenever the split changes.

    Three in ten users are loyal: they come back with chance 0.6 in each batch, and convert at 5%
    against 2%. Yields the advice after each batch.
    """
    names = np.array([f"{arm:03}" for arm in range(arms)])
    options = {"control": names[0], "batch_size": size, "keep_testing": True}
    advice = distill.advise(arms=list(names), batches_left=batches, **options)
    loyal, frames = rng.random(batches * size) < 0.3, []
    for batch in range(batches):
        back = np.flatnonzero(loyal[: batch * size] & (rng.random(batch * size) < 0.6))
        users = np.append(back, batch * size + np.arange(size))
        rate = np.where(loyal[users], 0.05, 0.02) * rng.lognormal(0, 0.15)
        shown = rng.choice(arms, len(users), p=[arm.allocation for arm in advice.arms])
        bought = 1 * (rng.random(len(users)) < rate)
        columns = {"user": users, "week": batch + 1, "arm": names[shown], "converted": bought}
        frames.append(pl.DataFrame(columns))
        left = batches - batch - 1
        advice = distill.advise(pl.concat(frames), unit="user", batches_left=left, **options)
        yield advice
