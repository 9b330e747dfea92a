"""Training tells its user whether it helped."""

import json
import shutil

import pytest
import yaml

from distill import toolkit
from distill.policy.training.baseline import outcome


def test_a_short_run_is_worse_than_the_shipped_policy_and_records_its_settings(
    cli, stored, tmp_path
):
    for steps in (3, 2):
        said = cli(
            "train", stored / "config.yaml", "--steps", steps, "--out", tmp_path, "--restart"
        )
    assert "this policy is worse than rho." in said.out
    (row,) = json.loads((tmp_path / "export/tiny/manifest.json").read_text())["models"][1][
        "efficiency"
    ]
    assert row["baseline"] > 0.99
    assert row["difference"] == pytest.approx(row["mean"] - row["baseline"], abs=2e-5)
    recorded = yaml.safe_load((tmp_path / "checkpoints/tiny/logs/hparams.yaml").read_text())
    assert (recorded["name"], recorded["training"]["steps"]) == ("tiny", 2)


def test_a_run_is_compared_with_its_start_while_that_is_there(cli, root, tmp_path):
    start = shutil.copytree(root / "tests/fixtures/format-5/checkpoints/tiny", tmp_path / "start")
    config = yaml.safe_load((root / "tests/fixtures/format-5/config.yaml").read_text())
    config["training"] |= {"start_from": str(start), "steps": 1, "learning_rate": 1e-9}
    export = toolkit.train(config, tmp_path)
    assert export.baseline == str(start)
    assert [loss.difference for loss in export.losses] == [0, 0]
    shutil.rmtree(start)
    assert toolkit.export(tmp_path / "checkpoints/tiny", tmp_path).baseline == "pick"


def test_lookahead_is_judged_by_whole_experiments_and_under_the_configs_constraints(
    stored, tmp_path
):
    config = yaml.safe_load((stored / "config.yaml").read_text())
    config |= {"objective": "lookahead", "constraints": {"fix": {"red": 0.9}}}
    config["training"] |= {"steps": 2, "test_states": 64}
    export = toolkit.train(config, tmp_path)
    assert export.baseline == "lookahead"
    assert all(score.baseline <= 1.001 for score in export.scores)
    assert [loss.baseline > 0 for loss in export.losses] == [True, True]


def test_a_gain_within_its_error_is_no_gain():
    assert outcome([(0.3, 0.1), (0.2, 0.1), (None, None)]) == "better than"
    assert outcome([(-0.3, 0.1)]) == "worse than"
    assert outcome([(0.3, 0.1), (-0.2, 0.1)]) == outcome([(None, None)]) == "about as good as"


@pytest.mark.parametrize("goal", ["pick", "top", "earnings"])
def test_evaluate_takes_a_familys_config(cli, root, goal):
    folder = root / "tests/fixtures/format-5"
    flags = ["--set", f"goal={goal}", "--runs", 200, "--format", "json"]
    flags += ["--out", folder] if goal == "pick" else ["--policies", "uniform,lookahead"]
    rows = json.loads(cli("evaluate", folder / "config.yaml", *flags).out)
    assert {row["setting"] for row in rows} == {"tiny/arms=2", "tiny/arms=5"}
    assert goal != "pick" or {"pick", "distilled"} <= {row["policy"] for row in rows}
