"""Time and peak memory of whole commands, in pairs. Usage: commands.py reading|simulating|ddp|training"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

CONFIGS = Path(__file__).parents[1] / "configs"
MAKE_UNITS = """
import sys, numpy as np, polars as pl
rng, rows = np.random.default_rng(0), int(sys.argv[1])
user = np.arange(rows) if sys.argv[3] == "units" else rng.integers(0, rows // 4, rows)
pl.DataFrame({
    "user": user,
    "date": pl.Series(rng.integers(19_800, 19_814, rows)).cast(pl.Date),
    "variant": pl.Series(["control", "express", "guest", "one-page"]).gather(user % 4),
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
    for kind, unit in (("units", []), ("events", ["--unit", "user"])):
        for rows in (100, 1_000_000, 10_000_000):
            subprocess.run(
                [sys.executable, "-c", MAKE_UNITS, str(rows), out / "rows.csv", kind], check=True
            )
            options = ["--batch", "date", "--batch-size", 1000, "--batches-left", 3, *unit]
            run(f"{rows:,} {kind}", "allocate", out / "rows.csv", *options)


def simulating(_: Path) -> None:
    for runs in (20_000, 200_000):
        options = ["--setting", "baseline", "--policies", "uniform,rho", "--runs", runs]
        run(f"{runs:,} runs", "evaluate", CONFIGS / "paper.yaml", *options)


def train(label: str, config: Path, out: Path, *settings: str) -> float:
    """The seconds from a config to a verified export."""
    options = [part for setting in settings for part in ("--set", setting)]
    seconds = run(label, "train", config, "--out", out, "--restart", *options)
    manifest = max(out.glob("export/*/manifest.json"), key=lambda path: path.stat().st_mtime)
    scores = [
        score
        for model in json.loads(manifest.read_text())["models"]
        for score in model["efficiency"]
    ]
    worst, p05 = min(scores, key=lambda score: score["mean"]), min(score["p05"] for score in scores)
    mean = f"{worst['mean']:.4f} ± {worst['standard_error']:.4f}"
    print(f"  worst mean {mean}, worst 5th percentile {p05:.3f}")
    return seconds


def ddp(out: Path) -> None:
    """The shipped `rho` recipe, cut short, in rounds that take turns, since the machine's speed wanders."""
    settings = [f"training.start_from={CONFIGS.parent}/checkpoints/rho-base"]
    settings += ["training.steps=400", "training.test_states=100"]
    speed_ups = []
    for turn in range(4):
        rates = []
        for label, launch in (("one process", "{}"), ("two", "{devices: 2, strategy: ddp}")):
            folder = out / f"{label} {turn}"
            train(label, CONFIGS / "rho.yaml", folder, *settings, f"trainer={launch}")
            curves = EventAccumulator(str(folder / "checkpoints/rho/logs")).Reload()
            first, *_, last = curves.Scalars("loss")[:-1]  # the last is logged after validation
            rates.append((last.step - first.step) / (last.wall_time - first.wall_time))
        speed_ups.append(rates[1] / rates[0])
        print(f"steps a second: {rates[0]:.1f} and {rates[1]:.1f}, or {speed_ups[-1]:.2f} times")
    error = statistics.stdev(speed_ups) / len(speed_ups) ** 0.5
    print(f"a speed-up of {statistics.mean(speed_ups):.2f} ± {error:.2f}")


def training(out: Path) -> None:
    (out / "starter.yaml").write_bytes(
        subprocess.check_output([sys.executable, "-m", "distill", "init"])
    )
    train("the config of `distill init`", out / "starter.yaml", out)
    for name in ("baseline", "odisha", "floors", "arms-100"):
        train(name, CONFIGS / f"{name}.yaml", out)


if __name__ == "__main__":
    jobs = {"reading": reading, "simulating": simulating, "ddp": ddp, "training": training}
    if len(sys.argv) != 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        jobs[sys.argv[1]](Path(folder))
