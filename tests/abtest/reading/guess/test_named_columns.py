"""Columns that the user names always win over a guess."""

import pytest

from distill import DistillError

FREQUENCIES = """Page,Opened,Number
Plain,Opened,31
Plain,Not opened,1469
Bold,Opened,52
Bold,Not opened,1448
"""
LONG = (
    "variant,measure,amount\na,visitors,1500\na,conversions,31\nb,visitors,1500\nb,conversions,52\n"
)


@pytest.mark.parametrize("arm", [["--arm", "Page"], []])
def test_a_frequency_table_is_not_taken_for_measures_in_rows(cli, write, arm):
    flags = ["--value", "Opened", "--count", "Number", "--success", "Opened", "--control", "Plain"]
    result = cli(
        "allocate", write(FREQUENCIES), *arm, *flags, "--batches-left", 0, "--format", "json"
    )
    found = [(each["arm"], each["count"], each["mean"]) for each in result.json()["arms"]]
    assert found == [("Plain", 1500, 31 / 1500), ("Bold", 1500, 52 / 1500)]


def test_the_last_column_is_not_the_arm_unless_it_holds_the_control(read):
    with pytest.raises(DistillError, match="no obvious arm column"):
        read(FREQUENCIES, value="Opened", count="Number", success="Opened", arms=["other"])


@pytest.mark.parametrize(
    ("options", "arms"),
    [
        ({}, {"a": (1500, 31 / 1500), "b": (1500, 52 / 1500)}),
        ({"arm": "variant", "count": "visitors"}, {"a": (1500, 31 / 1500), "b": (1500, 52 / 1500)}),
        (
            {"count": "visitors", "successes": "conversions"},
            {"a": (1500, 31 / 1500), "b": (1500, 52 / 1500)},
        ),
        ({"value": "amount", "arm": "measure"}, {"visitors": (2, 1500), "conversions": (2, 41.5)}),
    ],
)
def test_a_table_is_reshaped_only_if_every_named_column_survives(read, options, arms):
    assert read(LONG, **options).arms == arms


def test_a_column_named_as_one_arm_is_not_the_others_date(read):
    table = "day,night\n3,5\n4,7\n5,9\n"
    assert read(table, value="day,night").arms == {"day": (3, 4), "night": (3, 7)}


def test_a_success_beside_a_count_of_successes_is_refused(read):
    with pytest.raises(DistillError, match="--success names one value of a column"):
        read("arm,visitors,conversions\na,900,30\nb,900,40\n", success="yes")
