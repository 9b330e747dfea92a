import numpy as np
import pytest
import torch

from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.goals import Best
from distill.policy.objectives.objective import antithetic, gain, gain_and_gradient
from distill.policy.objectives.solver import efficiency, solve
from distill.policy.training.goal_losses import Episodes, lookahead_loss
from distill.policy.training.losses import rho_loss
from distill.policy.training.states import family_states
from distill.stats.belief import narrowed, spread

MU, SIGMA, KAPPA = torch.tensor(
    [[[0.0, -0.4, -1.5]], [[0.5, 1.0, 0.8]], [[5.0, 20.0, 8.0]]]
).double()
EVEN = gain(torch.full_like(MU, 1 / 3), MU, SIGMA, KAPPA).item()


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


RUNS = 200_000
MANY = [part.expand(RUNS, 3) for part in (MU, SIGMA, KAPPA)]


def lookahead(policy, fractions, parameter):
    """The mean loss and its gradient, both over the loss of one batch split evenly."""

    def mean(policy, fractions):
        fractions, rng = torch.tensor(fractions).expand(RUNS, -1), torch.Generator().manual_seed(0)
        episodes = Episodes(*MANY, fractions, torch.ones(RUNS))
        return lookahead_loss(policy, Best(), episodes, draws=4, rng=rng).mean()

    ratio = mean(policy, fractions) / mean(lambda *_: torch.full((RUNS, 3), 1 / 3), [1.0])
    return ratio.item(), torch.autograd.grad(ratio, parameter)[0]


def test_lookahead_of_a_fixed_split_equals_one_big_batch():
    """By the paper's reduction lemma, both the expected gain and its gradient must agree."""
    split = torch.tensor([0.2, 0.5, 0.3], requires_grad=True)
    exact, slope = gain_and_gradient(split.detach().double(), MU, SIGMA, KAPPA)
    for fractions in ([1.0], [0.2, 0.5, 1.0]):
        ours, our_slope = lookahead(lambda *_: split.expand(RUNS, 3), fractions, split)
        assert ours == pytest.approx(exact / EVEN, rel=0.01)
        assert our_slope == pytest.approx(slope[0] / EVEN, abs=0.01)


def test_lookahead_of_an_adaptive_policy_has_the_mean_of_plain_simulation():
    first = torch.tensor([0.7, 0.1, 0.2], requires_grad=True)

    def policy(mu, sigma, _, fraction, setting=None):
        greedy = (2 * mu / sigma.amax(-1, keepdim=True)).softmax(-1)
        return first.expand(RUNS, 3) if fraction[0] < 1 else greedy

    mu, sigma, kappa = MANY
    noise = torch.randn(2, RUNS, 3, generator=torch.Generator().manual_seed(1))
    information = first * kappa * 0.4
    mu, kappa = mu + spread(sigma, information) * noise[0], kappa * 0.6 / (1 + information)
    sigma = narrowed(sigma, information)
    last = policy(mu, sigma, kappa, [1]).detach()
    plain = (mu + spread(sigma, last * kappa) * noise[1]).amax(-1).mean() / EVEN

    ours, slope = lookahead(policy, [0.4, 1.0], first)
    assert ours == pytest.approx(plain.item(), rel=0.015)
    assert slope == pytest.approx(torch.autograd.grad(plain, first)[0], abs=0.02)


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


def test_antithetic_draws_have_a_mean_of_exactly_zero():
    z = antithetic(torch.zeros(5, 3), 8, torch.Generator().manual_seed(0))
    assert (z.shape, z.sum(1).abs().max() < 1e-6, z.std() > 0.5) == ((5, 8, 3), True, True)
