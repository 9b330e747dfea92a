import numpy as np
import pytest
import torch

from distill.policy.objectives import online
from distill.policy.objectives.objective import expected_maximum, gain
from distill.policy.objectives.solver import efficiency, solve
from distill.policy.training.unseen import thompson_states


def states(count, arms):
    return [
        torch.tensor(part) for part in thompson_states(np.random.default_rng(1), count, arms)[:3]
    ]


def test_no_point_of_a_grid_beats_the_solver():
    grid = (
        torch.tensor([[i, j, 40 - i - j] for i in range(41) for j in range(41 - i)]).double() / 40
    )
    mu, sigma, kappa = states(40, 3)
    for i, best in enumerate(solve(mu, sigma, kappa)[1]):
        brute = gain(grid, *(part[i].expand_as(grid) for part in (mu, sigma, kappa))).max()
        assert best >= 0.999 * brute or brute < 1e-3 * sigma[i].max()


def test_many_tied_arms_are_not_all_sampled():
    ones = torch.ones(1, 100)
    allocation, best = solve(0 * ones, ones, 10 * ones)
    assert 12 <= (allocation > 0.01).sum() <= 18
    assert best.item() == pytest.approx(1.10, abs=0.01)


def test_a_large_budget_gives_density_thompson_sampling():
    mu, sigma, noise = torch.tensor([[[0.0, -0.5, -1]], [[1.0, 0.6, 1.5]], [[1.0, 4, 2]]]).double()
    steps = 1e-5 * torch.eye(3).double()
    best_up, best_down = (
        expected_maximum(mu + s * steps, sigma.expand(3, 3)).by_mu.diag() for s in (1, -1)
    )
    limit = (noise * (best_up - best_down)).sqrt()
    allocation, _ = solve(mu, sigma, 3000 * sigma**2 / noise)
    assert torch.allclose(allocation, limit / limit.sum(), atol=0.01)


def test_online_rho_is_adam_on_the_sample_average():
    mu, sigma, kappa = (part.float() for part in states(1, 5))
    z = online.sobol_normals(5, seed=0)
    logits = torch.randn(1, 5, generator=torch.Generator().manual_seed(3)).requires_grad_()
    adam = torch.optim.Adam([logits], lr=1)
    for _ in range(20):
        adam.zero_grad()
        x = logits.softmax(-1) * kappa
        (-(mu + sigma * (x / (1 + x)).sqrt() * z.T).amax(-1).mean()).backward()
        adam.step()
    ours = online.online_rho(mu, sigma, kappa, z=z, rng=torch.Generator().manual_seed(3))
    assert torch.allclose(ours, logits.softmax(-1), atol=0.01)


def test_efficiency_leaves_out_decided_states():
    mu, ones = torch.tensor([[0.0, 0], [0, -50]]), torch.ones(2, 2)
    scores = efficiency(ones / 2, mu, ones, ones, best=solve(mu, ones, ones)[1])
    assert scores[0].item() == pytest.approx(1, abs=1e-4)
    assert scores[1].isnan()
