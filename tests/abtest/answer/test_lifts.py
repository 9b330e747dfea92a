"""The lift to plan on, and how the lifts read in a first week."""

import numpy as np
import polars as pl
import pytest
from ending import Daily
from scipy import integrate, stats

import distill
from distill.stats.posterior.sceptical import FOR_LIFTS, sceptical_posterior

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
FIRST_WEEK = "arm,users,conversions\nold,5000,150\nnew,5000,172\nother,5000,141\n"
PLAN = ["--control", "old", "--batch-size", "15,000", "--batches-left", 3]


def test_the_sceptics_posterior_is_that_of_numerical_integration():
    nothing = np.full(2, np.nan)
    prior = sceptical_posterior(FOR_LIFTS, nothing, nothing, np.full(2, 0.5))

    def density(x):
        mixture = prior.weight[:, 1] @ stats.norm.pdf(x, 0, np.sqrt(prior.variance[:, 1]))
        return mixture * stats.norm.pdf(1.9, x, 0.7)

    mass, moment = (integrate.quad(lambda x, k=k: x**k * density(x), -9, 9)[0] for k in (0, 1))
    posterior = sceptical_posterior(FOR_LIFTS, np.full(2, 1.9), np.full(2, 0.7), np.full(2, 0.5))
    assert posterior.expected[1] == pytest.approx(moment / mass)


def test_among_confirmed_winners_the_expected_lift_has_under_half_the_bias():
    world = Daily((0,) * 35).with_a_steady_lift(1.8)
    ends = [looks[-1].arm("b") for looks in world.tests(80)]
    lifts = np.array([(x.relative_lift, x.expected_lift) for x in ends if x.confirmed])
    measured, expected = lifts.mean(0) - world.lifts[0]
    assert abs(expected) < measured / 2


@pytest.mark.parametrize("minimize", [False, True])
def test_a_lift_that_is_beyond_doubt_is_hardly_shrunk(minimize):
    table = pl.DataFrame({"arm": ["a", "b"], "n": 100_000, "clicks": [4000, 6000]})
    arm = distill.advise(table, control="a", batches_left=0, minimize=minimize).arm("b")
    assert 0.49 < arm.expected_lift < arm.relative_lift == pytest.approx(0.5)
    assert arm.expected_difference == pytest.approx(0.04 * arm.expected_lift)
    assert arm.probability_beats_control == pytest.approx(1 - minimize)


def test_a_first_week_leads_with_the_chance_and_the_likely_lift(cli, write):
    table = " ".join(cli("allocate", write(FIRST_WEEK), *PLAN).out.split())
    old, new, _ = cli("allocate", write(FIRST_WEEK), *PLAN, "--format", "json").json()["arms"]
    chance = stats.norm.sf(0, new["mu"] - old["mu"], np.hypot(new["sigma"], old["sigma"]))
    assert new["probability_beats_control"] == pytest.approx(chance, abs=1e-6)
    assert f"new {chance:.0%} {new['expected_lift']:+.1%} +14.7% too early to confirm" in table
    assert "1.000" not in table
    assert new["p_value"] > 0.5
    assert new["lift_lower"] < 0 < new["expected_difference"] < new["lift"]


def test_the_lifts_fit_one_table_in_every_state(cli, write):
    rows = "old,20000,800\nnew,20000,840\nbad,20000,400\npoor,20000,700\n"
    lines = cli("allocate", write(f"arm,users,conversions\n{rows}"), *PLAN).out.splitlines()
    (start,) = (at for at, line in enumerate(lines) if line.startswith("vs control"))
    assert "beats it" in lines[start]
    states = [line.rpartition("%")[2].strip() for line in lines[start + 1 : start + 4]]
    assert states == ["too early", "worse", "probably harmful"]
