import numpy as np
import pytest
import torch
from playing import World, drifting, play
from scipy import stats

import distill
from distill.policy.objectives.goals import Confirm
from distill.policy.training import controlled
from distill.policy.training.controlled_tests import ControlledTests
from distill.stats.evidence.boundary import AlphaSpendingBoundary
from distill.stats.evidence.sequential import sequential_evidence
from distill.stats.posterior.estimates import Estimates, estimate
from distill.stats.posterior.priors import WeakPrior
from distill.stats.results import Results


def test_training_sees_the_scores_and_estimates_that_the_advice_does():
    rng = np.random.default_rng(0)
    count = np.round(10**7 * rng.dirichlet([2] * 4, 3))
    means = rng.normal(size=(3, 1)) + rng.normal(0, 1e-3, (3, 4))
    results = Results.of("abcd", count, count * means, count - 1, ["1", "2", "3"])
    planned = count.sum() * 4 / 3
    ours = sequential_evidence(
        results, 0, planned_units=planned, boundary=AlphaSpendingBoundary(0.01)
    )

    units, cells = torch.tensor(count / planned), torch.tensor(means)
    noise, zeros = torch.full((1, 4), 1 / planned).double(), torch.zeros(1, 4).double()
    seen = controlled.Evidence(zeros, zeros + 1, zeros, zeros, zeros)
    for batch in range(3):
        before = units[:batch].sum()[None]
        seen = controlled.updated(seen, units[None, batch], cells[None, batch], noise, before)
    assert seen.score[0, 1:].numpy() == pytest.approx(ours.score(1)[1:], rel=1e-3)
    assert seen.unspent[0, 1:].numpy() == pytest.approx(ours.unspent[1:], rel=1e-3)
    mean, _ = controlled.fit_two_way_fixed_effects(
        torch.tensor(count)[None], cells[None], units.sum(-1)[None]
    )
    assert mean[0].numpy() == pytest.approx(estimate(results).mean, abs=1e-6)


def test_training_infers_about_the_prior_that_the_advice_does():
    mean, variance = np.array([0.0, 3, 1, -2, 5]), np.array([1.0, 1, 3, 0.5, 2])
    theirs = WeakPrior().beliefs(Estimates(mean, 1 / variance, np.ones(5), np.ones(1)))
    ours = controlled.weak_prior(torch.tensor(mean)[None], torch.tensor(variance)[None])
    np.testing.assert_allclose(torch.cat(ours), theirs, atol=0.03)


def test_a_played_test_is_worth_what_a_z_test_gives_less_its_moves():
    """Two arms whose lift is 2 standard errors. The first batch is even, and so is the second, or not."""
    ones = torch.ones(20_000, 2).double()
    tests = ControlledTests(
        means=ones * torch.tensor([0, 2]),
        prior_mean=0 * ones,
        prior_std=100 * ones,
        noise_variance=ones / 4,
        sizes=ones / 2,
        imposed=torch.full((20_000, 2, 2), 0.5).double(),
        critical=1.7 * ones[:, 0],
        typical_lift=2 * ones[:, 0],
        knows_prior=True,
    )

    def worth(shares):
        def policy(*_):
            return ones * torch.tensor(shares)

        return controlled.play(policy, Confirm(), tests, torch.Generator().manual_seed(0)).mean()

    expected = stats.norm.cdf(2 - 1.7) + 1.3 * stats.norm.cdf(2)
    assert worth([0.5, 0.5]) == pytest.approx(expected, abs=0.025)
    assert worth([0.5, 0.5]) - worth([0.9, 0.1]) == pytest.approx(0.025 * 2**0.5 * 0.4)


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
