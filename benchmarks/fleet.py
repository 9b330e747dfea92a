"""A fleet's speed and memory, beside its floor and its peers. Usage: fleet.py JOB

JOB is speed, peers, growth or one. Tests have 2 to 12 arms, and 1 to 24 hourly batches of 2,400.
"""

import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from commands import measured
from numpy.random import Generator

import distill

BATCH, LEFT, TESTS = 2400, 5, 10_000
COLUMNS = {"arm": "headline", "batch": "hour", "count": "impressions", "successes": "clicks"}
OPTIONS = COLUMNS | {"batch_size": BATCH, "batches_left": LEFT}
SAMPLE = 200  # tests, for the loops that are too slow to run in full


def hourly_counts(tests: int, rng: Generator) -> pl.DataFrame:
    """In the order of time, as a warehouse would have them."""
    arms, hours = rng.integers(2, 13, tests), rng.integers(1, 25, tests)
    cells = arms * hours
    test = np.repeat(np.arange(tests), cells)
    hour, arm = np.divmod(np.arange(cells.sum()) - (cells.cumsum() - cells)[test], arms[test])
    rates = rng.lognormal(-3.5, 0.5, (tests, 1)) * rng.lognormal(0, 0.2, (tests, 12))
    impressions = rng.poisson(BATCH / arms[test])
    rows = {"story": test, "hour": hour + 24 - hours[test], "headline": arm}
    rows |= {"impressions": impressions, "clicks": rng.binomial(impressions, rates[test, arm])}
    return (
        pl.DataFrame(rows)
        .sort("hour", maintain_order=True)
        .with_columns(
            story=pl.format("story-{}", "story"),
            hour=pl.lit(datetime(2026, 3, 2)) + pl.duration(hours="hour"),
            headline=pl.format("h{}", "headline"),
        )
    )


def settings_for(table: pl.DataFrame, rng: Generator) -> pl.DataFrame:
    """A third of the tests have a control, and a third earn. All have budgets of their own."""
    stories = table["story"].unique(maintain_order=True)
    kind, number = pl.Series(rng.integers(3, size=len(stories))), len(stories)
    return pl.DataFrame({"story": stories}).with_columns(
        control=pl.when(kind == 0).then(pl.lit("h0")),
        units_after=pl.when(kind == 1).then(pl.Series(rng.integers(0, 100_000, number))),
        batch_size=rng.integers(1000, 5000, number),
        batches_left=rng.integers(1, 10, number),
    )


def floor(table: pl.DataFrame) -> None:
    """Sort, group, and call the bare policy on plain rates. It has no baseline, verdict or check."""
    in_order = table.sort("story", "headline", "hour")
    sums = in_order.group_by("story", "headline", maintain_order=True).agg(
        pl.sum("impressions", "clicks")
    )
    for (arms,), rows in sums.group_by(pl.len().over("story")):
        count, total = (rows[x].to_numpy().reshape(-1, arms) for x in ("impressions", "clicks"))
        rate = (total + 0.5) / (count + 1)
        noise = rate * (1 - rate)
        distill.load().allocate(rate, np.sqrt(noise / (count + 1)), noise, LEFT * BATCH, BATCH)


def side_by_side(calls: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The best seconds of rounds that take turns."""
    turns = [[timeit.timeit(call, number=1) for call in calls.values()] for _ in range(rounds)]
    return dict(zip(calls, np.min(turns, 0), strict=True))


def speed() -> None:
    rng = np.random.default_rng(0)
    table = hourly_counts(TESTS, rng)
    fleet = partial(distill.advise_many, table, test="story", **OPTIONS)
    calls = {
        "the floor": partial(floor, table),
        "no control": fleet,
        "a control": partial(fleet, control="h0"),
        "mixed settings": partial(fleet, settings=settings_for(table, rng)),
        "running totals": partial(
            distill.advise_many, running(table), **fleet.keywords, cumulative=True
        ),
        "--top 1": partial(fleet, top=1),
    }
    times = side_by_side(calls, 3)
    print(f"{TESTS:,} tests in {len(table):,} rows")
    for name, seconds in times.items():
        print(f"{name}: {seconds:.2f} s, {seconds / times['the floor']:.1f} times the floor")


def running(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(pl.col("impressions", "clicks").cum_sum().over("story", "headline"))


def tea_tasting_loop(table: pl.DataFrame) -> None:
    """Each arm's z-test against the first, from sums. It gives no split."""
    import tea_tasting as tt

    warnings.simplefilter("ignore", RuntimeWarning)  # of arms with no clicks
    experiment = tt.Experiment(clicked=tt.Mean("clicked"))
    sums = table.group_by("story", "headline").agg(pl.sum("impressions", "clicks"))
    for rows in sums.partition_by("story", include_key=False):
        arms = {
            arm: tt.aggr.Aggregates(n, {"clicked": x / n}, {"clicked": x * (n - x) / n / (n - 1)})
            for arm, n, x in rows.iter_rows()
        }
        experiment.analyze(arms, "h0", all_variants=True)


def peers() -> None:
    from distill.policy.evaluation import peers

    table = hourly_counts(TESTS, np.random.default_rng(0))
    fleet = partial(distill.advise_many, table, test="story", **OPTIONS)
    solvers = []
    for arms in fleet().partition_by("test"):
        # In these units, the solver's own budget and noise are this test's.
        unit = np.sqrt(arms["noise_variance"].mean() * peers.BUDGET / (LEFT * BATCH))
        solvers.append(
            peers.compiled_solver(*(arms[x].to_numpy() / unit for x in ("mu", "sigma")))[0]
        )
    some = table.partition_by("story", include_key=False)[:: TESTS // SAMPLE]
    calls = {
        "advise_many": fleet,
        "a loop over advise": lambda: [distill.advise(rows, **OPTIONS) for rows in some],
        "a loop over tea-tasting": partial(tea_tasting_loop, table),
        "the solver in C, given the beliefs": lambda: [solve() for solve in solvers],
    }
    times = side_by_side(calls, 2)
    times["a loop over advise"] *= TESTS / len(some)
    for name, seconds in times.items():
        print(f"{name}: {seconds:.2f} s, {seconds / times['advise_many']:.2f} times advise_many")


def growth() -> None:
    """The whole command, from Parquet to Parquet."""
    flags = [x for name, value in OPTIONS.items() for x in (f"--{name.replace('_', '-')}", value)]
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "hours.parquet"), Path(folder, "advice.parquet")
        for tests in (1000, 10_000, 100_000):
            # A child's peak memory begins at its parent's, so the table is made elsewhere.
            make = f"import fleet; fleet.hourly_counts({tests}, fleet.np.random.default_rng(0))"
            measured(
                "-c",
                f"import sys; sys.path[0] = {sys.path[0]!r}; {make}.write_parquet({str(path)!r})",
            )
            command = ["-m", "distill", "fleet", path, "--test", "story", "--control", "h0"]
            seconds, megabytes = measured(*command, *flags, "--out", out)
            print(f"{tests:,} tests: {seconds:.1f} s, {megabytes:,.0f} MB", flush=True)


def one() -> None:
    """One `advise` on a typed frame. An option that changes nothing here sends it to the full reader."""
    table = hourly_counts(SAMPLE, np.random.default_rng(0))
    tests = table.partition_by("story", include_key=False)

    def loop(**more: object) -> list[distill.Advice]:
        return [distill.advise(rows, **OPTIONS, **more) for rows in tests]

    for name, goal in {"no control": {}, "a control": {"control": "h0"}}.items():
        calls = {"quick": partial(loop, **goal), "full": partial(loop, copies="keep", **goal)}
        quick, full = (1000 * x / SAMPLE for x in side_by_side(calls, 3).values())
        print(f"{name}: {quick:.1f} ms, {quick / full:.2f} of the time with the full reader")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (speed, peers, growth, one)}
    if len(sys.argv) != 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs[sys.argv[1]]()
