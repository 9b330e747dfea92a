"""Several experiments, metrics or goals in one table, which must not be added together."""

import re

import numpy as np
import polars as pl

from distill.errors import DistillError, warn
from distill.experiment.belief import Floats
from distill.experiment.results import ratio
from distill.tables import columns
from distill.tables.record import Record
from distill.text import counted, listed, quoted

_TESTS = "experiment|exp|test|abtest|contest|study|flag|feature"
_METRICS = "metric|goal|kpi|measure|indicator|objective|conversionaction"
_METRICS += "|(result|conversion|action|outcome)type|(attribution|conversion)(window|model)"
_EVENTS = "event|action|step|outcome"  # among rows of units, these name what a unit did
_TAIL = "(id|name|key|code|slug|type|label|title)?"
_MOST_CELLS = 200_000  # levels x arms that are compared
_UNLIKE = 4.0  # a ratio of two levels' means that segments of one metric seldom reach
_SHIFT = 3.0  # standard errors
_SOME_UNITS = 30
_EVEN, _OTHER_SIZE = 4.0, 10.0  # standard errors between two arms' counts


def kind_named(title: str, *, of_units: bool) -> str | None:
    """Either "test" or "metric", if the title says that the column tells such things apart."""
    words = columns.words(title)
    endings = {"".join(words[start:]) for start in range(len(words))}
    if words[:1] in (("is",), ("has",), ("in",), ("pre",), ("post",)):
        return None
    kinds = {"test": _TESTS, "metric": _METRICS if of_units else f"{_METRICS}|{_EVENTS}"}
    for kind, pattern in kinds.items():
        if any(re.fullmatch(f"({pattern}){_TAIL}", ending) for ending in endings):
            return kind
    return None


def refuse_mixtures(rows: pl.DataFrame, record: Record, labels: dict[str, str]) -> None:
    """`labels` gives the title of each unused column that names things."""
    if record.options.as_is:
        return
    summed = "count" in rows.columns
    for name, title in labels.items():
        if rows[name].drop_nulls().n_unique() < 2 or _follows_the_test(rows, name):
            continue
        kind = kind_named(title, of_units=not summed)
        if kind == "metric" or (kind == "test" and not _is_the_arm_again(rows, name)):
            raise DistillError(_message(rows, record, name, title, f"names several {kind}s"))
        if summed and "test" not in rows.columns:
            _judge_by_structure(rows, record, name, title)
        elif "unit" in rows.columns and _each_unit_has_unlike_rows(rows, name):
            problem = "gives each unit one row for each value, with outcomes as unlike as metrics'"
            leaders = {tuple(record.leaders(each)) for each in (rows, *rows.partition_by(name))}
            _object(_message(rows, record, name, title, problem), record, matters=len(leaders) > 1)


def _object(message: str, record: Record, *, matters: bool) -> None:
    if matters and record.decides:
        raise DistillError(message)
    warn(message)


def _each_unit_has_unlike_rows(rows: pl.DataFrame, name: str) -> bool:
    """A success at any of several steps is one outcome, so yes-or-no rows are left alone."""
    if not rows["unit"].n_unique() * rows[name].n_unique() == len(rows) >= _SOME_UNITS:
        return False
    if rows["total"].is_in([0.0, 1.0]).all() or rows.select("unit", name).is_duplicated().any():
        return False
    sizes = rows.group_by(name).agg(pl.col("total").abs().mean())["total"].drop_nulls().sort()
    return len(sizes) > 1 and sizes[-1] > _UNLIKE * sizes[0]


def _follows_the_test(rows: pl.DataFrame, name: str) -> bool:
    return (
        "test" in rows.columns and rows.select("test", name).n_unique() == rows["test"].n_unique()
    )


def _is_the_arm_again(rows: pl.DataFrame, name: str) -> bool:
    pairs = rows.select("arm", name).n_unique()
    return pairs == rows["arm"].n_unique() == rows[name].n_unique()


def _message(rows: pl.DataFrame, record: Record, name: str, title: str, problem: str) -> str:
    levels = rows[name].drop_nulls().unique(maintain_order=True)
    apart = "" if record.decides else f", or tell them apart with --test {quoted(title)}"
    return (
        f"{record.place(rows)[0]}: the column {quoted(title)} {problem} "
        f"({counted(len(levels), 'value')}: {listed([*map(quoted, levels.head(4))], 3)}); keep one with "
        f"--where {quoted(f'{title}={levels[0]}')}{apart}, or pass --as-is to add them up"
    )


def _judge_by_structure(rows: pl.DataFrame, record: Record, name: str, title: str) -> None:
    cells = rows.drop_nulls([name, "arm", "count", "total"])
    level, arm = (cells[each].rank("dense").to_numpy().astype(int) - 1 for each in (name, "arm"))
    shape = (level.max(initial=0) + 1, arm.max(initial=0) + 1)
    if (
        shape[0] * shape[1] > _MOST_CELLS
        or min(shape) < 2
        or (shape[0] == len(cells) and shape[0] > 20)
    ):
        return
    count, total = np.zeros((2, *shape))  # [levels, arms]
    np.add.at(count, (level, arm), cells["count"].to_numpy())
    np.add.at(total, (level, arm), cells["total"].to_numpy())
    merit = -total if record.options.minimize else total
    pooled_leader = _leader(count.sum(0), merit.sum(0))

    if _same_units_again(count, total) or _steps_of_a_funnel(count, total):
        problem = "counts the same units again under another value, as metrics and funnels do"
        matters = any(_leader(*each) != pooled_leader for each in zip(count, merit, strict=True))
    elif _arms_of_unlike_kinds(count, total):
        problem, matters = "sorts the arms into kinds whose outcomes are far apart", True
    elif _split_apart(count):
        problem, matters = (
            "sorts the arms into groups that were each split evenly, as tests are",
            True,
        )
    elif (adjusted := _adjusted_if_confounded(count, total, rows)) is not None:
        problem = (
            "has values that differ in both baseline and split, so adding them up is biased "
            f"(--batch {quoted(title)} compares arms within each)"
        )
        matters = (-adjusted if record.options.minimize else adjusted).argmax() != pooled_leader
    else:
        return
    _object(_message(rows, record, name, title, problem), record, matters=matters)


def _leader(count: Floats, merit: Floats) -> int:
    return int(np.where(count > 0, ratio(merit, count), -np.inf).argmax())


def _far_apart(count: Floats, total: Floats) -> bool:
    means = np.abs(ratio(total.sum(1), count.sum(1)))[np.abs(total.sum(1)) >= 20]
    return len(means) > 1 and bool(means.max() > _UNLIKE * means.min())


def _same_units_again(count: Floats, total: Floats) -> bool:
    """Segments are equal in size only by design, and then in round numbers."""
    if not ((count == count[0]).all() and count.min() >= _SOME_UNITS):
        return False
    return _far_apart(count, total) or bool((count % 10).any() and np.ptp(count[0]) > 0)


def _steps_of_a_funnel(count: Floats, total: Floats) -> bool:
    """In every arm, one value's successes are another's units."""
    successes = {
        row.tobytes() for row, units in zip(total, count, strict=True) if (row < units).all()
    }
    return any(
        row.tobytes() in successes for row in count if row.min() >= _SOME_UNITS and np.ptp(row) > 0
    )


def _split_apart(count: Floats) -> bool:
    """Each arm has one value. A value's arms are of one size, and another's are far from it."""
    if ((count > 0).sum(0) > 1).any() or ((count > 0).sum(1) < 2).any():
        return False
    sizes = np.sqrt(2 * np.where(count > 0, count, np.nan))  # a difference's error is then 1
    low, high = np.nanmin(sizes, 1), np.nanmax(sizes, 1)
    by_design = (low == high).all()  # as when a trial gives each dose of one drug so many plots
    return not by_design and (high - low < _EVEN).all() and low.max() - high.min() > _OTHER_SIZE


def _arms_of_unlike_kinds(count: Floats, total: Floats) -> bool:
    """Each arm has one value, some value has several arms, and the values' outcomes lie apart."""
    nested = ((count > 0).sum(0) <= 1).all() and len(count) < count.shape[1]
    if not (nested and _far_apart(count, total)):
        return False
    means = np.where(count > 0, np.abs(ratio(total, count)), np.nan)[count.any(1)]
    low, high = np.nanmin(means, 1), np.nanmax(means, 1)
    return bool(low.max() > _UNLIKE * high.min())


def _adjusted_if_confounded(count: Floats, total: Floats, rows: pl.DataFrame) -> Floats | None:
    """Each arm's lead within the levels, if the levels' own baselines move its pooled mean far."""
    if ((count > 0).sum(0) < 2).any() or ((count > 0).sum(1) < 2).all():
        return None
    units, overall = count.sum(0), total.sum() / count.sum()
    baseline = ratio(total.sum(1), count.sum(1))
    bias = baseline @ count / units - overall
    noise = (
        overall * (1 - overall)
        if rows["squares"].is_null().all()
        else rows["squares"].sum() / count.sum()
    )
    if not noise > 0 or not (bias**2 > _SHIFT**2 * noise / units).any():
        return None
    return total.sum(0) / units - bias
