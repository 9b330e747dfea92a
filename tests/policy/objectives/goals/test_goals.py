"""Each goal's gain and its gradient, against plain Monte Carlo on the goal's own definition."""

import numpy as np
import pytest
import torch

from distill.policy.objectives.goals import Best, Correct, Earnings, Top
from distill.policy.objectives.objective import antithetic, expected_maximum
from distill.stats.belief import narrowed, spread

MU, SIGMA, INFORMATION = np.array(
    [[0.0, -0.4, 0.3, -1.0], [0.5, 1.0, 0.8, 1.5], [2.0, 0.5, 1.0, 3.0]]
)
TRUTH, NOISE = np.random.default_rng(0).standard_normal((2, 600_000, 4))


def simulated(goal, information):
    """Draw true means, observe them, pick from the posterior, and score the pick by the truth."""
    means = MU + SIGMA * TRUTH
    seen = means + SIGMA / np.sqrt(information) * NOISE
    mu = (MU + information * seen) / (1 + information)
    if isinstance(goal, Correct):
        sigma = torch.tensor(narrowed(SIGMA, information)).expand(60_000, 4)
        chances = expected_maximum(torch.tensor(mu[:60_000]), sigma, nodes=12).by_mu
        return chances.amax(-1).mean().item()
    picks = np.argsort(-mu, axis=1)[:, : getattr(goal, "k", 1)]
    return getattr(goal, "units_after", 1) * np.take_along_axis(mu, picks, 1).mean()


@pytest.mark.parametrize("goal", [Best(), Top(2), Top(3), Earnings(7.0), Correct()])
def test_the_gain_and_its_gradient(goal):
    mu, sigma, information = (torch.tensor(each[None]) for each in (MU, SIGMA, INFORMATION))
    z = antithetic(mu, 60_000, torch.Generator().manual_seed(0))
    after = goal.gain(mu, sigma, information.requires_grad_(), z) + goal.value(mu, sigma)
    scale = getattr(goal, "units_after", 1)
    assert after.item() == pytest.approx(simulated(goal, INFORMATION), abs=0.005 * scale)

    direction = np.array([-1.0, 0.5, 0.5, -2.0])
    up, down = (simulated(goal, INFORMATION + step * direction) for step in (0.1, -0.1))
    slope = torch.autograd.grad(after.sum(), information)[0][0].numpy() @ direction
    assert slope == pytest.approx((up - down) / 0.2, rel=0.08, abs=0.002 * scale)


@pytest.mark.parametrize("sigma", [SIGMA, SIGMA * [1, 0.01, 3, 1]])
def test_correct_is_the_largest_chance_of_being_best(sigma):
    wins = np.bincount((MU + sigma * TRUTH).argmax(1)) / len(TRUTH)
    assert Correct().value(torch.tensor(MU), torch.tensor(sigma)).item() == pytest.approx(
        wins.max(), abs=0.005
    )


def test_tops_gradient_by_mu_is_that_through_the_sort():
    mu, v = torch.tensor(MU[None], requires_grad=True), torch.tensor(spread(SIGMA, INFORMATION))
    z = torch.tensor(TRUTH[None])
    ours = Top(2).gain(mu, torch.tensor(SIGMA[None]), torch.tensor(INFORMATION[None]), z)
    plain = (mu + v * z).topk(2).values.mean() - mu.topk(2).values.mean()
    assert torch.allclose(
        *(torch.autograd.grad(each.sum(), mu)[0] for each in (ours, plain)), atol=2e-3
    )
