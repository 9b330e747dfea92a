"""Small seeded simulations of users who convert late, come back, or are measured by a ratio."""

import numpy as np
import polars as pl
import pytest
from playing import World, delays, drifting, play, play_with_returning_users

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
ASOS = {
    "cumulative": True,
    "batch": "time_since_start",
    "count": "count_c,count_t",
    "mean": "mean_c,mean_t",
    "variance": "variance_c,variance_t",
}


def alike(arms, size, kind="rate", runs=1500, rate=0.04, **more):
    rng = np.random.default_rng(arms)
    return World(rate * drifting(rng, runs, 5, 0.15) * np.ones(arms), size, kind, **more), rng


def assert_valid(record):
    """Within two standard errors of 5% false winners, and of 90% coverage."""
    error = 2 * np.sqrt(0.05 * 0.95 / len(record.pick))
    assert record.confirmed.any((1, 2)).mean() < 0.05 + error
    assert ((record.lower > 0) | (record.upper < 0)).any((1, 2)).mean() < 0.1 + 1.4 * error


@pytest.mark.parametrize(
    ("arms", "size", "kind", "shape"),
    [
        (5, 20_000, "rate", "geometric"),
        (5, 10**6, "rate", "fixed"),
        (3, 5000, "revenue", "long-tailed"),
    ],
)
def test_late_outcomes_make_no_false_winners(arms, size, kind, shape):
    assert_valid(play(*alike(arms, size, kind, delays=delays(shape, 0.4, 5)), outcomes="late"))


def test_the_same_world_does_fool_a_split_that_adapts_freely():
    record = play(*alike(5, 10**6, runs=200, delays=delays("fixed", 0.4, 5)), outcomes="immediate")
    assert record.confirmed.any((1, 2)).mean() > 0.5


def test_late_outcomes_make_no_false_winners_when_the_advice_is_ignored():
    world, rng = alike(4, 200_000, delays=delays("geometric", 0.5, 5))

    def whim(decision):
        return rng.dirichlet([3] * 4, len(decision.test_split))

    assert_valid(play(world, rng, outcomes="late", rule=whim))


def test_dropping_arms_keeps_the_ratio_of_the_rest_and_finds_the_winner():
    rng = np.random.default_rng(0)
    rates = np.array([0.04, 0.04, 0.0453, 0.04, 0.04]) * drifting(rng, 1500, 5, 0.15)
    record = play(World(rates, 20_000, delays=delays("geometric", 0.3, 5)), rng, outcomes="late")
    shares = record.shares[:, :-1]
    ratios = (shares[..., 1:] / shares[..., :1]).round(6)
    # Now and then chance makes the counts look like another ratio, which is then kept.
    assert np.isin(ratios, [0, round(1 / 1.2, 6)]).all((1, 2)).mean() > 0.97
    assert record.at_the_stop(record.confirmed)[:, 2].mean() > 0.72


def test_users_who_are_hashed_again_make_no_false_winners():
    rng = np.random.default_rng(0)
    tests = [list(play_with_returning_users(3, 3, 3000, rng)) for _ in range(25)]
    assert sum(any(arm.confirmed for arm in test[-1].arms) for test in tests) <= 3
    lifts = [arm.relative_lift for test in tests for arm in test[-1].arms[1:]]
    assert abs(np.mean(lifts)) < 0.1
    (returning,) = (check for check in tests[0][-1].checks if check.name == "returning users")
    assert "dilute" in returning.message


def test_a_ratio_holds_when_it_moves_with_its_denominator_and_the_split():
    assert_valid(play(*alike(3, 1500, "ratio", runs=600, rate=0.2)))


def test_a_covariate_narrows_the_intervals_and_they_still_hold():
    adjusted, plain = (play(*alike(3, 1500, kind, runs=600)) for kind in ("covariate", "normal"))
    assert_valid(adjusted)
    narrow, wide = (np.median((each.upper - each.lower)[:, -1, 1:]) for each in (adjusted, plain))
    assert narrow < 0.84 * wide


def test_a_large_percent_lift_allows_for_the_controls_own_error():
    rng = np.random.default_rng(0)
    record = play(World(np.tile([0.01, 0.04], (4000, 3, 1)), 4000), rng)
    assert ((record.relative_lower > 3) | (record.relative_upper < 3)).any((1, 2)).mean() < 0.11


@pytest.mark.parametrize("left", [0, 2])
@pytest.mark.parametrize("won", [205, 240, 290])
def test_a_p_value_is_the_least_alpha_that_confirms(won, left):
    table = pl.DataFrame({"arm": ["a", "b", "c"], "n": 5000, "clicks": [200, won, 190]})

    def arm(alpha):
        options = {"control": "a", "batch_size": 2000, "batches_left": left, "alpha": alpha}
        return distill.advise(table, **options).arm("b")

    p = arm(0.05).p_value
    assert arm(0.05).confirmed == (p < 0.05)
    if p < 0.3:
        assert (arm(1.02 * p).confirmed, arm(0.98 * p).confirmed) == (True, False)


def test_the_asos_running_totals_keep_their_even_split(data):
    rows = pl.read_csv(data / "asos.csv", schema_overrides={"experiment_id": pl.String})
    for series in rows.filter(metric_id=1).partition_by("experiment_id", "variant_id")[:12]:
        series = series.sort("time_since_start")
        last = series.row(-1, named=True)
        first = distill.advise(series, batch_size=10**5, batches_left=3, keep_testing=True, **ASOS)
        advice = distill.advise(series, control=first.arms[0].arm, batches_left=0, **ASOS)
        assert first.outcomes == "late"
        assert min(arm.allocation for arm in first.arms) > 0.05
        lift = last["mean_t"] - last["mean_c"]
        error = np.sqrt(last["variance_t"] / last["count_t"] + last["variance_c"] / last["count_c"])
        assert advice.arms[1].lift_lower < lift < advice.arms[1].lift_upper
        assert not advice.arms[1].confirmed or lift > 1.5 * error
