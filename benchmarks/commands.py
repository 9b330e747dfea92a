"""Time and peak memory of whole commands, in pairs. Usage: commands.py reading|simulating|ddp|fine-tuning"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIGS = Path(__file__).parents[1] / "configs"
MAKE_UNITS = """
import sys, numpy as np, polars as pl
rng, rows = np.random.default_rng(0), int(sys.argv[1])
pl.DataFrame({
    "user": np.arange(rows),
    "date": pl.Series(rng.integers(19_800, 19_814, rows)).cast(pl.Date),
    "variant": pl.Series(["control", "express", "guest", "one-page"]).gather(rng.integers(0, 4, rows)),
    "revenue": rng.exponential(20, rows).round(2),
}).write_csv(sys.argv[2])
"""


def run(label: str, *arguments: object) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "distill", *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    seconds = time.perf_counter() - start
    print(f"{label}: {seconds:.2f} s, {usage.ru_maxrss / 1024:,.0f} MB", flush=True)
    return seconds


def reading(out: Path) -> None:
    for rows in (100, 1_000_000, 10_000_000):
        subprocess.run([sys.executable, "-c", MAKE_UNITS, str(rows), out / "units.csv"], check=True)
        options = ["--batch", "date", "--batch-size", 1000, "--batches-left", 3]
        run(f"{rows:,} rows", "allocate", out / "units.csv", *options)


def simulating(_: Path) -> None:
    for runs in (20_000, 200_000):
        options = ["--setting", "baseline", "--policies", "uniform,rho", "--runs", runs]
        run(f"{runs:,} runs", "evaluate", CONFIGS / "paper.yaml", *options)


def train(label: str, out: Path, steps: int, *settings: str) -> tuple[float, bool]:
    """The seconds to a verified export, and whether every epoch meets the efficiency targets."""
    options = [part for setting in settings for part in ("--set", setting)]
    command = ["train", CONFIGS / "baseline.yaml", "--out", out, "--restart", "--steps", steps]
    seconds = run(f"{label}, {steps:,} steps", *command, *options)
    models = json.loads((out / "export/baseline/manifest.json").read_text())["models"]
    mean, p05 = (min(model["efficiency"][0][key] for model in models) for key in ("mean", "p05"))
    print(f"  worst epoch: mean {mean:.4f}, 5th percentile {p05:.4f}")
    return seconds, mean >= 0.995 and p05 >= 0.98


def ddp(out: Path) -> None:
    one, _ = train("one process", out, 2000)
    two, _ = train("two processes", out, 2000, "trainer.devices=2", "trainer.strategy=ddp")
    print(f"speed-up: {one / two:.2f}")


def fine_tuning(out: Path) -> None:
    """The first run on a ladder of lengths that meets the targets, from each start."""

    def soonest(label: str, *settings: str) -> tuple[int, float]:
        for steps in (25, 100, 250, 500, 1000, 1500, 2000, 3000, 4000, 5500):
            seconds, met = train(label, out, steps, *settings)
            if met:
                return steps, seconds
        sys.exit(f"no run {label} met the targets")

    start = f"training.start_from={CONFIGS.parent}/checkpoints/rho"
    tuned = soonest("from rho", start, "training.learning_rate=0.0005")
    steps, seconds = (a / b for a, b in zip(soonest("from scratch"), tuned, strict=True))
    print(f"{steps:.0f} times sooner in steps, and {seconds:.1f} with start-up and export")


if __name__ == "__main__":
    jobs = {"reading": reading, "simulating": simulating, "ddp": ddp, "fine-tuning": fine_tuning}
    with tempfile.TemporaryDirectory() as folder:
        jobs[sys.argv[1]](Path(folder))
