import numpy as np
import polars as pl
import pytest

import distill
from distill.abtest.decision.thin_strata import with_thin_strata_joined
from distill.abtest.observed import Observed
from distill.stats.results import Results


def by_day(count):
    labels = [f"day {day}" for day in range(len(count))]
    return Observed(Results.of("ab", count, count // 2, strata=labels))


def test_strata_that_were_joined_stay_so_when_more_come():
    count = np.random.default_rng(0).poisson(1.0, (60, 2))
    early, late = (with_thin_strata_joined(by_day(x)).results for x in (count[:30], count))
    finished = len(early.strata) - 1
    assert 3 < finished < 10
    assert late.strata[:finished] == early.strata[:finished]
    assert late.count[:finished].tolist() == early.count[:finished].tolist()
    assert late.units.tolist() == count.sum(0).tolist()


def test_small_strata_that_each_compare_the_arms_are_kept():
    pairs = by_day(np.ones((30, 2), int))
    assert with_thin_strata_joined(pairs) is pairs


def test_strata_over_the_limit_are_joined():
    joined = with_thin_strata_joined(by_day(np.full((4500, 2), 100))).results
    assert (len(joined.strata), joined.units.tolist()) == (2000, [450_000] * 2)


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
def test_days_of_one_unit_each_still_compare_the_arms():
    rng = np.random.default_rng(0)
    is_new = rng.random(300) < 0.5
    rows = pl.DataFrame(
        {
            "date": np.datetime64("2031-03-03") + np.arange(300),
            "variant": np.where(is_new, "new", "old"),
            "value": rng.normal(10 + is_new),
        }
    )
    advice = distill.advise(rows, control="old", batches_left=0)
    assert [arm.confirmed for arm in advice.arms] == [True, False]
    assert advice.reading.batches == 300
