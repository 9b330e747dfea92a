"""Lightning's own ways of launching, stopping and rounding."""

import os
import socket
import subprocess
import sys

import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins import MixedPrecision

import distill
from distill import toolkit
from distill.policy.training.checkpoint import read_checkpoint


@pytest.mark.parametrize("launcher", ["variables", "torchrun"])
def test_two_nodes_on_loopback_train_one_policy(stored, tmp_path, launcher):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    command = ["-m", "distill", "train", stored / "config.yaml", "--steps", "30", "--out", tmp_path]
    command += ["--set", "trainer={num_nodes: 2, devices: 1, strategy: ddp}"]
    nodes = []
    for rank in "01":
        environment, launch = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}, []
        if launcher == "torchrun":
            launch = ["-m", "torch.distributed.run", "--nnodes=2", f"--node-rank={rank}"]
            launch += ["--master-addr=127.0.0.1", f"--master-port={port}", "--local-addr=127.0.0.1"]
        else:
            environment |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "NODE_RANK": rank}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        nodes.append(
            subprocess.Popen([sys.executable, *launch, *command], env=environment, **pipes)
        )
    try:
        outputs = [node.communicate(timeout=180)[0] for node in nodes]
    finally:
        for node in nodes:
            node.terminate()
    assert [node.returncode for node in nodes] == [0, 0], outputs
    assert [output.count("Exported to") for output in outputs] == [1, 0]
    assert distill.load(tmp_path / "export/tiny").manifest["training"]["steps"] == 30


def test_a_run_that_max_time_stopped_goes_on(cli, stored, tmp_path):
    command = ["train", stored / "config.yaml", "--out", tmp_path, "--steps", 600]
    steps = []
    for limit in ("{milliseconds: 400}", "{milliseconds: 400}", '"00:01:00:00"'):
        assert cli(*command, "--set", f"trainer.max_time={limit}").code == 0
        steps.append(read_checkpoint(tmp_path / "checkpoints/tiny").step)
    assert steps[0] + 1 < steps[1] < steps[2] == 600


@pytest.mark.parametrize("precision", ["64-true", "bf16-mixed", "bf16-true", "16-mixed", "16-true"])
@pytest.mark.parametrize("goal", ["best", "earnings"])
def test_each_precision_trains_or_is_refused_at_once(cli, stored, tmp_path, precision, goal):
    settings = [
        f"trainer.precision={precision}",
        "objective=lookahead",
        f"goal={goal}",
        "training.test_states=64",
    ]
    options = [part for setting in settings for part in ("--set", setting)]
    result = cli("train", stored / "config.yaml", "--out", tmp_path, "--steps", 80, *options)
    if precision == "16-true":
        assert "trainer.precision" in result.err
        assert not (tmp_path / "checkpoints/tiny/last.ckpt").exists()
        return
    assert result.code == 0, result.err
    last = distill.load(tmp_path / "export/tiny").manifest["models"][1]
    assert (
        last["efficiency"][0]["mean"] > 0.9
        if goal == "best"
        else last["loss"][0]["percent_of_uniform"] < 80
    )


def test_steps_that_fp16s_scaler_skips_are_no_divergence(stored):
    scaler = torch.amp.GradScaler("cpu", init_scale=2.0**40)
    plugin = MixedPrecision("16-mixed", "cpu", scaler)
    module = toolkit.module(stored / "config.yaml")
    before = module.network.logit.weight.clone()
    Trainer(max_steps=50, barebones=True, accelerator="cpu", plugins=[plugin]).fit(module)
    assert scaler.get_scale() < 2.0**30
    assert module.network.logit.weight.isfinite().all()
    assert not torch.equal(before, module.network.logit.weight)
