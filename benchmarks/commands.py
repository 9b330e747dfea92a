"""Time and peak memory of whole commands, in pairs.

Usage: commands.py reading|joining|log|simulating|training
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from itertools import product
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
MAKE_TABLES = """
import sys, numpy as np, polars as pl
rng, rows, users = np.random.default_rng(0), 10_000_000, int(sys.argv[3])
def times(size):
    return pl.Series(1000 * (1_772_409_600 + rng.integers(0, 28 * 86_400, size))).cast(pl.Datetime("ms"))
user = rng.permutation(rows) % users
variant = pl.Series(["control", "express", "guest", "one-page"]).gather(user % 4)
exposures = pl.DataFrame({"user_id": user, "variant": variant, "timestamp": times(rows).sort()})
orders = pl.DataFrame({"user_id": rng.integers(0, users, rows // 10), "timestamp": times(rows // 10)})
orders = orders.with_columns(revenue=rng.exponential(20, rows // 10).round(2))
for frame, path in ((exposures, sys.argv[1]), (orders, sys.argv[2])):
    frame.write_csv(path, datetime_format="%FT%T") if path.endswith("csv") else frame.write_parquet(path)
"""
BARE_JOIN = """
import sys, polars as pl
time = pl.col("timestamp").str.to_datetime("%Y-%m-%dT%H:%M:%S", cache=False)
csv = lambda path: pl.scan_csv(path).with_columns(time)
exposures, orders = (csv(x) if x.endswith("csv") else pl.scan_parquet(x) for x in sys.argv[1:])
joined = exposures.join(orders.group_by("user_id").agg(pl.sum("revenue")), "user_id", "left")
cells = joined.group_by("variant", pl.col("timestamp").dt.date())
cells.agg(pl.len(), total=pl.col("revenue").sum(), squares=(pl.col("revenue") ** 2).sum()).collect()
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


def joining(out: Path) -> None:
    """Ten million exposures and a million orders, beside a bare join and group-by. Best of three.

    That looks for no first exposure and no window.
    """
    for kind, users in product(("csv", "parquet"), (10_000_000, 4_000_000)):
        tables = [out / f"{name}.{kind}" for name in ("exposures", "orders")]
        subprocess.run([sys.executable, "-c", MAKE_TABLES, *tables, str(users)], check=True)
        options = [
            "--window",
            "7d",
            "--control",
            "control",
            "--batch-size",
            1000,
            "--batches-left",
            3,
        ]
        ours = ["-m", "distill", "allocate", tables[0], "--events", tables[1], *options]
        turns = [[measured(*ours), measured("-c", BARE_JOIN, *tables)] for _ in range(3)]
        (seconds, megabytes), (bare, theirs) = map(min, zip(*turns, strict=True))
        ratio = f"{seconds / bare:.1f} times bare polars"
        print(
            f"{kind}, {users:,} users: {seconds:.2f} s, {ratio}, {megabytes:,.0f} MB ({theirs:,.0f})",
            flush=True,
        )


def long_log(out: Path) -> None:
    """The last of 365 daily exports of everything so far, beside `allocate` on it. Best of five."""
    import numpy as np
    from shop import Shop, shares_of

    import distill

    warnings.simplefilter("ignore", distill.DistillWarning)
    arms, export, before = ["control", "b", "c", "d"], out / "export.csv", out / "before.json"
    shop = Shop(dict.fromkeys(arms, 0.04), dict.fromkeys(arms, 3), np.random.default_rng(0), None)
    log = distill.ExperimentLog(before)
    advice = log.next(arms=arms, control="control", batch_size=3000, batches_left=400)
    for _ in range(364):
        advice = log.next(shop.run(shares_of(advice), 3000, 1).by_first_day())
    shop.run(shares_of(advice), 3000, 1).by_first_day().write_csv(export)
    options = ["--control", "control", "--batch-size", 3000, "--batches-left", 35]
    turns = []
    for _ in range(5):
        copy = shutil.copy(before, out / "log.json")
        commands = ["next", copy, export], ["allocate", export, *options]
        turns.append([measured("-m", "distill", *each)[0] for each in commands])
        calls = (
            partial(distill.ExperimentLog(shutil.copy(before, copy)).next, export),
            partial(distill.advise, export, control="control", batch_size=3000, batches_left=35),
        )
        turns[-1] += [timeit.timeit(call, number=1) for call in calls]
    ours, alone, ours_within, alone_within = np.min(turns, 0)
    print(f"within Python: {ours_within:.2f} s, {ours_within / alone_within:.1f} times `advise`")
    print(
        f"{ours:.2f} s, {ours / alone:.1f} times `allocate`; the log has {before.stat().st_size / 1e6:.1f} MB"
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
    jobs = {
        "reading": reading,
        "joining": joining,
        "log": long_log,
        "simulating": simulating,
        "training": training,
    }
    if len(sys.argv) != 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        jobs[sys.argv[1]](Path(folder))
