import numpy as np
import pytest
import torch

from distill.policy.export.graph import general_model
from distill.policy.export.parity import policy_trial
from distill.policy.network.features import BY_NAME, PAIRS
from distill.policy.network.features.base import State
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.objective import gain
from distill.policy.training.publish import random_standing
from distill.policy.training.unseen import thompson_states
from distill.runtime.engine import Onnxruntime
from distill.runtime.model import Model
from distill.stats.goals import BEST, goal_named
from distill.stats.inputs import general_inputs


@pytest.mark.parametrize("name", BY_NAME)
def test_onnx_and_torch_agree_and_break_ties_by_position(name):
    """Vectorised kernels treat the last few arms apart, so every small count is tried."""
    torch.manual_seed(0)
    network, rng = PolicyNetwork([8, 8], [2, 1], BY_NAME[name]).double(), np.random.default_rng(0)
    goal_spec = {
        "horizons": goal_named("earnings"),
        "borders": goal_named("top"),
        "standings": goal_named("confirm"),
        "contests": goal_named("pick"),
    }.get(name, BEST)
    inputs = general_inputs("lookahead", goal_spec)
    content = general_model(network, inputs, np.float64).SerializeToString()
    model = Model(Onnxruntime(content, name, inputs))
    for arms in range(1 + (name == "borders"), 20):
        setting = arms // 2
        told = {"earnings": [30 * setting], "top": [setting]}.get(goal_spec.name, [])
        mu, (sigma, noise) = rng.normal(size=(41, arms)), rng.lognormal(size=(2, 41, arms))
        for part in (mu, sigma, noise):
            part[:20] = part[:20, :1]
        state = (mu, sigma, 30 * sigma**2 / noise, np.full(41, 0.2), np.full(41, setting))
        standing = {k: x for k, x in random_standing(rng, 41, arms).items() if k in inputs}
        expected = policy_trial(network, standing, state).outputs["allocation"]
        told = [*told, *standing.values()]
        np.testing.assert_allclose(
            model.run((mu, sigma, noise, 30, 6, *told)), expected, atol=1e-12
        )


def test_the_first_ranked_rival_is_nearly_the_best_to_pair_with_the_leader():
    mu, sigma, kappa, _ = map(torch.tensor, thompson_states(np.random.default_rng(0), 300, 5))
    leader, arms = torch.eye(5)[mu.argmax(-1)], torch.eye(5)
    gains = torch.stack(
        [
            torch.stack([gain(x * arm + (1 - x) * leader, mu, sigma, kappa) for arm in arms], -1)
            for x in np.linspace(0, 1, 9)
        ]
    ).amax(0) * (1 - leader)
    first = (PAIRS.ratios(State(mu, sigma, 1 / kappa, None, None))[-1] + 5 * leader).argmin(
        -1, keepdim=True
    )
    best = gains.amax(-1)
    kept = (gains.gather(-1, first)[:, 0] / best)[best > 1e-3 * sigma.amax(-1)]
    assert kept.mean() > 0.995
