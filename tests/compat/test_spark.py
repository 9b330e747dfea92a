"""The manual's recipe for a fleet, on a real Spark with two workers."""

import os
import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from fleet import hourly_counts
from polars.testing import assert_frame_equal

import distill

pytestmark = [pytest.mark.compat, pytest.mark.filterwarnings("ignore::distill.DistillWarning")]
SESSION = """
from pyspark.sql import SparkSession
builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
builder = builder.config("spark.sql.shuffle.partitions", "2").config("spark.sql.adaptive.enabled", "false")
builder = builder.config("spark.sql.session.timeZone", "UTC")
spark = builder.config("spark.driver.host", "127.0.0.1").getOrCreate()
"""


def test_the_recipe_agrees_with_the_plain_call(root, tmp_path):
    first, recipe = re.findall(
        r"```python\n(.*?)```", (root / "docs/fleet.md").read_text(), re.DOTALL
    )
    hours = hourly_counts(300, np.random.default_rng(0)).sort("story", "hour", "headline")
    hours[5, "clicks"] = -1
    hours.write_parquet(tmp_path / "hours.parquet")
    (packages,) = root.glob(".venv-spark/lib/*/site-packages")
    environment = {"PYTHONPATH": str(packages), "PYSPARK_PYTHON": sys.executable}
    run = subprocess.run(
        [sys.executable, "-c", first + SESSION + recipe],
        cwd=tmp_path,
        env=os.environ | environment | {"SPARK_LOCAL_IP": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr[-3000:]
    parts = [*map(pl.read_parquet, tmp_path.glob("advice.parquet/*.parquet"))]
    assert len(parts) == 2

    names = {}
    exec(first, names)
    answers = pl.concat(parts), distill.advise_many(hours, **names["options"])
    # An error names a row of its own bucket.
    ours, plain = (x.sort("test", "arm").with_columns(pl.col("error").is_null()) for x in answers)
    assert ours.filter(error=False)["test"].n_unique() == 1
    assert_frame_equal(ours.drop("units"), plain.drop("units"), abs_tol=1e-4)
    assert (ours["units"] - plain["units"]).abs().max() <= 1
