import numpy as np
import pytest
import torch

from distill.planning.objective import expected_maximum, final_spread
from distill.planning.solver import efficiency, solve
from distill.training.losses import lookahead_loss, rho_loss
from distill.training.network import PolicyNetwork
from distill.training.states import family_states

MU, SIGMA, KAPPA = torch.tensor(
    [[[0.0, -0.4, -1.5]], [[0.5, 1.0, 0.8]], [[5.0, 20.0, 8.0]]]
).double()


def minimiser(mu):
    logits, rng = torch.zeros(1, 3, requires_grad=True), torch.Generator().manual_seed(0)
    adam = torch.optim.Adam([logits], lr=0.05)
    for _ in range(300):
        adam.zero_grad()
        rho_loss(logits.softmax(-1), mu, SIGMA, KAPPA, draws=2000, rng=rng).sum().backward()
        adam.step()
    return logits.detach().softmax(-1)


def test_the_loss_is_least_at_rhos_allocation():
    assert efficiency(minimiser(MU), MU, SIGMA, KAPPA, best=solve(MU, SIGMA, KAPPA)[1]) > 0.999


def test_a_decided_state_still_teaches_to_sample_the_top_two():
    shares = minimiser(1e6 * MU)[0]
    assert shares[2] < 0.02 < 0.2 < shares[:2].min()


def test_lookahead_of_a_fixed_split_equals_one_big_batch():
    """By the paper's reduction lemma, both the expected regret and its gradient must agree."""

    def regret(fractions):
        split = torch.tensor([0.2, 0.5, 0.3], requires_grad=True)
        many = [part.expand(100_000, 3) for part in (MU, SIGMA, KAPPA)]
        rng = torch.Generator().manual_seed(0)
        loss = lookahead_loss(
            lambda *_: split.expand(100_000, 3),
            *many,
            fractions.expand(100_000, -1),
            draws=4,
            rng=rng,
        )
        return loss.mean().item(), torch.autograd.grad(loss.mean(), split)[0] / loss.mean().item()

    (one, one_slope), (three, three_slope) = (
        regret(torch.ones(1)),
        regret(torch.tensor([0.2, 0.5, 1])),
    )
    assert three == pytest.approx(one, rel=0.04)
    final = expected_maximum(
        MU, final_spread(torch.tensor([[0.2, 0.5, 0.3]]).double(), SIGMA, KAPPA)
    )
    assert final.gain < expected_maximum(MU, SIGMA).gain
    assert torch.allclose(three_slope, one_slope, atol=0.1)


@pytest.mark.parametrize("arms", [2, 7, 300])
def test_extreme_states_give_finite_gradients(arms):
    torch.manual_seed(0)
    network = PolicyNetwork([8, 8], [1, 0])
    states = [
        torch.tensor(x)
        for x in family_states(np.random.default_rng(0), 20_000 // arms, arms, late=0.3)
    ]
    rho_loss(network(*states), *states[:3], draws=4, rng=torch.Generator()).mean().backward()
    assert all(weight.grad.isfinite().all() for weight in network.parameters())


def test_ignoring_the_batch_fraction_keeps_rhos_answer():
    torch.manual_seed(0)
    network = PolicyNetwork([8, 8], [2, 1])
    before = network(MU, SIGMA, KAPPA, torch.ones(1))
    network.ignore_batch_fraction()
    assert torch.allclose(network(MU, SIGMA, KAPPA, torch.tensor([0.1])), before, atol=1e-6)
