"""Tests by segment, through the public calls. Usage: segments.py JOB [RUNS]

JOB is regret, errors, alarms or speed.
"""

import sys
import timeit
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

import distill
from distill.base.arrays import Floats
from distill.stats.means import Mean, Paired

RATE, DEVIATION, BATCHES = 0.1, 0.01, 4  # of the effects
COLUMNS = {"arm": "arm", "count": "users", "successes": "sales", "batch": "week"}


def traffic_of(segments: int) -> Floats:
    """As 1, 1/2, 1/3 and so on."""
    sizes = 1 / np.arange(1, segments + 1)
    return sizes / sizes.sum()


def rates_of(rng: Generator, segments: int, arms: int, own: float, *, levels: float = 0) -> Floats:
    """`own` is the part of the effects' variance that is each segment's. `levels` spreads their rates."""
    effects = rng.normal(0, (1 - own) ** 0.5, arms) + rng.normal(0, own**0.5, (segments, arms))
    return ((RATE + DEVIATION * effects) * rng.lognormal(0, levels, (segments, 1))).clip(0, 0.9)


def week_of(rng: Generator, week: int, rates: Floats, shares: Floats, size: int) -> pl.DataFrame:
    """`shares` are each segment's split. Rows with no users are left out, as an export would."""
    cells = traffic_of(len(rates))[:, None] * shares
    users = rng.multinomial(size, cells.ravel() / cells.sum())
    segment, arm = np.indices(rates.shape).reshape(2, -1).astype(str)
    rows = {"week": week, "area": segment, "arm": arm, "users": users}
    rows["sales"] = rng.binomial(users, rates.ravel().clip(0, 1))
    return pl.DataFrame(rows).filter(users > 0)


def followed(
    rng: Generator, rates: Floats, size: int, *, drift: float = 0, **options: Any
) -> Iterator[distill.Advice]:
    """The advice after each batch. All the traffic is used."""
    shares, weeks = np.ones(rates.shape), []
    options |= {"arms": [*map(str, range(rates.shape[1]))], "keep_testing": True} | COLUMNS
    for week in range(1, BATCHES + 1):
        shares /= shares.sum(-1, keepdims=True)
        weeks.append(week_of(rng, week, rates * rng.lognormal(0, drift), shares, size))
        horizon = {"batch_size": size, "batches_left": BATCHES - week}
        advice = distill.advise(pl.concat(weeks), segment="area", **horizon, **options)
        shares[:] = [arm.allocation for arm in advice.arms]
        for each in advice.segments:
            shares[int(each.segment)] = [arm.allocation for arm in each.arms]
        yield advice


def shortfall(rates: Floats, picks: Any) -> float:
    """Of each segment's pick, averaged over the traffic."""
    return traffic_of(len(rates)) @ (rates.max(-1) - rates[np.arange(len(rates)), picks])


def expected_shortfall(own: float, advice: distill.Advice) -> float:
    """Over all the rates that could have given these results. That keeps its mean, and cuts its noise."""
    cells = np.array([[(arm.count, arm.mean or 0) for arm in x.arms] for x in advice.segments])
    segments, arms, _ = cells.shape
    prior = DEVIATION**2 * np.kron(1 - own + own * np.eye(segments), np.eye(arms))
    precision, mean = cells[..., 0].ravel() / (RATE * (1 - RATE)), cells[..., 1].ravel()
    covariance = np.linalg.solve(np.eye(len(mean)) + prior * precision, prior)
    mu = covariance @ (precision * (mean - RATE))
    draws = np.random.default_rng(0).multivariate_normal(mu, covariance, 1000, check_valid="ignore")
    draws, picks = draws.reshape(-1, segments, arms), [int(x.picks[0]) for x in advice.segments]
    return traffic_of(segments) @ (draws.max(-1) - draws[:, np.arange(segments), picks]).mean(0)


def regret(runs: int) -> None:
    """Five arms. The even splits are played ten times on each test's rates."""
    print("segments, size, own, world: regret as % of even splits that are read apart; and pooled")
    settings = [(6, 40_000, own, "plain") for own in (0, 0.1, 0.3, 0.7)]
    settings += [(6, 10_000, 0, "plain"), (6, 10_000, 0.3, "plain")]
    for segments, size, own, world in [*settings, *((6, 40_000, x, "moving") for x in (0, 0.3))]:
        rng, losses = np.random.default_rng([segments, size, round(10 * own)]), []
        for _ in range(runs):
            rates = rates_of(rng, segments, 5, own, levels=0.5 * (world == "moving"))
            *_, last = followed(rng, rates, size, drift=0.2 * (world == "moving"), per_segment=True)
            ours = shortfall(rates, [int(each.picks[0]) for each in last.segments])
            ours = expected_shortfall(own, last) if world == "plain" else ours
            users = (traffic_of(segments)[:, None] * size * BATCHES / 5).round().astype(int)
            sales = (
                rng.binomial(users, rates, (10, *rates.shape))
                + rng.random((10, *rates.shape)) / 100
            )
            apart = np.mean([shortfall(rates, each.argmax(-1)) for each in sales])
            pooled = np.mean([shortfall(rates, each.sum(0).argmax()) for each in sales])
            losses.append((ours, apart, pooled))
        ours, *others = np.transpose(losses)
        figures = "; ".join(as_percent(ours, each) for each in others)
        print(f"{segments}, {size}, {own}, {world}: {figures}", flush=True)


def as_percent(ours: Floats, theirs: Floats) -> str:
    paired = Paired()
    paired.add(ours, theirs)
    return "{:.1f} ± {:.1f}".format(*paired.percent(Mean.of(ours), Mean.of(theirs)))


def often(happened: Any) -> str:
    mean = Mean.of(100.0 * np.array(happened))
    return f"{mean.value:.1f} ± {mean.error:.1f}"


def errors(runs: int) -> None:
    """Segments' rates differ by half, and the baseline moves. Each figure is for any of the four looks.

    Where effects "cancel", one arm wins in the largest segment, and loses as much in the others.
    """
    print("segments, arms, size, world, own splits: % with a false winner in a segment; overall;")
    print("  % in which effects are said to differ")
    settings = [(2, 2, 20_000, "alike"), (6, 4, 20_000, "alike"), (200, 3, 20_000, "alike")]
    for segments, arms, size, world in [
        *settings,
        (6, 3, 20_000, "cancel"),
        (6, 3, 80_000, "lift"),
    ]:
        for per_segment in (False, True):
            rng, found = np.random.default_rng([segments, arms]), []
            for _ in range(runs):
                rates = 0.04 * rng.lognormal(0, 0.5, (segments, 1)) * np.ones(arms)
                if world == "cancel":
                    traffic, gain = traffic_of(segments), 0.2 * rates.min()
                    rates[:, 1] += np.where(
                        traffic < traffic[0], -gain * traffic[0] / (1 - traffic[0]), gain
                    )
                rates[:, 1] *= 1 + 0.2 * (world == "lift")
                looks = [
                    *followed(rng, rates, size, drift=0.2, control="0", per_segment=per_segment)
                ]
                wrong = [
                    arm.confirmed
                    and rates[int(x.segment), int(arm.arm)] <= rates[int(x.segment), 0]
                    for look in looks
                    for x in look.segments
                    for arm in x.arms
                ]
                overall = [a.confirmed for x in looks for a in x.arms[1 + (world == "lift") :]]
                found.append(
                    (any(wrong), any(overall), any("Effects differ" in x.reason for x in looks))
                )
            figures = "; ".join(map(often, zip(*found, strict=True)))
            print(f"{segments}, {arms}, {size}, {world}, {per_segment}: {figures}", flush=True)


def users_with_traits(
    rng: Generator, users: int, arms: int, columns: int, world: str
) -> pl.DataFrame:
    """The first column is a device. Each column's values have their own baselines."""
    arm, rate, rows = rng.integers(0, arms, users), np.full(users, 0.05), {}
    for column in range(columns):
        values = 2 + column * 3 % 10
        trait = rng.choice(values, users, p=traffic_of(values))
        rate *= rng.lognormal(0, 0.2, values)[trait]
        rate *= np.where(
            arm * (world == "opposite" and not column) == 1, np.where(trait, 0.8, 1.25), 1
        )
        rows[f"country {column}" if column else "device"] = pl.Series([*"ABCDEFGHIJK"]).gather(
            trait
        )
    sales = rng.binomial(1, rate.clip(0, 1)) * (
        rng.lognormal(3, 1.2, users) if world == "revenue" else 1
    )
    return pl.DataFrame(
        {"arm": arm, "week": np.arange(users) * BATCHES // users, "value": sales} | rows
    )


def alarms(runs: int) -> None:
    """With no option. In "opposite", an arm gains 25% on one device, and loses 20% on the other."""
    print("users, arms, columns, world: % of tests with a warning at any of four looks")
    settings = [(4000, 2, 6, "alike"), (4000, 5, 6, "alike")]
    for users, arms, columns, world in [
        *settings,
        (4000, 2, 6, "revenue"),
        (120_000, 2, 3, "opposite"),
    ]:
        rng, warned = np.random.default_rng([arms, columns]), []
        for _ in range(runs // (1 + 4 * (world == "opposite"))):
            rows = users_with_traits(rng, users, arms, columns, world)
            looks = (rows.filter(pl.col("week") <= week) for week in range(BATCHES))
            checks = (x for look in looks for x in distill.advise(look, batches_left=0).checks)
            warned.append(any(check.name == "segments" for check in checks))
        print(f"{users}, {arms}, {columns}, {world}: {often(warned)}", flush=True)


def speed(rounds: int) -> None:
    """1,000 segments of five arms and four batches, and the same rows as a fleet's tests."""
    rng = np.random.default_rng(0)
    rates = rates_of(rng, 1000, 5, 0.3)
    rows = pl.concat(
        week_of(rng, week, rates, np.ones(rates.shape), 2_000_000) for week in range(4)
    )
    for control in (None, "0"):
        options = COLUMNS | {"batches_left": 2, "control": control}
        calls = (
            lambda x=options: distill.advise(
                rows, segment="area", per_segment=True, batch_size=2_000_000, **x
            ),
            lambda x=options: distill.advise_many(rows, test="area", batch_size=2000, **x),
        )
        times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(min(rounds, 10))]
        ours, fleet = np.min(times, axis=0)
        print(f"control {control}: {ours:.3f} s, which is {ours / fleet:.2f} times a fleet's time")


if __name__ == "__main__":
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs = {job.__name__: job for job in (regret, errors, alarms, speed)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else 1000)
