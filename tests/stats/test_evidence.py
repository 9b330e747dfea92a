import numpy as np
import polars as pl
import pytest
from pitfalls import unequal_tails
from scipy import signal, stats

import distill
from distill import DistillError
from distill.stats.evidence.boundary import AlphaSpendingBoundary as Boundary
from distill.stats.evidence.boundary import shift_of_the_line
from distill.stats.evidence.sequential import sequential_evidence as compare
from distill.stats.results import Results


def rates(count, total):
    return Results.of("abcdefgh"[: count.shape[-1]], count, total)


def crossing(bounds):
    """P(a random walk with equal steps and a final variance of 1 reaches a bound), by scipy."""
    times = np.arange(1, len(bounds) + 1) / len(bounds)
    return 1 - stats.multivariate_normal(cov=np.minimum.outer(times, times), seed=0).cdf(bounds)


def test_the_boundary_holds_its_level_by_an_independent_integral():
    """The integral itself gives O'Brien and Fleming's published 2.040 for five looks at 0.025."""
    assert crossing(np.full(5, 2.040)) == pytest.approx(0.025, abs=2e-4)
    for looks in (1, 5, 20):
        assert 0.0219 < crossing(Boundary(0.025).at(np.arange(1, looks + 1) / looks)) <= 0.025


@pytest.mark.parametrize("level", [0.05, 0.005])
@pytest.mark.parametrize(
    ("planned", "between"), [(2, 1), (5, 1), (20, 1), (2, 60), (5, 30), (20, 8)]
)
def test_planned_looks_and_any_between_them_hold_the_level_together(level, planned, between):
    """The density of the walks that have not crossed is carried from look to look on a grid."""
    looks, step = np.arange(1, planned * between + 1), 0.004
    shift = shift_of_the_line(planned, looks % between == 0)
    grid = step * np.arange(-1500, 1501)
    mass, kernel = 1.0 * (grid == 0), step * stats.norm.pdf(grid, 0, len(looks) ** -0.5)
    for bound in Boundary(level, shift=shift).at(looks / len(looks)):
        mass = signal.fftconvolve(mass, kernel, "same") * ((bound - grid) / step + 0.5).clip(0, 1)
    assert 0.88 * level < 1 - mass.sum() < level


def test_the_boundary_holds_long_past_the_plan():
    times = np.arange(1, 1001) / 100
    walks = np.random.default_rng(0).normal(0, 0.1, (10_000, 1000)).cumsum(1)
    assert (walks > Boundary(0.05).at(times)).any(1).mean() < 0.05 + 2 * 0.0022


def test_one_look_is_the_score_test_of_two_proportions():
    evidence = compare(
        rates(np.array([[4000, 4000]]), np.array([[200, 250]])),
        0,
        planned_units=8000,
        boundary=Boundary(0.05),
    )
    chi_squared = stats.chi2_contingency([[200, 3800], [250, 3750]], correction=False).statistic
    assert evidence.score(1)[1] == pytest.approx(np.sqrt(chi_squared), rel=1e-3)
    assert evidence.lift.estimate[1] == pytest.approx(0.0125)
    assert np.isnan(evidence.lift.estimate[0])


def test_a_split_that_hunts_for_false_winners_finds_no_more():
    """It starves an arm while it is ahead, and floods it while it is behind. The baseline swings."""
    rng, runs = np.random.default_rng(0), 20_000
    count, total = np.zeros((2, runs, 0, 2))
    share, false = np.full(runs, 0.5), np.zeros(runs, bool)
    for baseline in (0.02, 0.06, 0.03, 0.01, 0.05, 0.04):
        arm = rng.binomial(3000, share)
        counts = np.stack([3000 - arm, arm], 1)[:, None]
        count = np.concatenate([count, counts], 1)
        total = np.concatenate([total, rng.binomial(counts, baseline)], 1)
        evidence = compare(rates(count, total), 0, planned_units=18_000, boundary=Boundary(0.05))
        false |= evidence.lift.lower[:, 1] > 0
        share = np.where(
            evidence.score(1)[:, 1] > 1.5, 0.002, np.where(evidence.score(1)[:, 1] > 0, 0.1, 0.7)
        )
    assert false.mean() < 0.05


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.9, 0.1), (0.1, 0.9)])
def test_intervals_hold_a_real_lift(shares):
    rng = np.random.default_rng(1)
    count = np.tile(np.multiply(shares, 4000).astype(int), (5000, 4, 1))
    total = rng.binomial(count, np.array([[0.01], [0.03], [0.02], [0.01]]) + np.array([0, 0.02]))
    evidence = compare(rates(count, total), 0, planned_units=16_000, boundary=Boundary(0.05))
    assert (
        (evidence.lift.lower[:, 1] < 0.02) & (evidence.lift.upper[:, 1] > 0.02)
    ).mean() > 0.9 - 0.009


def table(**columns):
    return pl.DataFrame({"arm": ["old", "safe", "risky"], "users": 20_000} | columns)


def advice(frame, **options):
    return distill.advise(
        frame, **{"control": "old", "batch_size": 20_000, "batches_left": 1} | options
    )


def test_an_arm_that_breaks_a_guardrail_gets_nothing_and_cannot_win():
    frame = table(conversions=[800, 900, 1200], refunds=[1000, 950, 1400])
    found = advice(frame, guardrail={"refunds": "+10%"}, fix={"risky": 0.3})
    assert [arm.guardrails["refunds"] for arm in found.arms] == ["passed", "passed", "failed"]
    assert (found.best_arm, found.arms[2].allocation, found.arms[2].probability_best) == (
        "safe",
        0,
        0,
    )
    assert "refunds is broken by risky" in " ".join(found.notes)
    assert (
        "guardrail on refunds is still open" in advice(frame, guardrail={"refunds": "+40%"}).reason
    )


def test_a_guardrail_can_watch_a_fall_in_an_amount():
    frame = table(conversions=[800] * 3, avg_basket=[50.0, 50.1, 47.0], avg_basket_std=[20.0] * 3)
    found = advice(frame, guardrail={"avg_basket": "-2%"})
    assert [arm.guardrails["avg_basket"] for arm in found.arms[1:]] == ["passed", "failed"]
    with pytest.raises(DistillError, match='"avg_basket_std" for a mean'):
        advice(frame.drop("avg_basket_std"), guardrail={"avg_basket": "-2%"})


def test_lower_is_better_confirms_a_fall():
    found = advice(table(conversions=[1000, 700, 1300]), minimize=True)
    assert [arm.confirmed for arm in found.arms] == [False, True, False]
    assert found.arms[1].lift_upper < 0


def test_running_past_the_plan_keeps_a_confirmation_and_asks_more_of_a_new_one():
    first = pl.DataFrame(
        {"day": 1, "arm": ["old", "new"], "users": 10_000, "conversions": [500, 565]}
    )
    level = first.with_columns(day=2, conversions=500)
    cast = {"day": pl.Int64, "conversions": pl.Int64}
    planned = {"planned_units": 20_000, "batches_left": 0}
    assert advice(pl.concat([first.cast(cast), level.cast(cast)]), **planned).arms[1].confirmed
    late = pl.concat(
        [
            level.with_columns(day=0).cast(cast),
            first.with_columns(conversions=pl.Series([500, 600])).cast(cast),
        ]
    )
    assert advice(late, batches_left=0).arms[1].confirmed
    assert not advice(late, **planned).arms[1].confirmed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "typo"}, 'control: the arm "typo" is unknown'),
        ({"retire": ["old"]}, "cannot be retired"),
        ({"guardrail": {"conversions": "10%"}}, "with a sign"),
        ({"guardrail": {"typo": "+1%"}}, 'no column "typo" for guardrail'),
        ({"control": None, "guardrail": {"users": "+1%"}}, "needs control"),
        ({"alpha": 0.9}, "alpha must be from"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(DistillError, match=message):
        advice(table(conversions=[1, 2, 3]), **options)


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
def test_days_with_a_large_order_count_as_much_as_others():
    rng = np.random.default_rng(0)
    for table in (unequal_tails(rng) for _ in range(5)):
        arm = distill.advise(table, control="a", batches_left=0).arm("b")
        ours, controls = (table.filter(arm=name)["revenue"] for name in "ba")
        welch = stats.ttest_ind(ours, controls, equal_var=False)
        assert arm.lift == pytest.approx(ours.mean() - controls.mean())
        error = (arm.lift_upper - arm.lift) / stats.norm.isf(0.88 * 0.05)
        assert error == pytest.approx(arm.lift / welch.statistic, rel=0.02)
