import numpy as np
import polars as pl
import pytest
import torch
from playing import World, drifting, play

import distill
from distill.policy.objectives.goals import Pick
from distill.policy.training import playing
from distill.policy.training.whole_tests import family_tests

NEXT = {"batch_size": 1000, "batches_left": 3}


def weekly(conversions):
    arms = [f"{each:03}" for each in range(len(conversions))]
    return pl.DataFrame({"week": 1, "arm": arms, "users": 1000, "conversions": conversions})


def test_the_loss_is_the_picks_true_regret_on_average_and_less_noisy():
    tests = family_tests(np.random.default_rng(0), 20_000, 4, 3, controlled=False)
    rng = torch.Generator().manual_seed(0)
    end = playing.play(lambda mu, sigma, *_: (mu / sigma.amax(-1, True)).softmax(-1), tests, rng)
    means = end.truth.means
    true = (means.amax(-1) - means.gather(-1, end.mu.argmax(-1, True))[:, 0]) / end.truth.unit
    loss = Pick().loss(end._replace(moved=0 * true, on_losers=0 * true), rng)
    assert (loss - true).mean().abs() < 3 * true.std() / 20_000**0.5
    assert loss.std() < 0.6 * true.std()


def test_the_shipped_policy_has_less_regret_than_lookahead_and_moves_less():
    def followed(policy):
        rng = np.random.default_rng(0)
        rates = 0.04 * rng.normal(1, 0.08, (8000, 1, 7))
        world = World(rates * drifting(rng, 8000, 5, 0.3), 40_000)
        record = play(world, rng, control=False, policy=policy)
        picked = np.take_along_axis(rates[:, 0], record.at_the_stop(record.pick)[:, None], 1)
        return (rates.max(2) - picked).mean(), record.moved[:, :-1].mean()

    assert np.less(followed(None), followed("lookahead")).all()


def test_it_is_the_default_for_results_with_no_control_and_their_goal_is_still_best():
    results = weekly([30, 40, 35])
    advice = distill.advise(results, **NEXT)
    assert (advice.policy, advice.goal) == ("pick", "best")
    for other in (
        distill.advise(results, policy="lookahead", **NEXT),
        distill.advise(results, steady=True, **NEXT),
        distill.advise(mu=[0, 1], sigma=[1, 1], noise_variance=100, **NEXT),
        distill.advise(weekly([30, 40, 35] * 67), **NEXT),
    ):
        assert (other.policy, other.goal) == ("lookahead", "best")
    assert distill.advise(weekly([30, 40, 35] * 67), policy="pick", **NEXT).policy == "pick"


def test_tied_arms_get_the_same_share_and_a_clear_loser_next_to_none():
    advice = distill.advise(weekly([60, 60, 60, 58, 10]), **NEXT)
    *tied, _, loser = (arm.allocation for arm in advice.arms)
    assert tied == pytest.approx([tied[0]] * 3)
    assert loser < 0.02


def test_the_bare_policy_needs_the_last_share_alone():
    policy, state = distill.load("pick"), ([0, 1], [1, 1], 100, 1000, 100)
    assert policy.allocate(*state, last_share=[0.5, 0.5]) == pytest.approx([0.5, 0.5], abs=0.05)
    with pytest.raises(distill.DistillError, match="last_share is missing"):
        policy.allocate(*state)
    with pytest.raises(distill.DistillError, match="takes no control"):
        policy.allocate(*state, last_share=[0.5, 0.5], control=0)


def test_a_per_epoch_config_can_name_the_goal(cli, stored, write, tmp_path):
    config, goal = stored / "config.yaml", ["--set", "goal=pick", "--set", "objective=lookahead"]
    trained = cli("train", config, *goal, "--steps", 5, "--out", tmp_path)
    assert trained.code == 0, trained.err
    results = write("arm,value\nred,1\nred,2\ngreen,0\ngreen,3\nblue,1\nblue,4\n")
    advice = distill.advise(results, policy=tmp_path / "export/tiny", epoch=1)
    assert sum(arm.allocation for arm in advice.arms) == pytest.approx(1)
    judged = cli(
        "evaluate", config, *goal, "--policies", "pick,distilled", "--runs", 50, "--out", tmp_path
    )
    assert (judged.code, "distilled" in judged.out) == (0, True)
