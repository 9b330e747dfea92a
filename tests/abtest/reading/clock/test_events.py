"""Exposures with events, against a plain loop over the rows."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from shop import DAY, START, Shop, untidy_tables

import distill
from distill import DistillError
from distill.abtest.reading.clock.exposures import _in_order

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
NEXT = {"control": "a", "batch_size": 1000, "batches_left": 2}
WEEK = {"window": "7d", **NEXT}
EXPOSURES, ORDERS = untidy_tables(0)
time = pl.col("timestamp")


def by_hand(exposures, orders, window, as_of, column="amount"):
    """Each arm's outcomes of the units that count, and the number that are pending."""
    seen, outcomes, pending = defaultdict(list), defaultdict(list), 0
    for user, arm, when in (
        exposures.filter(time <= as_of).select("user_id", "variant", time).rows()
    ):
        seen[user].append((when, arm))
    bought = orders.select("user_id", time, column).rows_by_key("user_id")
    for user, visits in seen.items():
        first, arm = min(visits)
        if any(when == first and other != arm for when, other in visits):
            continue
        if first + window > as_of:
            pending += 1
        else:
            outcomes[arm].append(
                [x for when, x in bought.get(user, []) if first <= when < first + window]
            )
    return outcomes, pending


def figures(advice):
    """Those that no way of giving the same data may change."""
    arms = [
        x
        for a in advice.arms
        for x in (a.count, a.mean, a.mu, a.sigma, a.lift_lower or 0, a.allocation)
    ]
    return pytest.approx([*arms, advice.pending_units], rel=1e-6, abs=1e-6)


def check(advice, name):
    return next(each for each in advice.checks if each.name == name)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("window", "hours"), [("7d", 168), ("36h", 36), ("2w", 336)])
@pytest.mark.parametrize("day", [16, None])
def test_each_unit_gets_the_events_of_its_window(seed, window, hours, day):
    exposures, orders = untidy_tables(seed, 1000)
    as_of = (
        START + day * DAY if day else max(exposures["timestamp"].max(), orders["timestamp"].max())
    )
    options = NEXT | {"window": window, "as_of": as_of if day else None, "metric": "refunded"}
    amounts = distill.advise(exposures, events=orders, value="amount", **options)
    bought = distill.advise(exposures, events=orders, **options)
    outcomes, pending = by_hand(exposures, orders, timedelta(hours=hours), as_of)
    refunds, _ = by_hand(exposures, orders, timedelta(hours=hours), as_of, "refunded")
    assert amounts.pending_units == bought.pending_units == pending > 0
    assert (bought.is_rate, amounts.is_rate, bought.as_of) == (True, False, as_of.isoformat())
    for arm, each in outcomes.items():
        assert amounts.arm(arm).count == len(each)
        assert amounts.arm(arm).mean == pytest.approx(np.mean([*map(sum, each)]))
        assert bought.arm(arm).mean == pytest.approx(np.mean([*map(bool, each)]))
        assert bought.arm(arm).metrics["refunded"].mean == pytest.approx(
            np.mean([*map(any, refunds[arm])])
        )


def in_a_zone(zone):
    return time.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


FORMS = {
    "ISO": time.dt.to_string("%FT%T"),
    "with a fraction": time.dt.to_string("%F %T%.3f"),
    "American": time.dt.to_string("%m/%d/%Y %I:%M %p"),
    "German": time.dt.to_string("%d.%m.%Y %H:%M:%S"),
    "in words": time.dt.to_string("%a, %d %b %Y %H:%M"),
    "two forms": pl.when(pl.col("user_id") % 2 == 0)
    .then(time.dt.to_string("%FT%T"))
    .otherwise(time.dt.to_string("%d/%m/%Y %H:%M"))
    .alias("timestamp"),
    "Z": time.dt.to_string("%FT%TZ"),
    "BigQuery": time.dt.to_string("%F %T UTC"),
    "Postgres": time.dt.to_string("%F %T+00"),
    "seconds": time.dt.epoch("s"),
    "milliseconds": time.dt.epoch("ms"),
}


@pytest.mark.parametrize("form", FORMS)
def test_times_may_be_written_in_any_form(form, tmp_path):
    EXPOSURES.with_columns(FORMS[form]).write_csv(tmp_path / "seen.csv")
    ORDERS.with_columns(FORMS[form]).write_csv(tmp_path / "orders.csv")
    read = distill.advise(tmp_path / "seen.csv", events=tmp_path / "orders.csv", **WEEK)
    assert figures(read).expected == figures(distill.advise(EXPOSURES, events=ORDERS, **WEEK))


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.with_columns(in_a_zone("Asia/Tokyo")),
        lambda rows: rows.with_columns(in_a_zone("America/New_York").dt.to_string("%FT%T%:z")),
        lambda rows: rows.with_columns(in_a_zone("UTC"), pl.col("user_id").cast(pl.String)),
        lambda rows: rows.with_columns(in_a_zone("UTC"), pl.col("user_id").cast(pl.Float64)),
        lambda rows: rows.with_columns(in_a_zone("UTC"), user_id=pl.format("{}.0", "user_id")),
        lambda rows: [
            rows.with_columns(in_a_zone("UTC"))[x] for x in (slice(900), slice(600, None))
        ],
    ],
)
def test_events_in_another_zone_type_or_number_of_files_are_the_same_events(change):
    """New York's clocks change on 8 March."""
    exposures = EXPOSURES.with_columns(in_a_zone("UTC"))
    plain = distill.advise(EXPOSURES, events=ORDERS, value="amount", **WEEK)
    other = distill.advise(exposures, events=change(ORDERS), value="amount", **WEEK)
    assert figures(other).expected == figures(plain)


def test_days_and_the_time_of_the_export_are_on_the_exposures_clock():
    tables = [
        rows.with_columns(time.dt.replace_time_zone("Asia/Tokyo")) for rows in (EXPOSURES, ORDERS)
    ]
    plain = distill.advise(EXPOSURES, events=ORDERS, as_of="2026-03-20T09:00", **WEEK)
    for as_of in ("2026-03-20T09:00", datetime(2026, 3, 20, tzinfo=UTC)):
        zoned = distill.advise(tables[0], events=tables[1], as_of=as_of, **WEEK)
        assert (figures(zoned).expected, zoned.as_of) == (
            figures(plain),
            "2026-03-20T09:00:00+09:00",
        )


def test_pandas_and_parquet_and_parts(tmp_path):
    import pandas as pd

    EXPOSURES[:2000].write_parquet(tmp_path / "first.parquet")
    EXPOSURES[2000:].sort("variant", descending=True).write_csv(tmp_path / "second.csv")
    orders = pd.DataFrame(ORDERS.to_dict(as_series=False))
    read = distill.advise(sorted(tmp_path.iterdir()), events=orders, **WEEK | {"window": 7 * DAY})
    assert figures(read).expected == figures(distill.advise(EXPOSURES, events=ORDERS, **WEEK))


@pytest.mark.parametrize("window", ["7d", None])
@pytest.mark.parametrize("shape", ["blank", "zero", "marked"])
def test_both_kinds_of_row_may_share_one_file(window, shape):
    exposures, orders = EXPOSURES.drop("score"), ORDERS.drop("refunded")
    orders = orders.join(exposures, "user_id", "semi")
    options = NEXT | {"value": "amount", "window": window}
    apart = distill.advise(exposures, events=orders, **options)
    if shape != "blank":
        exposures = exposures.with_columns(amount=0.0)
    if shape == "marked":
        exposures = exposures.with_columns(event=pl.lit("exposure"))
        orders = orders.with_columns(event=pl.lit("purchase"), variant=pl.lit("c"))
    together = distill.advise(pl.concat([orders, exposures], how="diagonal"), **options)
    assert together.reading.left_out["before the exposure"] > 100
    assert figures(together).expected == figures(apart)


def test_a_date_stands_for_its_whole_day():
    exposures = (
        "user_id,variant,date\n1,a,2026-03-01\n2,b,2026-03-01\n3,b,2026-03-01\n4,a,2026-03-02\n"
    )
    orders = "user_id,date\n1,2026-03-08\n2,2026-03-01\n3,2026-02-28\n"
    tables = [pl.read_csv(each.encode()) for each in (exposures, orders)]
    advice = distill.advise(tables[0], events=tables[1], **WEEK)
    assert [(arm.count, arm.mean) for arm in advice.arms] == [(1, 1), (2, 0.5)]
    assert (advice.pending_units, advice.as_of) == (1, "2026-03-09T00:00:00")
    at_noon = tables[0].with_columns(pl.col("date") + " 12:00:00")
    assert distill.advise(at_noon, events=tables[1], **WEEK).arm("b").mean == 0.5


@pytest.mark.parametrize("covariate", ["amount", "events", "score"])
def test_a_covariate_comes_from_earlier_events_or_from_the_exposures(covariate):
    exposures = EXPOSURES.sort(time).unique("user_id", keep="first")
    joined = exposures.join(ORDERS, "user_id", "left")
    earlier = pl.col("timestamp_right") < time
    inside = pl.col("timestamp_right").is_between(time, time + 7 * DAY, closed="left")
    known = {
        "amount": pl.col("amount").filter(earlier).sum(),
        "events": earlier.sum(),
        "score": pl.first("score"),
    }
    outcome = pl.col("amount").filter(inside).sum()
    units = joined.group_by("user_id", "variant", time).agg(outcome, known=known[covariate])
    options = WEEK | {"value": "amount", "as_of": "2026-03-23"}
    ours = distill.advise(exposures, events=ORDERS, covariate=covariate, **options)
    assert figures(ours).expected == figures(distill.advise(units, covariate="known", **options))
    assert ours.arms[1].sigma != distill.advise(exposures, events=ORDERS, **options).arms[1].sigma


def test_each_file_of_events_gives_the_columns_that_it_has():
    apart = [ORDERS.drop("refunded"), ORDERS.filter("refunded").drop("amount")]
    for outcome in ({"value": "amount"}, {}):
        options = WEEK | outcome | {"guardrail": {"refunded": "+50%"}}
        ours, theirs = (distill.advise(EXPOSURES, events=x, **options) for x in (apart, ORDERS))
        assert figures(ours).expected == figures(theirs)
        assert ours.arms[1].metrics == theirs.arms[1].metrics


def test_a_column_named_revenue_is_the_outcome_unless_any_event_is():
    orders = ORDERS.rename({"amount": "revenue"})
    assert not distill.advise(EXPOSURES, events=orders, **WEEK).is_rate
    assert distill.advise(EXPOSURES, events=orders, any_event=True, **WEEK).is_rate


def test_a_cap_counts_the_units_that_had_no_event():
    advice = distill.advise(EXPOSURES, events=ORDERS, value="amount", cap=0.9, **WEEK)
    outcomes, _ = by_hand(EXPOSURES, ORDERS, 7 * DAY, datetime.fromisoformat(advice.as_of))
    cap = np.quantile([sum(x) for each in outcomes.values() for x in each], 0.9)
    assert advice.arm("b").mean == pytest.approx(np.minimum([*map(sum, outcomes["b"])], cap).mean())


def test_daily_visits_with_a_list_of_orders():
    shop = Shop({"a": 0.05, "b": 0.07}, {"a": 1, "b": 1}, np.random.default_rng(0)).run(
        [1, 1], 9000
    )
    visits = shop.by_first_day().drop("conversions")
    orders = shop.orders().join(shop.exposures().drop("timestamp"), "user_id").drop("user_id")
    early = orders.head(5).with_columns(timestamp=START - DAY)
    for options, total in (({}, pl.len()), ({"value": "amount"}, pl.sum("amount"))):
        advice = distill.advise(visits, events=pl.concat([early, orders]), **options, **NEXT)
        assert (advice.outcomes, advice.reading.left_out) == (
            "late",
            {"before the exposure": 5},
        )
        for arm in advice.arms:
            assert arm.count == visits.filter(variant=arm.arm)["visitors"].sum()
            assert arm.count * arm.mean == pytest.approx(
                orders.filter(variant=arm.arm).select(total).item()
            )
    weekly = visits.group_by("variant").agg(pl.sum("visitors"), week=pl.min("date"))
    assert distill.advise(weekly, events=orders, **NEXT).reading.batches == 1
    with pytest.raises(DistillError, match="needs an id that exposures and events share"):
        distill.advise(visits, events=orders, **WEEK)


def test_no_orders_yet_is_no_error(write):
    advice = distill.advise(EXPOSURES, events=write("user_id,timestamp\n"), **WEEK)
    assert [arm.mean for arm in advice.arms] == [0, 0, 0]


def with_text(rows, at, text):
    cells = rows["timestamp"].dt.to_string("%FT%T")
    return rows.with_columns(cells.scatter(at, text))


@pytest.mark.parametrize(
    ("exposures", "orders", "options", "said"),
    [
        (
            EXPOSURES,
            ORDERS.rename({"user_id": "customer_id"}),
            {},
            r"(?s)shares no id.*event_unit='customer_id'",
        ),
        (
            EXPOSURES.rename({"user_id": "who"}),
            ORDERS.rename({"user_id": "who"}),
            {},
            "(?s)shares no id.*unit='who'",
        ),
        (
            EXPOSURES,
            ORDERS.with_columns(user_id="u" + pl.col("user_id").cast(str)),
            {},
            "no event in .* belongs to a unit",
        ),
        (EXPOSURES, ORDERS.with_columns(in_a_zone("UTC")), {}, "mixed time zones"),
        (
            with_text(EXPOSURES, 7, "2026-03-03T10:00:00Z"),
            ORDERS,
            {},
            "has one in row 8; mixed time zones",
        ),
        (EXPOSURES, ORDERS, {"as_of": "2026-03-20T00:00Z"}, "mixed time zones"),
        (EXPOSURES, with_text(ORDERS, 40, "soon"), {}, 'row 41: "timestamp" is not a date'),
        (EXPOSURES, with_text(ORDERS, 40, "2026-02-30T10:00:00"), {}, "row 41"),
        (EXPOSURES, ORDERS.drop("timestamp"), {}, "no column of dates or times"),
        (EXPOSURES, ORDERS, {"value": "price"}, 'no column "price"'),
        (EXPOSURES, ORDERS, {"as_of": "2026-01-01"}, "no exposure up to the time of the export"),
        (EXPOSURES, ORDERS, {"as_of": "yesterday"}, "takes a time such as"),
        (EXPOSURES, ORDERS, {"window": "7"}, "takes hours, days or weeks"),
        (EXPOSURES, ORDERS, {"where": {"country": "DE"}}, 'no column "country"'),
        (
            EXPOSURES.with_columns(experiment=pl.format("e{}", pl.col("user_id") % 2)),
            ORDERS,
            {},
            "several tests",
        ),
        (EXPOSURES, ORDERS.with_columns(event=pl.format("e{}", "refunded")), {}, "kinds of event"),
        (
            EXPOSURES.rename({"user_id": "who"}),
            ORDERS.rename({"user_id": "who"}).with_columns(variant=pl.lit("a")),
            {"window": None},
            "(?s)both have.*unit='who'",
        ),
        (
            [EXPOSURES, ORDERS],
            None,
            {},
            "if these rows are exposures, give their outcomes with events",
        ),
        (None, ORDERS, {}, "so give those too"),
        (EXPOSURES, None, {"any_event": True}, "any_event=True needs events"),
    ],
)
def test_bad_input_names_its_cause(exposures, orders, options, said):
    with pytest.raises(DistillError, match=said):
        distill.advise(exposures, events=orders, **WEEK | options)


def test_a_filter_holds_for_the_tables_that_have_its_column():
    both = [
        EXPOSURES.with_columns(experiment=pl.lit("x")),
        EXPOSURES.with_columns(time - DAY, experiment=pl.lit("y")),
    ]
    kinds = [
        ORDERS.with_columns(event=pl.lit("order")),
        ORDERS.with_columns(time + DAY, event=pl.lit("view")),
    ]
    where = {"experiment": "x", "event": "order"}
    ours = distill.advise(pl.concat(both), events=pl.concat(kinds), where=where, **WEEK)
    assert figures(ours).expected == figures(distill.advise(EXPOSURES, events=ORDERS, **WEEK))


@pytest.mark.parametrize(
    ("orders", "options", "state", "said"),
    [
        (ORDERS, WEEK, "ok", "whole window"),
        (ORDERS, NEXT, "warning", "--window"),
        (ORDERS.filter(time < START + 15 * DAY), WEEK, "warning", "end over a day before"),
        (with_text(ORDERS, 3, "2062-03-04T10:00:00"), WEEK, "failed", "--as-of"),
    ],
)
def test_what_the_times_show_of_late_outcomes(orders, options, state, said):
    found = check(distill.advise(EXPOSURES, events=orders, **options), "late outcomes")
    assert found.state == state
    assert said in found.message


def test_hashes_that_differ_in_their_last_bits_alone_are_put_in_order():
    rng = np.random.default_rng(0)
    first_bits = rng.integers(0, 2**64, 50, np.uint64) >> np.uint64(20) << np.uint64(20)
    hashes = rng.choice(first_bits, 5000) | rng.integers(0, 40, 5000, np.uint64)
    order, ids = _in_order(hashes)
    assert order.tolist() == hashes.argsort(kind="stable").tolist()
    assert ids.tolist() == sorted(hashes.tolist())


def test_the_two_tables_may_use_one_name_for_different_things():
    exposures, orders = EXPOSURES.rename({"variant": "value"}), ORDERS.rename({"amount": "value"})
    ours = distill.advise(exposures, events=orders, arm="value", value="value", **WEEK)
    assert figures(ours).expected == figures(
        distill.advise(EXPOSURES, events=ORDERS, value="amount", **WEEK)
    )


def test_a_blank_amount_adds_nothing_and_is_pointed_out():
    orders = ORDERS.with_columns(ORDERS["amount"].clone().scatter(4, None))
    for blank, warnings in ((None, 1), ("zero", 0)):
        advice = distill.advise(EXPOSURES, events=orders, value="amount", blank=blank, **WEEK)
        assert (
            sum("blank in 1 event, from row 5" in each.message for each in advice.checks)
            == warnings
        )


def test_one_file_whose_column_of_kinds_is_also_the_outcome():
    orders = ORDERS.join(EXPOSURES, "user_id", "semi").select(
        "user_id", time, event=pl.lit("order")
    )
    rows = pl.concat([EXPOSURES.with_columns(event=pl.lit("exposure")), orders], how="diagonal")
    options = {"value": "event", "success": "order"}
    together = distill.advise(rows, **options, **WEEK)
    assert figures(together).expected == figures(distill.advise(EXPOSURES, events=orders, **WEEK))
    unnamed = distill.advise(rows.rename({"timestamp": "occurred"}), **options, **NEXT)
    assert "--batch" in check(unnamed, "reading").message


@pytest.mark.parametrize("batch", [None, "date"])
def test_a_date_beside_the_time_does_not_hide_it(batch):
    tables = [
        x.with_columns(date=time.dt.date()).rename({"timestamp": "seen"})
        for x in (EXPOSURES, ORDERS)
    ]
    ours = distill.advise(tables[0], events=tables[1], batch=batch, **WEEK)
    assert figures(ours).expected == figures(distill.advise(EXPOSURES, events=ORDERS, **WEEK))
