import json

import numpy as np
import onnxruntime
import pytest
import torch
from scipy import optimize, stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import distill
from distill.policy.objectives.goals import Earnings
from distill.policy.objectives.objective import gain
from distill.policy.training.checkpoint import read_checkpoint
from distill.policy.training.goal_losses import Episodes, played_gain
from distill.policy.training.states import experiment_states


def two_arm_values(first_shares, gap, sigma, precision, after):
    """Exact dynamic programming for two batches of one unit each, less the leader's mean.

    The state is the gap between the means and both variances. The last batch is solved on a grid.
    """

    def spread(variances, share):
        learnt = variances * (1 - 1 / (1 + variances * precision * np.array([share, 1 - share])))
        return np.sqrt(learnt.sum() + 1e-300), variances - learnt

    def gain_of(width, gap):
        return width * stats.norm.pdf(gap / width) - abs(gap) * stats.norm.cdf(-abs(gap) / width)

    z, grid = stats.norm.ppf(np.linspace(0, 1, 402)[1:-1]), np.linspace(0, 1, 41)
    values = []
    for share in first_shares:  # of the first arm, which leads by `gap`
        width, left = spread(sigma**2, share)
        gaps = gap + width * z
        last = [
            after * gain_of(spread(left, s)[0], gaps) - np.where(gaps > 0, 1 - s, s) * abs(gaps)
            for s in grid
        ]
        values.append(
            -(1 - share) * gap + (1 + after) * gain_of(width, gap) + np.max(last, axis=0).mean()
        )
    return np.array(values)


@pytest.mark.parametrize(("gap", "after"), [(0.3, 0), (0.8, 0), (0.5, 6)])
def test_earn_and_its_loss_agree_with_exact_dynamic_programming(root, gap, after):
    sigma, precision, runs = np.array([0.6, 1.0]), 4.0, 20_000
    best = two_arm_values(np.linspace(0, 1, 41), gap, sigma, precision, after).max()
    share = distill.load("earn").allocate([gap, 0], sigma, 1 / precision, 2, 1, units_after=after)[
        0
    ]
    assert (
        two_arm_values([share], gap, sigma, precision, after)[0] > best - 0.01 * abs(best) - 0.002
    )

    state = (np.array([gap, 0]), sigma, 2 * precision * sigma**2, np.array([0.5, 1]))
    episodes = Episodes(
        *(torch.tensor(x).expand(runs, 2) for x in state), torch.full((runs,), 2.0).double()
    )
    network = read_checkpoint(root / "checkpoints/earn").network
    with torch.no_grad():
        played = played_gain(
            network, Earnings(after), episodes, draws=16, rng=torch.Generator().manual_seed(0)
        )
    assert played.mean().item() == pytest.approx(best, rel=0.02, abs=0.004)


@pytest.mark.parametrize(
    ("goal", "objective", "most"),
    [
        ({"name": "earnings", "units_after": 500}, "lookahead", 85),
        ({"name": "earnings", "units_after": 50_000}, "rho", 101),
        ({"name": "top", "k": 2}, "rho", 100),
        ({"name": "top", "k": 2}, "lookahead", 100),
        ({"name": "correct"}, "rho", 100),
        ({"name": "correct"}, "lookahead", 100),
    ],
)
def test_each_goal_trains_logs_exports_and_is_scored_by_itself(
    cli, stored, tmp_path, goal, objective, most
):
    settings = [
        "--set",
        f"goal={json.dumps(goal)}",
        "--set",
        f"objective={objective}",
        "--out",
        tmp_path,
    ]
    trained = cli(
        "train",
        stored / "config.yaml",
        *settings,
        "--steps",
        120,
        "--set",
        "training.test_states=200",
    )
    assert "% of an even split's" in trained.out
    policy = distill.load(tmp_path / "export/tiny")
    assert (policy.manifest["format_version"], policy.manifest["goal"]) == (
        2,
        goal,
    )  # 1 would be misread
    assert policy.manifest["models"][0]["loss"][0]["percent_of_uniform"] < most
    curves = EventAccumulator(str(tmp_path / "checkpoints/tiny/logs")).Reload().Tags()["scalars"]
    assert "percent_of_uniform/from_epoch_0" in curves

    (row,) = cli(
        "evaluate",
        stored / "config.yaml",
        *settings,
        "--policies",
        "distilled",
        "--runs",
        8000,
        "--format",
        "json",
    ).json()
    in_training = policy.manifest["models"][0]["loss"][0]["percent_of_uniform"]
    assert row["percent_of_uniform"] == pytest.approx(in_training, abs=4 * row["percent_error"] + 2)
    advice = distill.advise(policy=policy, epoch=1, mu=[0.1, 0.12, 0.11], sigma=[0.01] * 3)
    assert (advice.goal, len(advice.picks)) == (goal["name"], goal.get("k", 1))


def test_constraints_are_in_the_bare_file_and_cost_little(cli, root, tmp_path):
    start = ["--set", "training.start_from=rho", "--set", "training.learning_rate=0.003"]
    short = ["--steps", 400, "--set", "training.states=200", "--set", "training.test_states=8"]
    assert cli("train", root / "configs/floors.yaml", "--out", tmp_path, *start, *short).code == 0
    policy = distill.load(tmp_path / "export/floors")
    mu, sigma, kappa, _ = experiment_states(
        np.random.default_rng(5), policy.experiment, np.full(12, 2), usual=True
    )
    session = onnxruntime.InferenceSession(tmp_path / "export/floors/epoch_02.onnx")
    shares = session.run(
        None, {"mu": np.vstack([mu, 1e9 * mu]), "sigma": np.vstack([sigma, 0 * sigma])}
    )[0]
    assert (shares[:, 0] == 0.25).all()
    assert shares.min() >= 0.02
    assert shares.sum(1) == pytest.approx(1)

    def efficiency(ours, *state):
        def loss(free):
            return -gain(torch.tensor(np.append(0.25, free)), *map(torch.tensor, state)).item()

        rules = {
            "bounds": [(0.02, 1)] * 5,
            "constraints": {"type": "eq", "fun": lambda x: x.sum() - 0.75},
        }
        scaled = (
            optimize.minimize(lambda x: loss(x) / -loss(ours[1:]), x, **rules)
            for x in (ours[1:], np.full(5, 0.15))
        )
        return -1 / min(each.fun for each in scaled)

    assert (
        np.mean([efficiency(*each) for each in zip(shares, mu, sigma, kappa, strict=False)]) > 0.995
    )
    advice = distill.advise(policy=policy, epoch=2, mu=mu[0], sigma=sigma[0], retire=["quiz"])
    assert advice.weights("unleash")["variants"][0]["weight"] == 250


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("goal=top", "`top` needs k, from 1 to 2"),
        ("goal={name: top, k: 3}", "`top` needs k"),
        ("goal={name: best, k: 1}", "belongs to another goal"),
        ("goal=os.system", "is not one of the goals: best"),
        ("goal=own", "files never hold code"),
        ("constraints={fix: {pink: 0.1}}", 'the arm "pink" is not one of'),
        ("constraints={min_share: 0.5}", "impossible"),
        ("training.start_from=earn", "another `model` section"),
    ],
)
def test_a_goal_that_does_not_fit_is_refused(cli, stored, tmp_path, setting, message):
    result = cli("train", stored / "config.yaml", "--out", tmp_path, "--set", setting)
    assert result.code == 1
    assert message in result.err
