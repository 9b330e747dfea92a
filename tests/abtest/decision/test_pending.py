"""Units whose window is open."""

import json

import numpy as np
import polars as pl
import pytest
from shop import DAY, START, Shop, shares_of

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
NEXT = {"control": "a", "batch_size": 7000, "window": "7d"}


def shop_of(seed=0, window=7, **rates):
    delays = dict(zip(rates, [4, 1, 2, 3], strict=False))
    return Shop(rates, delays, np.random.default_rng(seed), window)


def late_check(advice):
    return next(check for check in advice.checks if check.name == "late outcomes")


def test_days_whose_window_is_open_are_pending():
    days = shop_of(a=0.04, b=0.05).run([1, 1], 14_000, 14).by_first_day(within_the_window=True)
    for as_of, closed in (
        (None, 7),
        ("2026-03-18T06:00", 9),
        ("2026-03-23", 14),
        ("2026-03-12", 3),
    ):
        advice = distill.advise(days, budget=7100, as_of=as_of, **NEXT)
        counted = days.filter(pl.col("date") < START + closed * DAY)
        seen = days.filter(pl.col("date") <= START + (10 if closed == 3 else 14) * DAY)
        assert advice.pending_units == seen["visitors"].sum() - counted["visitors"].sum()
        left = {"batch_size": 7000, "budget": 7100 + advice.pending_units}
        plain = distill.advise(counted, control="a", outcomes="immediate", **left)
        for ours, theirs in zip(advice.arms, plain.arms, strict=True):
            for name in ("count", "mean", "mu", "sigma", "lift_lower"):
                assert getattr(ours, name) == pytest.approx(getattr(theirs, name))


def test_a_week_is_pending_until_its_last_days_window_has_closed():
    days = shop_of(a=0.04, b=0.05).run([1, 1], 21_000, 21).by_first_day()
    weeks = days.group_by(pl.col("date").dt.truncate("1w"), "variant").sum().sort("date", "variant")
    advice = distill.advise(weeks, batches_left=1, as_of="2026-03-22", **NEXT)
    assert advice.pending_units == weeks["visitors"][2:].sum()


@pytest.mark.parametrize(
    ("rows", "options", "said"),
    [
        ("arm,n,clicks\na,1000,30\nb,1000,40\n", {}, "has no dates"),
        ("week,arm,n,clicks\n1,a,1000,30\n1,b,1000,40\n", {}, "has no dates"),
        ("user_id,arm,converted\n1,a,0\n2,b,1\n", {}, "has no dates"),
        (
            "date,arm,n,clicks\n2026-03-02,a,1000,30\n2026-03-02,b,1000,40\n",
            {"cumulative": True},
            "running totals",
        ),
    ],
)
def test_a_window_needs_first_days(write, rows, options, said):
    with pytest.raises(distill.DistillError, match=said):
        distill.advise(write(rows), batches_left=1, **NEXT, **options)


@pytest.mark.parametrize("shares", [[1, 1, 1], [0.6, 0.3, 0.1], None])
def test_with_no_window_closed_the_split_is_kept(shares):
    first = shares_of(distill.advise(arms=[*"abc"], batches_left=3, **NEXT))
    shop = shop_of(a=0.04, b=0.08, c=0.02).run(shares or first, 7000, 5)
    for results, events in ((shop.exposures(), shop.orders()), (shop.by_first_day(), None)):
        advice = distill.advise(results, events=events, batches_left=2, **NEXT)
        assert (advice.verdict, advice.picks, advice.pending_units) == ("continue", [], 7000)
        kept = np.array(shares or first) / sum(shares or first)
        assert shares_of(advice) == pytest.approx(
            kept, abs=0.015 if shares == [0.6, 0.3, 0.1] else 1e-9
        )
        assert "in on 2026-03-10, so come back then" in advice.reason
        json.dumps(advice.to_dict(), allow_nan=False)


def test_the_verdict_waits_for_the_pending_units_and_for_no_others():
    shop = shop_of(a=0.04, b=0.07).run([1, 1], 14_000, 14)

    def advise(**options):
        return distill.advise(
            shop.exposures(),
            events=shop.orders(),
            batches_left=0,
            as_of=shop.now,
            **NEXT,
            **options,
        )

    waiting = advise()
    assert (waiting.verdict, waiting.budget, shares_of(waiting)) == ("continue", 0, [0.5, 0.5])
    assert waiting.readout_due == (shop.exposures()["timestamp"].max() + 7 * DAY).isoformat()
    assert "wait for the readout" in waiting.reason
    shop.run([1, 1], 7000)  # nobody has turned the flag off
    assert advise().verdict == "continue"
    over = advise(planned_units=14_000)
    assert (over.verdict, over.pending_units, over.readout_due, shares_of(over)) == (
        "stop",
        7000,
        None,
        [0, 1],
    )
    assert over.arm("b").confirmed


def test_an_arm_that_only_sells_sooner_is_noticed_and_a_window_is_the_cure():
    noticed = confirmed = cured = 0
    for seed in range(10):
        shop = shop_of(seed, a=0.04, b=0.04).run([1, 1], 40_000)
        young = distill.advise(shop.by_first_day(), control="a", batches_left=0)
        noticed += "--window" in late_check(young).message
        confirmed += young.arm("b").confirmed
        days = shop.wait(7).by_first_day(within_the_window=True)
        cured += not distill.advise(days, batches_left=0, as_of=shop.now, **NEXT).arm("b").confirmed
    assert (noticed, confirmed) == (10, 10)
    assert cured >= 9


def test_a_weak_weekend_is_no_sign_of_late_outcomes():
    rng, days = np.random.default_rng(0), pl.date_range(START, START + 20 * DAY, eager=True)
    rows = [
        (day, arm, 9000, rng.binomial(9000, 0.05 - 0.015 * (day.weekday() > 4)))
        for day in days
        for arm in "ab"
    ]
    frame = pl.DataFrame(rows, ["date", "arm", "n", "conversions"], orient="row")
    assert late_check(distill.advise(frame, control="a", batches_left=0)).state == "ok"


def test_a_plan_counts_the_window():
    test = {
        "arms": 5,
        "baseline": 0.04,
        "lift": 0.15,
        "batch_size": 20_000,
        "batches": 4,
        "power": 0.05,
    }
    plans = [
        distill.plan(**test, runs=1500, window=x, batch_length="1w")
        for x in (None, "7d", "10d", "4w")
    ]
    at_once, a_batch, longer, never = (each.advice.probability_confirm for each in plans)
    even = plans[0].even_split.probability_confirm
    assert at_once > a_batch > even + 0.05
    assert at_once > longer > never == pytest.approx(even, abs=0.05)
    assert [each.days for each in plans] == pytest.approx([28, 35, 38, 56])
    assert plans[-1].advice.expected_units == 80_000
    with pytest.raises(distill.DistillError, match="window needs batch_length"):
        distill.plan(**test, window="7d")
