import numpy as np
import pytest
import torch
from scipy import integrate, stats

from distill.stats.belief import spread, update
from distill.stats.maximum import expected_maximum


@pytest.mark.parametrize("array", [np.array, lambda x: torch.tensor(x, dtype=torch.float64)])
def test_update_is_bayes_rule_on_a_grid(array):
    theta = np.linspace(-10, 10, 200_001)
    density = stats.norm.pdf(theta, 1, 2) * stats.norm.pdf(3, theta, np.sqrt(5 / 4))
    mean = np.average(theta, weights=density)
    mu, sigma = update(
        array([1.0]),
        array([2.0]),
        count=array([4]),
        total=array([12.0]),
        noise_variance=array([5.0]),
    )
    assert float(mu[0]) == pytest.approx(mean)
    assert float(sigma[0]) ** 2 == pytest.approx(np.average((theta - mean) ** 2, weights=density))
    assert float(spread(array([2.0]), array([4 * 4 / 5]))[0] ** 2 + sigma[0] ** 2) == pytest.approx(
        4
    )


@pytest.mark.parametrize("v", [[1, 1, 1], [1, 1e-3, 0.2], [1e-4, 3, 1e-2]])
def test_probability_best_matches_adaptive_quadrature(v):
    mu, v = np.array([0.3, 0.0, 0.25]), np.array(v, dtype=float)

    def wins(arm):
        def density(z):
            return (
                stats.norm.pdf(z)
                * np.delete(stats.norm.cdf(mu[arm] + v[arm] * z, mu, v), arm).prod()
            )

        return integrate.quad(
            density, -8, 8, points=((mu - mu[arm]) / v[arm]).clip(-7, 7), limit=200
        )[0]

    assert expected_maximum(mu, v).probability == pytest.approx(
        [wins(a) for a in range(3)], abs=1e-4
    )


def test_expected_maximum_matches_known_values():
    assert expected_maximum(np.full(1000, 1e7), np.ones(1000)).gain == pytest.approx(
        3.24144, abs=1e-4
    )
    certain = expected_maximum(np.array([0.0, -1.0]), np.array([0.0, 1.0]))
    assert certain.gain == pytest.approx(stats.norm.pdf(1) - stats.norm.cdf(-1), rel=1e-4)
    assert certain.by_v[1] == pytest.approx(stats.norm.pdf(1), rel=1e-4)
