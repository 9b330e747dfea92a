import json
import subprocess
import sys

import numpy as np
import onnx
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import distill
from distill.policy.training.checkpoint import read_checkpoint


def efficiencies(folder):
    models = json.loads((folder / "manifest.json").read_text())["models"]
    return [score["mean"] for model in models for score in model["efficiency"]]


def weights(out):
    return torch.cat(
        [w.flatten() for w in read_checkpoint(out / "checkpoints/tiny").network.parameters()]
    )


def test_one_command_trains_logs_and_exports(cli, root, tmp_path):
    short = ["--steps", 300, "--set", "training.states=200", "--set", "training.test_states=64"]
    result = cli("train", root / "configs/uneven.yaml", "--out", tmp_path, *short)
    assert result.code == 0
    assert "epoch 4" in result.out
    folder = tmp_path / "export/uneven"
    assert sorted(path.name for path in folder.iterdir()) == [
        *(f"epoch_0{i}.onnx" for i in range(5)),
        "manifest.json",
    ]
    assert np.mean(efficiencies(folder)) > 0.95
    model = onnx.load(folder / "epoch_00.onnx")
    assert [(i.name, i.type.tensor_type.shape.dim[0].dim_param) for i in model.graph.input] == [
        ("mu", "states"),
        ("sigma", "states"),
    ]
    assert model.opset_import[0].version == 18
    events = EventAccumulator(str(tmp_path / "checkpoints/uneven/logs")).Reload()
    assert {"loss", "efficiency/epoch_0", "efficiency/epoch_4"} <= set(events.Tags()["scalars"])
    untrained, *_, trained = events.Scalars("efficiency/epoch_4")
    assert (untrained.step, untrained.value < trained.value) == (0, True)
    assert b"training/learning_rate" in b"".join(events.PluginTagToContent("hparams").values())


def test_a_seed_repeats_a_run_and_a_poor_policy_is_flagged(cli, stored, tmp_path):
    for out, seed in (("a", 1), ("b", 1), ("c", 2)):
        result = cli(
            "train", stored / "config.yaml", "--out", tmp_path / out, "--steps", 3, "--seed", seed
        )
        assert "warning: the policy is poor" in result.err
    assert torch.equal(weights(tmp_path / "a"), weights(tmp_path / "b"))
    assert not torch.equal(weights(tmp_path / "a"), weights(tmp_path / "c"))


def test_fine_tuning_starts_out_efficient(cli, root, tmp_path):
    start = [
        "--set",
        f"training.start_from={root}/checkpoints/rho",
        "--set",
        "training.learning_rate=1e-4",
    ]
    cli("train", root / "configs/conversion.yaml", "--out", tmp_path, "--steps", 5, *start)
    assert min(efficiencies(tmp_path / "export/conversion")) > 0.995


def test_the_lookahead_objective_trains_a_per_epoch_policy(cli, stored, tmp_path):
    result = cli("train", stored / "config.yaml", "--out", tmp_path, "--set", "objective=lookahead")
    assert result.code == 0
    assert distill.load(tmp_path / "export/tiny").objective == "lookahead"
    assert efficiencies(tmp_path / "export/tiny")[-1] > 0.95  # for a last batch, RHO is the optimum


@pytest.mark.parametrize("objective", ["rho", "lookahead"])
def test_a_family_config_exports_one_general_file(cli, write, tmp_path, objective):
    text = f"name: any\nobjective: {objective}\nfamily: {{max_arms: 5, max_batches: 3}}\n"
    config = write(text + "training: {steps: 6, states: 16, test_states: 8}", "any.yaml")
    assert cli("train", config, "--out", tmp_path).code == 0
    shares = distill.load(tmp_path / "export/any").allocate(np.zeros(17), np.ones(17), 1, 100, 10)
    assert shares.sum() == pytest.approx(1)


def test_the_trainer_section_reaches_lightning(cli, stored, tmp_path):
    for setting, message in [
        ("accelerator=abacus", "abacus"),
        ("devies=2", "devies"),
        ("max_epochs=1", "training.steps"),
    ]:
        result = cli(
            "train", stored / "config.yaml", "--out", tmp_path, "--set", f"trainer.{setting}"
        )
        assert result.code == 1
        assert message in result.err


def test_a_mismatch_fails_the_export_and_keeps_the_earlier_one(cli, stored, tmp_path, monkeypatch):
    cli("export", stored / "checkpoints/tiny", "--out", tmp_path)
    before = (tmp_path / "export/tiny/epoch_00.onnx").read_bytes()
    monkeypatch.setattr("distill.policy.export.graph.CAP", 1.1e4)
    result = cli("export", stored / "checkpoints/tiny", "--out", tmp_path)
    assert result.code == 1
    assert "onnxruntime and torch differ" in result.err
    assert (tmp_path / "export/tiny/epoch_00.onnx").read_bytes() == before


SPY = """
import os
from distill.cli.main import main
from distill.policy.training import checkpoint, modules

def spy(module, name, describe):
    real = getattr(module, name)
    def call(*arguments):
        result = real(*arguments)
        with open(f"{name}-{os.environ.get('LOCAL_RANK', 0)}", "a") as log:
            print(describe(result), file=log)
        return result
    setattr(module, name, call)

spy(modules, "experiment_states", lambda states: states.mu.sum())
spy(checkpoint, "write_file", str)
main()
"""


def test_two_ddp_processes_draw_their_own_states_and_one_writes(cli, stored, write, tmp_path):
    common = ["train", str(stored / "config.yaml"), "--set", "training.test_states=400"]
    ddp = ["--set", "trainer.devices=2", "--set", "trainer.strategy=ddp"]
    run = subprocess.run(
        [sys.executable, write(SPY, "spy.py"), *common, *ddp],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("Exported to") == 1
    first, second = (
        (tmp_path / f"experiment_states-{rank}").read_text().split() for rank in (0, 1)
    )
    assert len(first) == len(second) == 400
    assert not set(first) & set(second)
    assert [path.name for path in tmp_path.glob("write_file-*")] == ["write_file-0"]

    cli(*common, "--out", tmp_path / "single")
    assert efficiencies(tmp_path / "export/tiny") == pytest.approx(
        efficiencies(tmp_path / "single/export/tiny"), abs=0.01
    )


def test_a_general_file_falls_back_to_float64_when_float32_disagrees(
    cli, write, tmp_path, monkeypatch
):
    monkeypatch.setattr("distill.policy.export.parity.TOLERANCE", 5e-9)
    config = write(
        "name: any\nfamily: {max_arms: 3}\ntraining: {steps: 2, states: 8, test_states: 4}",
        "any.yaml",
    )
    assert cli("train", config, "--out", tmp_path).code == 0
    constants = onnx.load(tmp_path / "export/any/policy.onnx").graph.initializer
    assert onnx.TensorProto.FLOAT not in {each.data_type for each in constants}
