"""Training plays through the advice's own steps."""

import numpy as np
import polars as pl
import pytest
import torch

import distill
from distill.policy.network.features import BY_NAME
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.goals import Confirm, Pick
from distill.policy.training import playing
from distill.policy.training.whole_tests import family_tests


def test_the_policy_is_shown_what_the_advice_shows_it(monkeypatch):
    rng = np.random.default_rng(0)
    count = np.round(10**5 * rng.dirichlet([2] * 4, 3))
    outcome = rng.normal(size=(3, 1)) + rng.normal(0, 0.02, (3, 4))
    squares = count * (outcome**2 + rng.uniform(1, 2, 4))
    tests = family_tests(rng, 1, 4, 5, controlled=True)._replace(alpha=torch.tensor([0.1]))
    given = (count, outcome, squares, 200_000.0, 100_000.0)
    shown = playing._shown(tests, *(torch.tensor(np.array([each])) for each in given))

    asked, allocate = {}, distill.GeneralPolicy.allocate

    def listening(policy, *state, **standing):
        asked.update(zip(("mu", "sigma", "noise_variance"), state, strict=False), **standing)
        return allocate(policy, *state, **standing)

    monkeypatch.setattr(distill.GeneralPolicy, "allocate", listening)
    sums = {"count": count, "sum": count * outcome, "sum_squares": squares}
    rows = {"week": np.repeat([1, 2, 3], 4), "arm": list("abcd") * 3}
    frame = pl.DataFrame(rows | {name: each.ravel() for name, each in sums.items()})
    distill.advise(frame, control="a", alpha=0.1, batch_size=100_000, batches_left=2)
    assert len(asked) == 8
    for name, values in asked.items():
        np.testing.assert_allclose(shown[name], values, rtol=1e-4 if name == "critical" else 1e-8)


@pytest.mark.parametrize("goal", [Pick(), Confirm()])
def test_the_gradient_through_whole_tests_matches_a_finite_difference(goal, monkeypatch):
    monkeypatch.setattr(torch.Tensor, "detach", lambda self: self)  # no path is cut
    monkeypatch.setattr(playing, "_has_lost", lambda mu, _: torch.zeros_like(mu))
    torch.manual_seed(0)
    network = PolicyNetwork([6], [1], BY_NAME[goal.features]).double()
    tests = family_tests(np.random.default_rng(0), 8, 4, 3, controlled=isinstance(goal, Confirm))

    def loss(scale):
        rng = torch.Generator().manual_seed(0)
        end = playing.play(lambda *state: (scale * network(*state).log()).softmax(-1), tests, rng)
        return goal.loss(end, rng).sum()

    scale = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(loss(scale), scale)
    with torch.no_grad():
        rise = loss(scale + 1e-6) - loss(scale - 1e-6)
    assert slope.item() == pytest.approx(rise.item() / 2e-6, rel=1e-3)


def test_a_moving_baseline_changes_no_loss():
    tests = family_tests(np.random.default_rng(0), 50, 5, 4, controlled=False)

    def loss(baseline):
        rng = torch.Generator().manual_seed(0)

        def policy(mu, sigma, *_):
            return (mu / sigma.mean(-1, keepdim=True)).softmax(-1)

        return Pick().loss(playing.play(policy, tests._replace(baseline=baseline), rng), rng)

    assert tests.baseline.std(-1).min() > 0
    np.testing.assert_allclose(loss(tests.baseline), loss(0 * tests.baseline), atol=1e-6)
