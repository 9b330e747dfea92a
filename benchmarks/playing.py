"""Play whole experiments by the advice, for benchmarks/advice.py."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

import distill
from distill.beliefs.options import ControlOptions
from distill.experiment.results import Results
from distill.simulation.following import follow
from distill.simulation.outcomes import drawn_batch

REVENUE_SIGMA = 1.2  # of a purchase's log


@dataclass(frozen=True)
class World:
    """`means` is [runs, batches, arms]. Outcomes are rates, normal, or lognormal purchases."""

    means: np.ndarray
    batch_size: int
    kind: str = "rate"
    variance: float = 1.0
    refunds: np.ndarray | None = None  # a second rate, in the shape of `means`

    @property
    def arms(self):
        return tuple(f"{arm:02}" for arm in range(self.means.shape[2]))

    def draw(self, batch, runs, counts, rng):
        means = self.means[runs, batch]
        if self.kind != "revenue":
            variance = None if self.kind == "rate" else np.array(self.variance)
            return drawn_batch(self.arms, counts, means, variance, rng)
        buyers = rng.binomial(counts, means).ravel()
        cell = np.repeat(np.arange(buyers.size), buyers)
        spent = rng.lognormal(-(REVENUE_SIGMA**2) / 2, REVENUE_SIGMA, len(cell))  # with a mean of 1
        total, raw = (
            np.bincount(cell, x, buyers.size).reshape(counts.shape) for x in (spent, spent**2)
        )
        squares = (raw - total**2 / np.maximum(counts, 1)).clip(0)
        return Results(
            self.arms, 1.0 * counts[:, None], total[:, None], squares[:, None], False, ("",)
        )


class Record:
    """What the advice said after each batch: arrays of [runs, batches], or with arms last."""

    def __init__(self, shape):
        self.pick, self.stop = np.zeros(shape[:2], int), np.zeros(shape[:2], bool)
        self.shares, self.lower, self.upper = np.full((3, *shape), np.nan)
        self.confirmed, self.passed, self.failed = np.zeros((3, *shape), bool)

    def at_the_stop(self, values):
        return values[np.arange(len(values)), self.stop.argmax(1)]


def through_advise(world, rng, *, control, **options):
    """Each look hands `distill.advise` a frame with a `day` column, and no other hint."""
    record, (runs, batches, _) = Record(world.means.shape), world.means.shape
    options |= {"control": world.arms[0] if control else None, "batch_size": world.batch_size}
    first = distill.advise(arms=world.arms, batches_left=batches, **options)
    for run in range(runs):
        advice, frames = first, []
        for batch in range(batches):
            counts = rng.multinomial(world.batch_size, [arm.allocation for arm in advice.arms])
            frames.append(_frame(world, run, batch, counts, rng))
            advice = distill.advise(pl.concat(frames), batches_left=batches - batch - 1, **options)
            record.pick[run, batch] = world.arms.index(advice.best_arm)
            record.stop[run, batch] = advice.verdict == "stop"
            for arm, said in enumerate(advice.arms):
                at = run, batch, arm
                record.shares[at], record.confirmed[at] = said.allocation, said.confirmed
                record.lower[at], record.upper[at] = said.lift_lower, said.lift_upper
                record.passed[at] = said.guardrails.get("refunds") == "passed"
                record.failed[at] = said.guardrails.get("refunds") == "failed"
    return record


def _frame(world, run, batch, counts, rng):
    sums = world.draw(batch, [run], counts[None], rng)
    total, squares = sums.total[0, 0], sums.squares[0, 0]
    columns = {"day": batch + 1, "arm": world.arms, "users": counts}
    if world.kind == "rate":
        columns["conversions"] = total
    else:
        columns |= {
            "mean": total / np.maximum(counts, 1),
            "variance": squares / np.maximum(counts - 1, 1),
        }
    if world.refunds is not None:
        columns["refunds"] = rng.binomial(counts, world.refunds[run, batch])
    return pl.DataFrame(columns)


def as_arrays(world, rng, *, control):
    """The same stages for all runs at once, as `distill plan` runs them. It is 50 times as fast."""
    record, (runs, batches, arms) = Record(world.means.shape), world.means.shape
    options = ControlOptions(control=world.arms[0] if control else None)
    chunk = max(1, 20_000 // arms)
    for first in range(0, runs, chunk):
        rows = np.arange(first, min(runs, first + chunk))

        def draw(batch, going, counts, rows=rows):
            return world.draw(batch, rows[going], counts, rng)

        sizes = [world.batch_size] * batches
        looks = follow(
            _policy(), world.arms, sizes, draw, options, runs=len(rows), rng=rng, stops=False
        )
        for batch, look in enumerate(looks):
            at = rows, batch
            record.pick[at], record.stop[at] = look.verdict.picks[:, 0], look.verdict.stop
            record.shares[at] = look.shares
            if control:
                evidence = look.against.evidence
                record.confirmed[at] = look.against.confirmed
                record.lower[at], record.upper[at] = evidence.lower, evidence.upper
    return record


@cache
def _policy():
    return distill.load()
