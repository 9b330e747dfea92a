"""When a test ends, and what it then says. Usage: ending.py JOB [RUNS]

JOB is traffic, looking, passing, curse or chances. The first two play many tests at once through the
advice's own stages. The others give rows by date to the public calls.
"""

import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from advice import mean, one_winner
from numpy.random import Generator
from playing import World, drifting, play

import distill
from distill.abtest.decision.decide import decide
from distill.abtest.decision.history import History
from distill.abtest.decision.options import Options
from distill.abtest.observed import Observed
from distill.stats.maximum import COARSE
from distill.stats.results import Results

MONDAY = date(2026, 3, 2)
NOVELTY = tuple(np.repeat([0.28, 0.14, 0.02, -0.04], 7))
WEEKDAYS_ONLY = (*[0.06] * 5, -0.15, -0.15) * 4


@dataclass(frozen=True)
class Daily:
    """A test that is read from rows by date. Its last arm has these lifts, day by day."""

    lifts: tuple[float, ...]
    arms: int = 2
    weekly_users: int = 30_000  # for each arm, under an even split
    rate: float = 0.04
    drift: float = 0.1  # of the baseline, from day to day
    batch_days: int = 7

    def looks(self, rng: Generator, **options: Any) -> Iterator[distill.Advice]:
        """The advice after each batch, up to its stop, or to the end with `keep_testing`."""
        names, daily = [*"abcdefgh"[: self.arms]], self.arms * self.weekly_users // 7
        left = len(self.lifts) // self.batch_days
        options |= {"control": "a", "batch_size": daily * self.batch_days}
        advice, rows = distill.advise(arms=names, batches_left=left, **options), []
        for day, lift in enumerate(self.lifts):
            users = rng.multinomial(daily, [arm.allocation for arm in advice.arms])
            rates = self.rate * (1 + lift * (np.arange(self.arms) == self.arms - 1))
            conversions = rng.binomial(users, rates * rng.lognormal(0, self.drift))
            dates = [MONDAY + timedelta(day)] * self.arms
            rows += zip(dates, names, users.tolist(), conversions.tolist(), strict=True)
            if (day + 1) % self.batch_days:
                continue
            left -= 1
            table = pl.DataFrame(rows, ["date", "arm", "users", "conversions"], orient="row")
            yield (advice := distill.advise(table, batches_left=left, **options))
            if advice.verdict == "stop" and not options.get("keep_testing"):
                return

    def tests(self, runs: int, **options: Any) -> list[list[distill.Advice]]:
        rng = np.random.default_rng(0)
        return [[*self.looks(rng, **options)] for _ in range(runs)]

    def with_a_steady_lift(self, errors: float) -> "Daily":
        """Of so many standard errors of an even split's comparison at the end."""
        error = math.sqrt(2 * (1 / self.rate - 1) / (self.weekly_users * len(self.lifts) / 7))
        return replace(self, lifts=(errors * error,) * len(self.lifts))


def traffic(runs: int = 40_000) -> None:
    """Batches of 20,000, with one arm better by 2.6 standard errors, and then with none."""
    print("arms, batches: % power; % of the traffic used; used with no effect; false winners")
    for arms, batches in [(2, 5), (4, 5), (3, 5), (8, 5), (2, 20), (4, 20)]:
        rng, number = np.random.default_rng([arms, batches]), runs * 5 // batches
        drift, rates = drifting(rng, number, batches, 0.15), np.full((number, arms), 0.1)
        winner = one_winner(rng, number, arms, batches, 20_000, 2.6)
        real, null = (play(World(x[:, None] * drift, 20_000), rng) for x in (winner, rates))
        figures = (
            real.at_the_stop(real.confirmed)[winner > 0.1],
            *((each.stop.argmax(1) + 1) / batches for each in (real, null)),
            null.at_the_stop(null.confirmed).any(1),
        )
        print(f"{arms}, {batches}: {'; '.join(map(mean, figures))}", flush=True)


def ever_confirmed(runs: int, looks_in_a_batch: int, told: str, rng: Generator) -> np.ndarray:
    """Two like arms over five batches, whose user ignores every stop until an arm is confirmed.

    `told` is how the end is given: by a "log", by the exact "budget", or by whole "batches" left.
    """
    looks, each = 5 * looks_in_a_batch, 12_000 // looks_in_a_batch
    counts = np.full((runs, looks, 2), each)
    events, found = rng.binomial(counts, 0.1), np.zeros(runs, bool)
    policy, size = distill.load("confirm"), 2 * each * looks_in_a_batch
    for look in range(1, looks + 1):
        labels = [*map(str, range(look))]
        results = Results.of(("a", "b"), counts[:, :look], events[:, :look], None, labels)
        budget = 2 * each * (looks - look)
        budget = size * math.ceil(budget / size) if told == "batches" else budget
        options = Options(control="a", batch_size=min(size, budget) or size, budget=budget)
        history = History(planned_looks=5, seen_before=2 * each * (look - 1))
        history = history if told == "log" else None
        decision = decide(Observed(results), policy, options, history=history, quadrature=COARSE)
        found |= decision.against.confirmed.any(1)
    return found


def looking(runs: int = 100_000) -> None:
    print("looks in a batch: % with a false winner by a log; by --budget; by --batches-left")
    for looks, number in [(1, runs), (7, runs // 2), (24, runs // 10)]:
        rng, figures = np.random.default_rng(looks), []
        for told in ("log", "budget", "batches"):
            parts = [ever_confirmed(2000, looks, told, rng) for _ in range(number // 2000)]
            figures.append(mean(np.concatenate(parts), places=2))
        print(f"{looks}: {'; '.join(figures)}", flush=True)


def warns(advice: distill.Advice) -> bool:
    return any(x.name == "lift over time" and x.state != "ok" for x in advice.checks)


def passing(runs: int = 500) -> None:
    """Four weeks at 30,000 users an arm a week."""
    print("world: % in which the check warns at the end; at any look")
    steady = Daily((0.1,) * 28)
    for name, world in {
        "+28, +14, +2, -4% at a rate of 3%": Daily(NOVELTY, rate=0.03),
        "the same at 4%": Daily(NOVELTY),
        "the same among four arms": Daily(NOVELTY, arms=4),
        "+10% throughout": steady,
        "the same among four arms that adapt": replace(steady, arms=4),
        "no lift, with daily looks": Daily((0,) * 28, batch_days=1),
        "+50%, and a baseline that moves by 40%": Daily((0.5,) * 28, drift=0.4),
    }.items():
        warned = np.array([[*map(warns, x)] for x in world.tests(runs, keep_testing=True)])
        print(f"{name}: {mean(warned[:, -1])}; {mean(warned.any(1))}", flush=True)

    print("daily looks at +6% on weekdays and -15% at weekends: % that stop on it as confirmed")
    world = Daily(WEEKDAYS_ONLY, weekly_users=140_000, batch_days=1)
    for days in (0, 7):
        ends = [looks[-1].arm("b").confirmed for looks in world.tests(runs, min_days=days)]
        print(f"--min-days {days}: {mean(ends)}", flush=True)


def curse(runs: int = 1000) -> None:
    """Among the tests that end with the better arm confirmed. Five weekly looks."""
    print(
        "arms, true lift in errors, in %: % confirmed; bias of the measured lift; of the expected"
    )
    for arms in (2, 4):
        for errors in (1, 1.8, 2.6, 4):
            world = Daily((0,) * 35, arms).with_a_steady_lift(errors)
            ends = [looks[-1].arms[-1] for looks in world.tests(runs)]
            lifts = np.array([(x.relative_lift, x.expected_lift) for x in ends if x.confirmed])
            figures = [x.confirmed for x in ends], *(lifts - world.lifts[0]).T
            shown = "; ".join(mean(each, places=2) for each in figures)
            print(f"{arms}, {errors}, {100 * world.lifts[0]:.1f}: {shown}", flush=True)


def chances(runs: int = 10_000) -> None:
    """The chance of confirming that is stated at the first of five looks, in tests that go on."""
    print("arms, lifts: % stated; % that end with a confirmed winner")
    for arms in (2, 4):
        rng = np.random.default_rng(arms)
        errors = {"none": np.zeros((runs, 1)), "2.6 errors": np.full((runs, 1), 2.6)}
        errors["one of those, evenly"] = 2.6 * (rng.random((runs, 1)) < 0.5)
        for name, lift in errors.items():
            rates = one_winner(rng, runs, arms, 5, 20_000, lift)
            record = play(World(rates[:, None] * drifting(rng, runs, 5, 0.15), 20_000), rng)
            going = ~record.stop[:, 0] & ~record.confirmed[:, 0].any(1)
            figures = record.chance_to_confirm[:, 0], record.at_the_stop(record.confirmed).any(1)
            print(f"{arms}, {name}: {'; '.join(mean(x[going]) for x in figures)}", flush=True)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (traffic, looking, passing, curse, chances)}
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
