"""Whatever goes wrong, the error is clear and what was on disk still loads."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time

import pytest
import torch

import distill
from distill import DistillError
from distill.base.storage import locked
from distill.policy.training.checkpoint import read_checkpoint


@pytest.fixture
def earlier(stored, tmp_path):
    """A finished run in tmp_path, which must be untouched when the test ends."""
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    yield ["train", stored / "config.yaml", "--out", tmp_path]
    for name in ("checkpoints/tiny/last.ckpt", "export/tiny/epoch_00.onnx"):
        assert (tmp_path / name).read_bytes() == (stored / name).read_bytes()
    distill.load(tmp_path / "export/tiny")


def same_weights(first, second):
    a, b = (
        read_checkpoint(out / "checkpoints/tiny").network.parameters() for out in (first, second)
    )
    return all(map(torch.equal, a, b))


def test_an_interrupted_run_fails_and_resumes_to_the_same_weights(cli, stored, tmp_path):
    command = ["train", str(stored / "config.yaml"), "--steps", "400", "--out"]
    out = tmp_path / "broken"
    checkpoint, step = out / "checkpoints/tiny/last.ckpt", 0
    for stop, code in [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]:
        process = subprocess.Popen(
            [sys.executable, "-m", "distill", *command, out],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        while not checkpoint.exists() or read_checkpoint(checkpoint).step <= step:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == code
        step = read_checkpoint(checkpoint).step
    assert step < 400
    assert not (out / "export/tiny").exists()
    assert cli(*command, out).code == cli(*command, tmp_path / "whole").code == 0
    assert same_weights(out, tmp_path / "whole")


KILLER = """
import json, os, random, signal, sys, time
from pathlib import Path
import distill
from distill.policy.training.checkpoint import read_checkpoint
from distill.policy.training.config import Config
from distill.policy.training.publish import export
from distill.policy.training.run import train
from distill.policy.training.yaml_file import Document

out = Path(sys.argv[2])
short = ["training.steps=8", "training.checkpoint_every=1", "training.test_states=4"]
config = Document(Path(sys.argv[1]), short).validate(Config)
saved = out / "checkpoints/tiny"
jobs = [lambda: train(config, out, restart=True), lambda: export(read_checkpoint(saved), out)]
jobs[0]()

# Slow disks make most of the random moments fall inside a write.
os.fsync = lambda descriptor: time.sleep(0.02)
random.seed(0)
for kill in range(50):
    if not (child := os.fork()):
        while True:
            jobs[kill % 2]()
    time.sleep(random.uniform(0.02, 0.7))
    os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    step = read_checkpoint(out / "checkpoints/tiny").step
    shares = distill.load(out / "export/tiny").allocate([0.1] * 3, [0.02] * 3, epoch=1)
    print(json.dumps([os.WTERMSIG(status), step, round(shares.sum(), 9)]), flush=True)
"""


def test_fifty_random_kills_leave_everything_loadable(stored, tmp_path):
    lines = subprocess.check_output(
        [sys.executable, "-c", KILLER, stored / "config.yaml", tmp_path], text=True
    )
    signals, steps, sums = zip(*map(json.loads, lines.splitlines()), strict=True)
    assert signals == (signal.SIGKILL,) * 50
    assert len(set(steps)) > 1
    assert set(sums) == {1}


def test_a_changed_config_does_not_resume(cli, earlier):
    result = cli(*earlier, "--set", "experiment.prior_std=0.03")
    assert result.code == 1
    assert "experiment.prior_std was 0.02 and is now 0.03" in result.err


@pytest.mark.parametrize("rate", ["1000", "1e30"])
def test_divergence_saves_nothing(cli, earlier, rate):
    result = cli(*earlier, "--restart", "--set", f"training.learning_rate={rate}")
    assert result.code == 1
    assert "training diverged" in result.err


def test_two_runs_cannot_write_one_folder(cli, earlier, tmp_path):
    with locked(tmp_path / "checkpoints/tiny"):
        result = cli(*earlier, "--restart")
    assert result.code == 1
    assert "another run is writing" in result.err


@pytest.mark.parametrize("most", [0, 4000])
def test_a_disk_that_takes_no_more_is_one_clear_error(earlier, most):
    """A limit on file size makes writes fail in the kernel, as a full disk does."""
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most}, {most}))"
    code = f"from distill.cli.main import main; import distill.policy.training.run; {limit}; main()"
    run = subprocess.run(
        [sys.executable, "-c", code, *earlier, "--restart"],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert run.returncode == 1
    assert run.stderr.startswith("error: cannot write"), run.stderr
    assert "Traceback" not in run.stderr


def test_a_read_only_folder_is_refused(earlier, tmp_path):
    command = [sys.executable, "-m", "distill", *earlier, "--restart"]
    if os.geteuid() == 0:  # root ignores permissions until it gives that power up
        command = ["setpriv", "--bounding-set=-dac_override", *command]
    (tmp_path / "checkpoints/tiny").chmod(0o555)
    run = subprocess.run(command, capture_output=True, text=True)
    (tmp_path / "checkpoints/tiny").chmod(0o755)
    assert run.returncode == 1
    assert run.stderr.startswith("error: cannot write"), run.stderr


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_a_checkpoint_cannot_run_code(tmp_path):
    torch.save({"distill": Payload(tmp_path / "ran")}, tmp_path / "zipped.ckpt")
    (tmp_path / "plain.ckpt").write_bytes(pickle.dumps(Payload(tmp_path / "ran")))
    for name in ("zipped.ckpt", "plain.ckpt"):
        with pytest.raises(DistillError, match="plain values"):
            read_checkpoint(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_damaged_foreign_or_newer_checkpoint_is_refused(stored, write, tmp_path):
    path = stored / "checkpoints/tiny/last.ckpt"
    content, saved = path.read_bytes(), torch.load(path)
    weight = saved["state_dict"]["network.logit.weight"].numpy().tobytes()
    for damaged in (content[:-100], content.replace(weight, weight[::-1])):
        with pytest.raises(DistillError, match="is damaged"):
            read_checkpoint(write(damaged, "last.ckpt"))
    for other, message in [
        ({"weights": 1}, "not a distill checkpoint"),
        (saved | {"distill": {"format_version": 6}}, "newer"),
    ]:
        torch.save(other, tmp_path / "other.ckpt")
        with pytest.raises(DistillError, match=message):
            read_checkpoint(tmp_path / "other.ckpt")
