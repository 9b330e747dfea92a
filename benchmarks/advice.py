"""Whole experiments played by the advice, with a look after every batch. Usage: advice.py JOB

JOB is regret, errors, late, late_power, returning, variance, confirm, upworthy, stopping, guardrails or
speed. `upworthy` needs DISTILL_DATA, and `regret` uses it if it is set.
"""

import itertools
import math
import os
import sys
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator
from playing import (
    Record,
    World,
    delays,
    drifting,
    play,
    play_with_a_guardrail,
    play_with_returning_users,
)

import distill
from distill.abtest.decision.decision import Decision
from distill.abtest.sizing.even_split import EvenSplit
from distill.base.arrays import Array
from distill.stats.means import Mean, Paired


def mean(values: Array, scale: float = 100, places: int = 1) -> str:
    found = Mean.of(np.asarray(values, float))
    return f"{scale * found.value:.{places}f} ± {scale * found.error:.{places}f}"


def percent(ours: Array, theirs: Array) -> str:
    pair = Paired()
    pair.add(ours, theirs)
    return "{:.1f} ± {:.1f}".format(*pair.percent(Mean.of(ours), Mean.of(theirs)))


def validity(record: Record, truth: float = 0) -> str:
    """The % of runs with any false winner, and with every interval holding at every look."""
    missed = ((record.lower > truth) | (record.upper < truth)).any((1, 2))
    return f"{mean(record.confirmed.any((1, 2)))}; {mean(~missed)}"


def one_winner(
    rng: Generator, runs: int, arms: int, batches: int, size: int, errors: float, rate: float = 0.1
) -> Array:
    """Rates of [runs, arms], with one arm better by so many standard errors of an even split."""
    lift = errors * math.sqrt(2 * rate * (1 - rate) * arms / (size * batches))
    return rate + lift * (np.arange(arms) == rng.integers(1, arms, (runs, 1)))


def even_split(world: World, rng: Generator) -> tuple[Array, Array]:
    """The pick of an even split that looks once, and whether Dunnett's test confirms each arm."""
    _, batches, arms = world.means.shape
    arrived = 1 if world.delays is None else world.delays.cumsum()[::-1, None]
    units = world.batch_size // arms
    seen = rng.binomial(units, world.means * arrived).sum(1) / (units * batches)
    variance = seen * (1 - seen) / (units * batches)
    z = (seen - seen[:, :1]) / np.sqrt(variance + variance[:, :1] + 1e-18)
    pick = (seen + 1e-12 * rng.random(seen.shape)).argmax(1)
    return pick, z > EvenSplit(arms, 1, 1, 1, 0.05).critical


def shortfall(rates: Array, pick: Array) -> Array:
    return rates.max(1) - rates[np.arange(len(rates)), pick]


def even_regret(rates: Array, world: World, rng: Generator) -> Array:
    """An even split is cheap, so each run's regret is averaged over many repeats."""
    return np.mean([shortfall(rates, even_split(world, rng)[0]) for _ in range(20)], axis=0)


def asos_baselines(rng: Generator, runs: int, batches: int) -> Array:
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


def regret() -> None:
    """Rates of 4% ± 8% of that, in five batches of 10,000, and then other shapes of test.

    Runs stop when the verdict says so. There is no control.
    """
    print("arms, batches, size, drift, policy: % of an even split's regret; % moved in a batch")
    drifts = [0, 0.3, *(["asos"] if os.environ.get("DISTILL_DATA") else [])]
    settings = [(arms, 5, 10_000, drift) for arms in (2, 7, 50) for drift in drifts]
    others = [(3, 5, 10_000), (7, 2, 25_000), (7, 15, 10_000), (7, 5, 60_000), (100, 5, 40_000)]
    for arms, batches, size, drift in [*settings, *((*each, 0.3) for each in others)]:
        rng, runs = np.random.default_rng(arms), min(60_000, 4_000_000 // (arms * batches))
        rates = 0.04 * rng.normal(1, 0.08, (runs, 1, arms))
        moving = asos_baselines if drift == "asos" else partial(drifting, drift=drift)
        world = World(rates * moving(rng, runs, batches), size)
        even = even_regret(rates[:, 0], world, rng)
        for policy in ("pick", "lookahead"):
            record = play(world, rng, control=False, policy=policy)
            ours = percent(shortfall(rates[:, 0], record.at_the_stop(record.pick)), even)
            moved = mean(record.moved[record.going], places=2)
            print(f"{arms}, {batches}, {size}, {drift}, {policy}: {ours}; {moved}", flush=True)


def errors() -> None:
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
        rng, runs = np.random.default_rng(arms), 16_000
        means = (rate * drifting(rng, runs, 6, 0.2) * np.ones(arms)).clip(0, 0.95)
        print(f"{kind} {rate}, {arms}, {size}: {validity(play(World(means, size, kind), rng))}")


def late() -> None:
    """Running totals of five batches, with the baseline moving by 15%."""
    print("split, outcome, arms, batch, delay, late: % with a false winner; % where all hold")
    lateness = [
        ("geometric", 0),
        *itertools.product(("geometric", "fixed", "long-tailed"), (0.3, 0.6)),
    ]
    for split, kind, arms, size, (shape, part) in itertools.product(
        ("advised", "ignored"), ("rate", "revenue"), (2, 5, 20), (2000, 1_000_000), lateness
    ):
        rng = np.random.default_rng([arms, size, int(10 * part)])
        runs = 2000 if split == "advised" else 500  # every look then fits a delay
        means = 0.04 * drifting(rng, runs, 5, 0.15) * np.ones(arms)
        world = World(means, size, kind, delays=delays(shape, part, 5))

        def ignoring(decision: Decision, rng: Generator = rng) -> Array:
            return 0.3 / decision.test_split.shape[1] + 0.7 * rng.dirichlet(
                np.ones(decision.test_split.shape[1]), len(decision.test_split)
            )

        rule = {"rule": ignoring} if split == "ignored" else {}
        record = play(world, rng, outcomes="late", **rule)
        print(f"{split}, {kind}, {arms}, {size}, {shape}, {part}: {validity(record)}", flush=True)


def late_power() -> None:
    """The same, with one arm better by 2.7 standard errors, and then with rates of 4% ± 8% of that."""
    print("arms, late, control: % power; an even split's; % of its regret; if it keeps testing")
    settings = [(2, 0.3), (3, 0.3), (4, 0.3), (5, 0), (5, 0.3), (5, 0.6), (9, 0.3), (20, 0.3)]
    for (arms, part), control in itertools.product(settings, (True, False)):
        rng, runs, lags = np.random.default_rng(arms), 120_000 // arms, delays("geometric", part, 5)
        rates, drift = (
            one_winner(rng, runs, arms, 5, 20_000, 2.7, 0.04),
            drifting(rng, runs, 5, 0.15),
        )
        world, better = World(rates[:, None] * drift, 20_000, delays=lags), rates > 0.04
        record = play(world, rng, control=control, outcomes="late")
        power = mean(record.at_the_stop(record.confirmed)[better]) if control else "-"
        dunnett = mean(even_split(world, rng)[1][better])
        rates = 0.04 * rng.normal(1, 0.08, (runs, arms))
        world = World(rates[:, None] * drift, 10_000, delays=lags)
        record = play(world, rng, control=control, outcomes="late")
        ours = shortfall(rates, record.at_the_stop(record.pick))
        even, kept = even_regret(rates, world, rng), shortfall(rates, record.pick[:, -1])
        lost = f"{percent(ours, even)}; {percent(kept, even)}"
        print(f"{arms}, {part}, {control}: {power}; {dunnett}; {lost}", flush=True)


def returning() -> None:
    """A/A tests in rows of visits, read with `unit`. Five batches of 3,000 new users."""
    print("arms: % with a false winner; % where all intervals hold at all looks")
    for arms in (2, 5, 20):
        rng, false, held = np.random.default_rng(arms), [], []
        for _ in range(300):
            looks = play_with_returning_users(arms, 5, 3000, rng)
            said = [arm for advice in looks for arm in advice.arms if arm.lift_lower is not None]
            false.append(any(arm.confirmed for arm in said))
            held.append(all(arm.lift_lower <= 0 <= arm.lift_upper for arm in said))
        print(f"{arms}: {mean(false)}; {mean(held)}", flush=True)


def variance() -> None:
    """Ratios, CUPED and percent lifts, in five batches of 4,000 with a moving baseline."""
    print("outcome, arms: % with a false winner; % where all intervals hold at all looks")
    for kind, arms in itertools.product(("ratio", "covariate"), (2, 5, 20)):
        rng, runs = np.random.default_rng(arms), 3000
        means = 0.2 * drifting(rng, runs, 5, 0.3) * np.ones(arms)
        record = play(World(means, 4000, kind), rng)
        print(f"{kind}, {arms}: {validity(record)}", flush=True)
        if kind == "covariate":
            plain = play(World(means, 4000, "normal"), rng)
            widths = ((each.upper - each.lower)[:, -1, 1:].mean(1) for each in (record, plain))
            print(f"  width, as a % of that without the covariate: {percent(*widths)}")
    for lift in (0.1, 1, 3):
        rng = np.random.default_rng(0)
        means = 0.01 * drifting(rng, 20_000, 5, 0.3) * np.array([1, 1 + lift])
        record = play(World(means, 4000), rng)
        missed = ((record.relative_lower > lift) | (record.relative_upper < lift)).any((1, 2))
        print(f"a lift of {lift:.0%}: its interval holds at all looks in {mean(~missed)}%")


def confirm() -> None:
    """With a control, immediate outcomes and 15% drift, until the verdict says stop.

    Power is with one arm better by 2.6 standard errors of an even split's comparison. The rest is
    with rates of 4% ± 8% of that. The even split looks once, with Dunnett's test.
    """
    print("arms, batches, policy: % power; % of the best lift shipped; % of even's regret;")
    print("  % of the traffic used for that; % of even's regret if it keeps testing; moved")
    sizes = [(2, 5), (3, 5), (4, 5), (5, 5), (8, 5), (30, 5), (5, 2), (5, 30), (250, 5)]
    for arms, batches in sizes:
        rng, size = np.random.default_rng(arms), 100_000 // batches * max(1, arms // 30)
        runs = min(20_000, 500_000 // (arms * batches))
        drift, row = drifting(rng, runs, batches, 0.15), np.arange(runs)
        winner = one_winner(rng, runs, arms, batches, size, 2.6)
        rates = 0.04 * rng.normal(1, 0.08, (runs, arms))
        worlds = World(winner[:, None] * drift, size), World(rates[:, None] * drift, size // 2)
        even, lifts = even_regret(rates, worlds[1], rng), rates - rates[:, :1]
        for policy in ("even", "confirm", "lookahead", "rho"):
            if policy == "even":
                (_, found), (pick, confirmed) = (even_split(world, rng) for world in worlds)
                more = []
            else:
                first, record = (play(world, rng, policy=policy) for world in worlds)
                found = first.at_the_stop(first.confirmed)
                more = [
                    mean((record.stop.argmax(1) + 1) / batches),
                    percent(shortfall(rates, record.pick[:, -1]), even),
                    mean(record.moved[record.going]),
                ]
                pick, confirmed = map(record.at_the_stop, (record.pick, record.confirmed))
            shipped = percent((lifts * confirmed)[row, pick], lifts.max(1))
            figures = (
                mean(found[winner > 0.1]),
                shipped,
                percent(shortfall(rates, pick), even),
                *more,
            )
            print(f"{arms}, {batches}, {policy}: {'; '.join(figures)}", flush=True)


def upworthy() -> None:
    """Tests of 3 or more headlines, each replayed 10 times with its own traffic in five batches.

    The first headline is the control, and logged rates are the truth.
    """
    rows = pl.read_csv(Path(os.environ["DISTILL_DATA"], "upworthy.csv"))
    arms = rows.group_by("clickability_test_id", "headline", maintain_order=True).sum()
    rng, found = np.random.default_rng(0), {"confirm": [], "even": []}
    for test in arms.partition_by("clickability_test_id"):
        if len(test) < 3:
            continue
        rates = (test["clicks"] / test["impressions"]).to_numpy()
        world = World(np.tile(rates, (10, 5, 1)), test["impressions"].sum() // 5)
        record = play(world, rng)
        ours = record.at_the_stop(record.pick), record.at_the_stop(record.confirmed)
        for name, (pick, confirmed) in (("confirm", ours), ("even", even_split(world, rng))):
            found[name].append(np.mean(confirmed[np.arange(10), pick] & (rates[pick] > rates[0])))
    for name, each in found.items():
        print(f"{name}: a true winner is confirmed in {mean(each)}% of {len(each):,} tests")
    print(f"difference: {mean(np.subtract(*found.values()))}")


def stopping() -> None:
    """Means are N(0, 1), and b is a batch's units over the noise variance. There are 8 batches."""
    print("arms, b: % of the traffic saved; regret when stopping, as a % of that when going on")
    for arms, b in [(4, 5), (10, 10), (10, 0.5)]:
        rng, runs = np.random.default_rng(arms), 24_000
        means = rng.normal(size=(runs, 1, arms)) * np.ones((8, 1))
        record = play(World(means, 10_000, "normal", 10_000 / b), rng, control=False)
        early, late = (
            shortfall(means[:, 0], pick)
            for pick in (record.at_the_stop(record.pick), record.pick[:, -1])
        )
        print(
            f"{arms}, {b}: {mean(1 - (record.stop.argmax(1) + 1) / 8)}; {percent(early, late)}",
            flush=True,
        )


def guardrails() -> None:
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
        record = play_with_a_guardrail(World(means, 20_000), refunds, rng, "+10%")
        passed, failed = (mean(each[:, :, -1].any(1)) for each in (record.passed, record.failed))
        print(f"{arms}, {rate}, {rise}: {passed}; {failed}", flush=True)


def speed() -> None:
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

        def call(frame: pl.DataFrame = frame) -> None:
            distill.advise(frame, control="a", batch_size=10_000, batches_left=3)

        print(
            f"{batches:,} batches: {1e3 * np.median(timeit.repeat(call, number=1, repeat=21)):.1f} ms"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", distill.DistillWarning)
    listed = (
        regret,
        errors,
        late,
        late_power,
        returning,
        variance,
        confirm,
        upworthy,
        stopping,
        guardrails,
        speed,
    )
    jobs = {job.__name__: job for job in listed}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]]()
