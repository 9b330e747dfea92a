"""When to stop, against simulation of the traffic that is left."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import distill
from distill.abtest.decision.decide import decide
from distill.abtest.decision.options import Options
from distill.abtest.observed import Observed
from distill.stats.posterior.sceptical import FOR_CHANCES
from distill.stats.results import Results


def test_the_chance_to_confirm_is_that_of_playing_the_test_out():
    results = Results.of("ab", np.full((1, 2), 20_000.0), np.array([[800.0, 860]]), None, ["1"])
    options = Options(control="a", batch_size=40_000, batches_left=1)
    decision = decide(Observed(results), distill.load("confirm"), options)

    rng = np.random.default_rng(0)
    weight, mean, variance = (each[:, 1] for each in decision.true_lifts(FOR_CHANCES))
    drawn = rng.choice(len(weight), 100_000, p=weight)
    lifts = rng.normal(mean[drawn], np.sqrt(variance[drawn]))
    won = rng.binomial(18_000, 0.0415 + lifts[:, None] * [-0.5, 0.5])
    z = (won[:, 1] - won[:, 0]) / np.sqrt(won.sum(1) * (1 - won.sum(1) / 36_000))
    so_far = 60 / np.sqrt(1660 * (1 - 1660 / 40_000))
    confirmed = (so_far + z) / np.sqrt(2) > stats.norm.isf(0.88 * 0.05)
    assert decision.verdict.chance_to_confirm == pytest.approx(confirmed.mean(), abs=0.008)


def test_an_open_guardrail_keeps_a_confirmed_test_going():
    table = pl.DataFrame({"arm": ["a", "b"], "n": 20_000, "clicks": [800, 1200], "refunds": 200})
    options = {"control": "a", "batch_size": 40_000, "batches_left": 2}
    assert distill.advise(table, **options).verdict == "stop"
    guarded = distill.advise(table, guardrail={"refunds": "+15%"}, **options)
    assert (guarded.verdict, guarded.arm("b").guardrails) == ("continue", {"refunds": "open"})


@pytest.mark.parametrize(("gap", "verdict"), [(3.0, "continue"), (4.2, "stop")])
def test_it_stops_when_perfect_knowledge_would_add_under_three_thousandths_of_the_spread(
    gap, verdict
):
    z = gap / np.sqrt(2)
    gain = np.sqrt(2) * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert (gain < 0.003 * np.sqrt(gap**2 / 4 + 1)) == (verdict == "stop")
    state = {"mu": [0, gap], "sigma": [1, 1], "noise_variance": 1}
    assert distill.advise(**state, batch_size=10**6, batches_left=1).verdict == verdict
