import numpy as np
import pytest
import torch
from scipy import stats

from distill.policy.objectives.objective import (
    expected_maximum,
    final_spread,
    gain,
    gain_and_gradient,
    pathwise_gain,
)


def tensors(*rows):
    return [torch.tensor([row], dtype=torch.float64) for row in rows]


STATE = tensors(
    [0.1, 0.4, 0.3, 0.2], [0.0, -0.3, 0.2, -1.0], [1.0, 0.5, 0.7, 2.0], [3.0, 1.0, 20.0, 0.5]
)


def normals(draws):
    return torch.randn(1, draws, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("gap", [0, 0.01, 0.5, 3])
@pytest.mark.parametrize("v", [(1, 1), (1, 1e-4), (1e-4, 1), (0, 1), (0.02, 2)])
def test_two_arms_match_the_closed_form(gap, v):
    width = np.hypot(*v)
    exact = width * stats.norm.pdf(gap / width) - gap * stats.norm.cdf(-gap / width)
    assert expected_maximum(*tensors([1e7, 1e7 - gap], v)).gain.item() == pytest.approx(
        exact, abs=3e-5
    )


def test_gain_matches_monte_carlo():
    allocation, mu, sigma, kappa = STATE
    draws = (mu + final_spread(allocation, sigma, kappa) * normals(1_000_000)).amax(-1) - mu.max()
    assert gain(*STATE).item() == pytest.approx(
        draws.mean().item(), abs=4 * draws.std().item() / 1000
    )


def test_gradient_matches_finite_differences():
    allocation, *state = STATE
    steps = 1e-6 * torch.eye(4, dtype=torch.float64)
    state = [part.expand(4, 4) for part in state]
    numeric = (gain(allocation + steps, *state) - gain(allocation - steps, *state)) / 2e-6
    assert gain_and_gradient(*STATE)[1][0].tolist() == pytest.approx(numeric.tolist(), rel=1e-4)


def test_gradient_has_the_papers_large_budget_limit():
    """budget dV/drho_a -> s² / (2 rho_a²) E[phi((best rival - mu_a) / sigma_a) / sigma_a], for s² = 1."""
    allocation, mu, sigma, _ = STATE
    theta = (mu + sigma * normals(400_000))[0].numpy()
    density = [
        stats.norm.pdf(np.delete(theta, a, 1).max(1), mu[0, a], sigma[0, a]).mean()
        for a in range(4)
    ]
    slope = gain_and_gradient(allocation, mu, sigma, 1e7 * sigma**2)[1]
    assert (1e7 * slope * 2 * allocation**2)[0].tolist() == pytest.approx(density, rel=0.01)


def test_pathwise_gradient_is_the_papers_with_less_noise():
    allocation, mu, sigma, kappa = STATE
    mu, v = mu.clone().requires_grad_(), final_spread(allocation, sigma, kappa).requires_grad_()
    z = normals(400_000)
    through_max = (mu + v * z).amax(-1).mean() - mu.max()
    ours = pathwise_gain(mu, v, z).sum()
    assert ours.item() == pytest.approx(through_max.item())
    pairs = zip(
        torch.autograd.grad(ours, (mu, v)), torch.autograd.grad(through_max, (mu, v)), strict=True
    )
    for smoothed, plain in pairs:
        assert torch.allclose(smoothed, plain, atol=4e-3)
    by_v = torch.autograd.grad(pathwise_gain(mu, v, z).sum(), v)[0]
    assert torch.allclose(by_v, expected_maximum(mu, v).by_v, atol=1e-3)
