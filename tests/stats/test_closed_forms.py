"""The evidence and the beliefs, each against a textbook formula or a brute-force calculation."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import distill
from distill.stats.evidence.boundary import AlphaSpendingBoundary as Boundary
from distill.stats.evidence.sequential import sequential_evidence
from distill.stats.evidence.weights import stabilising_weights
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.estimates import Estimates, estimate
from distill.stats.posterior.priors import GivenPrior, WeakPrior
from distill.stats.results import COVARIATE, OUTCOME, Results

CRITICAL = stats.norm.isf(0.88 * 0.05)


def evidence(count, total, squares=None, planned=None, late=False, **options):
    count, total = np.array(count, float), np.array(total, float)
    squares = None if squares is None else np.array(squares, float)
    results = Results.of("abcd"[: count.shape[1]], count, total, squares, [*"12345"][: len(count)])
    return sequential_evidence(
        results,
        0,
        planned_units=planned or count.sum(),
        boundary=Boundary(0.05),
        most_owed=np.ones(len(count)) if late else None,
        **options,
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_fiellers_interval_is_the_lifts_that_a_z_test_keeps(sign):
    n, means, variance = 4000, sign * np.array([1.0, 1.5]), 100
    found = evidence([[n, n]], [n * means], [[variance * (n - 1)] * 2]).relative_lift

    def z(lift):
        factor = 1 + sign * lift
        return (means[1] - factor * means[0]) / np.sqrt(variance / n * (1 + factor**2))

    ends = [optimize.brentq(lambda x, c=c: z(x) - c, -3, 3) for c in (CRITICAL, -CRITICAL)]
    assert [found.lower[1], found.upper[1]] == pytest.approx(ends, abs=2e-3)


def test_a_margin_gives_the_non_inferiority_z():
    n, means, variance = 4000, np.array([10.0, 16.0]), np.array([900, 200])
    found = evidence([[n, n]], [n * means], [variance * (n - 1)], margin=0.5)
    z = (means[1] - 1.5 * means[0]) / np.sqrt((variance[1] + 1.5**2 * variance[0]) / n)
    assert found.score(1)[1] == pytest.approx(z, rel=1e-3)


def test_few_units_get_the_score_statistic_which_is_below_students():
    a, b = np.array([1.0, 2, 4, 3]), np.array([6.0, 9, 7, 8])
    found = evidence([[4, 4]], [[a.sum(), b.sum()]], [[4 * a.var(), 4 * b.var()]])
    z = np.sqrt(7) * np.corrcoef([0] * 4 + [1] * 4, [*a, *b])[0, 1]
    assert found.score(1)[1] == pytest.approx(z)


def test_after_a_change_of_ratio_the_score_is_the_worst_over_every_delay():
    """The arm had half of the pair, and then a tenth. Its outcomes may be owed to either."""
    found = evidence([[5000, 5000], [9000, 1000]], [[500, 500], [700, 300]], late=True)
    assert found.bounded[1]
    # Two looks' pairs count as 2,500 and 4,200 units. The variances are the first stratum's own, and the
    # second's at the evenest part.
    squared_weights = np.array([0.5 / 2500, 0.5 / 1700])
    weight = np.sqrt(squared_weights[1] / (squared_weights @ [0.09 * 2500, 0.25 * 1000]))
    assert found.score(1)[1] == pytest.approx(weight * (300 - 0.5 * 1000), rel=0.01)
    assert found.score(-1)[1] == pytest.approx(weight * (0.1 * 1000 - 300), rel=0.01)


def test_a_dropped_arm_has_no_evidence_to_come():
    count = [[3000, 3000, 3000], [4500, 4500, 0]]
    found = evidence(count, [[300, 310, 250], [450, 470, 90]], planned=40_000, late=True)
    first = evidence(count[:1], [[300, 310, 250]], planned=40_000, late=True)
    assert (found.unspent[1] > 0.4, found.unspent[2]) == (True, 0)
    assert found.lift.estimate[2] == pytest.approx(first.lift.estimate[2]) == -50 / 3000


def test_a_crossing_at_an_earlier_look_is_remembered():
    found = evidence([[5000] * 2] * 2, [[200, 500], [500, 200]], planned=30_000)
    assert (found.beyond(1)[:, 1].any(), found.lift.lower[1] < 0) == (True, True)


@pytest.mark.parametrize("narrows", [False, True])
def test_the_weighted_variances_sum_to_one_over_the_plan(narrows):
    size = np.array([[100.0], [180], [240]])
    units = np.full((3, 1), 1000.0)
    weight, spent = stabilising_weights(size, units, 3000, np.array(narrows))
    assert (weight**2 * size).cumsum() == pytest.approx(spent.ravel())
    assert spent[-1, 0] == pytest.approx(1)


def test_a_tiny_last_cell_does_not_spend_the_rest_of_the_variance():
    found = evidence([[5000, 5000], [9990, 10]], [[500, 500], [1000, 5]])
    assert found.score(1)[1] < 1  # that cell's own z is over 4


def test_each_arm_has_its_bonferroni_share_of_alpha():
    table = pl.DataFrame({"arm": list("abcd"), "n": 5000, "clicks": [200, 250, 190, 205]})
    arm = distill.advise(table, control="a", batches_left=0).arm("b")
    z = np.sqrt(stats.chi2_contingency([[200, 4800], [250, 4750]], correction=False).statistic)
    assert arm.p_value == pytest.approx(3 * stats.norm.sf(z) / 0.88, rel=0.01)
    reach = (arm.lift - arm.lift_lower) * z / arm.lift
    assert reach == pytest.approx(stats.norm.isf(0.88 * 0.05 / 3), rel=1e-3)


def test_cuped_leaves_the_residuals_of_least_squares():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 50))
    values = np.array(
        [2 * x + rng.normal(size=x.shape) + [[0], [1]], x]
    )  # [variables, arms, units]
    centred = values - values.mean(-1, keepdims=True)
    products = np.einsum("iau,jau->ija", centred, centred)[:, :, None]
    count, sums = np.full((1, 2), 50.0), values.sum(-1)[:, None]
    found = per_unit(Results(("a", "b"), count, sums, products, False, (), (OUTCOME, COVARIATE)))
    design = np.column_stack([np.eye(2).repeat(50, 0), x.ravel() - x.mean()])
    fit, residual, *_ = np.linalg.lstsq(design, values[0].ravel())
    assert (found.mean, found.squares.sum()) == (pytest.approx(fit[:2]), pytest.approx(residual[0]))


def joint_posterior(estimates, tau):
    """The arms' means and variances for one tau, under a flat prior on m, and the likelihood."""
    prior = tau**2 * np.eye(len(estimates.mean)) + 1e6
    seen = prior + np.diag(1 / estimates.precision)
    gain = np.linalg.solve(seen, prior).T
    likelihood = stats.multivariate_normal(cov=seen).pdf(estimates.mean)
    return gain @ estimates.mean, np.diag(prior - gain @ prior), likelihood


ESTIMATES = Estimates(np.array([0.0, 3, 1, -2]), np.array([1.0, 1, 0.3, 2]), np.ones(4), np.ones(1))


def test_an_unknown_common_mean_is_integrated_out():
    mu, variance, _ = joint_posterior(ESTIMATES, 1.5)
    ours = GivenPrior(None, 1.5).beliefs(ESTIMATES)
    np.testing.assert_allclose(ours, [mu, variance**0.5], atol=1e-4)


def test_the_weak_prior_is_a_half_cauchy_mixture():
    """Its cut is a typical arm's error, 1, and its scale is the arms' scatter."""
    centre = np.average(ESTIMATES.mean, weights=ESTIMATES.precision)
    scale = np.average((ESTIMATES.mean - centre) ** 2, weights=[1, 1, 0.3, 1]) ** 0.5
    taus = np.geomspace(1, 5 * scale, 25)
    mu, variance, likelihood = map(
        np.array, zip(*(joint_posterior(ESTIMATES, t) for t in taus), strict=True)
    )
    odds = likelihood * stats.halfcauchy(scale=scale).pdf(taus) * taus
    mean = np.average(mu, 0, odds)
    sigma = np.average(variance + (mu - mean) ** 2, 0, odds) ** 0.5
    np.testing.assert_allclose(WeakPrior().beliefs(ESTIMATES), [mean, sigma], atol=1e-3)


def test_with_few_units_the_noise_has_about_students_variance():
    results = Results.of("ab", np.full((1, 2), 6.0), np.zeros((1, 2)), np.full((1, 2), 5.0))
    assert estimate(results).noise_variance == pytest.approx(stats.t(10).var(), rel=0.08)
