"""One experiment's units, exported in many ways, always give the sums that they were made from."""

import itertools

import numpy as np
import polars as pl
import pytest

import distill

ARMS = ["control", "blue", "green"]


@pytest.fixture(scope="module")
def units():
    rng, size = np.random.default_rng(0), 9000
    columns = {
        "date": np.sort(rng.choice([f"2031-03-0{day}" for day in range(1, 6)], size)),
        "device": rng.choice(["mobile", "desktop", "tablet"], size),
        "variant": rng.choice(ARMS, size),
        "converted": rng.binomial(1, 0.2, size),
    }
    return pl.DataFrame(columns)


def truth(units):
    rows = units.group_by("variant").agg(pl.len(), pl.mean("converted")).rows()
    return {arm: (count, mean) for arm, count, mean in rows}


def sums(units, *keys):
    cells = units.group_by(*keys, "variant").agg(users=pl.len(), conversions=pl.sum("converted"))
    return cells.sort(*keys, "variant")


def frequencies(units, *keys):
    return units.group_by(*keys, "variant", "converted").len("n").sort(*keys, "variant")


@pytest.mark.parametrize(
    ("shape", "cut", "overlap"), [*itertools.product([sums, frequencies], [13, 20, 22], [0, 5])]
)
def test_a_table_that_is_cut_among_a_days_segments_loses_no_row(read, units, shape, cut, overlap):
    table = shape(units, "date", "device")
    for options in ({}, {"copies": "drop"}):
        found = read(table[: cut + overlap], table[cut:], **options)
        assert found.arms == truth(units)
        assert ("copies" in found.said) == bool(overlap and not options)


def test_a_guardrail_is_cut_and_joined_with_the_outcome(read, units):
    table = sums(units, "date", "device").with_columns(refunds=pl.col("conversions") // 3)
    found = read(table[:25], table[20:], guardrails=["refunds"])
    assert found.guardrails["refunds"].total.sum() == table["refunds"].sum()


def test_exports_count_once_though_each_has_a_label_of_its_own(read, units):
    table = sums(units, "date")
    early, late = table[:9].with_columns(job=pl.lit("a7")), table.with_columns(job=pl.lit("b2"))
    found = read(early, late)
    assert (found.arms, "repeats batches" in found.said) == (truth(units), True)


def test_a_file_for_each_segment_adds_up_without_a_word(read, units):
    for table in (units, sums(units, "date", "device")):
        found = read(*table.partition_by("device"))
        assert (found.arms, found.said) == (truth(units), "")


def test_units_with_no_ids_count_once_in_overlapping_files_and_twice_in_none(read, units):
    overlapping, cut = read(units[:6500], units[2500:]), read(units[:4321], units[4321:])
    assert overlapping.arms == cut.arms == truth(units)
    assert ("repeats batches" in overlapping.said, cut.said) == (True, "")


@pytest.mark.parametrize("label", ["All", "Alle Geräte", None])
@pytest.mark.parametrize("other", ["(not set)", "Total"])
def test_subtotals_are_found_beside_a_row_that_is_not_broken_down(read, units, label, other):
    whole = sums(units).with_columns(device=pl.lit(label, pl.String))
    extra = whole.sum() if other == "Total" else whole.head(1).with_columns(device=pl.lit("mobile"))
    rows = [sums(units, "device"), whole, extra.with_columns(variant=pl.lit(other))]
    assert read(pl.concat(rows, how="diagonal_relaxed")).arms == truth(units)


def test_files_are_not_taken_for_arms_in_silence_beside_a_column_of_arms(read, units):
    weeks = units.drop("device").rename({"variant": "Gruppe"}).partition_by("date")[:2]
    assert 'pass --arm "Gruppe"' in read(*(week.write_csv() for week in weeks)).said
    arms = units.partition_by("variant", include_key=False)
    assert read(*(arm.write_csv() for arm in arms)).said == ""


def test_running_totals_of_just_two_dates_are_pointed_out(read):
    table = "week,arm,users,conversions\n1,a,1012,40\n1,b,987,51\n2,a,{},83\n2,b,{},95\n"
    assert "pass --cumulative" in read(table.format(2031, 1990)).said
    assert read(table.format(1019, 1003)).said == ""


def test_decimal_commas_do_not_pass_for_separators_under_unknown_names(read):
    options = {"arm": "Seite", "count": "Besucher", "sum": "Umsatz"}
    table = "Seite;Besucher;Umsatz\nalt;700,0;4200,7\nneu;800,0;4000,8\n"
    assert read(table, **options).arms == {"alt": (700, 6.001), "neu": (800, 5.001)}
    with pytest.raises(ValueError, match='Its columns are: "Seite", "Besucher", "Umsatz"'):
        read(table)


def test_a_column_of_numbers_that_nobody_asked_about_refuses_nothing(read):
    rows = [("a", 400, 9), ("b", 30, 7), ("c", 90, 8)]
    table = pl.DataFrame(rows, ["arm", "attendance", "goals"], orient="row")
    found = read(table, value="goals")
    assert found.arms == {"a": (1, 9), "b": (1, 7), "c": (1, 8)}
    assert [check.state for check in found.checks if check.state != "ok"] == ["failed"]


def test_ids_that_name_no_user_leave_out_rows_with_no_arm(read):
    rows = [(i, arm, i % 2) for arm in "ab" for i in range(6)] + [(0, None, 1)]
    found = read(pl.DataFrame(rows, ["subject", "arm", "y"], orient="row"))
    assert (found.arms, found.reading.left_out) == (
        {"a": (6, 0.5), "b": (6, 0.5)},
        {"blank arm": 1},
    )


def visits(size, seed=0):
    """Three weeks of units. Some convert days after their visit."""
    rng = np.random.default_rng(seed)
    time = np.sort(21 * rng.random(size))
    return pl.DataFrame(
        {
            "time": time,
            "date": np.datetime64("2031-03-03") + time.astype("timedelta64[D]"),
            "variant": rng.choice(ARMS[:2], size),
            "converted": rng.binomial(1, 0.3, size),
            "converts_at": time + rng.exponential(6, size) * (rng.random(size) < 0.3),
        }
    )


def exported(rows, start, end):
    own = rows.filter(pl.col("time").is_between(start, end))
    return own.select("date", "variant", pl.col("converted") * (pl.col("converts_at") < end))


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
@pytest.mark.parametrize("size", [70, 120, 9000])
@pytest.mark.parametrize("shape", [lambda rows: rows, lambda rows: sums(rows, "date")])
def test_exports_of_everyone_so_far_count_once_however_few_or_late(tmp_path, size, shape):
    rows = visits(size)
    exports = [shape(exported(rows, 0, end)) for end in (10.5, 14, 21)]
    log = distill.ExperimentLog(tmp_path / "log.json")
    log.next(arms=ARMS[:2], batch_size=size // 3, batches_left=4)
    in_a_log = [log.next(each) for each in exports][-1]
    alone, together = (distill.advise(x, batches_left=0) for x in (exports[-1], exports))
    for advice in (in_a_log, together):
        by_arm = {arm.arm: (arm.count, pytest.approx(arm.mu)) for arm in advice.arms}
        assert by_arm == {arm.arm: (arm.count, arm.mu) for arm in alone.arms}
    assert sum(arm.count for arm in alone.arms) == size


@pytest.mark.parametrize("size", [250, 600, 9000])
def test_a_day_that_two_files_of_units_share_is_not_added_in_silence(read, size):
    """It takes about ten units to tell: fewer agree by chance."""
    rows = visits(size)
    files = exported(rows, 0, 8), exported(rows, 7, 21)
    found = read(*files)
    assert found.results.units.sum() == size or "--copies drop" in found.said
    assert read(*files, copies="drop").results.units.sum() == size


@pytest.mark.parametrize("size", [120, 600, 9000])
def test_two_regions_files_of_the_same_days_add_up(read, size):
    found = read(*(exported(visits(size, seed), 0, 21) for seed in (1, 2)))
    assert (found.results.units.sum(), found.said) == (2 * size, "")


def test_rows_that_were_dealt_out_to_two_files_add_up(read):
    rows = exported(visits(9000), 0, 21).sort("date", "variant")
    assert read(rows[::2], rows[1::2]).results.units.sum() == 9000
