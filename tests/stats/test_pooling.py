import numpy as np
import pytest
from scipy import stats

from distill.stats.posterior import pooling
from distill.stats.posterior.estimates import Estimates
from distill.stats.posterior.priors import GivenPrior, WeakPrior


def estimates_of(mean, precision):
    mean = np.array(mean, float)
    return Estimates(mean, precision * np.ones_like(mean), np.ones_like(mean), np.ones(1))


def pooled(estimates, prior):
    segments = len(estimates.mean)
    return pooling.partly_pooled(
        estimates, np.ones((segments, 1)), np.full(segments, 1 / segments), prior
    )


def test_the_means_are_those_of_the_whole_covariance(monkeypatch):
    rng, omega, tau = np.random.default_rng(0), np.array([0.2, 0.6, 1.5]), 1.3
    monkeypatch.setattr(pooling, "_omegas", lambda *_: (omega, np.zeros((3, 1))))
    mean = rng.normal(0, 3, (4, 1)) + rng.normal(size=3) + rng.normal(0, 0.7, (4, 3))
    precision = rng.uniform(1, 9, (4, 3))
    found = pooled(estimates_of(mean, precision), GivenPrior(None, tau))
    means, logs = [], []
    for each in omega:
        prior = np.kron(1e6 * np.eye(4), np.ones((3, 3))) + np.kron(
            np.ones((4, 4)), tau**2 * np.eye(3)
        )
        prior += each**2 * np.eye(12)
        whole = prior + np.diag(1 / precision.ravel())
        solved = np.linalg.solve(whole, mean.ravel())
        means.append(prior @ solved)
        logs.append(-(np.linalg.slogdet(whole)[1] + mean.ravel() @ solved) / 2)
    expected = np.average(means, 0, np.exp(np.array(logs) - max(logs))).reshape(4, 3)
    np.testing.assert_allclose(found.mu, expected, atol=1e-4)
    np.testing.assert_allclose(found.overall_mu, expected.mean(0), atol=1e-4)


def test_a_small_segment_borrows_as_far_as_the_large_ones_agree():
    precision = np.array([[400]] * 6 + [[2]])
    alike, unlike = (
        pooled(estimates_of([*large, [0, -0.5]], precision), WeakPrior())
        for large in ([[0, 1]] * 6, [[0, 4], [0, -2]] * 3)
    )
    assert np.diff(alike.mu[-1]) == pytest.approx(1, abs=0.05)
    assert np.diff(unlike.mu[-1]) < 0
    assert alike.variance[-1].max() < unlike.variance[-1].min() / 10


def test_differences_have_cochrans_p_value():
    lifts, variance = np.array([0.1, 0.5, -0.3, 0.9]), np.array([0.1, 0.05, 0.2, 0.08])
    estimates = estimates_of(
        np.c_[[3, 1, 4, 1], np.add([3, 1, 4, 1], lifts)], 2 / variance[:, None]
    )
    q = ((lifts - np.average(lifts, weights=1 / variance)) ** 2 / variance).sum()
    found = pooling.chance_of_such_differences(estimates, np.ones((4, 1)), np.zeros((4, 2)))
    assert found == pytest.approx(stats.chi2.sf(q, 3), rel=0.03)
