from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pitfalls import Dashboard, last_guardrail_is_ever, last_is_picked, whole_tests

import distill
from distill.stats.posterior.delays import fit_delays
from distill.stats.results import Results

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
EVEN, JOINED, FLOORED = [30_000, 30_000, 0], [20_000] * 3, [28_500, 3_000, 28_500]
GUARDED = {"guardrail": {"refunds": "+10%"}}


def expected(counts, rates, delay):
    """The outcomes by their own stratum, with no noise, by numpy's convolution."""
    caused = np.array(counts) * rates
    return np.transpose([np.convolve(each, delay)[: len(counts)] for each in caused.T]).round()


def fitted(counts, totals):
    results = Results.of("abc", np.array(counts), np.array(totals))
    return fit_delays(
        results, np.full(results.units.shape, 0.04), np.ones(results.units.shape[:-1], bool)
    )


@pytest.mark.parametrize("delay", [[1], 0.5 ** np.arange(1, 9), [0.3, 0.7], [0.6, 0.1, 0.2, 0.1]])
@pytest.mark.parametrize("counts", [[EVEN] * 3 + [JOINED] * 4, [JOINED] * 3 + [FLOORED] * 4])
def test_the_arms_rates_are_found_whatever_the_delay(counts, delay):
    fit = fitted(counts, expected(counts, [0.04, 0.036, 0.048], delay))
    assert fit.mean / fit.mean[0] == pytest.approx([1, 0.9, 1.2], rel=0.03)
    assert fit.probability_late == pytest.approx(float(len(delay) > 1), abs=0.05)
    assert fit.most_owed[-1] >= 0.95 * (1 - delay[0])


def test_a_fit_is_the_same_alone_as_padded_and_in_company():
    counts = [EVEN] * 2 + [JOINED] * 3
    totals = expected(counts, 0.04, [0.5, 0.3, 0.2])
    other = [JOINED] * 4 + [FLOORED] * 4
    padded = [np.insert(np.array(each), [0, 2, 5], 0, axis=0) for each in (counts, totals)]
    both = fitted([padded[0], other], [padded[1], expected(other, 0.04, [1])])
    alone = fitted(counts, totals)
    assert both.mean[0] == pytest.approx(alone.mean, rel=1e-9)
    assert both.precision[0] == pytest.approx(alone.precision, rel=1e-6)
    assert both.most_owed[0, padded[0].any(1)] == pytest.approx(alone.most_owed)


def running(counts, conversions):
    weeks = np.repeat(1 + np.arange(len(counts)), 3)
    sums = {"users": np.cumsum(counts, 0).ravel(), "conversions": np.cumsum(conversions, 0).ravel()}
    return pl.DataFrame({"week": weeks, "arm": [*"abc"] * len(counts)} | sums)


@pytest.mark.parametrize("after_the_end", [0, 3])
def test_an_added_arms_lift_and_estimate_allow_for_delay(after_the_end):
    counts = [EVEN] * 3 + [JOINED] * 3 + [[0] * 3] * after_the_end
    table = running(counts, expected(counts, [0.04, 0.04, 0.046], 0.5 ** np.arange(1, 12)))
    advice = distill.advise(table, control="a", cumulative=True, batches_left=0)
    added = advice.arm("c")
    assert added.relative_lift == pytest.approx(0.15, abs=0.025)
    assert added.relative_lower < 0.15
    assert (advice.picks, advice.arm("b").lift) == (["c"], pytest.approx(0, abs=1e-12))


def test_a_steady_baseline_does_not_make_a_dropped_arm_look_low():
    counts = [JOINED] + [[30_000, 0, 30_000]] * 4
    table = running(counts, expected(counts, 0.04, 0.5 ** np.arange(1, 9)))
    advice = distill.advise(table, cumulative=True, steady=True, minimize=True, batches_left=0)
    assert advice.arm("b").mu == pytest.approx(advice.arm("a").mu, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"control": None}, {"minimize": True}])
def test_an_added_arm_is_picked_if_it_is_better_and_not_merely_for_being_young(options):
    alike = Dashboard(5, late=0.5, added_after=3, drift=0)
    better = replace(alike, lift=-0.2 if "minimize" in options else 0.2)
    assert sum(last_is_picked(whole_tests(better, 8, **options))) >= 6
    assert sum(last_is_picked(whole_tests(alike, 8, **options))) <= 4


def test_a_loser_at_the_floor_does_not_win_by_what_it_was_owed():
    tests = whole_tests(Dashboard(late=0.5, lift=0.15), 10, min_share=0.05)
    assert sum(last_is_picked(tests)) >= 9
    assert any(min(arm.allocation for arm in looks[-2].arms) < 0.06 for looks in tests)


@pytest.mark.parametrize("declared", [{}, {"outcomes": "immediate"}])
def test_late_refunds_are_noticed_and_fail_no_harmless_arm(declared):
    tests = whole_tests(
        Dashboard(lift=0.1, late_refunds=0.5, form="weekly"), 8, **GUARDED, **declared
    )
    states = {
        arm.guardrails["refunds"] for looks in tests for advice in looks for arm in advice.arms
    }
    assert "failed" not in states
    late = [next(x for x in looks[-1].checks if x.name == "late outcomes") for looks in tests]
    assert sum(x.state == "warning" and '"refunds" comes late' in x.message for x in late) >= 7


def test_an_added_arm_does_not_pass_before_its_refunds_have_come():
    world = Dashboard(lift=0.1, late_refunds=0.5, more_refunds=0.3, added_after=3, form="weekly")
    assert not any(last_guardrail_is_ever("passed", whole_tests(world, 8, **GUARDED), 4))


def test_immediate_refunds_still_fail_a_harmful_arm_and_raise_no_alarm():
    tests = whole_tests(Dashboard(lift=0.1, more_refunds=0.3, form="weekly"), 8, **GUARDED)
    assert sum(last_guardrail_is_ever("failed", tests, 4)) >= 7
    assert not any("comes late" in check.message for looks in tests for check in looks[-1].checks)


@pytest.mark.parametrize("window", [{}, {"window": "1d", "as_of": "2026-04-01"}])
def test_a_further_metric_is_late_by_itself(window):
    counts = [JOINED] * 3 + [FLOORED] * 3
    refunds = expected(counts, 0.03, 0.5 ** np.arange(1, 9)).ravel()
    table = running(counts, counts).with_columns(
        users=np.ravel(counts), conversions=np.ravel(counts) // 25
    )
    table = table.with_columns(refunds=refunds, date=pl.date(2026, 3, "week")).drop("week")
    advice = distill.advise(table, control="a", metric=["refunds"], batches_left=0, **window)
    figures = advice.arm("b").metrics["refunds"]
    assert figures.relative_lift == pytest.approx(0, abs=0.03)
    assert figures.lift_lower < 0 < figures.lift_upper
    assert advice.outcomes == "immediate"
