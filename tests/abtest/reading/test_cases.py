"""Small files that are not what they seem. Their values are invented."""

import pytest

from distill import DistillError


def rates(**arms):
    return {name.replace("_", " "): (count, won / count) for name, (won, count) in arms.items()}


SOCKS = rates(Warm_socks=(63, 2100), Dry_socks=(76, 1900))
SIXES = rates(oak=(2, 6), elm=(4, 6))


@pytest.mark.parametrize(
    ("file", "options", "expected", "said"),
    [
        ("repeat_users.csv", {}, rates(oak=(5, 20), elm=(4, 20)), ""),
        ("two_arm_users.csv", {}, rates(oak=(6, 40), elm=(4, 40)), "left out 20 ids"),
        ("frequency_table.csv", {}, rates(oak=(50, 1000), elm=(70, 1000)), ""),
        ("frequency_table.csv", {"value": "converted"}, rates(oak=(50, 1000), elm=(70, 1000)), ""),
        (
            "blank_successes.csv",
            {"blank": "zero"},
            rates(oak=(90, 3000), elm=(6, 3000), ash=(0, 900)),
            "",
        ),
        ("blank_successes.csv", {"blank": "skip"}, rates(oak=(90, 3000), elm=(6, 100)), ""),
        ("ads_totals.csv", {}, SOCKS, "4 row(s) of totals"),
        ("ads_totals_filtered.csv", {}, SOCKS, "2 row(s) of totals"),
        ("impr.csv", {}, SOCKS, ""),
        ("segment_all.csv", {}, rates(oak=(100, 2000), elm=(122, 2000)), "subtotals"),
        (
            "cumulative_paused.csv",
            {"cumulative": True},
            rates(oak=(210, 7000), elm=(238, 7000), ash=(60, 3000)),
            "",
        ),
        ("percent_small.csv", {}, {"oak": (4000, 0.45), "elm": (4000, 0.5)}, "pass --percent"),
        ("percent_small.csv", {"percent": True}, {"oak": (4000, 0.0045), "elm": (4000, 0.005)}, ""),
        ("percent_large.csv", {}, {"oak": (4000, 0.032), "elm": (4000, 0.036)}, ""),
        ("users_and_revenue_nodate.csv", {}, rates(oak=(2730, 2700), elm=(600, 300)), ""),
        (
            "sum_and_squares.csv",
            {"value": "revenue"},
            {"oak": (5000, 1.22), "elm": (4000, 1.35)},
            "",
        ),
        (
            "sessions_count.csv",
            {"count": "unique users"},
            rates(oak=(100, 1000), elm=(125, 1000)),
            "",
        ),
        ("multiple_bucket.csv", {}, rates(control=(205, 4100), test=(221, 4080)), '"$multiple"'),
        ("one_whale.csv", {}, {"oak": (300, 2), "elm": (300, 17.6)}, "95% of arm"),
        ("one_whale.csv", {"cap": 0.99}, {"oak": (300, 2), "elm": (300, 1)}, ""),
        ("merged_cells.xlsx", {}, rates(a=(110, 2000), b=(81, 2000)), ""),
        ("hidden_sheet.xlsx", {}, rates(a=(30, 1000), b=(40, 1000)), ""),
        ("hidden_sheet.xlsx", {"sheet": "old"}, rates(a=(3, 5), b=(2, 5)), ""),
        ("row_excess.csv", {}, rates(oak=(42, 901), elm=(52, 980)), ""),
        ("late_on_empty_day.csv", {}, rates(oak=(61, 1400), elm=(29, 500)), ""),
        ("fractional.csv", {}, rates(oak=(141.37, 3100), elm=(160.5, 3050)), ""),
        ("double_dash.csv", {}, {"oak": (2100, 0.03), "elm": (1900, 0.04), "ash": (0, 0)}, ""),
        ("stata_dot.csv", {}, {"oak": (2, 5.5), "elm": (2, 3.5)}, "blank outcome"),
        ("iso_currency.csv", {}, {"oak": (2, 1.5), "elm": (2, 2.75)}, ""),
        ("survey_headers.csv", {"value": "Q4"}, {"oak": (3, 4), "elm": (3, 6)}, ""),
        (
            "event_log.csv",
            {"value": "event", "success": "bought"},
            rates(oak=(4, 20), elm=(7, 20)),
            "",
        ),
        ("sheet_per_arm.xlsx", {}, {"oak": (4, 4.5), "elm": (4, 6.5)}, ""),
        ("units.csv.gz", {}, SIXES, ""),
        ("array.json", {}, SIXES, ""),
        ("trial.dta", {}, SIXES, ""),
        ("wrapped.json", {}, rates(oak=(5, 100), elm=(9, 100)), ""),
        ("half_hour_zone.parquet", {}, {"a": (2, 1.5), "b": (2, 3.5)}, ""),
        (
            "two_row_header.csv",
            {"count": "Mobile visitors", "successes": "Mobile conversions"},
            rates(oak=(60, 3000), elm=(52, 3000)),
            "",
        ),
        (
            "mixed_results.csv",
            {"arm": "Ad name", "successes": "Results", "where": {"Result indicator": "link_click"}},
            rates(Warm_socks=(80, 4000), Dry_socks=(45, 3000)),
            "",
        ),
    ],
)
def test_the_right_answer_with_no_needless_warning(read, file, options, expected, said):
    found = read(file, **options)
    assert found.arms == expected
    assert said in found.said
    assert bool(said) == bool(found.said)


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("two_goals.csv", {}, '"goal" names several metrics.*--where'),
        ("two_experiments.csv", {}, '"experiment_id" names several tests.*--where'),
        (
            "mixed_results.csv",
            {"arm": "Ad name", "successes": "Results"},
            '"Result indicator".*--where',
        ),
        (
            "blank_successes.csv",
            {},
            '"elm" leads: pass --blank skip.*"oak" leads: pass --blank zero',
        ),
        ("sessions_count.csv", {}, '--count "sessions".*--count "unique users"'),
        ("ads_totals_three.csv", {}, "line 4: the arm is blank"),
        ("two_row_header.csv", {}, '"visitors" repeats; choose with --count "Desktop visitors" or'),
        ("event_log.csv", {"value": "event"}, "--success"),
        ("event_log.csv", {"value": "event", "success": "paid"}, 'it has "saw", "bought"'),
    ],
)
def test_a_refusal_names_the_cause_and_the_flag(read, file, options, message):
    with pytest.raises(DistillError, match=message):
        read(file, **options)


def test_running_totals_are_pointed_out(read):
    assert "pass --cumulative" in read("cumulative_paused.csv").said
    assert "pass --cumulative" in read("running_totals.csv").said
    assert read("running_totals.csv", cumulative=True).arms["annual-first"] == (
        17_331,
        845 / 17_331,
    )
    assert not read("running_totals.csv", as_is=True).said


def test_the_same_rows_count_once(read):
    overlapping, pasted = read("export_mon.csv", "export_tue.csv"), read("pasted_twice.csv")
    assert overlapping.arms == rates(oak=(66, 2000), elm=(80, 2000))
    assert pasted.arms["free-trial"][0] == 17_179
    assert "copies" in overlapping.said
    assert (pasted.reading.rows, pasted.reading.left_out) == (22, {"copy": 3})


def test_a_typo_does_not_move_an_arm(read):
    assert list(read("letter_case.csv").arms) == ["control", "one page", "express"]


def test_a_bucket_is_an_arm_if_it_is_listed(read):
    assert len(read("multiple_bucket.csv", arms=["control", "test", "$multiple"]).arms) == 3


def test_the_reading_is_said(read):
    reading = read("merged_cells.xlsx").reading
    assert reading.summary == "variant × (conversions / visitors), 4 rows, 2 weeks"
    assert reading.columns == {
        "arm": "variant",
        "count": "visitors",
        "successes": "conversions",
        "batch": "week",
    }
