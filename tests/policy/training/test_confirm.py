import numpy as np
import pytest
import torch
from playing import World, drifting, play
from scipy import stats

import distill
from distill.policy.objectives.goals import Confirm
from distill.policy.objectives.goals.whole import Truth
from distill.policy.training import playing
from distill.policy.training.whole_tests import WholeTests


def test_a_played_test_loses_what_a_z_test_does_and_its_moves():
    """Two arms whose lift is 2 standard errors. The first batch is even, and so is the second, or not."""
    ones = torch.ones(20_000, 2).double()
    tests = WholeTests(
        Truth(ones * torch.tensor([0, 2]), 0 * ones, 100 * ones, unit=2 * ones[:, 0]),
        noise_variance=2500 * ones,
        sizes=5000 * ones,
        baseline=0 * ones,
        imposed=torch.full((20_000, 2, 2), 0.5).double(),
        alpha=ones[:, 0] * stats.norm.sf(1.7) / 0.88,
        knows_prior=True,
    )

    def loss(shares):
        rng = torch.Generator().manual_seed(0)
        end = playing.play(lambda *_: ones * torch.tensor(shares), tests, rng)
        return Confirm().loss(end, rng).mean()

    expected = stats.norm.sf(2 - 1.7) + 1.3 * stats.norm.sf(2)
    assert loss([0.5, 0.5]) == pytest.approx(expected, abs=0.025)
    assert loss([0.9, 0.1]) - loss([0.5, 0.5]) == pytest.approx(0.025 * 2**0.5 * 0.4)


def test_a_config_can_name_the_goal_and_its_export_advises(cli, stored, write, tmp_path):
    config, goal = stored / "config.yaml", ["--set", "goal=confirm", "--set", "objective=lookahead"]
    trained = cli("train", config, *goal, "--steps", 10, "--out", tmp_path)
    assert trained.code == 0, trained.err
    folder = tmp_path / "export/tiny"
    assert distill.load(folder).manifest["format_version"] == 3
    results = write("arm,value\nred,1\nred,2\ngreen,0\ngreen,3\nblue,1\nblue,4\n")
    advice = distill.advise(results, policy=folder, epoch=1, control="red")
    assert advice.goal == "confirm"
    assert sum(arm.allocation for arm in advice.arms) == pytest.approx(1)
    assert "--control" in cli("allocate", results, "--policy", folder, "--epoch", 1).err
    refused = cli("evaluate", config, *goal, "--policies", "uniform", "--runs", 50)
    assert (refused.code, "control" in refused.err) == (1, True)


def test_the_shipped_policy_confirms_more_winners_than_lookahead():
    def power(policy):
        rng = np.random.default_rng(0)
        rates = np.array([0.1, 0.1, 0.1, 0.1078, 0.1]) * drifting(rng, 3000, 5, 0.15)
        record = play(World(rates, 20_000), rng, policy=policy)
        return record.at_the_stop(record.confirmed)[:, 3].mean()

    assert power(None) > max(0.8, power("lookahead") + 0.01)


def test_false_winners_stay_rare_whatever_is_proposed():
    """This rule feeds whichever arm looks closest to being confirmed."""
    rng = np.random.default_rng(0)

    def greedy(decision):
        score = decision.against.evidence.score(1)
        score[:, 0] = -np.inf
        return 0.01 + 0.48 * (score == score.max(1, keepdims=True)) + 0.48 * (np.arange(4) == 0)

    world = World(0.05 * drifting(rng, 6000, 5, 0.3) * np.ones(4), 10_000)
    assert play(world, rng, rule=greedy).confirmed.any((1, 2)).mean() < 0.055
