"""A log knows when its results are from, what they are of, and which split ran then."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from shop import DAY, START, Shop, shares_of

import distill
from distill import DistillError

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
TWICE = Path(__file__).with_name("cases") / "twice"  # its values are invented
TWO_ARMS = {"arms": ["control", "b"], "control": "control", "batch_size": 20_000, "batches_left": 4}
RATES = {"a": 0.04, "b": 0.046, "c": 0.03, "d": 0.04}
PLAN = {"arms": [*RATES], "control": "a", "batch_size": 14_000, "batches_left": 5, "tolerance": 0}


@pytest.fixture
def log(tmp_path):
    return distill.ExperimentLog(tmp_path / "log.json")


@pytest.fixture
def shop():
    return Shop(RATES, {"a": 3, "b": 1, "c": 2, "d": 0.5}, np.random.default_rng(1))


def states(advice):
    return {check.name: check.state for check in advice.checks if check.state != "ok"}


def said(advice):
    return " ".join(check.message for check in advice.checks)


@pytest.mark.parametrize(
    ("files", "outcome"),
    [
        ("days1 days12", 19_719),
        ("days1 days12-tz", 19_719),
        ("week1 week2", 19_982),
        ("wd1 wd2", 19_922),
        ("days1 weekly", 'the week of "2026-03-02".*the day of "2026-03-02"'),
        ("weekly days1", 'the day of "2026-03-02".*the week of "2026-03-02"'),
        ("checkout pricing", '"pricing".*"checkout"'),
        ("m1 m2", '"add_to_cart".*"purchase"'),
        ("week1 week2 totals", "running totals.*cumulative"),
        ("week1 week2 week2-again", "later export.*replace"),
        ("week1 week2-partial week2", "far short of a batch.*replace"),
    ],
)
def test_a_second_copy_is_told_from_a_new_batch_with_a_log_or_without(log, files, outcome):
    *earlier, last = paths = [TWICE / f"{name}.csv" for name in files.split()]
    log.next(**TWO_ARMS)
    for path in earlier:
        log.next(path)
    for call in (lambda: log.next(last), lambda: distill.advise(paths, **TWO_ARMS)):
        if isinstance(outcome, int):
            assert call().arm("control").count == outcome
        else:
            with pytest.raises(DistillError, match=outcome):
                call()


@pytest.mark.parametrize(("arms", "size"), [(2, 20_000), (2, 600), (5, 20_000)])
def test_new_batches_are_seldom_questioned_and_later_exports_nearly_always(arms, size):
    from distill.abtest.reading.second_copies import undated_copy
    from distill.stats.results import Results

    rng = np.random.default_rng(0)

    def batch(units, of=None):
        count = rng.poisson(units / arms, (1, arms))
        total = rng.binomial(count, 0.05)
        return Results.of(
            "abcde"[:arms], *((count + of.count, total + of.total) if of else (count, total))
        )

    new = [undated_copy([batch(size), batch(size)], batch(size), size) for _ in range(1000)]
    assert sum(map(bool, new)) <= 5
    pairs = [(batch(size), batch(size)) for _ in range(200)]
    again = [undated_copy(pair, batch(size / 500, pair[1]), size) for pair in pairs]
    assert sum(map(bool, again)) >= 180


def test_a_log_keeps_to_the_population_that_it_was_filtered_by(log, root):
    log.next(TWICE / "s1.csv", **TWO_ARMS)
    with pytest.raises(DistillError, match=r'the device "mobile", and the log of every device'):
        log.next(TWICE / "s2.csv", where={"device": "mobile"})
    log.next(TWICE / "s1.csv", where={"device": "mobile"}, replace=True)
    with pytest.raises(DistillError, match=r'"desktop".*"mobile"'):
        log.next(TWICE / "s2.csv", where={"device": "desktop"})
    assert log.next(TWICE / "s2.csv", as_is=True).arm("control").count == 10_017
    shutil.copy(root / "tests/fixtures/log-2-dated.json", log.path)
    assert log.next().arm("b").lift == pytest.approx(0.0040737, rel=1e-3)  # as its release gave
    with pytest.raises(DistillError, match=r'"desktop".*"mobile"'):
        log.next(TWICE / "s2.csv", where={"device": "desktop"})


def test_one_row_for_a_week_does_not_update_its_first_day(log):
    log.next(TWICE / "days1.csv", **TWO_ARMS)
    with pytest.raises(DistillError, match="a week here and a day in the log"):
        log.next(pl.read_csv(TWICE / "weekly.csv").head(2))


@pytest.mark.parametrize(
    ("name", "key"), [("edited-null", "alpha"), ("edited-text", "batches_left")]
)
def test_an_edited_option_is_named(cli, log, name, key):
    shutil.copy(TWICE / f"{name}.json", log.path)
    for command in ("next", "report"):
        assert f'its option "{key}" must be' in cli(command, log.path).err


def test_a_rewritten_log_keeps_its_permissions(log):
    log.next(**TWO_ARMS)
    for mode, seed in ((0o600, 1), (0o664, 2)):
        log.path.chmod(mode)
        log.next(seed=seed)
        assert log.path.stat().st_mode & 0o777 == mode


def mature(shop):
    days = shop.by_first_day(within_the_window=True)
    return days.filter(pl.col("date") < shop.now - 7 * DAY)


EXPORTS = {
    "raw": lambda shop: {"results": shop.exposures(), "events": shop.orders(), "window": "7d"},
    "by first day": lambda shop: {
        "results": shop.by_first_day(within_the_window=True),
        "window": "7d",
    },
    "mature": lambda shop: {"results": mature(shop), "as_of": shop.now},
    "mature, with a window": lambda shop: {"results": mature(shop), "window": "7d"},
    "mature, and nothing said": lambda shop: {"results": mature(shop)},
}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("lost", [0, 0.15])
def test_results_are_held_against_the_split_that_ran_however_late_they_come(
    log, shop, export, lost
):
    advice, splits = log.next(**PLAN | {"batches_left": 9}), []
    for week in range(5):
        splits.append(shares_of(advice))
        shop.run(np.array(splits[-1]) * [1 - lost * (week == 2), 1, 1, 1], 14_000)
        if week or "mature" not in export:
            advice = log.next(**EXPORTS[export](shop))
    assert np.ptp(splits, axis=0).max() > 0.1
    if lost:
        assert states(advice) == {"sample ratio": "failed"}
        assert 'up to "2026-03-22"' in said(advice) or "mature, " in export
    elif export == "mature, and nothing said":
        assert states(advice) == {"sample ratio": "warning"}
        assert "--as-of" in said(advice)
    else:
        assert states(advice) == {}


def test_a_split_that_was_not_applied_fails_where_the_log_knows_the_time(log, shop):
    first = shares_of(log.next(**PLAN, window="7d"))
    for _ in range(4):
        advice = log.next(shop.run(first, 14_000).exposures(), events=shop.orders())
    assert states(advice) == {"sample ratio": "failed"}


def test_a_split_may_change_in_the_middle_of_every_day(log, shop):
    shop.window, advice = 1, log.next(**PLAN | {"batches_left": 12}, window="1d")
    for days in [0.5, *[1] * 7]:
        shop.run(shares_of(advice), int(14_000 * days), days)
        advice = log.next(shop.exposures(), events=shop.orders(), as_of=shop.now)
        assert "sample ratio" not in states(advice)


def test_pending_units_spend_the_budget_and_the_readout_comes_when_it_was_due(log, shop, cli):
    advice = log.next(**PLAN | {"batches_left": 3}, window="7d")
    for left in (28_000, 14_000, 0):
        shop.run(last := shares_of(advice), 14_000)
        advice = log.next(shop.exposures(), events=shop.orders(), as_of=shop.now)
        assert (advice.verdict, advice.budget, advice.pending_units) == ("continue", left, 14_000)
        assert advice.readout_due[:10] in ("2026-03-29", "2026-03-30")
        assert log.next().reason == advice.reason
    assert shares_of(advice) == pytest.approx(last)
    assert "Wait for the readout" in log.report().read_text()
    shop.run(shares_of(advice), 14_000)  # the flag is still on
    over = log.next(shop.exposures(), events=shop.orders(), as_of=shop.now)
    assert (over.verdict, sum(arm.count for arm in over.arms), states(over)) == ("stop", 42_000, {})
    assert log.undo().verdict == "continue"
    assert json.loads(log.path.read_text())["format_version"] == 5


def test_the_time_of_an_export_is_not_kept_for_the_next(log, shop):
    log.next(**PLAN, window="7d")
    log.next(shop.run([1] * 4, 14_000).by_first_day(), as_of=shop.now)
    assert log.next(shop.run([1] * 4, 14_000).by_first_day()).as_of == shop.now.isoformat()


def test_days_that_grow_name_the_window_and_a_running_log_can_take_one(log, shop):
    advice = log.next(**PLAN)
    for _ in range(2):
        advice = log.next(shop.run(shares_of(advice), 14_000).by_first_day())
    assert "earlier days have grown" in said(advice)
    days = shop.by_first_day(within_the_window=True)
    with pytest.raises(DistillError, match="give all results again"):
        log.next(window="7d")
    with pytest.raises(DistillError, match="everyone so far"):
        log.next(days.tail(28), window="7d")
    advice = log.next(days, window="7d")
    assert (advice.pending_units, advice.budget, states(advice)) == (14_000, 42_000, {})
    assert advice.arms == distill.advise(days, **PLAN | {"batches_left": 3}, window="7d").arms
    with pytest.raises(DistillError, match="is 7 days, and cannot change"):
        log.next(days, window="3d")
    log.next(window="1w")


def test_exports_that_do_not_keep_to_the_window_are_noticed(log, shop):
    shop.delays, advice = dict.fromkeys(RATES, 9), log.next(**PLAN, window="7d")
    for _ in range(3):
        advice = log.next(shop.run(shares_of(advice), 14_000).by_first_day())
    assert "whose window had closed have grown" in said(advice)
    last_week = (
        shop.run(shares_of(advice), 14_000)
        .by_first_day()
        .filter(pl.col("date") >= START + 21 * DAY)
    )
    assert '14,000 pending units from "2026-03-16" on are not in the last export' in said(
        log.next(last_week)
    )


@pytest.mark.parametrize("more", [0, 10_000])
def test_later_exports_of_the_same_users_are_no_new_tries(log, more):
    def days(won, extra=0):
        rows = [("2026-03-02", "control", 10_012, 400), ("2026-03-02", "b", 9988, won)]
        rows += [("2026-03-03", arm, extra, extra // 25) for arm in ("control", "b") if extra]
        return pl.DataFrame(rows, ["date", "variant", "visitors", "conversions"], orient="row")

    log.next(**TWO_ARMS | {"batches_left": 1})
    readout = log.next(days(420)).arm("b")
    later = log.next(days(560, more))
    assert "no new try" in later.notes[0]
    assert later.arm("b").mean > readout.mean
    assert not later.arm("b").confirmed
    assert more or (later.arm("b").lift, later.arm("b").p_value) == (readout.lift, readout.p_value)
    assert log.next(days(561, more), replace=True).arm("b").confirmed


def test_a_daily_export_of_everything_is_stored_once_and_read_back_whole(log, shop):
    advice, options = log.next(**PLAN | {"batch_size": 500, "batches_left": 60}, window="3d"), {}
    for _ in range(40):
        shop.run(shares_of(advice), 500, 1)
        options = {
            "events": shop.orders(),
            "value": "amount",
            "covariate": "events",
            "as_of": shop.now,
        }
        advice = log.next(shop.exposures(), **options)
    document = json.loads(log.path.read_text())
    assert [*document["steps"][-1]["results"]["batches"][0].items()] == [("unchanged", 36)]
    alone = distill.advise(
        shop.exposures(), **PLAN | {"batch_size": 500, "batches_left": 20}, window="3d", **options
    )
    for ours, theirs in zip(log.next().arms, alone.arms, strict=True):
        assert (ours.count, ours.mu, ours.lift) == pytest.approx(
            (theirs.count, theirs.mu, theirs.lift)
        )
    document["steps"][-1]["results"]["batches"][0]["unchanged"] = 400
    log.path.write_text(json.dumps(document))
    with pytest.raises(DistillError, match="damaged in step 41"):
        log.next()


def test_a_test_that_ends_at_noon_is_read_out_at_noon(log, shop):
    shares = shares_of(log.next(**PLAN | {"batches_left": 1}, window="7d"))
    for days, verdict in ((6.5, "continue"), (7, "stop")):
        shop.run(shares, 14_000, days)
        advice = log.next(shop.exposures(), events=shop.orders(), as_of=shop.now)
        assert advice.verdict == verdict
    assert sum(arm.count for arm in advice.arms) == 14_000


def test_a_log_that_counted_days_twice_for_their_offset_opens_and_counts_them_once(log, root):
    shutil.copy(root / "tests/fixtures/log-2-offsets.json", log.path)
    assert log.next().arm("control").count == 19_719 - 2


@pytest.mark.parametrize(
    ("version", "units", "lift", "pending"), [(3, 3474, 0.016024, 7000), (4, 473, -0.066918, 0)]
)
def test_stored_logs_of_the_later_formats_open_whole(log, root, version, units, lift, pending):
    shutil.copy(root / f"tests/fixtures/log-{version}.json", log.path)
    advice = log.next()
    assert (advice.arm("b").count, advice.pending_units, advice.is_rate) == (units, pending, True)
    assert advice.arm("b").lift == pytest.approx(lift, rel=0.02)  # as when it was written
