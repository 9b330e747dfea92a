"""Whatever the quick reader takes, the full reader reads in the same way, with nothing more to say."""

from datetime import date, datetime, timedelta
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distill
from distill.abtest.reading import gather
from distill.errors import collecting

NAMES = ["a", "b", "c", "control", "A", " b", "Total", "NA", "1", "1.0", "(not set)", "é", ""]
BATCHES = {
    "week": lambda at: at + 1,
    "date": lambda at: date(2026, 1, 28) + timedelta(at),
    "hour": lambda at: datetime(2026, 3, 2, 22) + timedelta(hours=at),
    "day": lambda at: f"{at + 1:02}/03/2026",
    "period": lambda at: f"week {at + 8}",
    "region": lambda at: "nsewc"[at],
}
SLIPS = ["none"] * 8 + ["blank", "too many", "negative", "copy", "gap", "zero", "running", "extra"]


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    names = NAMES if draw(st.integers(0, 3)) == 0 else NAMES[:4]
    arms = draw(st.lists(st.sampled_from(names), min_size=2, max_size=4, unique=True))
    title, batches = draw(st.sampled_from([*BATCHES])), draw(st.integers(1, 5))
    users = rng.poisson(draw(st.sampled_from([3, 100, 5000])), (batches, len(arms)))
    clicks, slip = rng.binomial(users, 0.1), draw(st.sampled_from(SLIPS))
    cumulative = draw(st.integers(0, 4)) == 0
    if cumulative or slip == "running":
        users, clicks = users.cumsum(0), clicks.cumsum(0)
    rows = [
        {
            title: BATCHES[title](at),
            "arm": arm,
            "users": int(users[at, i]),
            "clicks": int(clicks[at, i]),
        }
        for at in range(batches)
        for i, arm in enumerate(arms)
    ]
    row = rows[rng.integers(len(rows))]
    changes = {"blank": {"clicks": None}, "too many": {"clicks": row["users"] + 1}}
    changes |= {"negative": {"users": -1}, "zero": {"users": 0, "clicks": 0}}
    row |= changes.get(slip, {})
    rows = [*rows, row] if slip == "copy" else [x for x in rows if slip != "gap" or x is not row]
    table = pl.DataFrame(rows).sample(fraction=1, shuffle=draw(st.booleans()), seed=0)
    if slip == "extra":
        table = table.with_columns(seconds=rng.random(len(table)), site=pl.lit("uk"))
    options = {"arm": "arm", "batch": title, "count": "users", "successes": "clicks"}
    if draw(st.integers(0, 3)) == 0:
        table = table.with_columns(revenue=20.5 * pl.col("clicks"), squared=900 * pl.col("clicks"))
        table = table.drop("clicks")
        options |= {"successes": None, "sum": "revenue", "sum_squares": "squared"}
    elif draw(st.booleans()):
        options = {}
    return table, options | {
        "cumulative": cumulative,
        "control": draw(st.sampled_from([None, arms[0]])),
    }


def flat(value):
    if isinstance(value, dict | list | tuple):
        parts = sorted(value.items()) if isinstance(value, dict) else value
        return [x for part in parts for x in flat(part)]
    return [value]


def nearly(value):
    return pytest.approx(value, rel=1e-5, abs=1e-9) if isinstance(value, float) else value


def answer(table, options):
    def advised():
        try:
            return distill.advise(table, **options, batch_size=1000, batches_left=3).to_dict()
        except distill.DistillError as error:
            return str(error)

    return flat(collecting(advised))


def test_the_two_readers_agree():
    taken, quick = [], gather.plain_results

    def noting(*arguments):
        taken.append(quick(*arguments))
        return taken[-1]

    @settings(max_examples=250)
    @given(cases())
    def agree(case):
        with mock.patch.object(gather, "plain_results", noting):
            ours = answer(*case)
        if taken[-1]:
            with mock.patch.object(gather, "plain_results", return_value=None):
                assert ours == [*map(nearly, answer(*case))]

    agree()
    assert 0.2 < np.mean([*map(bool, taken)]) < 0.9
