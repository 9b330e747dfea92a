"""What a saved prior does for young tests, on the Upworthy archive. Usage: priors.py

The prior is fitted to the older half of the tests. Each newer one's impressions are dealt at random into
a young test and a rest. The young test is advised, and the rest, which it has not seen, judges it.
"""

import os
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from advice import mean
from numpy.random import Generator

import distill

COLUMNS = {"test": "test", "arm": "arm", "count": "impressions", "successes": "clicks"}
BINS = (0, 0.3, 0.5, 0.7, 1)  # of the pick's chance of being best


def halves() -> tuple[pl.DataFrame, pl.DataFrame]:
    rows = pl.read_csv(Path(os.environ["DISTILL_DATA"], "upworthy.csv"))
    rows = rows.rename({"clickability_test_id": "test"}).with_row_index("arm")
    rows = rows.filter(pl.len().over("test") > 1, pl.min("impressions").over("test") >= 2000)
    is_older = pl.min("test_week").over("test") < pl.median("test_week")
    return rows.filter(is_older).select(*COLUMNS.values()), rows.filter(~is_older).select(
        *COLUMNS.values()
    )


def dealt(rows: pl.DataFrame, each: int, rng: Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A young test with so many impressions for each arm, and the rest's rate with its variance."""
    clicks = rng.hypergeometric(rows["clicks"], rows["impressions"] - rows["clicks"], each)
    left = rows["impressions"] - each
    rate = (rows["clicks"] - pl.Series(clicks)) / left
    rest = rows.select(
        "test", pl.col("arm").cast(str), rate=rate, noise=rate * (1 - rate) / (left - 1)
    )
    return rows.with_columns(impressions=each, clicks=clicks), rest


def judged(answer: pl.DataFrame, rest: pl.DataFrame, rng: Generator) -> pl.DataFrame:
    """By test. An arm's effect is its distance from the test's mean, as a part of that mean.

    The rest's own noise is taken out of the squared error. It also blurs which arm was best, so the stated
    chance is that of leading in the rest: the posterior, with that noise added.
    """
    rows, found = answer.join(rest, ["test", "arm"], maintain_order="left"), []
    for arms in rows.partition_by("test", maintain_order=True):
        mu, sigma, rate, noise = (arms[x].to_numpy() for x in ("mu", "sigma", "rate", "noise"))
        miss, pick = (mu - mu.mean()) - (rate - rate.mean()), mu.argmax()
        squared = (miss**2).mean() - noise.mean() * (1 - 1 / len(mu))
        draws = rng.normal(mu, np.sqrt(sigma**2 + noise.mean()), (2000, len(mu)))
        stated, seen = (
            (draws.argmax(1) == pick).mean(),
            (rate[pick] == rate.max()) / (rate == rate.max()).sum(),
        )
        found.append((squared, rate.mean() ** 2, arms["probability_best"][int(pick)], stated, seen))
    return pl.DataFrame(found, ["squared", "scale", "best", "stated", "seen"], orient="row")


def error(tests: pl.DataFrame) -> str:
    """The root mean square, over that of the rates."""
    ratio = tests["squared"].sum() / tests["scale"].sum()
    spread = (
        (tests["squared"] - ratio * tests["scale"]).std()
        / tests["scale"].mean()
        / len(tests) ** 0.5
    )
    return f"{100 * ratio**0.5:.1f} ± {100 * spread / 2 / ratio**0.5:.1f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", distill.DistillWarning)
    older, newer = halves()
    prior = distill.fit_prior(older, **COLUMNS)
    print(f"{prior} It is tried on {newer['test'].n_unique():,} newer ones.")
    print(
        "impressions for each arm, prior: % error of effects; P(best) of the pick; stated to lead; leads"
    )
    for each in (100, 300, 1000):
        young, rest = dealt(newer, each, np.random.default_rng(each))
        for name, given in {"none": None, "saved": prior}.items():
            answer = distill.advise_many(
                young, **COLUMNS, prior=given, batch_size=5000, batches_left=3
            )
            tests = judged(answer, rest, np.random.default_rng(0))
            figures = [
                error(tests),
                *(mean(tests[x].to_numpy()) for x in ("best", "stated", "seen")),
            ]
            print(f"{each}, {name}: {'; '.join(figures)}")
            for least, most in pairwise(BINS):
                some = tests.filter(pl.col("best").is_between(least, most, "right"))
                if len(some) < 10:
                    continue
                chances = (mean(some[x].to_numpy()) for x in ("stated", "seen"))
                print(f"  P(best) of {least} to {most}, {len(some)} tests: {'; '.join(chances)}")
