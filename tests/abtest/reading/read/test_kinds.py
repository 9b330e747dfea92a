"""Other files of each kind, under other names, and look-alikes that must be left alone."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from distill import DistillError
from distill.stats.posterior.adjustment import linearised


def events(column):
    """Ten users in each arm. Two of b's convert and return often; three of a's convert once."""
    rows = [(f"a{i}", "a", int(i < 3)) for i in range(10) for _ in range(2)]
    rows += [(f"b{i}", "b", int(i < 2)) for i in range(10) for _ in range(20 if i < 2 else 2)]
    return pl.DataFrame(rows, [column, "arm", "converted"], orient="row")


@pytest.mark.parametrize("column", ["visitorId", "distinct_id", "Customer ID", "user"])
def test_a_users_rows_are_combined(read, column):
    assert read(events(column)).arms == {"a": (10, 0.3), "b": (10, 0.2)}
    assert read(events(column), as_is=True).arms["b"] == (56, 40 / 56)


def test_ids_under_an_unknown_name_show_by_how_they_repeat(read):
    with pytest.raises(
        DistillError, match=r'"b" leads: pass --as-is.*"a" leads: pass --unit "kunde"'
    ):
        read(events("kunde"))
    assert read(events("kunde"), unit="kunde").arms == {"a": (10, 0.3), "b": (10, 0.2)}


def test_a_unit_is_summed_across_files_and_keeps_its_first_batch(read):
    found = read(
        "day,user_id,arm,revenue\n2,1,a,5\n2,3,b,1\n2,4,a,1\n",
        "day,user_id,arm,revenue\n1,1,a,2\n1,2,b,3\n",
    )
    assert found.results.total.tolist() == [[7, 3], [1, 1]]


def test_ids_that_are_numbered_within_each_arm_are_no_units_in_two(read):
    found = read(
        "participant,arm,y\n" + "".join(f"{i},{arm},{i % 2}\n" for arm in "ab" for i in range(6))
    )
    assert found.arms == {"a": (6, 0.5), "b": (6, 0.5)}
    assert "appear in several arms" in found.said


def test_large_ids_beside_a_missing_one_stay_apart(read):
    ids = pd.array([2**60 + 1, 2**60 + 2, 2**60 + 3, 2**60 + 4, None], dtype="Int64")
    frame = pd.DataFrame({"user_id": ids, "arm": list("aabbb"), "converted": [1, 0, 1, 1, 0]})
    assert read(frame).arms == {"a": (2, 0.5), "b": (3, 2 / 3)}
    assert read(frame, unit="user_id").arms == {"a": (2, 0.5), "b": (2, 1)}
    with pytest.raises(DistillError, match="have been rounded"):
        read(frame.astype({"user_id": float}))


def test_a_ratios_error_is_that_of_a_regression_clustered_by_user(read):
    regression = pytest.importorskip("statsmodels.api")
    rng = np.random.default_rng(0)
    user = np.repeat(np.arange(400), rng.integers(1, 30, 400))
    clicked = rng.binomial(1, rng.beta(1, 4, 400)[user])
    frame = pl.DataFrame({"who": user, "arm": user % 2, "views": 1, "clicks": clicked})
    results = linearised(read(frame, unit="who", count="views", successes="clicks").results)
    fit = regression.OLS(clicked[user % 2 == 0], np.ones((user % 2 == 0).sum())).fit(
        cov_type="cluster", cov_kwds={"groups": user[user % 2 == 0]}
    )
    assert (results.units[0], results.mean[0]) == (200, pytest.approx(fit.params[0]))
    assert np.sqrt(results.squares[0, 0] / (200 * 199)) == pytest.approx(fit.bse[0])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,x,5013,200\nb,x,4987,150\na,y,5013,700\nb,y,4987,800\n", "same units again"),
        ("a,x,9000,180\nb,x,1000,26\na,y,1000,300\nb,y,9000,2500\n", "both baseline and split"),
    ],
)
def test_a_mixture_under_an_unknown_name_shows_by_its_structure(read, rows, message):
    with pytest.raises(DistillError, match=f'"ziel".*{message}.*--(where|batch)'):
        read("arm,ziel,users,conversions\n" + rows)
    assert not read("arm,ziel,users,conversions\n" + rows, as_is=True).said


def test_arms_of_unlike_kinds_are_answered_with_the_doubt(read):
    found = read("arm,ziel,users,conversions\na,x,4000,80\nb,x,3000,45\nc,y,2000,900\n")
    assert (len(found.arms), '"ziel" sorts the arms into kinds' in found.said) == (3, True)


@pytest.mark.parametrize(
    "content",
    [
        "arm,country,users,conversions\na,fr,500,25\nb,fr,500,20\na,de,500,15\nb,de,500,30\n",
        "experiment,arm,users,conversions\nx,a,1000,40\nx,b,1000,50\n",
        "arm,users,conversions\na,500,20\nb,500,20\na,500,20\nb,500,30\n",
        "day,arm,users,conversions\n1,a,100,4\n1,b,100,5\n2,a,900,36\n2,b,900,45\n",
        "arm,users,new users,conversions,spend\na,1000,800,40,3.5\nb,1000,900,50,9.25\n",
        "arm,users,conversion rate\na,1000,0.04\nb,1000,0.05\n",
    ],
)
def test_ordinary_tables_get_no_warning(read, content):
    found = read(content)
    assert (found.arms, found.said) == ({"a": (1000, 0.04), "b": (1000, 0.05)}, "")


def test_a_frequency_table_of_ratings_keeps_their_spread(read):
    table = "arm,rating,n\na,1,10\na,5,30\nb,1,20\nb,5,20\n"
    for options in ({"value": "rating"}, {"value": "rating", "count": "n"}):
        found = read(table, **options)
        assert found.arms == {"a": (40, 4), "b": (40, 3)}
        assert found.results.squares.tolist() == [[120, 160]]
    assert read(
        "arm,answer,n\na,ja,10\na,nein,30\nb,ja,20\nb,nein,20\n", value="answer", success="JA"
    ).arms == {
        "a": (40, 0.25),
        "b": (40, 0.5),
    }


def test_orders_with_a_column_of_units_are_still_rows_of_units(read):
    assert read(
        "arm,units,revenue\na,2,10\na,1,6\na,3,20\nb,1,4\nb,2,8\n", value="revenue"
    ).arms == {
        "a": (3, 12),
        "b": (2, 6),
    }


def test_the_spread_of_sums_comes_from_their_rows(read):
    rng = np.random.default_rng(0)
    users = rng.integers(100, 900, 400)
    frame = pl.DataFrame({"day": np.arange(400) // 2, "arm": ["a", "b"] * 200, "users": users})
    baseline = np.repeat(rng.normal(10, 3, 200), 2)
    results = read(
        frame.with_columns(revenue=rng.normal(users * baseline, 5 * np.sqrt(users)))
    ).results
    assert results.squares.sum(0) / results.units == pytest.approx([25, 25], rel=0.25)


def test_a_sum_of_squares_that_is_too_small_is_refused(read):
    with pytest.raises(DistillError, match=r"line 3: .* too small"):
        read("arm,n,sum,sum_sq\na,10,20,50\nb,10,20,30\n")


@pytest.mark.parametrize("label", ["Alle Geräte", "", "(all)"])
def test_a_subtotal_in_any_language_or_none_counts_once(read, label):
    rows = f"a,{label},30,3\na,x,10,2\na,y,20,1\nb,{label},50,9\nb,x,20,4\nb,y,30,5\n"
    assert read("arm,device,n,clicks\n" + rows).arms == {"a": (30, 0.1), "b": (50, 0.18)}


def test_all_stands_for_segments_that_overlap(read):
    rows = "a,All,100,10\na,new,70,6\na,mobile,60,7\nb,All,100,20\nb,new,80,9\nb,mobile,50,12\n"
    assert read("arm,segment,n,clicks\n" + rows).arms == {"a": (100, 0.1), "b": (100, 0.2)}


@pytest.mark.parametrize("name", ["(not set)", "__multiple__", "Not in experiment", "$none"])
def test_other_buckets_are_left_out_but_a_price_is_an_arm(read, name):
    assert list(read(f"arm,n,clicks\n$5 off,90,5\nnone,80,6\n{name},9,7\n").arms) == [
        "$5 off",
        "none",
    ]


def test_a_fuller_export_replaces_a_partial_day(read):
    head = "date,arm,n,clicks\n"
    monday = (
        head + "2031-03-01,a,900,30\n2031-03-01,b,900,40\n2031-03-02,a,300,9\n2031-03-02,b,300,8\n"
    )
    tuesday = (
        head
        + "2 Mar 2031,a,800,20\n2 Mar 2031,b,800,25\n3 Mar 2031,a,700,10\n3 Mar 2031,b,700,15\n"
    )
    for files in ((monday, tuesday), (tuesday, monday)):
        assert read(*files).arms == {"a": (2400, 60 / 2400), "b": (2400, 80 / 2400)}
    assert read(monday, monday.replace("00,", "10,")).arms["a"][0] == 2420  # two regions


def test_overlapping_exports_of_purchases_count_once(read):
    rows = [f"{1 + i // 10},u{i},{'ab'[i % 2]},{i}\n" for i in range(30)]
    head = "day,user_id,arm,revenue\n"
    assert read(head + "".join(rows[:20]), head + "".join(rows[10:])).arms == {
        "a": (15, 14),
        "b": (15, 15),
    }


def test_running_totals_that_pick_another_arm_are_refused(read):
    rows = "1,a,100,30\n1,b,100,10\n2,a,200,35\n2,b,200,30\n3,a,300,40\n3,b,300,50\n"
    with pytest.raises(DistillError, match='"b" leads: pass --cumulative'):
        read("day,arm,n,clicks\n" + rows)
    assert read("day,arm,cumulative users,clicks\n" + rows).arms["b"] == (300, 50 / 300)


def test_a_missing_value_code_is_asked_about(read):
    table = "arm,score\n" + "a,4\na,5\nb,3\nb,4\n" * 5 + "a,-99\n"
    with pytest.raises(DistillError, match=r"-99 in 1 row.*pass --missing=-99"):
        read(table, value="score")
    assert read(table, value="score", missing=-99).arms == {"a": (10, 4.5), "b": (10, 3.5)}
    assert not read("arm,y\n" + "a,-1\na,0\nb,1\nb,99\nb,60\nb,-1\n".replace("-1", "2") * 5).said


def test_blanks_that_leave_only_successes_are_asked_about(read):
    with pytest.raises(DistillError, match="--blank zero"):
        read("arm,converted\na,1\na,\na,\nb,1\nb,1\nb,\n")


def test_a_row_of_units_under_the_header_is_skipped(read):
    found = read("arm,n,clicks\nname,(people),(events)\na,10,1\nb,20,4\n")
    assert found.arms == {"a": (10, 0.1), "b": (20, 0.2)}
    assert "more of the header" in found.said


def test_timestamps_are_grouped_by_day_and_a_time_on_page_is_no_batch(read):
    frame = pl.DataFrame({"arm": ["a", "b"] * 40, "converted": [0, 1, 1, 0] * 20})
    seconds = 1_900_022_400 + 2160 * np.arange(80)
    for stamps in (seconds, 1000 * seconds, seconds.astype("datetime64[s]").astype(str)):
        assert len(read(frame.with_columns(timestamp=pl.Series(stamps))).results.strata) == 2
    assert read(frame.with_columns(time=np.arange(80) % 7)).results.strata == ()


def test_a_user_counts_in_their_first_arm_and_batch_with_all_their_outcomes(read):
    rows = "2,1,b,5\n1,1,a,2\n1,2,b,3\n3,2,,4\n2,3,a,1\n2,3,b,1\n2,4,b,7\n"
    found = read("day,user_id,arm,revenue\n" + rows)
    assert found.results.total.tolist() == [[7, 7], [0, 7], [0, 0]]
    assert "1 user (33.3%) also saw another arm" in found.said
    assert "left out 1 id" in found.said


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
@pytest.mark.parametrize("total", ["Total,2,2000", "All,,2000", ",2,2000"])
def test_a_total_does_not_hide_a_frequency_table(read, total):
    table = f"arm,converted,n\na,0,950\na,1,50\nb,0,930\nb,1,70\n{total}\n"
    assert read(table).arms == {"a": (1000, 0.05), "b": (1000, 0.07)}


def test_a_frequency_table_may_hold_two_batches_with_no_dates(read):
    table = "arm,converted,n\na,0,950\na,1,50\nb,0,930\nb,1,70\n"
    table += "a,0,970\na,1,30\nb,0,910\nb,1,90\n"
    assert read(table).arms == {"a": (2000, 0.04), "b": (2000, 0.08)}


def test_a_frequency_table_that_is_pasted_twice_is_still_one(read):
    found = read("arm,converted,n\n" + 2 * "a,0,550\na,1,450\nb,0,530\nb,1,470\n")
    assert [mean for _, mean in found.arms.values()] == [0.45, 0.47]
    assert "repeat" in found.said


def test_a_few_heavy_users_under_an_unknown_name_are_enough(read):
    rows = [(f"a{i}", "a", int(i < 9)) for i in range(30)]
    rows += [(f"b{i}", "b", int(i < 3)) for i in range(30) for _ in range(12 if i < 3 else 1)]
    with pytest.raises(DistillError, match='"a" leads: pass --unit "shopper"'):
        read(pl.DataFrame(rows, ["shopper", "arm", "converted"], orient="row"))


def test_weeks_among_their_own_days_are_subtotals(read):
    days = [("Mon", 100, 3), ("Tue", 120, 4), ("Week 1", 220, 7)]
    days += [("Wed", 90, 2), ("Thu", 70, 1), ("Week 2", 160, 3)]
    rows = "".join(f"{day},{arm},{n},{won}\n" for arm in "ab" for day, n, won in days)
    assert read("period,arm,n,clicks\n" + rows).arms["a"] == (380, 10 / 380)


def test_a_batch_that_equals_the_others_together_is_a_batch(read):
    ramp = [(1, 100, 3), (2, 100, 3), (3, 200, 6)]
    rows = "".join(f"day {day},{arm},{n},{won}\n" for arm in "ab" for day, n, won in ramp)
    assert read("period,arm,n,clicks\n" + rows).arms["a"] == (400, 0.03)


def test_a_row_of_averages_is_no_arm(read):
    table = "arm,n,clicks\na,5000,100\nb,5200,120\nc,4801,110\n"
    assert list(read(table + "Average,5000,110\n").arms) == ["a", "b", "c"]
    assert "Average" in read(table + "Average,4900,110\n").arms


@pytest.mark.parametrize("name", ["None", "a;b", '"a, b"', "unknown"])
def test_a_sliver_that_may_be_a_bucket_is_refused_only_if_it_leads(read, name):
    table = "arm,n,clicks\na,5000,100\nb,5000,120\n"
    with pytest.raises(DistillError, match='If it is no arm, "b" leads'):
        read(f"{table}{name},40,19\n")
    for found in (
        read(f"{table}{name},40,0\n"),
        read(f"{table}{name},4000,190\n"),
        read(f"{table}{name},40,19\n", arms=["a", "b", name.strip('"')]),
    ):
        assert (len(found.arms), found.said) == (3, "")


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("x,a,1000,20\nx,b,1003,29\ny,c,2001,80\ny,d,2010,70\n", "each split evenly"),
        ("x,a,5000,1000\nx,b,5010,1100\ny,a,1000,400\ny,b,1100,300\n", "funnels"),
    ],
)
def test_tests_and_funnels_show_by_their_counts(read, rows, problem):
    with pytest.raises(DistillError, match=f'{problem}.*--where "page=x"'):
        read("page,arm,n,clicks\n" + rows)


def test_a_column_that_describes_the_arms_of_one_test_is_left_alone(read):
    found = read("colour,arm,n,clicks\nx,a,1000,20\nx,b,1003,29\ny,c,980,30\ny,d,1021,25\n")
    assert (len(found.arms), found.said) == (4, "")


def test_running_outcomes_beside_daily_counts_are_not_added_up(read):
    days = [(1, 1009, 30), (2, 991, 60), (3, 1002, 90)]
    rows = "".join(f"{day},{arm},{n},{won}\n" for arm in "ab" for day, n, won in days)
    with pytest.raises(DistillError, match='"cumulative conversions" holds running totals'):
        read("day,arm,users,cumulative conversions\n" + rows)


def test_a_frequency_table_whose_count_has_an_unknown_name(read):
    table = "arm,converted,Anzahl\na,1,50\na,0,950\nb,1,70\nb,0,1930\n"
    with pytest.raises(DistillError, match='"a" leads: pass --value "converted" --count "Anzahl"'):
        read(table)
    assert read(table, value="converted", count="Anzahl").arms["b"] == (2000, 0.035)
    assert read("arm,converted,age\na,1,50\na,0,95\na,0,31\nb,1,70\nb,0,19\n").said == ""


@pytest.mark.parametrize("grouping", ["ROLLUP", "CUBE"])
@pytest.mark.parametrize("everything", [None, "All"])
def test_a_warehouses_subtotals_are_counted_once(read, grouping, everything):
    rng = np.random.default_rng(0)
    labels = {"arm": "ab", "device": "md", "browser": "xyz"}
    units = pd.DataFrame({name: rng.choice(list(each), 3000) for name, each in labels.items()})
    units["converted"] = rng.binomial(1, 0.1, 3000)
    query = "SELECT arm, device, browser, COUNT(*) AS users, SUM(converted)::INT AS conversions"
    engine = pytest.importorskip("duckdb")
    sums = engine.sql(f"{query} FROM units GROUP BY arm, {grouping}(device, browser)").df()
    found = read(sums.fillna(everything or "").to_csv(index=False))
    assert found.results.units.sum() == 3000
    assert found.results.total.sum() == units["converted"].sum()


def test_a_day_that_two_pasted_exports_share(read):
    table = "day,arm,n,clicks\n1,a,990,30\n1,b,980,35\n2,a,400,31\n2,b,410,9\n"
    table += "2,a,1000,45\n2,b,1020,50\n3,a,980,30\n3,b,970,33\n"
    with pytest.raises(DistillError, match='If they replace them, "b" leads'):
        read(table)
    assert read(table, as_is=True).arms["a"] == (3370, 136 / 3370)


def test_metrics_of_each_unit_under_an_unknown_name(read):
    def table(scale):
        rows = [
            (u, "ab"[u % 2], m, k * (1 + u % 3))
            for u in range(40)
            for m, k in (("x", 1), ("y", scale))
        ]
        return pl.DataFrame(rows, ["user_id", "arm", "name", "value"], orient="row")

    assert '--where "name=x"' in read(table(100)).said
    with pytest.raises(DistillError, match='--where "name=x"'):
        read(table(-100))
    assert read(table(2)).arms["a"] == (20, 6)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (
            "arm,sessions,unique users,clicks\nTotal,4500,2000,225\na,1500,1000,100\nb,3000,1000,125\n",
            'If it is "unique users", "b" leads',
        ),
        (
            "arm,converted,Anzahl\nTotal,,3000\na,1,50\na,0,950\nb,1,70\nb,0,1930\n",
            'If so many units had it, "a" leads',
        ),
    ],
)
def test_an_unused_column_lines_up_with_its_rows_below_a_total(read, table, advice):
    with pytest.raises(DistillError, match=advice):
        read(table)


def test_a_fraction_beside_a_count_and_a_spread_is_a_mean(read):
    table = "arm,N,M,SD\na,120,5.1,1.2\nb,118,5.6,1.3\n"
    with pytest.raises(DistillError) as refusal:
        read(table)
    (suggested,) = refusal.value.suggestions
    for options in (suggested, {"value": "M"}):
        found = read(table, **options)
        assert found.arms == {"a": (120, 5.1), "b": (118, 5.6)}
        assert found.results.squares[0] == pytest.approx([119 * 1.2**2, 117 * 1.3**2])


def test_an_emails_subject_is_no_user(read):
    assert read("arm,subject,recipients,clicks\na,Hi there,900,30\nb,Sale,910,41\n").said == ""
