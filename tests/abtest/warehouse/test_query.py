"""The query's result gives the advice of the raw tables, on real engines."""

import os
import subprocess

import duckdb
import polars as pl
import pytest
import sqlglot
from shop import untidy_tables

import distill
from distill.abtest.warehouse.options import QueryOptions
from distill.abtest.warehouse.query import query

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
NEXT = {"control": "a", "batch_size": 1000, "batches_left": 2}
ARM, AMOUNT = 'the "arm" `x`; --', "Net Amount"
EXPOSURES, ORDERS = untidy_tables(5)
EXPOSURES = EXPOSURES.rename({"variant": ARM}).with_columns(
    site=pl.when(pl.col("user_id") % 5 > 0).then(pl.lit("it's ours")).otherwise(pl.lit("other"))
)
ORDERS = ORDERS.rename({"amount": AMOUNT}).with_columns(cents=(pl.col(AMOUNT) * 1e6).cast(pl.Int32))
TABLES = {
    "exposures": EXPOSURES,
    "order": ORDERS,  # a reserved word
    "dated": ORDERS.select(customer="user_id", day=pl.col("timestamp").dt.date()),
    "both": pl.concat([EXPOSURES, ORDERS.join(EXPOSURES, "user_id", "semi")], how="diagonal"),
}
CASES = {
    "any event": ("order", {"window": "7d"}),
    "an amount": (
        "order",
        {
            "window": "36h",
            "as_of": "2026-03-18T06:00",
            "value": AMOUNT,
            "covariate": AMOUNT,
            "metric": ["refunded"],
        },
    ),
    "a boolean": (
        "order",
        {"window": "1w", "value": "refunded", "covariate": "score", "where": {"site": "it's ours"}},
    ),
    "large integers": ("order", {"value": "cents", "covariate": "events"}),
    "dates": ("dated", {"window": "7d", "event_unit": "customer", "event_time": "day"}),
    "one table": (None, {"window": "7d", "value": AMOUNT}),
    "all pending": ("order", {"window": "4w"}),
}
COLUMNS = {"arm": ARM, "unit": "user_id", "batch": "timestamp"}


def query_for(case, dialect):
    events, options = CASES[case]
    tables = {"exposures": "exposures" if events else "both", "events": events}
    return query(QueryOptions(dialect=dialect, **tables, **COLUMNS, **options))


def check(case, result):
    events, options = CASES[case]
    sources = (
        {"results": EXPOSURES, "events": TABLES[events]} if events else {"results": TABLES["both"]}
    )
    raw = distill.advise(**sources, **COLUMNS, **options, **NEXT)
    summed = distill.advise(result, metric=options.get("metric"), **NEXT)
    for name in ("pending_units", "readout_due", "as_of", "window", "is_rate", "reason"):
        assert getattr(summed, name) == getattr(raw, name)
    for ours, theirs in zip(summed._rows(), raw._rows(), strict=True):
        assert ours.keys() == theirs.keys()
        for name, figure in theirs.items():
            is_number = isinstance(figure, float)
            assert ours[name] == (pytest.approx(figure, 1e-6, 1e-6) if is_number else figure), name
    assert summed.reading.rows <= 3 * 21


@pytest.mark.parametrize("case", CASES)
def test_duckdb(case, tmp_path):
    engine = duckdb.connect()
    for name, rows in TABLES.items():
        rows.write_parquet(tmp_path / name)
        engine.execute(f"CREATE VIEW \"{name}\" AS FROM read_parquet('{tmp_path / name}')")
    for kind in ("csv", "parquet"):
        engine.execute(f"COPY ({query_for(case, 'duckdb')}) TO '{tmp_path}/sums.{kind}'")
        check(case, tmp_path / f"sums.{kind}")


@pytest.mark.compat
@pytest.mark.parametrize("time", ["timestamp", "timestamptz"])
def test_postgres(postgres, write, time):
    psql = postgres.psql
    kinds = {pl.Int64: "bigint", pl.Int32: "integer", pl.Float64: "numeric", pl.String: "text"}
    kinds |= {pl.Boolean: "boolean", pl.Date: "date", pl.Datetime: time}
    psql("ALTER DATABASE postgres SET timezone = 'UTC'")
    for name, rows in TABLES.items():
        columns = [
            f""""{x.replace('"', '""')}" {kinds[kind.base_type()]}"""
            for x, kind in rows.schema.items()
        ]
        psql(f'DROP TABLE IF EXISTS "{name}"; CREATE TABLE "{name}" ({", ".join(columns)})')
        psql(f'COPY "{name}" FROM STDIN CSV HEADER', rows.write_csv())
        psql(f'ANALYZE "{name}"')
    for case in CASES:
        check(case, write(psql(query_for(case, "postgres"))))


ON_SPARK = """
import sys
from pathlib import Path
from pyspark.sql import SparkSession
builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
builder = builder.config("spark.sql.shuffle.partitions", "2").config("spark.sql.session.timeZone", "UTC")
spark = builder.config("spark.driver.host", "127.0.0.1").getOrCreate()
for path in Path().glob("*.parquet"):
    spark.read.parquet(str(path)).createOrReplaceTempView(f"`{path.stem}`")
for number, path in enumerate(sorted(Path().glob("*.sql"))):
    result = spark.sql(path.read_text()).coalesce(1).write
    result.parquet(path.stem) if number % 2 else result.csv(path.stem, header=True)
"""


@pytest.mark.compat
def test_spark(root, tmp_path):
    for name, rows in TABLES.items():
        rows.write_parquet(tmp_path / f"{name}.parquet")
    for case in CASES:
        (tmp_path / f"{case}.sql").write_text(query_for(case, "spark"))
    python = root / ".venv-spark/bin/python"
    environment = os.environ | {"PYSPARK_PYTHON": str(python), "SPARK_LOCAL_IP": "127.0.0.1"}
    run = subprocess.run(
        [python, "-c", ON_SPARK], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-3000:]
    for case in CASES:
        check(case, next((tmp_path / case).glob("*.csv"), tmp_path / case))


@pytest.mark.parametrize("dialect", ["bigquery", "snowflake"])
@pytest.mark.parametrize("case", CASES)
def test_the_other_dialects_parse_with_every_name_whole(case, dialect):
    (tree,) = sqlglot.parse(query_for(case, dialect), read=dialect)
    quoted = {each.name for each in tree.find_all(sqlglot.exp.Identifier) if each.quoted}
    assert quoted >= {ARM, "user_id", "timestamp", "pending_units"}


def test_the_command_and_a_log_that_takes_its_result(cli, tmp_path):
    words = ["sql", "--dialect", "duckdb", "--exposures", "main.seen", "--events", "orders"]
    words += ["--arm", ARM, "--unit", "user_id", "--batch", "timestamp", "--window", "7d"]
    engine, log = duckdb.connect(), distill.ExperimentLog(tmp_path / "log.json")
    for name, rows in (("seen", EXPOSURES), ("orders", ORDERS)):
        rows.write_parquet(tmp_path / name)
        engine.execute(f"CREATE VIEW {name} AS FROM read_parquet('{tmp_path / name}')")
    log.next(EXPOSURES, events=ORDERS, arm=ARM, window="7d", as_of="2026-03-12", **NEXT)
    result = engine.execute(cli(*words, "--as-of", "2026-03-20").out).df()
    raw = distill.advise(EXPOSURES, events=ORDERS, arm=ARM, window="7d", as_of="2026-03-20", **NEXT)
    assert [arm.mu for arm in log.next(result).arms] == pytest.approx([arm.mu for arm in raw.arms])
    for rows, options, said in [
        (result, {"window": "3d"}, "made with a window of 7 days"),
        (result, {"as_of": "2026-04-01"}, "has its own time"),
        (result, {"value": "price"}, "has no sums of price"),
        (result.iloc[[0, 1, 2, 0]], {}, "come twice"),
    ]:
        with pytest.raises(distill.DistillError, match=said):
            distill.advise(rows, **options, **NEXT)
    for wrong in (
        ["--value", "a\\b"],
        ["--where", "x=${y}"],
        ["--exposures", "a..b"],
        ["--window", "7"],
    ):
        refused = cli(*words, *wrong)
        assert (refused.code, refused.out) == (1, "")
        assert wrong[0] in refused.err
