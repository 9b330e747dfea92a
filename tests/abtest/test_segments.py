import json
import shutil
import warnings

import numpy as np
import polars as pl
import pytest
import segments as worlds
from hypothesis import given, settings
from hypothesis import strategies as st

import distill
from distill import DistillError

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
OPPOSITE = """device,variant,visitors,conversions
desktop,control,30000,1500
desktop,new,30000,1950
mobile,control,10000,500
mobile,new,10000,300
"""
END = {"control": "control", "batches_left": 0}
APART = {"segment": "device", "per_segment": True}
RATES = {"desktop": [0.10, 0.11, 0.10], "mobile": [0.04, 0.036, 0.045]}
ARMS = ["control", "new", "other"]


def check(advice, name):
    return next((each for each in advice.checks if each.name == name), None)


def week(number, advice=None, rates=RATES, users=6000):
    """Each segment's own split, with no noise."""
    known, rows = {each.segment: each for each in advice.segments} if advice else {}, []
    for device, own in rates.items():
        shares = [x.allocation for x in known.get(device, advice).arms] if advice else [1 / 3] * 3
        for arm, share, rate in zip(ARMS, shares, own, strict=True):
            count = round(users * share) + number * (share > 0.01)
            rows.append((number, device, arm, count, round(count * rate)))
    return pl.DataFrame(rows, ["week", "device", "arm", "users", "conversions"], orient="row")


def users(number=40_000, seed=0):
    """The new arm gains a half on desktops, and loses a half on phones."""
    rng = np.random.default_rng(seed)
    arm, is_phone = rng.integers(0, 2, number), rng.random(number) < 0.3
    rate = 0.1 * (1 + arm * np.where(is_phone, -0.5, 0.5))
    return pl.DataFrame(
        {
            "user_id": np.arange(number),
            "timestamp": np.datetime64("2026-03-02", "us")
            + (rng.random(number) * 14 * 86400).astype("timedelta64[s]"),
            "variant": np.array(ARMS)[arm],
            "device": np.where(is_phone, "mobile", "desktop"),
            "converted": rng.binomial(1, rate),
        }
    )


def test_each_segment_has_its_own_lift_with_a_wider_interval(write):
    advice = distill.advise(write(OPPOSITE), segment="device", **END)
    whole = distill.advise(write(OPPOSITE), **END)
    assert advice.arms == whole.arms
    assert [(x.segment, x.count, x.picks) for x in advice.segments] == [
        ("desktop", 60000, ["new"]),
        ("mobile", 20000, ["new"]),
    ]
    for name, lift in (("desktop", 0.3), ("mobile", -0.4)):
        arm = advice.segment(name).arm("new")
        alone = distill.advise(write(OPPOSITE), where={"device": name}, alpha=0.025, **END).arm(
            "new"
        )
        assert arm.relative_lift == pytest.approx(lift)
        assert (arm.lift_lower, arm.lift_upper) == pytest.approx(
            (alone.lift_lower, alone.lift_upper)
        )
    assert advice.heterogeneity_p_value < 1e-10
    assert 'loses in "mobile"' in check(advice, "segments").message


def test_the_same_lift_in_percent_or_in_points_is_no_difference(write):
    for sales in (1200, 1040):  # against 1,000, where the other segment has 240 against 200
        rows = "device,arm,n,clicks\na,control,9000,200\na,new,9000,240\n"
        rows += f"b,control,9000,1000\nb,new,9000,{sales}"
        advice = distill.advise(write(rows), segment="device", **END)
        assert advice.heterogeneity_p_value > 0.9
        assert check(advice, "segments").state == "ok"


@pytest.mark.parametrize("form", ["sums", "units", "sorted", "events"])
def test_an_unused_column_in_which_the_pick_loses_is_named(write, form):
    rows = users()
    orders = rows.filter(converted=1).select("user_id", "timestamp")
    given = {
        "sums": {"results": write(OPPOSITE)},
        "units": {"results": rows},
        "sorted": {"results": rows.sort("device")},
        "events": {"results": rows.drop("converted"), "events": orders},
    }[form]
    found = check(distill.advise(**given, **END), "segments")
    assert found.state == "warning"
    for words in ('"device" is "mobile"', "known before assignment", '--segment "device"'):
        assert words in found.message
    apart = distill.advise(**given, **END, **APART)
    assert [each.picks for each in apart.segments] == [["new"], ["control"]]
    if form != "sums":
        sums = rows.group_by("device", "variant").agg(pl.len(), pl.mean("converted")).rows()
        for device, arm, count, mean in sums:
            own = apart.segment(device).arm(arm)
            assert (own.count, own.mean) == (count, pytest.approx(mean))


def test_columns_that_tell_nothing_or_that_the_arm_moves_raise_no_alarm():
    rng = np.random.default_rng(0)
    rows = worlds.users_with_traits(rng, 10_000, 2, 10, "alike")
    # Among those who reach the cart, the arm that brings more there converts less.
    cart = (rows["value"].to_numpy() == 1) | (
        rng.random(len(rows)) < 0.05 + 0.3 * rows["arm"].to_numpy()
    )
    advice = distill.advise(rows.with_columns(cart=1 * cart), batches_left=0)
    assert check(advice, "segments") is None


def test_splits_that_differ_by_segment_make_no_false_winner():
    counts = {("desktop", "control"): 1000, ("desktop", "new"): 9000}
    counts |= {("mobile", "control"): 9000, ("mobile", "new"): 1000}
    rows = [(1, *cell, n, n // (10 if "desktop" in cell else 50)) for cell, n in counts.items()]
    frame = pl.DataFrame(rows, ["week", "device", "arm", "users", "clicks"], orient="row")
    new = distill.advise(frame, segment="device", **END).arm("new")
    assert (new.lift, new.mu, new.confirmed) == (pytest.approx(0), pytest.approx(0.06, 0.01), False)


def test_a_log_gives_each_segment_its_weights_and_holds_it_to_them(tmp_path, cli):
    log = distill.ExperimentLog(tmp_path / "log.json")
    advice = log.next(arms=ARMS, batch_size=12_000, batches_left=3, **APART)
    advice = log.next(week(1, advice))
    weights = advice.weights("growthbook")
    assert weights["desktop"]["weights"][1] > weights["mobile"]["weights"][1] + 0.02
    for each in advice.segments:
        assert weights[each.segment]["weights"] == pytest.approx(
            [x.allocation for x in each.arms], abs=1e-4
        )
    assert sum(arm.units for each in advice.segments for arm in each.arms) == 12_000
    flag = {"mobile": {"variations": ARMS, "weights": [0.4, 0.3, 0.3], "key": "kept"}}
    expected = flag["mobile"] | {"weights": weights["mobile"]["weights"]}
    assert advice.weights("growthbook", flag) == {"mobile": expected}
    with pytest.raises(DistillError, match="each segment's rule"):
        advice.weights("growthbook", flag["mobile"])

    swapped = week(2, advice).with_columns(pl.col("device").reverse())
    failed = check(log.next(swapped), "sample ratio")
    assert (failed.state, "in the segment" in failed.message) == ("failed", True)
    assert log.undo().segments == advice.segments
    late = RATES | {"tv": [0.05] * 3}
    advice = log.next(week(2, advice, late, users=4000))
    assert (check(advice, "sample ratio").state, len(advice.segments)) == ("ok", 3)
    advice = log.next(week(3, advice, late, users=4000))
    assert (advice.split, check(advice, "sample ratio").state) == ("rollout", "ok")
    shipped = cli("next", log.path, "--format", "growthbook").json()
    assert [shipped[x]["weights"] for x in RATES] == [[0, 1, 0], [0, 0, 1]]
    assert "new for desktop" in log.report().read_text()
    for change in ({"segment": "week"}, {"per_segment": False}):
        with pytest.raises(DistillError, match="once there are results"):
            log.next(**change)


@pytest.mark.parametrize("form", ["dated", "undated", "running", "corrected"])
def test_a_log_ends_as_the_whole_table_does(tmp_path, form):
    weeks, log = (
        [week(1), week(2, None, RATES | {"tv": [0.2, 0.1, 0.3]}, 4000)],
        tmp_path / "log.json",
    )
    whole = pl.concat(weeks)
    files = {
        "dated": [weeks[0], whole],
        "undated": [each.drop("week") for each in weeks],
        "running": [x.group_by("device", "arm").sum().drop("week") for x in (weeks[0], whole)],
        "corrected": [weeks[0].with_columns(pl.col("device").replace("mobile", "mobil")), whole],
    }[form]
    log = distill.ExperimentLog(log)
    log.next(
        arms=ARMS, segment="device", batch_size=12_000, batches_left=5, cumulative=form == "running"
    )
    *_, advice = map(log.next, files)
    found = {(x.segment, arm.arm): (arm.count, arm.mean) for x in advice.segments for arm in x.arms}
    sums = whole.group_by("device", "arm").agg(pl.sum("users", "conversions")).rows()
    assert found == {(device, arm): (n, pytest.approx(won / n)) for device, arm, n, won in sums}


def test_a_log_keeps_the_warning_and_the_readout_plots_each_segment(tmp_path, write):
    plain, log = (distill.ExperimentLog(tmp_path / name) for name in ("a.json", "b.json"))
    plain.next(write(OPPOSITE), **END)
    assert "--segment" in check(plain.next(), "segments").message
    log.next(write(OPPOSITE.replace("mobile", "<b>mobile")), segment="device", **END)
    page = log.report().read_text()
    assert "by segment</h2>" in page
    assert "new, in &lt;b&gt;mobile</bdi><small>worse" in page


def test_a_window_leaves_each_segment_its_pending_units():
    rows = users(6000)
    orders = rows.filter(converted=1).select("user_id", "timestamp")
    timing = {"window": "7d", "as_of": "2026-03-16", "batch_size": 3000, "batches_left": 1}
    days = rows.group_by(pl.col("timestamp").dt.date().alias("day"), "device", "variant")
    closed = rows.filter(pl.col("timestamp").dt.day() < 9)["device"].value_counts().sort("device")
    for tables in (
        {"results": rows.drop("converted"), "events": orders},
        {"results": days.agg(users=pl.len(), conversions=pl.sum("converted"))},
    ):
        advice = distill.advise(**tables, **timing, **APART)
        assert [(x.segment, x.count) for x in advice.segments] == closed.rows()
        assert advice.segment("mobile").traffic == pytest.approx(
            (rows["device"] == "mobile").mean()
        )


def test_a_user_stays_in_the_segment_of_their_first_exposure(write):
    rows = "".join(
        f"{n},2026-03-02,{ARMS[n % 2]},web,0\n{n},2026-03-03,{ARMS[n % 2]},app,1\n"
        for n in range(9)
    )
    rows = "user_id,date,arm,device,converted\n" + "".join(rows.splitlines(keepends=True)[::-1])
    advice = distill.advise(write(rows), segment="device", **END)
    assert [(each.segment, each.count) for each in advice.segments] == [("web", 9)]


def test_a_guardrail_that_one_segment_breaks_ends_the_arm_there_alone():
    rows = week(1, rates={"desktop": [0.1, 0.104, 0.1]}, users=900_000)
    rows = pl.concat([rows, week(1, rates={"mobile": [0.1, 0.13, 0.1]}, users=9000)])
    harmed = (pl.col("device") == "mobile") & (pl.col("arm") == "new")
    rows = rows.with_columns(refunds=pl.col("users") // pl.when(harmed).then(5).otherwise(20))
    options = {"guardrail": {"refunds": "+20%"}, "batch_size": 1000, "batches_left": 1}
    advice = distill.advise(rows, control="control", keep_testing=True, **options, **APART)
    desktop, mobile = (each.arm("new") for each in advice.segments)
    assert (desktop.guardrails, mobile.guardrails) == ({"refunds": "passed"}, {"refunds": "failed"})
    assert (desktop.allocation > 0.2, mobile.allocation) == (True, 0)
    assert "broken by new in mobile" in " ".join(advice.notes)


def test_blank_and_tiny_segments_borrow_and_totals_are_none(write):
    rows = "device,arm,n,clicks\nweb,control,9000,400\nweb,new,9000,600\n,control,3,2\n,new,2,0\n"
    rows += "app,control,7000,300\napp,new,7000,460\ntv,control,1,0\n"
    rows += "All,control,16004,702\nAll,new,16002,1060\n"
    advice = distill.advise(write(rows), **END, **APART)
    assert [(x.segment, x.picks) for x in advice.segments] == [
        (name, ["new"]) for name in ("app", "tv", "web", "(blank)")
    ]
    tiny = advice.segment("(blank)").arm("new")
    assert (tiny.confirmed, tiny.lift_upper >= 0, tiny.upper - tiny.lower > 0.1) == (
        False,
        True,
        True,
    )


def test_the_command_prints_segments_in_every_format(cli, write):
    line = (
        "allocate",
        write(OPPOSITE.replace("mobile", "=1+1")),
        "--segment",
        "device",
        "--batches-left",
        0,
    )
    assert "desktop: new" in cli(*line).out
    answer = cli(*line, "--format", "json").json()
    assert answer["segments"][0]["arms"][0].keys() == answer["arms"][0].keys()
    table = pl.read_csv(cli(*line, "--format", "csv").out.encode())
    assert table[:, -1].fill_null("").to_list() == ["", "", "'=1+1", "'=1+1", "desktop", "desktop"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"per_segment": True}, "per_segment=True needs segment"),
        ({"segment": "device", "cluster": "variant"}, "segment cannot be used with cluster"),
        (APART | {"factor": ["variant"]}, "cannot be used with factor"),
        ({"segment": "device", "prior_mean": 0.1, "prior_std": 0.1}, "prior_mean cannot"),
        ({"segment": "variant", "arm": "variant"}, "name the same column"),
        ({"segment": "country"}, 'no column "country" for segment'),
        (APART | {"max_move": 0.1, "current": {"flagd": {}}}, "max_move cannot be held"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(write, options, words):
    with pytest.raises(DistillError, match=words):
        distill.advise(write(OPPOSITE), **END, **options)


def test_a_fleet_an_archive_and_a_per_epoch_export_refuse_segments(write, export):
    with pytest.raises(DistillError, match="a fleet cannot be used with segment"):
        distill.advise_many(write(OPPOSITE), test="device", segment="device", batches_left=0)
    with pytest.raises(DistillError, match="past tests cannot be used with segment"):
        distill.fit_prior(write(OPPOSITE), segment="device")
    with pytest.raises(DistillError, match="its own prior, so it cannot be used with segment"):
        distill.advise(write(OPPOSITE), segment="device", policy=export, epoch=0)


CELL = st.tuples(
    st.sampled_from([0, 1, 40, 5000, 10**7]), st.sampled_from([0, 0.002, 0.05, 0.5, 1])
)
MORE = {"control": st.just("control"), "top": st.just(2), "max_move": st.floats(0, 1)}
MORE |= dict.fromkeys(["minimize", "steady", "per_segment", "keep_testing"], st.booleans())
MORE |= {"outcomes": st.just("late"), "min_share": st.just(0.05), "retire": st.just(["other"])}


@settings(max_examples=40)
@given(
    st.lists(CELL, min_size=18, max_size=18),
    st.fixed_dictionaries({}, optional=MORE),
    st.integers(0, 2),
)
def test_any_counts_give_every_segment_a_whole_split(cells, options, left):
    rows = pl.concat([week(number, rates=dict.fromkeys("xyz", [0] * 3)) for number in (1, 2)])
    counts = [count for count, _ in cells]
    counts[:3] = [1 + count for count in counts[:3]]
    rows = rows.with_columns(
        users=np.array(counts), conversions=(counts * np.array(cells)[:, 1]).astype(int)
    )
    named = {"count": "users", "successes": "conversions", "segment": "device", "as_is": True}
    named["arms"] = ARMS
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        advice = distill.advise(rows, batch_size=1000, batches_left=left, **named, **options)
    json.dumps(advice.to_dict(), allow_nan=False)
    for each in advice.segments:
        assert sum(arm.allocation for arm in each.arms) == pytest.approx(1)
        assert all(0 <= arm.mu <= 1 for arm in each.arms)
        assert each.picks
    assert sum(arm.units for each in advice.segments for arm in each.arms) == 1000 * bool(left)


def test_a_log_of_format_7_opens_whole(root, tmp_path):
    stored = json.loads((root / "tests/fixtures/log-7.json").read_text())
    log = distill.ExperimentLog(shutil.copy(root / "tests/fixtures/log-7.json", tmp_path))
    advice = log.next(seed=3)
    assert [arm.count for arm in advice.arms] == stored["steps"][-1]["advice"]["count"]
    assert [(each.segment, each.count) for each in advice.segments] == [
        ("desktop", 12010),
        ("mobile", 12009),
    ]
    assert check(advice, "sample ratio").state == "ok"
    assert json.loads(log.path.read_text())["steps"][:-1] == stored["steps"]
    stored["steps"][1]["segments"]["results"]["batches"][0]["count"][0] += 7
    log.path.write_text(json.dumps(stored))
    with pytest.raises(DistillError, match="damaged in step 2"):
        log.next()
