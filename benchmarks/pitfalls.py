"""Worlds that break an assumption, through the public calls. Usage: pitfalls.py JOB [RUNS]

JOB is totals, added, floor, refunds, undeclared, tails or clusters. Unless a job says otherwise, there
are four arms, six batches of 20,000, a rate of 4%, and a baseline that moves by 15%.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from advice import mean
from numpy.random import Generator
from playing import delays
from scipy import stats

import distill

RATE, REFUND_RATE = 0.04, 0.03


@dataclass(frozen=True)
class Dashboard:
    """A test that is read from sums, which count each outcome on its own date. The last arm may differ."""

    arms: int = 4
    batches: int = 6
    size: int = 20_000
    drift: float = 0.15
    lift: float = 0.0
    late: float = 0.0  # the part of the conversions that come later, with geometric delays
    more_refunds: float = 0.0
    late_refunds: float = 0.0
    added_after: int | None = None  # the batches that run without the last arm
    form: str = "running"  # totals by week; or "weekly" sums, or "undated" totals

    def looks(self, rng: Generator, **options: Any) -> Iterator[distill.Advice]:
        """The advice after each batch, which is followed to the end of the budget."""
        names, is_last = [*"abcdefgh"[: self.arms]], np.arange(self.arms) == self.arms - 1
        options = {
            "control": "a",
            "batch_size": self.size,
            "cumulative": self.form == "running",
            "keep_testing": True,
        } | options
        live = self.arms - bool(self.added_after)
        advice = distill.advise(arms=names[:live], batches_left=self.batches, **options)
        rates = [RATE * (1 + self.lift * is_last), REFUND_RATE * (1 + self.more_refunds * is_last)]
        sums = np.zeros((3, self.batches, self.arms), int)
        for batch in range(self.batches):
            shares = [arm.allocation for arm in advice.arms]
            live, left = len(shares), self.batches - batch
            sums[0, batch, :live] = rng.multinomial(self.size, shares)
            for events, rate, late in zip(
                sums[1:], rates, (self.late, self.late_refunds), strict=True
            ):
                caused = rng.binomial(sums[0, batch], rate * rng.lognormal(0, self.drift))
                events[batch:] += rng.multinomial(caused, [*delays("geometric", late, left), 0])[
                    :, :-1
                ].T
            new = {"add": names[-1:]} if batch + 1 == self.added_after else {}
            table = self._table(names[:live], sums[:, : batch + 1, :live])
            advice = distill.advise(table, batches_left=left - 1, **options, **new)
            yield advice

    def _table(self, names: list[str], sums: np.ndarray) -> pl.DataFrame:
        sums = sums if self.form == "weekly" else sums.cumsum(1)
        columns = dict(zip(("users", "conversions", "refunds"), sums.reshape(3, -1), strict=True))
        weeks = np.repeat(1 + np.arange(sums.shape[1]), len(names))
        table = pl.DataFrame({"week": weeks, "arm": names * sums.shape[1]} | columns)
        return table.tail(len(names)).drop("week") if self.form == "undated" else table


def whole_tests(world: Dashboard, runs: int, **options: Any) -> list[list[distill.Advice]]:
    rng = np.random.default_rng(0)
    return [[*world.looks(rng, **options)] for _ in range(runs)]


def ever_confirmed(tests: list[list[distill.Advice]]) -> list[bool]:
    return [any(arm.confirmed for advice in looks for arm in advice.arms) for looks in tests]


def last_is_picked(tests: list[list[distill.Advice]]) -> list[bool]:
    return [looks[-1].arms[-1].arm in looks[-1].picks for looks in tests]


def last_guardrail_is_ever(state: str, tests: list[list[distill.Advice]], arms: int) -> list[bool]:
    whole = [[advice for advice in looks if len(advice.arms) == arms] for looks in tests]
    return [
        any(advice.arms[-1].guardrails["refunds"] == state for advice in looks) for looks in whole
    ]


def totals(runs: int) -> None:
    """Fresh totals with no dates go to `allocate` after each batch. The arms are alike."""
    print("arms, batch, late: % with a false winner; the same with a wrong --fixed-split")
    for arms, size, late in [
        (2, 20_000, 0.5),
        (3, 20_000, 0.5),
        (4, 20_000, 0),
        (4, 1_000_000, 0.5),
    ]:
        world = Dashboard(arms, size=size, late=late, form="undated")
        found = (
            ever_confirmed(whole_tests(world, runs, fixed_split=said)) for said in (False, True)
        )
        print(f"{arms}, {size}, {late}: {'; '.join(map(mean, found))}", flush=True)


def added(runs: int) -> None:
    """Half of the outcomes are late, and a fifth arm joins for the last three batches."""
    print(
        "options: % that pick it if it is 20% better; its lift then; % that pick it if it is no better"
    )
    world = Dashboard(5, late=0.5, added_after=3)
    for options in ({}, {"minimize": True}, {"control": None}, {"top": 2}):
        better = replace(world, lift=-0.2 if "minimize" in options else 0.2)
        tests, alike = (whole_tests(each, runs, **options) for each in (better, world))
        lifts = [looks[-1].arms[-1].relative_lift for looks in tests]
        lift = "-" if None in lifts else mean(lifts)
        print(
            f"{options}: {mean(last_is_picked(tests))}; {lift}; {mean(last_is_picked(alike))}",
            flush=True,
        )


def floor(runs: int) -> None:
    """Half of the outcomes are late, and one arm is 10% better."""
    print("options: % right picks with no floor; with --min-share 0.05")
    for options in ({}, {"control": None}, {"top": 2}):
        world = Dashboard(late=0.5, lift=0.1)
        found = (
            last_is_picked(whole_tests(world, runs, min_share=x, **options)) for x in (0, 0.05)
        )
        print(f"{options}: {'; '.join(map(mean, found))}", flush=True)


def refunds(runs: int) -> None:
    """The outcome is immediate, and the last arm is 10% better in it. Its refunds may rise by a tenth."""
    print("late refunds, rise, added: % in which that arm ever fails; ever passes; a check notices")
    settings = [(0, 0, None), (0, 0.3, None), (0.5, 0, None), (0.5, 0.3, None), (0.5, 0.3, 3)]
    for late, rise, after in settings:
        world = Dashboard(
            lift=0.1, late_refunds=late, more_refunds=rise, added_after=after, form="weekly"
        )
        tests = whole_tests(world, runs, guardrail={"refunds": "+10%"})
        states = [
            last_guardrail_is_ever(state, tests, world.arms) for state in ("failed", "passed")
        ]
        noticed = [
            any("comes late" in check.message for check in looks[-1].checks) for looks in tests
        ]
        print(
            f"{late}, {rise}, {bool(after)}: {'; '.join(map(mean, [*states, noticed]))}", flush=True
        )


def undeclared(runs: int) -> None:
    """Weekly sums by the date of the conversion, read as immediate. The arms are alike."""
    print("late: % with a false winner; with one beside which no check is in doubt")
    for late in (0.1, 0.5):
        tests = whole_tests(Dashboard(late=late, form="weekly"), runs)
        calm = [
            [x for x in looks if all(check.state == "ok" for check in x.checks)] for looks in tests
        ]
        print(f"{late}: {mean(ever_confirmed(tests))}; {mean(ever_confirmed(calm))}", flush=True)


def unequal_tails(rng: Generator, days: int = 28, each: int = 20) -> pl.DataFrame:
    """Orders of two arms with one and the same mean. The control's have the heavier tail."""
    spread = np.tile([1.4, 0.5], days * each)
    revenue = 50 * rng.lognormal(-(spread**2) / 2, spread)
    day = 1 + np.arange(len(spread)) // (2 * each)
    return pl.DataFrame({"day": day, "arm": ["a", "b"] * (days * each), "revenue": revenue})


def tails(runs: int) -> None:
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        table = unequal_tails(rng)
        dated, whole = (
            distill.advise(x, control="a", batches_left=0).arm("b")
            for x in (table, table.drop("day"))
        )
        ours, controls = (table.filter(arm=arm)["revenue"] for arm in "ba")
        welch = (
            stats.ttest_ind(ours, controls, equal_var=False, alternative="greater").pvalue < 0.05
        )
        found.append(
            (
                dated.confirmed,
                whole.confirmed,
                welch,
                abs(dated.relative_lift - whole.relative_lift),
            )
        )
    *false, moved = np.transpose(found)
    print(f"% false winners with days; without; by Welch's test: {'; '.join(map(mean, false))}")
    print(f"the day column moves the lift by at most {moved.max():.2%}")


def schools(rng: Generator, number: int, sizes: float = 0.7, days: int = 1) -> pl.DataFrame:
    """Scores in two arms that are alike. `sizes` is the deviation of the log of a school's size."""
    school = np.repeat(
        np.arange(number), np.maximum(1, rng.lognormal(2.5, sizes, number).astype(int))
    )
    day = rng.integers(days, size=len(school))
    score = (
        50
        + rng.normal(0, 6, number)[school]
        + rng.normal(0, 3, days)[day]
        + rng.normal(0, 10, len(school))
    )
    arm = np.array(["a", "b"])[rng.permutation(number) % 2][school]
    table = pl.DataFrame({"arm": arm, "school": 100 + school, "score": score, "day": day + 1})
    return table if days > 1 else table.drop("day")


def clusters(runs: int) -> None:
    print("schools, sizes, days: % false winners with --cluster; % in which a check warns")
    for number, sizes, days in [
        (200, 0.7, 1),
        (60, 0.7, 1),
        (100, 0.7, 14),
        (8, 0.5, 1),
        (40, 1.5, 1),
    ]:
        rng = np.random.default_rng(number)
        options = {"value": "score", "cluster": "school", "control": "a", "batches_left": 0}
        found = [distill.advise(schools(rng, number, sizes, days), **options) for _ in range(runs)]
        warned = [any(check.state != "ok" for check in advice.checks) for advice in found]
        print(
            f"{number}, {sizes}, {days}: {mean([x.arm('b').confirmed for x in found])}; {mean(warned)}",
            flush=True,
        )


if __name__ == "__main__":
    jobs = {
        job.__name__: job for job in (totals, added, floor, refunds, undeclared, tails, clusters)
    }
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else 200)
