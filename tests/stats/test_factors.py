"""The beliefs about cells, and the decision problem that they make, against second methods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distill.stats.cells import Grid, cell_name, levels_in
from distill.stats.maximum import FINE
from distill.stats.posterior import factors
from distill.stats.posterior.baseline import arm_effects, shared_errors
from distill.stats.posterior.estimates import Estimates
from distill.stats.posterior.priors import WeakPrior
from distill.stats.results import Results
from distill.stats.splitting.correlated import CorrelatedProblem
from distill.stats.splitting.problem import DecisionProblem

LEVEL = st.text('ab /"\n', min_size=1, max_size=6).map(str.strip).filter(bool)


@given(st.lists(LEVEL, min_size=1, max_size=4))
def test_a_cells_name_gives_its_levels_back(levels):
    assert levels_in(cell_name(levels)) == levels


def by_dense_algebra(grid, estimates, errors, tau, log_prior):
    """Gaussian conditioning on the whole covariance at each point, with a very wide prior on the level."""
    shared = (grid.codes[:, None] == grid.codes).mean(-1)
    seen, logs, moments = estimates.precision > 0, [], []
    correlation, error = errors[seen] @ errors[seen].T, estimates.precision[seen] ** -0.5
    np.fill_diagonal(correlation, 1)
    noise = error[:, None] * correlation * error
    for each, log in zip(tau, log_prior, strict=True):
        for h, weight in factors._INTERACTIONS.items():
            prior = 1e5 + each**2 * ((1 - h) * shared + h * np.eye(len(seen)))
            whole = prior[np.ix_(seen, seen)] + noise
            gain, y = np.linalg.solve(whole, prior[seen]).T, estimates.mean[seen]
            misfit = np.linalg.slogdet(whole)[1] + y @ np.linalg.solve(whole, y)
            logs.append(log + np.log(weight) - misfit / 2)
            mean = gain @ y
            moments.append(np.c_[mean, prior - gain @ prior[seen] + np.outer(mean, mean)])
    mixed = np.average(moments, 0, np.exp(np.array(logs) - max(logs)))
    return mixed[:, 0], mixed[:, 1:] - np.outer(mixed[:, 0], mixed[:, 0])


def test_the_posterior_is_that_of_the_whole_covariance():
    rng, grid = (
        np.random.default_rng(0),
        Grid(("f", "g", "h"), (("a", "b"), tuple("abcd"), tuple("abc"))),
    )
    precision = rng.uniform(1, 30, 24) * (rng.random(24) > 0.25)
    mean = rng.normal(size=9)[grid.codes].sum(-1) + rng.normal(0, 0.4, 24)
    estimates = Estimates(mean * (precision > 0), precision, np.ones(24), np.ones(1))
    errors = rng.uniform(-0.6, 0.6, (24, 2))
    joint = factors.crossed_beliefs(grid, estimates, errors, WeakPrior())
    spreads = WeakPrior().spreads(estimates, sharing=(precision > 0).sum() / 4)
    mu, covariance = by_dense_algebra(grid, estimates, errors, *spreads)
    np.testing.assert_allclose(joint.mu, mu, atol=2e-3)
    np.testing.assert_allclose(joint.covariance, covariance, atol=2e-3, rtol=0.02)
    effects = [effect for effect, _ in joint.main_effects()]
    np.testing.assert_allclose(effects[1], mu.reshape(2, 4, 3).mean((0, 2)) - mu.mean(), atol=2e-3)


def test_shared_errors_are_those_of_simulated_estimates():
    count = np.array([[50.0, 50, 50, 50], [900, 700, 0, 20], [400, 30, 600, 0]])
    total = np.random.default_rng(0).normal(0, np.sqrt(count), (20_000, 3, 4))
    many = Results.of("abcd", count + 0 * total, total, total)
    expected = np.corrcoef(arm_effects(many, many.count)[0].T)
    errors = shared_errors(many.of_experiment((0,)), count)
    apart = ~np.eye(4, dtype=bool)
    np.testing.assert_allclose((errors @ errors.T)[apart], expected[apart], atol=0.02)


def problem(merit, sigma):
    merit, sigma = np.array([merit], float), np.array([sigma], float)
    ones, none, size = np.ones_like(merit), 0 * merit, np.array([6])
    arms = none > -1, none, none > 0, none[0] > 0, none, none
    return DecisionProblem(merit, sigma, ones, *arms, size, size, stratified=True, quadrature=FINE)


@pytest.mark.parametrize("shared", [0, 9])
def test_what_all_arms_share_changes_no_chance_and_no_loss(shared):
    alone = problem([0.3, 0, -0.2, 0.1], [1, 0.5, 2, 0.7])
    together = CorrelatedProblem(**vars(alone), covariance=np.diag(alone.sigma[0] ** 2) + shared)
    assert together.probability_best == pytest.approx(alone.probability_best, abs=0.01)
    assert together.expected_loss == pytest.approx(alone.expected_loss, rel=0.03)
    assert together.shortlist(2).probability == pytest.approx(
        alone.shortlist(2).probability, abs=0.01
    )
    some = np.array([[True, True, False, True]])
    assert together.chance_among(some, None) == pytest.approx(
        alone.chance_among(some, None), abs=0.01
    )
    if not shared:
        splits = np.array([[[0.25] * 4], [[0.7, 0, 0.3, 0]]])
        assert together.gain(splits) == pytest.approx(alone.gain(splits), rel=0.03)


def test_traffic_on_one_arm_teaches_about_another_that_moves_against_it():
    covariance = np.array([[1, -0.8], [-0.8, 1]])
    found = CorrelatedProblem(**vars(problem([0, 0], [1, 1])), covariance=covariance)
    deviation = 1.8 / np.sqrt(1 + 1 / 6)  # of the change in the two means' difference
    assert found.gain(np.array([[1.0, 0]])) == pytest.approx(
        deviation / np.sqrt(2 * np.pi), rel=0.03
    )
