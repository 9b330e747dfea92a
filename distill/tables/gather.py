"""Gather the rows of one or more sources into an experiment's results, or an archive's."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from distill.advice.options import Reading
from distill.errors import DistillError, warn
from distill.experiment.description import MAX_ARMS
from distill.experiment.results import Results
from distill.tables import columns
from distill.tables.cells.batches import batch_numbers, natural_key
from distill.tables.formats.sources import open_table
from distill.tables.rows import Rows, clean_name, read_rows
from distill.tables.table import first_true, quoted

MAX_BATCHES, MAX_CELLS = 2000, 2_000_000  # cells are batches x arms


def read_results(sources: Sequence[Any], reading: Reading, arms: Sequence[str] = ()) -> Results:
    """One experiment. Without --batch, its batches are a best guess, good only for warnings."""
    parts: list[Rows] = []
    frames = []
    for source in _distinct(sources):
        with reading_errors(source):
            table = open_table(source, reading)
            needs_arm = len(sources) == 1 or bool(columns.obvious(table, "arm"))
            for rows in read_rows(table, reading, needs_arm=needs_arm, arms=arms):
                frames.append(_labelled(rows, len(parts), "arm"))
                parts.append(rows)
    _require_alike(parts)
    named = [clean_name(PurePath(p.table.name).stem) for p in parts if "arm" not in p.frame.columns]
    if len(set(named)) < len(named):
        raise DistillError(
            "with no arm column each file's name is its arm, so the names must differ"
        )
    frame = _one_spelling(pl.concat(frames, how="diagonal"), parts[0].per_unit, arms)
    present = dict.fromkeys(frame["arm"].unique(maintain_order=True))
    order = [name for rows in parts for name in rows.order if name in present]
    results = _results(frame, parts, reading, [*order, *named, *present])
    rising = (np.diff(results.count, axis=0) > 0).all() and (
        np.diff(results.total, axis=0) >= 0
    ).all()
    if rising and len(results.count) >= 3 and not (reading.cumulative or parts[0].per_unit):
        warn(
            "every arm's count rises from batch to batch; if these are running totals, pass --cumulative"
        )
    return results


def read_archive(sources: Sequence[Any], reading: Reading) -> list[Results]:
    """Past tests. Without a test column each file is one test; without --batch each row is an arm."""
    parts: list[Rows] = []
    frames = []
    for source in _distinct(sources):
        with reading_errors(source):
            table = open_table(source, reading)
            by_name = bool(reading.batch or reading.value or reading.cumulative)
            for rows in read_rows(table, reading, needs_arm=by_name):
                if rows.per_unit and "arm" not in rows.frame.columns:
                    (rows,) = read_rows(table, reading, needs_arm=True)
                frame = _labelled(rows, len(parts), "test", table.name)
                if not (by_name or rows.per_unit):
                    frame = frame.with_columns(
                        arm=pl.format("{} {}", "part", "row"), batch=pl.lit("0")
                    )
                frames.append(frame)
                parts.append(rows)
    _require_alike(parts)
    tests = pl.concat(frames, how="diagonal").partition_by("test", maintain_order=True)
    return [_results(test, parts, reading, test["arm"].to_list()).pooled() for test in tests]


@contextmanager
def reading_errors(source: Any) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        name = (
            source if isinstance(source, str | PurePath) else getattr(source, "name", "the frame")
        )
        raise DistillError(
            f"{name} is damaged, or is not a table: {str(error).splitlines()[0]}"
        ) from error


def _distinct(sources: Sequence[Any]) -> Sequence[Any]:
    paths = Counter(PurePath(each) for each in sources if isinstance(each, str | PurePath))
    if paths and max(paths.values()) > 1:
        raise DistillError(
            f"{paths.most_common(1)[0][0]} is given twice, which would count it twice"
        )
    return sources


def _labelled(rows: Rows, part: int, role: str, name: str | None = None) -> pl.DataFrame:
    """The rows with their source's number, and with the file's name for `role` if they have none."""
    frame = rows.frame.with_columns(part=pl.lit(part))
    name = name or clean_name(PurePath(rows.table.name).stem)
    return frame if role in frame.columns else frame.with_columns(pl.lit(name).alias(role))


def _require_alike(parts: list[Rows]) -> None:
    def kind(rows: Rows) -> tuple[bool, bool]:
        return "arm" in rows.layout, "successes" in rows.layout or (rows.per_unit and rows.binary)

    for rows in parts[1:]:
        if kind(rows)[0] != kind(parts[0])[0] or (
            kind(rows)[1] != kind(parts[0])[1] and not (rows.per_unit and parts[0].per_unit)
        ):
            raise DistillError(
                f"{rows.table.name} and {parts[0].table.name} do not hold the same kind of columns"
            )


def _one_spelling(frame: pl.DataFrame, per_unit: bool, arms: Sequence[str]) -> pl.DataFrame:
    """Join names that only look different, unless each has one row or the user listed both."""
    weight = pl.col("count").sum() if per_unit else pl.len()
    uses = dict(frame.group_by("arm", maintain_order=True).agg(weight).rows())
    spellings = defaultdict(list)
    for name in uses:
        spellings[
            " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        ].append(name)
    groups = [
        names for names in spellings.values() if len(names) > 1 and not set(names) <= set(arms)
    ]
    if not groups:
        return frame
    joined = max(uses.values()) > 1
    verdict = (
        "were read as one arm; to keep them apart, list both in --arms"
        if joined
        else "were kept apart"
    )
    message = f"the arms {' and '.join(map(quoted, groups[0]))} differ only in case or spacing, and {verdict}"
    warn(message + f" ({len(groups)} such names)" * (len(groups) > 1))
    usual = {
        n: max(names[::-1], key=lambda n: (n in arms, uses[n])) for names in groups for n in names
    }
    return frame.with_columns(pl.col("arm").replace(usual)) if joined else frame


def _results(frame: pl.DataFrame, parts: list[Rows], reading: Reading, names: list[str]) -> Results:
    names = list(dict.fromkeys(names))
    if parts[0].per_unit and "arm" in parts[0].layout:  # the order of units is arbitrary
        names.sort(key=natural_key)
    if len(names) > MAX_ARMS:
        raise DistillError(
            f"{parts[0].table.name} has {len(names):,} arms; the limit is {MAX_ARMS:,}"
        )
    frame = frame.with_columns(batch=_batches(frame, parts[0].table.name, reading, len(names)))
    if reading.cumulative:
        frame = _increments(frame, parts)

    position = {name: i for i, name in enumerate(names)}
    arm = np.array([position[name] for name in frame["arm"]], dtype=np.intp)
    batch = frame["batch"].to_numpy().astype(np.intp)
    count, total, squares = (frame[name].to_numpy() for name in ("count", "total", "squares"))
    return Results.from_rows(
        names,
        arm,
        batch,
        count,
        total,
        squares,
        binary=all(p.binary for p in parts),
        within=reading.cumulative,
    )


def _batches(frame: pl.DataFrame, name: str, reading: Reading, arms: int) -> pl.Series:
    """Each row's batch number: by its label, or else by how often its arm has appeared before."""
    if "batch" in frame.columns and not frame["batch"].has_nulls():
        try:
            labels = frame["batch"].unique(maintain_order=True).to_list()
            if len(labels) > min(MAX_BATCHES, MAX_CELLS // max(1, arms)):
                raise DistillError(
                    f"{len(labels):,} batches are too many: the limit is {MAX_BATCHES:,}, "
                    f"and {MAX_CELLS:,} for batches times arms"
                )
            numbers = batch_numbers(labels, reading.date_order, ordered=reading.cumulative)
            return frame["batch"].replace_strict(labels, numbers, return_dtype=pl.Int64)
        except DistillError as error:
            if reading.batch or reading.cumulative:
                raise DistillError(f"{name}: {error}") from None
    turn = frame.select(pl.int_range(pl.len()).over("arm")).to_series()
    repeats = turn.n_unique()
    regular = repeats * arms <= min(MAX_CELLS, 2 * len(frame)) and repeats <= MAX_BATCHES
    return turn if regular or reading.cumulative else turn * 0


def _increments(frame: pl.DataFrame, parts: list[Rows]) -> pl.DataFrame:
    """Differences of running totals. The spread is the last row's, which covers every unit."""
    if parts[0].per_unit:
        raise DistillError("--cumulative needs running totals, with --count, not a row per unit")
    frame = frame.sort("batch", maintain_order=True)
    rules = {
        "repeats a batch, so its rows are not one series of running totals (--where picks one)": (
            pl.col("batch").diff().over("arm") == 0
        ),
        "has a count that falls, so its rows are not running totals": pl.col("count")
        .diff()
        .over("arm")
        < 0,
    }
    if "successes" in parts[0].layout:
        rules["has successes that fall, so its rows are not running totals"] = (
            pl.col("total").diff().over("arm") < 0
        )
    for problem, broken in rules.items():
        if (index := first_true(frame.select(broken).to_series())) is not None:
            row = frame.row(index, named=True)
            raise parts[row["part"]].table.error(row["row"], f"arm {quoted(row['arm'])} {problem}")

    # A batch with no new units may still bring late outcomes. They join the batch before it.
    frame = frame.with_columns(pl.col("total", "squares").last().over("arm", "count"))
    frame = frame.unique(["arm", "count"], keep="first", maintain_order=True)
    return frame.with_columns(
        (pl.col("count", "total") - pl.col("count", "total").shift(fill_value=0)).over("arm"),
        pl.col("squares") * pl.col("arm").is_last_distinct(),
    )
