import pytest

from distill import DistillError
from distill.abtest.reading.cells.batches import batch_numbers


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (
            ["06/30/2019", "6/3/2019", "2019-06-30", "30 Jun 2019", "June 3, 2019", "43646"],
            [1, 0, 1, 1, 0, 1],
        ),
        (
            ["1.08.2019", "2.07.2019", "Thu, 1 Aug 2019", "20190801", "2019-08-01 00:00:00"],
            [1, 0, 1, 1, 1],
        ),
        (["2024-01-01T13:00Z", "2024-01-01 2:00 PM +01:00", "2024-01-01 09:00"], [1, 1, 0]),
        (["week 10", "Week 2", "week 2"], [1, 0, 0]),
        (["10", "9.5", "10.0"], [1, 0, 1]),
        (["pilot", "main"], [0, 1]),
        (["1/3/2024", "2/3/2024"], [0, 1]),
    ],
)
def test_spellings_join_and_batches_sort(labels, expected):
    assert batch_numbers(labels, None, ordered=True) == expected


def test_day_or_month_first_is_asked_only_when_it_matters():
    assert len(set(batch_numbers(["1/2/2024", "2/1/2024"], None, ordered=False))) == 2
    for labels, ordered in [(["1/2/2024", "2/1/2024"], True), (["1/2/2024", "2024-01-02"], False)]:
        with pytest.raises(DistillError, match="--date-order"):
            batch_numbers(labels, None, ordered=ordered)
    assert batch_numbers(["1/2/2024", "2/1/2024"], "dmy", ordered=True) == [1, 0]
    with pytest.raises(DistillError, match="same order"):
        batch_numbers(["13/1/2024", "1/13/2024"], None, ordered=False)
