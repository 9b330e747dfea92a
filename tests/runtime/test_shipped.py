import numpy as np
import onnx
import pytest
import torch

import distill
from distill.policy.export.parity import policy_trial
from distill.policy.objectives.solver import efficiency, solve
from distill.policy.training.checkpoint import read_checkpoint
from distill.policy.training.config import Config
from distill.policy.training.publish import random_standing
from distill.policy.training.start import SHIPPED_WEIGHTS
from distill.policy.training.unseen import thompson_states
from distill.policy.training.yaml_file import Document
from distill.runtime.policies import SHIPPED

both = pytest.mark.parametrize("name", ["rho", "lookahead"])


@pytest.mark.parametrize("name", SHIPPED)
def test_the_file_comes_from_the_committed_config_and_checkpoint(root, name):
    checkpoint = read_checkpoint(root / "checkpoints" / name)
    assert checkpoint.config == Document(root / f"configs/{name}.yaml").validate(Config)
    assert checkpoint.step == checkpoint.config.steps
    policy = distill.load(name)
    assert policy.path.stat().st_size < 500_000
    mu, sigma, kappa, _ = thompson_states(np.random.default_rng(0), 1000, 8)
    fraction = np.full(1000, 1 if name == "rho" else 0.25)
    told = {"earn": {"units_after": 3}, "top": {"top": 3}}.get(name, {})
    standing = random_standing(np.random.default_rng(1), 1000, 8)
    standing = {key: standing[key] for key in policy.goal_spec.standing}
    in_the_wheel = read_checkpoint(SHIPPED_WEIGHTS / f"{name}.ckpt").network
    assert all(map(torch.equal, in_the_wheel.parameters(), checkpoint.network.parameters()))
    state = mu, sigma, kappa, fraction, np.full(1000, 3)
    exact = policy_trial(checkpoint.network.double(), standing, state).outputs["allocation"]
    errors = abs(
        policy.allocate(mu, sigma, sigma**2 / kappa, 1, fraction, **told, **standing) - exact
    ).max(1)
    assert np.percentile(errors, 99) < 1e-5  # float32 layers: the model card gives the tail
    assert errors.max() < 1e-4
    assert onnx.load(policy.path).ir_version <= 10


@pytest.mark.parametrize(
    ("arms", "states"), [(2, 300), (3, 300), (10, 400), (30, 200), (100, 80), (400, 20)]
)
def test_rho_is_efficient_in_any_units(arms, states):
    mu, sigma, kappa, _ = thompson_states(np.random.default_rng(arms), states, arms)
    state = [torch.tensor(part) for part in (mu, sigma, kappa)]
    best = solve(*state)[1]
    for shift, scale in [(0, 1), (1e7, 3), (0.02, 1e-4)]:
        shares = distill.load("rho").allocate(
            shift + scale * mu, scale * sigma, 5000 * (scale * sigma) ** 2 / kappa, budget=5000
        )
        assert efficiency(torch.tensor(shares), *state, best=best).nanmean() >= 0.997


@both
@pytest.mark.parametrize("gap", [10, 1e3, 1e5, 1e30])
@pytest.mark.parametrize("budget", [1, 100, 1e4, 1e9])
def test_a_decided_experiment_goes_to_the_leader_and_its_nearest_rival(name, gap, budget):
    shares = distill.load(name).allocate(
        gap * np.array([-4, 0, -6, -1, -5]), np.ones(5), 1, budget, budget / 4
    )
    assert shares[[1, 3]].sum() > 0.9
    assert budget < 100 or min(shares[[1, 3]]) > 0.2


@both
def test_reordering_the_arms_reorders_the_shares(name):
    rng, policy = np.random.default_rng(0), distill.load(name)
    mu, sigma, order = rng.normal(size=20), rng.uniform(0.5, 1, 20), rng.permutation(20)
    shares = policy.allocate(mu, sigma, 1, 50, 10)
    np.testing.assert_allclose(
        policy.allocate(mu[order], sigma[order], 1, 50, 10), shares[order], atol=1e-5
    )


@pytest.mark.parametrize(("scatter", "budget"), [(0, 100.0), (1, 3000.0)])
def test_ten_thousand_arms_get_a_sound_answer(scatter, budget):
    mu, ones = scatter * np.random.default_rng(0).normal(size=(1, 10_000)), np.ones((1, 10_000))
    state = [torch.tensor(part) for part in (mu, ones, budget * ones)]
    shares = torch.tensor(distill.load("rho").allocate(mu, ones, 1, budget))
    assert efficiency(shares, *state, best=solve(*state, steps=15)[1]).item() > 0.97


@both
@pytest.mark.parametrize("sigma", [0, 1e-120, 1e-9])
def test_arms_that_are_known_keep_their_order(name, sigma):
    shares = distill.load(name).allocate([0, 1, 2, 1.9, -5], np.full(5, sigma), 1, 100, 25)
    assert shares[[2, 3]].sum() > 0.9


@pytest.mark.parametrize("gap", [10, 1e3, 1e30])
def test_once_decided_earn_backs_the_leader_and_top_watches_the_border(gap):
    state = gap * np.array([-4, 0, -9, -3, -20]), np.ones(5), 1, 100, 25
    assert distill.load("earn").allocate(*state)[1] > 0.99
    assert distill.load("top").allocate(*state, top=2)[[0, 3]].sum() > 0.8
