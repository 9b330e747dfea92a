import json

import numpy as np
import polars as pl
import pytest
from pitfalls import Dashboard, ever_confirmed, whole_tests

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
READOUT = {"control": "a", "batches_left": 0}
ADAPTED = [31_000, 27_400, 9_100, 5_200]


def totals(counts, lift=0.4):
    """The second arm is clearly ahead, and has clearly fewer refunds."""
    rates = 0.1 * (1 + lift * (np.arange(len(counts)) == 1))
    columns = {"arm": [*"abcd"[: len(counts)]], "users": counts}
    events = {"conversions": rates * counts, "refunds": 0.01 / rates * counts}
    return pl.DataFrame(columns | {name: x.round().astype(int) for name, x in events.items()})


def doubt_in(advice):
    return next((check for check in advice.checks if check.name == "changing split"), None)


@pytest.mark.parametrize(
    "counts",
    [
        [44_700, 45_489],
        [90_100, 9_900],
        [10_000, 90_000],
        [20_000, 10_000],
        [340_000, 330_000, 330_000],  # a flag's whole percents
        [50_000, 25_100, 24_900],
        [50_000, 30_000, 20_000],
        [293_400, 235_500, 235_600, 235_500],  # the advice's first split
        [20_000, 20_000, 3],
    ],
)
def test_a_designed_split_confirms_with_no_flag(counts):
    advice = distill.advise(totals(counts), **READOUT)
    assert (advice.arm("b").confirmed, doubt_in(advice)) == (True, None)


@pytest.mark.parametrize(
    "counts", [ADAPTED, [57_000, 43_000], [40_000, 30_000, 30_000], [10_000, 10_000, 300]]
)
def test_other_totals_confirm_nothing_until_the_split_is_said_to_be_fixed(counts):
    options = READOUT | {"guardrail": {"refunds": "+10%"}}
    advice, said = (distill.advise(totals(counts), fixed_split=x, **options) for x in (False, True))
    arm = advice.arm("b")
    assert (arm.confirmed, arm.p_value, arm.guardrails["refunds"]) == (False, 1, "open")
    assert arm.lift_lower <= 0 < arm.lift == said.arm("b").lift
    assert "cannot be confirmed" in advice.reason
    assert doubt_in(advice).state == "warning"
    assert all(words in doubt_in(advice).message for words in ("--fixed-split", "distill next"))
    assert (said.arm("b").confirmed, said.arm("b").guardrails["refunds"], doubt_in(said)) == (
        True,
        "passed",
        None,
    )


def test_the_users_own_fixed_share_is_a_design():
    assert distill.advise(totals([57_000, 43_000]), fix={"a": 0.57}, **READOUT).arm("b").confirmed


def test_rows_of_units_with_no_dates_are_totals_too():
    rows = pl.DataFrame({"arm": ["a"] * 5700 + ["b"] * 4300})
    rows = rows.with_columns(
        converted=pl.int_range(pl.len()) % pl.when(arm="a").then(10).otherwise(5) == 0
    )
    assert not distill.advise(rows, **READOUT).arm("b").confirmed
    assert distill.advise(rows, fixed_split=True, **READOUT).arm("b").confirmed


def test_fresh_totals_every_week_make_no_false_winner():
    world = Dashboard(size=1_000_000, late=0.5, form="undated")
    assert not any(ever_confirmed(whole_tests(world, 6)))
    assert (
        sum(ever_confirmed(whole_tests(world, 6, fixed_split=True))) >= 3
    )  # so the world does bite


@pytest.mark.parametrize(("lift", "is_confirmed"), [(0, False), (0.4, True)])
def test_a_log_that_began_with_such_totals_confirms_by_its_later_batches_alone(
    tmp_path, lift, is_confirmed
):
    log = distill.ExperimentLog(tmp_path / "log.json")
    first = log.next(totals(ADAPTED), control="a", batch_size=20_000, batches_left=1)
    assert not first.arm("b").confirmed
    advice = log.next(totals([max(arm.units, 1) for arm in first.arms], lift))
    assert advice.arm("b").confirmed == is_confirmed
    assert advice.arm("b").relative_lift == pytest.approx(lift, abs=0.01)
    assert "left out of the lifts" in doubt_in(advice).message

    assert log.next(fixed_split=True).arm("b").confirmed
    assert json.loads(log.path.read_text())["format_version"] == 5
    assert log.undo().arm("b").confirmed == is_confirmed


def test_running_totals_of_an_unknown_past_never_confirm(tmp_path):
    log = distill.ExperimentLog(tmp_path / "log.json")
    log.next(totals(ADAPTED), control="a", cumulative=True, batch_size=72_700, batches_left=1)
    advice = log.next(totals([2 * count for count in ADAPTED]))
    assert not advice.arm("b").confirmed
    assert "nothing is confirmed" in doubt_in(advice).message
