"""Time and peak memory of whole commands, in pairs. Usage: commands.py reading|simulating|training"""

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
user = np.arange(rows) if sys.argv[3] == "units" else rng.integers(0, rows // 4, rows)
pl.DataFrame({
    "user": user,
    "date": pl.Series(rng.integers(19_800, 19_814, rows)).cast(pl.Date),
    "variant": pl.Series(["control", "express", "guest", "one-page"]).gather(user % 4),
    "revenue": rng.exponential(20, rows).round(2),
}).write_csv(sys.argv[2])
"""
BARE_POLARS = """
import sys, polars as pl
cells = pl.scan_csv(sys.argv[1]).group_by("date", "variant")
cells.agg(pl.len(), total=pl.col("revenue").sum(), variance=pl.col("revenue").var()).collect()
"""


def measured(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of one Python process."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def run(label: str, *arguments: object) -> None:
    seconds, megabytes = measured("-m", "distill", *arguments)
    print(f"{label}: {seconds:.2f} s, {megabytes:,.0f} MB", flush=True)


def reading(out: Path) -> None:
    """Beside a bare scan and group-by of the same file. Each time is the best of three turns."""
    path, options = out / "rows.csv", ["--batch", "date", "--batch-size", 1000, "--batches-left", 3]
    for kind, unit in (("units", []), ("events", ["--unit", "user"])):
        for rows in (100, 1_000_000, 10_000_000):
            subprocess.run([sys.executable, "-c", MAKE_UNITS, str(rows), path, kind], check=True)
            commands = (
                ["-m", "distill", "allocate", path, *options, *unit],
                ["-c", BARE_POLARS, path],
            )
            turns = [[measured(*command) for command in commands] for _ in range(3)]
            (seconds, megabytes), (bare, _) = map(min, zip(*turns, strict=True))
            print(
                f"{rows:,} {kind}: {seconds:.2f} s, {seconds / bare:.1f} times bare polars, "
                f"{megabytes:,.0f} MB",
                flush=True,
            )


def simulating(_: Path) -> None:
    for runs in (20_000, 200_000):
        options = ["--setting", "baseline", "--policies", "uniform,rho", "--runs", runs]
        run(f"{runs:,} runs", "evaluate", CONFIGS / "paper.yaml", *options)


def train(label: str, config: Path, out: Path) -> None:
    """Print the time from a config to a verified export, and its worst epoch's efficiency."""
    run(label, "train", config, "--out", out, "--restart")
    manifest = max(out.glob("export/*/manifest.json"), key=lambda path: path.stat().st_mtime)
    scores = [
        score
        for model in json.loads(manifest.read_text())["models"]
        for score in model["efficiency"]
    ]
    worst, p05 = min(scores, key=lambda score: score["mean"]), min(score["p05"] for score in scores)
    mean = f"{worst['mean']:.4f} ± {worst['standard_error']:.4f}"
    print(f"  worst mean {mean}, worst 5th percentile {p05:.3f}")


def training(out: Path) -> None:
    (out / "starter.yaml").write_bytes(
        subprocess.check_output([sys.executable, "-m", "distill", "init"])
    )
    train("the config of `distill init`", out / "starter.yaml", out)
    for name in ("baseline", "odisha", "floors", "arms-100"):
        train(name, CONFIGS / f"{name}.yaml", out)


if __name__ == "__main__":
    jobs = {"reading": reading, "simulating": simulating, "training": training}
    if len(sys.argv) != 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        jobs[sys.argv[1]](Path(folder))
