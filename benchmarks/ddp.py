"""How much faster two processes train than one. Usage: ddp.py [CONFIG], from the repository's root.

A shared machine's speed wanders within seconds. So both runs stay alive, and take short turns.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from distill.stats.means import Mean, Paired

LAUNCHES = ("{log_every_n_steps: 5}", "{log_every_n_steps: 5, devices: 2, strategy: ddp}")
START_UP, TURN, TURNS = 25, 3, 30  # seconds, seconds, and how many each run gets


def start(config: str, trainer: str, out: Path) -> subprocess.Popen:
    command = [sys.executable, "-m", "distill", "train", config, "--out", out]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        [*command, "--set", f"trainer={trainer}"], start_new_session=True, **quiet
    )


def turn(run: subprocess.Popen, seconds: float) -> tuple[float, float]:
    if run.poll() is not None:
        sys.exit(f"error: this run ended before its last turn: {' '.join(map(str, run.args))}")
    began = time.time()
    os.killpg(run.pid, signal.SIGCONT)
    time.sleep(seconds)
    os.killpg(run.pid, signal.SIGSTOP)
    return began, time.time()


def rates(out: Path, turns: list[tuple[float, float]]) -> np.ndarray:
    """Steps a second in each turn, between the first loss that it logged and the last."""
    (logs,) = out.glob("checkpoints/*/logs")
    losses = EventAccumulator(str(logs)).Reload().Scalars("loss")
    found = []
    for began, ended in turns:
        first, *_, last = (each for each in losses if began < each.wall_time < ended)
        found.append((last.step - first.step) / (last.wall_time - first.wall_time))
    return np.array(found)


def main(config: str, folder: Path) -> None:
    outs, runs = [folder / "one", folder / "two"], []
    try:
        for trainer, out in zip(LAUNCHES, outs, strict=True):
            runs.append(start(config, trainer, out))
            turn(runs[-1], START_UP)
        turns = [[turn(run, TURN) for run in runs] for _ in range(TURNS)]
    finally:
        for run in runs:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
    one, two = (rates(out, [each[i] for each in turns]) for i, out in enumerate(outs))
    pair = Paired()
    pair.add(two, one)
    percent, error = pair.percent(Mean.of(two), Mean.of(one))
    print(f"steps a second: {one.mean():.1f} and {two.mean():.1f}")
    print(f"a speed-up of {percent / 100:.2f} ± {error / 100:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1] if sys.argv[1:] else "configs/rho.yaml", Path(temporary))
