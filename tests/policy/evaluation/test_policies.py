from dataclasses import replace

import numpy as np
import pytest
import torch

from distill.policy.evaluation import peers, planned
from distill.policy.evaluation.comparison import compare
from distill.policy.evaluation.oracle import oracle_thompson
from distill.policy.evaluation.policy_gradient import policy_gradient
from distill.policy.evaluation.settings import read_plan
from distill.policy.evaluation.simulation.policies import classical, exported, thompson
from distill.policy.evaluation.simulation.simulator import View
from distill.policy.evaluation.simulation.worlds import BernoulliWorld
from distill.policy.objectives.solver import efficiency, solve
from distill.policy.training.states import experiment_states
from distill.stats.experiment import Experiment

MU, SIGMA = np.array([[0.5, 0.45, 0.52, 0.3]]), np.array([[0.05, 0.08, 0.02, 0.06]])
EXPERIMENT = Experiment.create(
    arms=4,
    prior_mean=0.5,
    prior_std=0.1,
    noise_variance=[0.25, 0.25, 0.5, 0.25],
    batch_sizes=[100, 300],
)
DRAWS = 400_000


def view(epoch=0, **fields):
    return replace(
        View(epoch, MU, SIGMA, 0 * MU, 0 * MU, 0 * MU + 0.25, np.random.default_rng(0)), **fields
    )


def frequencies(choices):
    return pytest.approx(np.bincount(choices, minlength=4) / len(choices), abs=0.004)


def efficiency_of(shares, budget):
    state = [torch.tensor(x) for x in (MU, SIGMA, budget * SIGMA**2 / EXPERIMENT.noise_variance)]
    return efficiency(torch.tensor(shares), *state, best=solve(*state)[1]).item()


def test_thompson_and_top_two_match_their_sampling_procedures():
    rng = np.random.default_rng(0)

    def draw(count):
        return rng.normal(MU, SIGMA, (count, 4)).argmax(1)

    leader = draw(DRAWS)
    assert thompson.thompson(view())[0] == frequencies(leader)
    choice, redraw = leader.copy(), rng.random(DRAWS) > 0.25
    while redraw.any():
        choice[redraw] = draw(redraw.sum())
        redraw &= choice == leader
    assert thompson.top_two(thompson.thompson, beta=0.25)(view())[0] == frequencies(choice)


def test_the_oracle_matches_beta_draws():
    count, total = np.array([[10.0, 400, 0, 60]]), np.array([[9.0, 230, 0, 12]])
    draws = np.random.default_rng(0).beta(
        12 + total, 12 + count - total, (DRAWS, 4)
    )  # Beta(12, 12) has std 0.1
    assert oracle_thompson(BernoulliWorld(EXPERIMENT))(view(count=count, total=total))[
        0
    ] == frequencies(draws.argmax(1))


def test_density_thompson_is_the_papers_index():
    theta = np.random.default_rng(0).normal(MU, SIGMA, (DRAWS, 4))
    rival = np.stack([np.delete(theta, arm, 1).max(1) for arm in range(4)], 1)
    index = np.sqrt(
        EXPERIMENT.noise_variance * (np.exp(-(((rival - MU) / SIGMA) ** 2) / 2) / SIGMA).mean(0)
    )
    assert thompson.density_thompson(EXPERIMENT)(view())[0] == pytest.approx(
        index / index.sum(), abs=0.003
    )


def test_successive_elimination_drops_arms_for_good():
    """At n = 100 and s = 0.5, the width is 0.5 x 0.5 x sqrt(log(80,000) / 100) = 0.084."""
    policy = classical.successive_elimination(EXPERIMENT, c=0.5, delta=0.5)
    seen = view(count=np.array([[100.0, 100, 0, 100]]), total=np.array([[60.0, 44, 0, 43]]))
    assert policy(seen)[0] == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])
    assert policy(replace(seen, previous=np.array([[0.5, 0, 0.5, 0]])))[0] == pytest.approx(
        [0.5, 0, 0.5, 0]
    )


def test_planning_policies_solve_their_own_problems():
    assert efficiency_of(exported.myopic(EXPERIMENT)(view()), 100) > 0.98
    assert efficiency_of(planned.online_rho(EXPERIMENT)(view()), 400) > 0.98
    # With one batch left, there is no later Thompson sampling, and policy iteration is RHO.
    plain = efficiency_of(thompson.thompson(view()), 300)
    assert efficiency_of(planned.thompson_plus(EXPERIMENT)(view(epoch=1)), 300) > max(plain, 0.95)


def test_policy_gradient_learns_the_last_batchs_optimum():
    policy = policy_gradient(EXPERIMENT, lookahead=2, seed=0, steps=400)
    mu, sigma, kappa, _ = experiment_states(np.random.default_rng(1), EXPERIMENT, np.ones(200, int))
    seen, state = view(epoch=1, mu=mu, sigma=sigma), [torch.tensor(x) for x in (mu, sigma, kappa)]
    learnt, even = (
        efficiency(torch.tensor(each(seen)), *state, best=solve(*state)[1]).nanmean()
        for each in (policy, classical.uniform)
    )
    assert learnt > 0.9 > even


def test_the_baseline_with_gaussian_noise_has_the_reference_regrets(root):
    changes = ["settings.baseline.environment=gamma", "runs=20000"]
    (setting,) = read_plan(root / "configs/paper.yaml", changes, ["baseline"]).settings
    rho = exported.exported("rho", setting.world.experiment)
    results = compare(
        setting, {"uniform": classical.uniform, "thompson": thompson.thompson, "rho": rho}, seed=0
    )
    for result, reference in zip(results, (0.0452, 0.0313, 0.0279), strict=True):
        assert result.regret == pytest.approx(reference, abs=3.5 * result.standard_error)


def test_lookahead_beats_rho_with_many_arms(root):
    (setting,) = read_plan(
        root / "configs/paper.yaml", ["settings.arms-100.runs=4000"], ["arms-100"]
    ).settings
    policies = {
        name: exported.exported(name, setting.world.experiment) for name in ("rho", "lookahead")
    }
    _, lookahead = compare(setting, policies, seed=0, versus="rho")
    assert lookahead.difference < -3 * lookahead.difference_error


def test_the_compiled_peer_solves_the_same_problem():
    call, shares = peers.compiled_solver(MU[0], SIGMA[0])
    call()
    state = [torch.tensor(x) for x in (MU, SIGMA, peers.BUDGET * SIGMA**2 / peers.NOISE)]
    assert efficiency(torch.tensor(shares[None]), *state, best=solve(*state)[1]).item() > 0.97


@pytest.mark.parametrize(
    ("config", "setting", "ours", "rival"),
    [
        ("goal-earnings", "arms-4-batches-7-b-10-after-0", "earn", "thompson"),
        ("goal-top", "arms-10-batches-5-b-10-k-3", "top", "shortlist-variance"),
    ],
)
def test_the_goal_policies_beat_the_simple_rules(cli, root, config, setting, ours, rival):
    options = ["--setting", setting, "--policies", ours, "--versus", rival, "--runs", 3000]
    row = cli("evaluate", root / f"configs/{config}.yaml", *options, "--format", "json").json()[0]
    assert row["difference"] < -3 * row["difference_error"]
