"""What earlier releases stored still opens. The fixtures are never made again."""

import numpy as np
import pytest
import torch
import yaml

import distill
from distill import toolkit
from distill.policy.training.checkpoint import read_checkpoint

STATES = {"mu": [[0.1, 0.12, 0.11], [0.1] * 3], "sigma": [[0.01, 0.02, 0.015], [0.02] * 3]}
formats = pytest.mark.parametrize("folder", ["format-1", "format-2"], indirect=True)


@pytest.fixture
def folder(request, root):
    return root / "tests/fixtures" / request.param


@pytest.fixture
def bare(stored, write):
    """The stored config without its `model` section, like one that relied on the defaults."""
    text = (stored / "config.yaml").read_text()
    return write(text[: text.index("model:")] + text[text.index("training:") :], "bare.yaml")


def shares(out):
    return distill.load(out / "export/tiny").allocate(**STATES, epoch=1)


@pytest.mark.parametrize("folder", ["format-1", "format-2", "format-3"], indirect=True)
def test_a_checkpoint_exports_the_same_policy(cli, folder, tmp_path):
    assert cli("export", folder / "checkpoints/tiny", "--out", tmp_path).code == 0
    np.testing.assert_allclose(shares(tmp_path), shares(folder), atol=1e-5)


@formats
def test_an_unfinished_run_resumes_with_its_own_network(cli, folder, bare, tmp_path):
    saved = torch.load(folder / "checkpoints/tiny/last.ckpt")
    saved["distill"]["config"]["training"]["steps"] = 403
    (tmp_path / "checkpoints/tiny").mkdir(parents=True)
    torch.save(saved, tmp_path / "checkpoints/tiny/last.ckpt")
    assert cli("train", bare, "--out", tmp_path, "--steps", 403).code == 0
    assert read_checkpoint(tmp_path / "checkpoints/tiny").step == 403
    np.testing.assert_allclose(shares(tmp_path), shares(folder), atol=0.02)


def test_a_run_begun_under_the_longer_default_resumes(cli, root, bare, write, tmp_path):
    saved = torch.load(root / "tests/fixtures/format-2/checkpoints/tiny/last.ckpt")
    saved["distill"]["config"]["training"]["steps"] = 5500
    (tmp_path / "checkpoints/tiny").mkdir(parents=True)
    torch.save(saved, tmp_path / "checkpoints/tiny/last.ckpt")
    config = write(bare.read_text().replace("  steps: 400\n", ""), "default.yaml")
    result = cli(
        "train", config, "--out", tmp_path, "--set", "trainer.max_time={milliseconds: 100}"
    )
    assert result.code == 0
    assert "at step 400 of 5,500" in result.err


@formats
def test_fine_tuning_keeps_the_checkpoints_network(cli, folder, bare, tmp_path):
    start = f"training.start_from={folder}/checkpoints/tiny"
    command = ["train", bare, "--out", tmp_path, "--steps", 2, "--set", start]
    command += ["--set", "training.learning_rate=1e-6"]
    assert cli(*command).code == cli(*command).code == 0
    np.testing.assert_allclose(shares(tmp_path), shares(folder), atol=1e-3)

    other = cli(*command, "--restart", "--set", "model.widths=[12, 8, 8, 8]")
    assert other.code == 1
    assert "has another `model` section" in other.err


def test_a_checkpoint_for_confirm_exports_the_same_policy(cli, root, tmp_path):
    folder = root / "tests/fixtures/format-4"
    assert cli("export", folder / "checkpoints/tiny", "--out", tmp_path).code == 0
    standing = {"control": 0, "score": [0, 1, -1], "unspent": 0.5, "last_share": 0.3, "critical": 2}
    now, then = (
        distill.load(out / "export/tiny").allocate(**STATES, epoch=1, **standing)
        for out in (tmp_path, folder)
    )
    np.testing.assert_allclose(now, then, atol=1e-5)


def test_a_checkpoint_for_pick_exports_the_same_policy(cli, root, tmp_path):
    folder = root / "tests/fixtures/format-5"
    assert cli("export", folder / "checkpoints/tiny", "--out", tmp_path).code == 0
    told = {"noise_variance": 0.1, "budget": 1000, "batch_size": 300, "last_share": [0.2, 0.3, 0.5]}
    now, then = (
        distill.load(out / "export/tiny").allocate(**STATES, **told) for out in (tmp_path, folder)
    )
    np.testing.assert_allclose(now, then, atol=1e-5)


@pytest.mark.parametrize("name", ["rho", "lookahead"])
def test_a_config_that_spells_out_an_earlier_shipped_network_still_starts_from_it(root, name):
    config = yaml.safe_load((root / "configs/baseline.yaml").read_text())
    config["model"] = {"widths": [32, 48, 32, 32], "heads": [0, 4, 2, 0]}
    module = toolkit.module(config | {"training": {"start_from": name}})
    state = torch.tensor([[0.0, -0.1, -9]]), torch.ones(1, 3), torch.ones(1, 3), torch.ones(1)
    assert module.network(*state)[0, 2] < 0.01
