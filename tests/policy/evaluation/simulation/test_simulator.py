from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from distill.policy.evaluation.comparison import compare, with_even_split_traffic
from distill.policy.evaluation.settings import read_plan
from distill.policy.evaluation.simulation.policies.classical import uniform
from distill.policy.evaluation.simulation.policies.thompson import thompson
from distill.policy.evaluation.simulation.simulator import chunks, play
from distill.policy.evaluation.simulation.worlds import gumbel_sums
from distill.stats.means import Mean


@pytest.fixture
def setting(write):
    return lambda fields: read_plan(
        write(f"name: t\nsettings: {{s: {{{fields}}}}}", "t.yaml")
    ).settings[0]


def test_uniform_regret_has_its_closed_form(setting):
    """With two arms, E max = sigma / sqrt(pi), of which the experiment finds the part v / sigma."""
    two = setting("environment: gaussian, arms: 2, batch_size: 10000, batches: 4, runs: 100000")
    (result,) = compare(two, {"uniform": uniform}, seed=0)
    possible, found = 0.01 / np.sqrt(np.pi), np.sqrt(2 / 3)
    assert result.regret == pytest.approx(possible * (1 - found), abs=4 * result.standard_error)
    assert result.regret_during == pytest.approx(possible, abs=4 * result.regret_during_error)
    assert result.probability_best == pytest.approx(
        0.5 + np.arcsin(found) / np.pi, abs=4 * result.probability_best_error
    )
    assert (result.percent_of_uniform, result.difference) == (100, 0)

    fourfold = replace(
        result, policy="other", regret=possible * (1 - np.sqrt(8 / 9)), standard_error=0
    )
    (extended,) = with_even_split_traffic(two, [fourfold], seed=0)
    assert extended.even_split_traffic == pytest.approx(
        4, abs=4 * extended.even_split_traffic_error
    )


@pytest.mark.parametrize("units", [1, 4, 11, 60])
def test_gumbel_sums_are_sums_of_gumbels(units):
    rng = np.random.default_rng(0)
    direct = rng.gumbel(-np.euler_gamma, 1, (40_000, units)).sum(1)
    assert stats.ks_2samp(gumbel_sums(rng, np.full(40_000, units)), direct).pvalue > 0.001


def test_gumbel_noise_has_the_stated_variance_and_its_skew(setting):
    world, rng = setting("noise_variance: 5").world, np.random.default_rng(0)
    count = np.tile([0, 1, 4], (100_000, 1))
    noise = world.totals(rng, count, np.ones(3), np.full(3, 5.0)) - count
    assert noise.var(0) == pytest.approx([0, 5, 20], rel=0.03)
    assert stats.skew(noise[:, 1:]) == pytest.approx([1.1395, 1.1395 / 2], abs=0.06)


@pytest.mark.parametrize(
    ("fields", "first", "last"),
    [
        ("prior: top-one", stats.gamma(110, scale=0.01), stats.gamma(100, scale=0.01)),
        ("prior: descending", stats.gamma(100, scale=0.01), stats.gamma(91, scale=0.01)),
        ("prior: top-half, environment: bernoulli", stats.beta(110, 100), stats.beta(100, 100)),
    ],
)
def test_priors_are_the_papers(setting, fields, first, last):
    means = setting(fields).world.means(np.random.default_rng(0), 50_000)
    assert stats.kstest(means[:, 0], first.cdf).pvalue > 0.001
    assert stats.kstest(means[:, -1], last.cdf).pvalue > 0.001


def test_misjudged_noise_has_the_papers_quartiles(setting):
    variances = setting("noise_error: 1").world.variances(np.random.default_rng(0), 20_000)
    assert np.percentile(variances, [25, 75]) == pytest.approx([0.51, 1.96], abs=0.02)


def test_counts_are_multinomial_and_use_the_whole_batch(setting):
    world = setting("batches: 1").world
    (view,) = play(world, uniform, next(chunks(world, 5000, 0)))
    assert (view.count.sum(1) == 100).all()
    assert view.count.var() == pytest.approx(9, rel=0.03)


def test_reported_errors_match_the_scatter_over_seeds(setting):
    small = setting("arms: 4, batches: 2, runs: 300")
    results = [compare(small, {"t": thompson}, seed=s, fewer_runs={"t": 0.5})[0] for s in range(80)]
    for value, error in [
        ("regret", "standard_error"),
        ("percent_of_uniform", "percent_error"),
        ("difference", "difference_error"),
    ]:
        scatter = np.std([getattr(result, value) for result in results])
        assert np.mean([getattr(result, error) for result in results]) == pytest.approx(
            scatter, rel=0.25
        )


def test_a_running_mean_equals_the_whole():
    values, mean = np.random.default_rng(0).normal(1e7, 1, 1000), Mean()
    for part in np.split(values, [1, 1, 400]):
        mean.add(part)
    assert (mean.value, mean.error) == pytest.approx((values.mean(), stats.sem(values)))
