"""Exports of everything since the last one, made in the middle of a day."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import distill
from distill.errors import AmbiguousError

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
START, PLAN = datetime(2026, 3, 2), {"batch_size": 14_000, "batches_left": 5}
_rng = np.random.default_rng(0)
UNITS = pl.DataFrame(
    {
        "variant": _rng.choice(["a", "b"], 44_000),
        "timestamp": [START + timedelta(hours=x) for x in _rng.uniform(0, 22 * 24, 44_000)],
        "converted": _rng.binomial(1, 0.1, 44_000),
    }
).sort("timestamp")


def units(first, last):
    """From one hour of the test to another."""
    ends = (START + timedelta(hours=each) for each in (first, last))
    return UNITS.filter(pl.col("timestamp").is_between(*ends, "left"))


def sums(first, last):
    days = units(first, last).group_by(pl.col("timestamp").dt.date().alias("date"), "variant")
    return days.agg(visitors=pl.len(), conversions=pl.col("converted").sum()).sort("date")


def left_out(advice):
    return next(check for check in advice.checks if check.name == "rows left out")


def counted(advice):
    return sum(arm.count for arm in advice.arms)


@pytest.fixture
def log(tmp_path):
    return distill.ExperimentLog(tmp_path / "log.json")


@pytest.mark.parametrize("export", [units, sums])
@pytest.mark.parametrize("mended_from", [0, 168])
def test_a_lost_morning_is_a_warning_until_its_day_comes_whole(log, export, mended_from):
    log.next(export(0, 177), **PLAN)
    check = left_out(log.next(export(177, 336)))
    assert check.state == "warning"
    assert f"took the place of the {len(units(168, 177))} in the file before" in check.message
    assert left_out(log.next(export(336, 504))).state == "warning"

    mended = log.next(export(mended_from, 504))
    assert (left_out(mended).state, left_out(mended).checked) == ("ok", True)
    assert counted(mended) == len(units(0, 504))


@pytest.mark.parametrize(
    "later",
    [sums(185, 330), sums(160, 330), sums(168, 330).with_columns(pl.col("conversions") // 2)],
    ids=["since the last export", "the last seven days", "more units but fewer successes"],
)
def test_replacing_a_day_by_a_part_of_it_is_never_suggested(log, later):
    log.next(sums(0, 185), **PLAN)
    with pytest.raises(AmbiguousError, match="begins partway through") as refusal:
        log.next(later)
    assert refusal.value.suggestions == []
    assert counted(log.next(sums(144, 330))) == len(units(0, 330))


def test_a_correction_of_several_days_is_still_suggested(log):
    log.next(sums(0, 168), **PLAN)
    with pytest.raises(AmbiguousError) as refusal:
        log.next(sums(0, 336).with_columns(pl.col("visitors") - 20))
    assert refusal.value.suggestions == [{"replace": True}]


@pytest.mark.parametrize(
    "exports",
    [[(0, 33), (33, 57)], [(0, 177), (168, 345)]],
    ids=["no whole day to compare with", "the day comes whole"],
)
def test_what_the_counts_cannot_tell_is_a_note(log, exports):
    log.next(sums(*exports[0]), **PLAN)
    advice = log.next(sums(*exports[1]))
    assert (left_out(advice).state, left_out(advice).checked) == ("ok", False)
    assert any("If it began where that one ended" in note for note in advice.notes)


@pytest.mark.parametrize(
    "exports",
    [[(0, 177), (0, 345)], [(0, 9), (0, 177)], [(0, 168), (168, 336)], [(0, 168), (144, 336)]],
)
def test_everyone_so_far_and_whole_days_raise_no_doubt(log, exports):
    log.next(sums(*exports[0]), **PLAN)
    advice = log.next(sums(*exports[1]))
    assert (left_out(advice).state, left_out(advice).checked) == ("ok", True)
    assert counted(advice) == len(units(0, exports[1][1]))
