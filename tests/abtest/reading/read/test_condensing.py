"""A large table of units, added up while it is read, gives what its rows give."""

import numpy as np
import polars as pl
import pytest

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
ROWS = 30_000


@pytest.fixture
def users():
    rng = np.random.default_rng(0)
    revenue = rng.exponential(20, ROWS).round(2) * (rng.random(ROWS) < 0.9)
    columns = {"user_id": np.arange(ROWS), "day": rng.integers(1, 4, ROWS), "revenue": revenue}
    return pl.DataFrame(columns | {"arm": rng.choice(["a", "b"], ROWS)})


def test_the_sums_are_those_of_the_rows_and_odd_cells_are_still_seen(users, tmp_path):
    cells = users["revenue"].cast(pl.String).scatter([25_000, 26_000], ["$1,000,000.50", "NA"])
    users.with_columns(cells).write_csv(tmp_path / "users.csv")
    advice = distill.advise(tmp_path / "users.csv", control="a", batches_left=0)

    revenue = users["revenue"].scatter([25_000, 26_000], [1_000_000.5, None])
    value = pl.col("revenue")
    sums = (
        users.with_columns(revenue)
        .group_by("day", "arm")
        .agg(users=value.count(), mean=value.mean(), variance=value.var())
    )
    expected = distill.advise(sums, control="a", batches_left=0).arm("b")
    for figure in ("count", "mean", "sigma", "lift_lower"):
        assert getattr(advice.arm("b"), figure) == pytest.approx(getattr(expected, figure))
    assert advice.reading.left_out == {"blank outcome": 1}
    assert "line 25002" in next(c.message for c in advice.checks if c.name == "outliers")


def test_users_in_two_large_files_are_known_again(users, tmp_path):
    later = users.with_columns(pl.col("user_id") + ROWS // 2, pl.col("day") + 3)
    advice = distill.advise([users, later], batches_left=0)
    assert sum(arm.count for arm in advice.arms) == 1.5 * ROWS

    log = distill.ExperimentLog(tmp_path / "log.json")
    log.next(users, batch_size=ROWS, batches_left=2)
    states = {check.name: check.state for check in log.next(later).checks}
    assert states["returning users"] == "failed"


def test_one_user_who_returns_after_the_first_rows_counts_once(users):
    for user in (0, ROWS // 2, ROWS - 1):
        again = users.filter(user_id=user).with_columns(revenue=pl.lit(7.0))
        advice = distill.advise(pl.concat([users, again]), batches_left=0)
        assert sum(arm.count for arm in advice.arms) == ROWS
        total = sum(arm.count * arm.mean for arm in advice.arms)
        assert total == pytest.approx(users["revenue"].sum() + 7)
