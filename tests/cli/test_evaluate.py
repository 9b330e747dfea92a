import numpy as np
import polars as pl
import pytest
from scipy import stats

from distill.policy.evaluation import backtest
from distill.policy.evaluation.catalogue import NAMES


def test_the_papers_eight_settings_run_and_repeat(cli, root):
    command = [
        "evaluate",
        root / "configs/paper.yaml",
        "--runs",
        50,
        "--format",
        "json",
        "--policies",
    ]
    rows = cli(*command, "uniform,lookahead").json()
    names = [
        "baseline",
        "bernoulli",
        "arms-100",
        "batch-10000",
        "noise-0.2",
        "noise-5",
        "top-one",
        "descending",
    ]
    assert [row["setting"] for row in rows[::2]] == names
    assert {"policy", "regret", "standard_error", "percent_of_uniform"} <= rows[0].keys()
    assert cli(*command, "lookahead", "--setting", "noise-5").json() == [rows[11]]


def test_every_policy_runs_in_a_sweep(cli, write, tmp_path):
    text = "name: t\nruns: 20\ntraining: {steps: 2, test_states: 4}\n"
    config = write(
        text + "settings: {s: {environment: bernoulli, arms: 3, batches: [1, 2]}}", "t.yaml"
    )
    names = [name for name in NAMES if name != "policy-gradient"]  # it is slow, and tested alone
    rows = cli(
        "evaluate", config, "--policies", ",".join(names), "--out", tmp_path, "--format", "json"
    ).json()
    assert [(row["setting"], row["policy"]) for row in rows] == [
        (f"s/batches={t}", n) for t in (1, 2) for n in names
    ]


def test_a_users_experiment_gets_the_traffic_that_it_saves(cli, stored):
    rows = cli(
        "evaluate", stored / "config.yaml", "--out", stored, "--runs", 8000, "--format", "json"
    ).json()
    traffic = {row["policy"]: row["even_split_traffic"] for row in rows}
    assert traffic["uniform"] == 1 < traffic["distilled"] < 2
    assert (
        "even split needs"
        in cli("evaluate", stored / "config.yaml", "--runs", 50, "--policies", "uniform").out
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--setting", "typo"], 'no setting "typo"; it has baseline, bernoulli'),
        (["--policies", "uniform,typo"], '"typo" is neither a policy'),
        (["--policies", "oracle-thompson"], "need Bernoulli outcomes"),
        (["--policies", "tests/fixtures/format-1/export/tiny"], "is for 3 arms and 2 epochs"),
        (["--report", "nowhere/report.html"], "a folder that exists"),
    ],
)
def test_a_mistake_stops_before_the_work(cli, root, monkeypatch, arguments, message):
    monkeypatch.chdir(root)
    result = cli("evaluate", "configs/paper.yaml", *arguments)
    assert (result.code, result.out) == (1, "")
    assert message in result.err


@pytest.mark.parametrize("minimize", [[], ["--minimize"]])
@pytest.mark.parametrize(
    "content",
    ["n,clicks\n5000,2500\n5000,2550\n", "n,mean,variance\n5000,7.50,0.25\n5000,7.51,0.25\n"],
)
def test_a_backtest_of_uniform_has_its_closed_form(cli, write, content, minimize):
    """The gap is 0.01, and so is the standard error of its estimate."""
    (row,) = cli(
        "backtest", write(content), "--policies", "uniform", *minimize, "--format", "json"
    ).json()
    assert row["regret"] == pytest.approx(0.01 * stats.norm.cdf(-1), abs=4 * row["standard_error"])


def test_a_test_is_never_scored_with_a_prior_fitted_on_it(cli, write, monkeypatch):
    class Spy(backtest.WeakPrior):
        @classmethod
        def fit(cls, tests):
            fitted.append({round(1000 * test.mean[0]) for test in tests})
            used.append(cls())
            return used[-1]

    def play(replay, *rest):
        (fold,) = (i for i, each in enumerate(used) if each is replay.prior)
        scored.append(round(1000 * replay.test.mean[0]) in fitted[fold])
        return np.ones((3, 2))

    fitted, used, scored = [], [], []
    monkeypatch.setattr(backtest, "ArchivePrior", Spy)
    monkeypatch.setattr(backtest.Replay, "play", play)
    archive = pl.DataFrame({"id": np.arange(24) // 2, "n": 1000, "clicks": np.arange(24) + 50})
    cli(
        "backtest", write(archive.write_csv()), "--test", "id", "--policies", "uniform", "--runs", 2
    )
    assert scored == [False] * 12


def test_on_upworthy_lookahead_beats_uniform(cli, data):
    arguments = [
        "--test",
        "clickability_test_id",
        "--min-arms",
        3,
        "--runs",
        3,
        "--policies",
        "lookahead",
    ]
    (row,) = cli("backtest", data / "upworthy.csv", *arguments, "--format", "json").json()
    assert row["tests"] == 1853
    assert row["percent_of_uniform"] < 76 + 3 * row["percent_error"]


def test_the_benchmark_reports_its_ratios(cli):
    """Only the report's shape is checked: speed is for a quiet machine, not for a test."""
    rows = {row["what"]: row for row in cli("bench", "--rounds", 1, "--format", "json").json()}
    ours, theirs = rows["100 arms: one allocate call"], rows["100 arms: online RHO"]
    assert theirs["ratio"] == pytest.approx(theirs["value"] / ours["value"])
    assert {"start-up to a first answer", "training, 10 arms"} <= rows.keys()
