"""Whole experiments played by the advice. Usage: advice.py JOB [--arrays]

JOB is regret, errors, power, stopping, guardrails or speed. Each look calls `distill.advise`. With
--arrays, its stages run on many more experiments at once. `regret` uses DISTILL_DATA if it is set.
"""

import math
import os
import sys
import timeit
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from playing import World, as_arrays, through_advise

import distill
from distill.simulation.even_split import EvenSplit
from distill.simulation.statistics import Mean, Paired

ARRAYS = "--arrays" in sys.argv
play = as_arrays if ARRAYS else through_advise


def many(runs):
    return runs * (20 if ARRAYS else 1)


def mean(values, scale=100, places=1):
    found = Mean.of(np.asarray(values, float))
    return f"{scale * found.value:.{places}f} ± {scale * found.error:.{places}f}"


def percent(ours, theirs):
    pair = Paired()
    pair.add(ours, theirs)
    return "{:.1f} ± {:.1f}".format(*pair.percent(Mean.of(ours), Mean.of(theirs)))


def drifting(rng, runs, batches, drift):
    """A factor for each batch, [runs, batches, 1], with a mean of 1."""
    return rng.lognormal(-(drift**2) / 2, drift, (runs, batches, 1))


def asos_baselines(rng, runs, batches):
    """The control's rate in equal parts of real experiments, over its mean."""
    rows = pl.read_csv(
        Path(os.environ["DISTILL_DATA"], "asos.csv"), schema_overrides={"experiment_id": pl.String}
    )
    found = []
    for series in (
        rows.filter(metric_id=1)
        .sort("time_since_start")
        .partition_by("experiment_id", "variant_id")
    ):
        marks = series[np.linspace(0, len(series) - 1, batches).astype(int)]
        count = np.diff(marks["count_c"], prepend=0)
        rate = np.diff(marks["count_c"] * marks["mean_c"], prepend=0) / np.maximum(count, 1)
        if (count > 0).all() and ((rate > 0.02) & (rate < 0.98)).all():
            found.append(rate / rate.mean())
    return np.array(found)[rng.integers(len(found), size=runs), :, None]


def regret():
    """Rates of 4% ± 8% of that, in five batches of 10,000. Runs stop when the verdict says so."""
    print("arms, drift, control: % of an even split's regret; moved; batches over 90% on one arm")
    drifts = [0, 0.1, 0.3, *(["asos"] if os.environ.get("DISTILL_DATA") else [])]
    settings = [(arms, drift, False) for arms in (2, 7, 10, 50) for drift in drifts]
    for arms, drift, control in [*settings, (3, 0.3, True), (7, 0.3, True), (50, 0.3, True)]:
        rng, runs = np.random.default_rng(arms), many(1200 if arms == 7 else 400)
        rates = 0.04 * rng.normal(1, 0.08, (runs, 1, arms))
        baseline = (
            asos_baselines(rng, runs, 5) if drift == "asos" else drifting(rng, runs, 5, drift)
        )
        world = World(rates * baseline, 10_000)
        record = play(world, rng, control=control)
        shortfall = rates.max(2) - rates[:, 0]
        ours = shortfall[np.arange(runs), record.at_the_stop(record.pick)]
        # An even split is cheap, so each run's is averaged over many repeats.
        picks = [rng.binomial(10_000 // arms, world.means).sum(1).argmax(1) for _ in range(30)]
        even = np.mean([shortfall[np.arange(runs), pick] for pick in picks], axis=0)

        going = ~np.maximum.accumulate(record.stop, axis=1)
        first = [
            arm.allocation
            for arm in distill.advise(
                arms=world.arms,
                control=world.arms[0] if control else None,
                batch_size=10,
                batches_left=1,
            ).arms
        ]
        splits = np.concatenate([np.tile(first, (runs, 1, 1)), record.shares], axis=1)
        moved = (np.abs(np.diff(splits, axis=1)).sum(2) / 2)[going]
        lopsided = (record.shares.max(2) > 0.9)[going].sum()
        print(
            f"{arms}, {drift}, {control}: {percent(ours, even)}; {mean(moved, 1, 3)}; {lopsided}",
            flush=True,
        )


def errors():
    """Six batches with the baseline moving by 20%, and a look after each. No arm differs."""
    print("outcome, arms, batch: % with a false winner; % where all intervals hold at all looks")
    for kind, rate, arms, size in [
        ("rate", 0.002, 2, 5000),
        ("rate", 0.002, 8, 5000),
        ("rate", 0.04, 4, 10_000),
        ("rate", 0.5, 2, 2000),
        ("rate", 0.5, 20, 2000),
        ("revenue", 0.03, 2, 2000),
        ("revenue", 0.03, 8, 5000),
    ]:
        rng, runs = np.random.default_rng(arms), many(800)
        means = (rate * drifting(rng, runs, 6, 0.2) * np.ones(arms)).clip(0, 0.95)
        record = play(World(means, size, kind), rng, control=True)
        missed = ((record.lower > 0) | (record.upper < 0)).any((1, 2))
        false = mean(record.confirmed.any((1, 2)))
        print(f"{kind} {rate}, {arms}, {size}: {false}; {mean(~missed)}", flush=True)


def power():
    """One arm is better by 2.6 standard errors of an even split's comparison, at a rate of 10%."""
    print("arms, batches: % confirmed by the stop; % with an even split and Dunnett's test")
    for arms, batches in [(2, 6), (4, 6), (8, 6), (20, 8)]:
        rng, runs, size = np.random.default_rng(arms), many(1000), 20_000
        lift = 0.0
        for _ in range(20):  # the better arm's variance depends on its rate
            variances = 0.1 * 0.9, (0.1 + lift) * (0.9 - lift)
            lift = 2.6 * math.sqrt(sum(variances) * arms / (size * batches))
        better = rng.integers(1, arms, runs)
        rates = 0.1 + lift * (np.arange(arms) == better[:, None, None]) * np.ones((batches, 1))
        record = play(World(rates, size), rng, control=True)
        confirmed = record.at_the_stop(record.confirmed)[np.arange(runs), better]
        dunnett = (
            1 - math.erfc((2.6 - EvenSplit(arms, lift, *variances, 0.05).critical) / 2**0.5) / 2
        )
        print(f"{arms}, {batches}: {mean(confirmed)}; {100 * dunnett:.1f}", flush=True)


def stopping():
    """Means are N(0, 1), and b is a batch's units over the noise variance. There are 8 batches."""
    print("arms, b: % of the traffic saved; regret when stopping, as a % of that when going on")
    for arms, b in [(4, 5), (10, 10), (10, 0.5)]:
        rng, runs = np.random.default_rng(arms), many(1200)
        means = rng.normal(size=(runs, 1, arms)) * np.ones((8, 1))
        record = play(World(means, 10_000, "normal", 10_000 / b), rng, control=False)
        shortfall = means[:, 0].max(1, keepdims=True) - means[:, 0]
        early, late = (
            shortfall[np.arange(runs), p]
            for p in (record.at_the_stop(record.pick), record.pick[:, -1])
        )
        print(
            f"{arms}, {b}: {mean(1 - (record.stop.argmax(1) + 1) / 8)}; {percent(early, late)}",
            flush=True,
        )


def guardrails():
    """The best arm's refunds rise by so much, where +10% is allowed. The baselines move by 20%."""
    print("arms, refund rate, rise: % of runs in which that arm is ever passed; ever failed")
    for arms, rate, rise in [
        (2, 0.05, 0.1),
        (2, 0.002, 0.1),
        (4, 0.05, 0.1),
        (4, 0.05, 0),
        (4, 0.05, 0.3),
    ]:
        rng, runs, last = np.random.default_rng(arms), 600, np.arange(arms) == arms - 1
        means = 0.04 * (1 + 0.1 * last) * drifting(rng, runs, 5, 0.2)
        refunds = rate * (1 + rise * last) * drifting(rng, runs, 5, 0.2)
        record = through_advise(
            World(means, 20_000, refunds=refunds), rng, control=True, guardrail={"refunds": "+10%"}
        )
        passed, failed = (mean(each[:, :, -1].any(1)) for each in (record.passed, record.failed))
        print(f"{arms}, {rate}, {rise}: {passed}; {failed}", flush=True)


def speed():
    """One call with a control at 10 arms, from a frame, as the batches grow."""
    rng = np.random.default_rng(0)
    for batches in (6, 200, 2000):
        counts = rng.integers(500, 1500, 10 * batches)
        frame = pl.DataFrame(
            {
                "day": np.arange(10 * batches) // 10,
                "arm": list("abcdefghij") * batches,
                "users": counts,
                "conversions": rng.binomial(counts, 0.04),
            }
        )

        def call(frame=frame):
            distill.advise(frame, control="a", batch_size=10_000, batches_left=3)

        print(
            f"{batches:,} batches: {1e3 * np.median(timeit.repeat(call, number=1, repeat=21)):.1f} ms"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs = {job.__name__: job for job in (regret, errors, power, stopping, guardrails, speed)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]]()
