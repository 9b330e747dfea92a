"""Outcomes that are bought with money, and rotations that never end."""

from functools import partial

import numpy as np
import polars as pl
import pytest
import rotation

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
ADS = {"ad": ["film", "still"], "impressions": [300_000] * 2, "spend": [9120.40, 3340.75]}
ADS = pl.DataFrame(ADS | {"purchases": [320, 200]})
BOUGHT = {"arm": "ad", "successes": "purchases", "cost": "spend"}


def test_the_cheaper_purchases_win(cli, write):
    advice = distill.advise(ADS, **BOUGHT, batch_size=5000, batches_left=3)
    assert advice.picks == ["still"]
    assert [1 / arm.mean for arm in advice.arms] == pytest.approx([28.50, 16.70], abs=0.01)
    assert sum(arm.units for arm in advice.arms) == 5000
    flags = ["--arm", "ad", "--successes", "purchases", "--cost", "spend", "--batches-left", 0]
    assert "16.70" in cli("allocate", write(ADS.write_csv()), *flags).out


def test_the_currency_changes_no_conclusion():
    """Not even where a unit of it buys more than one outcome."""
    rows = ADS.with_columns(purchases=pl.Series([320, 140]))

    def advised(rate):
        table = rows.with_columns(pl.col("spend") * rate)
        plan = {"batch_size": round(5000 * rate), "batches_left": 3, "fixed_split": True}
        return distill.advise(table, **BOUGHT, **plan, control="film").arm("still")

    usual = advised(1)
    for rate in (0.01, 150):
        other = advised(rate)
        assert other.mu * rate == pytest.approx(usual.mu, rel=1e-4)
        for name in ("allocation", "probability_best", "relative_lower", "p_value"):
            assert getattr(other, name) == pytest.approx(getattr(usual, name), rel=1e-3)


def test_the_noise_is_poissons():
    arm = distill.advise(ADS, **BOUGHT, prior_std=1e3, batches_left=0).arm("still")
    assert arm.sigma == pytest.approx(200**0.5 / 3340.75, rel=0.01)


def test_rows_of_units_have_no_cost():
    with pytest.raises(distill.DistillError, match="needs rows of sums"):
        distill.advise(ADS, arm="ad", value="purchases", cost="spend", batches_left=0)


def test_a_rotation_never_stops_and_takes_new_ads(tmp_path):
    log = distill.ExperimentLog(tmp_path / "ads.json")
    advice = log.next(ADS, **BOUGHT, ongoing=True, batch_size=5000)
    for week in range(30):
        spent = [5000 * arm.allocation + week for arm in advice.arms]
        rows = ADS.with_columns(spend=pl.Series(spent)).drop("impressions")
        advice = log.next(rows.with_columns(purchases=pl.col("spend") // pl.Series([28.5, 16.7])))
    assert (advice.verdict, advice.split) == ("continue", "test")
    assert advice.arm("still").allocation == pytest.approx(0.98)
    advice = log.next(add=["gif"], retire=["film"])
    assert advice.arm("film").allocation == 0
    assert advice.arm("gif").allocation >= 0.5


def test_a_rotation_earns_most_of_an_oracles_purchases():
    world = rotation.World(ads=14, weeks=16)
    rule = partial(rotation.advised, cost="spend", ongoing=True, batch_size=world.spend)
    ours, even = (rotation.Account(world, 6, 0).followed(x) for x in (rule, rotation.evenly))
    assert np.mean(ours) > 0.8 > 0.6 > np.mean(even)
