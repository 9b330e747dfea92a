"""Stopping for futility, planned looks, and effects that pass."""

import json
import shutil

import numpy as np
import polars as pl
import pytest
from advice import one_winner
from ending import NOVELTY, WEEKDAYS_ONLY, Daily, ever_confirmed, warns
from playing import World, drifting, play

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")


def totals(conversions, users=20_000):
    return pl.DataFrame({"arm": ["a", "b"], "users": users, "conversions": conversions})


def test_a_test_that_cannot_confirm_stops_unless_a_tolerance_asks_for_the_best_pick():
    options = {"control": "a", "batch_size": 10_000, "batches_left": 1}
    advice = distill.advise(totals([800, 795]), **options)
    assert (advice.verdict, advice.picks) == ("stop", ["a"])
    assert "futile" in advice.reason
    assert distill.advise(totals([800, 795]), tolerance=1e-6, **options).verdict == "continue"
    assert distill.advise(totals([800, 860]), **options).verdict == "continue"


@pytest.mark.parametrize(("arms", "goals"), [(2, (0.78, 0.74, 0.58)), (4, (0.80, 0.80, 0.70))])
def test_power_and_the_traffic_used(arms, goals):
    rng, runs = np.random.default_rng(0), 2000
    drift, winner = drifting(rng, runs, 5, 0.15), one_winner(rng, runs, arms, 5, 20_000, 2.6)
    real, null = (play(World(x[:, None] * drift, 20_000), rng) for x in (winner, 0 * winner + 0.1))
    assert real.at_the_stop(real.confirmed)[winner > 0.1].mean() > goals[0] - 0.018
    for record, most in zip((real, null), goals[1:], strict=True):
        assert (record.stop.argmax(1) + 1).mean() / 5 < most + 0.012


@pytest.mark.parametrize("told", ["log", "budget", "batches"])
def test_daily_looks_that_ignore_every_stop_find_few_false_winners(told):
    assert ever_confirmed(3000, 7, told, np.random.default_rng(0)).mean() < 0.05 + 2 * 0.004


def test_the_plan_shows_what_stopping_saves(cli):
    asked = ["--arms", 2, "--baseline", "10%", "--lift", "5%"]
    asked += ["--batch-size", "20,000", "--batches", 5, "--runs", 1000]
    advice, even = (
        cli("plan", *asked, "--format", "json").json()[x] for x in ("advice", "even_split")
    )
    assert even["expected_units"] == even["expected_units_if_alike"] == 100_000
    assert 50_000 < advice["expected_units_if_alike"] < 62_000 < advice["expected_units"] < 78_000
    assert "Stopping early saves" in cli("plan", *asked).out


def test_a_log_records_its_boundary_and_an_older_one_keeps_the_flat_one(root, tmp_path):
    """At the second of five looks, z = 2.75 is beyond the rising boundary, and short of the flat one."""
    new, old = (distill.ExperimentLog(tmp_path / name) for name in ("new.json", "old.json"))
    new.next(arms=["a", "b"], control="a", batch_size=40_000, batches_left=5)
    document = json.loads(new.path.read_text())
    assert document["steps"][0]["advice"].pop("boundary")["shape"] == "rising"
    old.path.write_text(json.dumps(document | {"format_version": 2}))
    for log, is_confirmed, version in ((new, True, 5), (old, False, 2)):
        log.next(totals([800, 878]))
        assert log.next(totals([790, 868])).arm("b").confirmed == is_confirmed
        assert json.loads(log.path.read_text())["format_version"] == version


def test_a_log_of_format_5_opens_whole(root, tmp_path):
    log = distill.ExperimentLog(shutil.copy(root / "tests/fixtures/log-5.json", tmp_path))
    stored, advice = json.loads(log.path.read_text())["steps"][-1]["advice"], log.next()
    assert [arm.count for arm in advice.arms] == stored["count"]
    assert [arm.allocation for arm in advice.arms] == stored["allocation"]
    assert [arm.arm for arm in advice.arms if arm.confirmed] == stored["boundary"]["crossed_by"]
    assert all(check.state == "ok" for check in advice.checks)
    assert "Fewer steps lose fewer buyers" in log.report().read_text()


@pytest.mark.parametrize(
    ("options", "days"), [({"min_days": 0}, 1), ({}, 7), ({"min_days": 17}, 17)]
)
def test_a_clear_winner_waits_for_the_least_days(options, days):
    world = Daily((1.0,) * 28, weekly_users=140_000, batch_days=1)
    (looks,) = world.tests(1, **options)
    assert (len(looks), looks[-1].is_rollout, looks[0].arm("b").confirmed) == (days, True, True)
    assert all("does not stop on a winner before" in each.reason for each in looks[:-1])


def test_least_days_that_cannot_be_counted_are_not_ignored_in_silence():
    advice = distill.advise(totals([800, 1100]), batch_size=40_000, batches_left=3, min_days=14)
    assert advice.verdict == "stop"
    assert "no dates, so --min-days cannot" in advice.notes[0]


def test_a_harm_does_not_wait():
    (looks,) = Daily((-0.5,) * 28, weekly_users=140_000, batch_days=1).tests(1)
    assert (len(looks), looks[0].picks) == (1, ["a"])


def test_a_gain_on_weekdays_alone_is_not_shipped():
    world = Daily(WEEKDAYS_ONLY[:14], weekly_users=280_000, batch_days=1)
    hasty, patient = (
        sum(looks[-1].arm("b").confirmed for looks in world.tests(12, min_days=days))
        for days in (0, 7)
    )
    assert patient <= 1 < 6 <= hasty


@pytest.mark.parametrize(
    ("world", "warned"),
    [
        (Daily(NOVELTY), range(16, 21)),
        (Daily((0.1,) * 28), range(3)),
        (Daily((0.5,) * 28, drift=0.4), range(3)),
    ],
)
def test_the_check_tells_a_fading_lift_from_a_steady_one(world, warned):
    assert sum(warns(looks[-1]) for looks in world.tests(20, keep_testing=True)) in warned


def test_with_one_period_the_lift_over_time_is_not_checked():
    advice = distill.advise(totals([800, 860]), control="a", batch_size=40_000, batches_left=2)
    assert [x.checked for x in advice.checks if x.name == "lift over time"] == [False]
    assert advice.notes == []


def test_a_period_that_shows_almost_no_variance_raises_no_alarm():
    """In the last week, b has two schools. They happen to be high, and to lie close together."""
    rng = np.random.default_rng(0)
    schools = {"week": np.repeat([1, 2, 3], [80, 80, 202]), "school": np.arange(362)}
    schools["arm"] = ["a", "b"] * 80 + ["a"] * 200 + ["b"] * 2
    schools["score"] = np.append(rng.normal(50, 10, 360), [60, 60.1])
    pupils = pl.concat([pl.DataFrame(schools)] * 3)
    pupils = pupils.with_columns(pl.col("score") + rng.normal(0, 0.1, len(pupils)))
    advice = distill.advise(pupils, value="score", cluster="school", control="a", batches_left=0)
    (check,) = (each for each in advice.checks if each.name == "lift over time")
    assert (check.checked, check.state) == (True, "ok")
