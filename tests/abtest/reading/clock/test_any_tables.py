"""Damaged exposures and events give advice or a clear error, under any options."""

import json
import random

import polars as pl
import pytest
from shop import untidy_tables

import distill

CELLS = [
    "",
    "NA",
    "x",
    "-1",
    "1e400",
    "2026-13-01",
    "9999-12-31",
    "2026-03-05T10:00:00Z",
    "03/04/2026",
    "Total",
]
TITLES = [
    "day",
    "date",
    "arm",
    "row",
    "time",
    "unit",
    "value",
    "pending",
    "experiment",
    "event",
    "count",
]
OPTIONS = [
    *(
        {"value": "amount"},
        {"value": "refunded", "success": "true"},
        {"guardrail": {"amount": "-5%"}},
    ),
    *({"covariate": "amount"}, {"covariate": "score"}, {"cap": 0.9}, {"copies": "drop"}),
    *({"as_of": "2026-03-03T04:00"}, {"as_of": "2026-05-10"}, {"window": "9w"}, {"window": None}),
    *(
        {"outcomes": "late"},
        {"steady": True},
        {"top": 2},
        {"units_after": 1000},
        {"batches_left": 0},
    ),
    *(
        {"max_move": 0.1},
        {"fix": {"b": 0.2}},
        {"retire": ["c"]},
        {"add": ["d"]},
        {"exclude": ["c"]},
    ),
]


def damaged(rows, rng):
    column, text = rng.choice(rows.columns), rows.with_columns(pl.all().cast(pl.String))
    ways = [
        text.with_columns(
            text[column].clone().scatter(rng.randrange(len(rows)), rng.choice(CELLS))
        ),
        rows.with_columns(pl.lit(rng.choice([None, *CELLS]), pl.String).alias(column)),
        rows.with_columns(pl.col("timestamp").dt.date()),
        rows.rename({column: rng.choice(TITLES)}),
        rows.head(rng.choice([0, 1, 5])),
        rows.drop(column),
    ]
    return rng.choice(ways) if rng.random() < 0.4 else rows


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
def test_advice_or_a_clear_error():
    exposures, orders = untidy_tables(1, 120)
    answered, refusals = 0, []
    for rng in map(random.Random, range(150)):
        options = {"control": "a", "batch_size": 100, "batches_left": 2, "window": "7d"}
        for more in rng.sample(OPTIONS, rng.randrange(4)):
            options |= more
        try:
            advice = distill.advise(damaged(exposures, rng), events=damaged(orders, rng), **options)
        except distill.DistillError as error:
            refusals.append(str(error))
            continue
        json.dumps(advice.to_dict(), allow_nan=False)
        assert sum(arm.allocation for arm in advice.arms) == pytest.approx(1)
        answered += 1
    assert 75 < answered < 140
    assert not [each for each in refusals if "is damaged" in each]
