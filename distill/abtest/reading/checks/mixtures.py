"""Several experiments, metrics or goals in one table, which must not be added together."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from distill.abtest.reading.cells.labels import some_of
from distill.abtest.reading.checks.doubt import Case, Doubt, Meaning
from distill.abtest.reading.names import kind_named
from distill.abtest.reading.read.ledger import present
from distill.abtest.reading.read.rows import Rows
from distill.base.arrays import Floats, ratio
from distill.base.messages import mention, opt
from distill.base.text import counted, quoted

_MOST_CELLS = 200_000  # levels x arms that are compared
_UNLIKE = 4.0  # a ratio of two levels' means that segments of one metric seldom reach
_SOME_UNITS = 30
_EVEN, _OTHER_SIZE = 4.0, 10.0  # standard errors between two arms' counts


def named_mixture(case: Case) -> Doubt | None:
    """A column whose name says that it tells tests or metrics apart."""
    for part, name, kind in _varying_labels(case):
        repeats_the_test = _same_groups(part.frame, name, "test")
        repeats_the_arm = kind == "test" and _same_groups(part.frame, name, "arm")
        if kind and not (repeats_the_test or repeats_the_arm):
            return _doubt(part, name, f"names several {kind}s", certain=True)
    return None


def unnamed_mixture(case: Case) -> Doubt | None:
    """A column whose rows' counts and outcomes show the same."""
    for part, name, kind in _varying_labels(case):
        rows, of_units = part.frame.with_columns(level=name), part.layout.row_is == "unit"
        if kind or name == "segment" or (of_units and not _each_unit_has_unlike_rows(rows)):
            continue
        count, total = sums_by_level(rows)
        if min(count.shape) < 2 or len(count) == len(rows) > 20:
            continue
        leaders = np.where(count > 0, case.sign * ratio(total, count), -np.inf).argmax(1)
        certain = len(set(leaders)) > 1
        if of_units:
            problem = "gives each unit one row for each value, with outcomes as unlike as metrics'"
        elif _same_units_again(count, total) or _steps_of_a_funnel(count, total):
            problem = "counts the same units again under another value, as metrics and funnels do"
        elif _arms_of_unlike_kinds(count, total):
            problem, certain = "sorts the arms into kinds whose outcomes are far apart", False
        elif certain := _split_apart(count):
            problem = "sorts the arms into groups that were each split evenly, as tests are"
        else:
            continue
        return _doubt(part, name, problem, certain=certain)
    return None


def _varying_labels(case: Case) -> Iterator[tuple[Rows, str, str | None]]:
    """Each unused column with several labels: its table, its name in the rows, and `kind_named`."""
    for part in case.parts:
        for name, title in part.labels.items():
            if part.frame[name].drop_nulls().n_unique() > 1:
                yield part, name, kind_named(title, of_units=part.layout.row_is == "unit")


def sums_by_level(rows: pl.DataFrame) -> tuple[Floats, Floats]:
    """The units and their total outcome, for each `level` and arm. Nothing if there are too many."""
    rows = rows.drop_nulls(present(rows, "level", "arm", "count", "total"))
    cell = tuple(rows[name].rank("dense").to_numpy().astype(int) - 1 for name in ("level", "arm"))
    shape = [each.max(initial=0) + 1 for each in cell]
    count, total = np.zeros((2, *(shape if shape[0] * shape[1] <= _MOST_CELLS else (0, 0))))
    if count.size:
        units = rows["count"].to_numpy() if "count" in rows.columns else 1
        np.add.at(count, cell, units)
        times = 1 if "squares" in rows.columns else units
        np.add.at(total, cell, rows["total"].to_numpy() * times)
    return count, total


def _doubt(part: Rows, name: str, problem: str, *, certain: bool) -> Doubt:
    title, levels = part.labels[name], part.frame[name].drop_nulls()
    values = f"{counted(levels.n_unique(), 'value')}: {some_of(levels, 3)}"
    message = f"{part.layout.profile.table.name}: the column {quoted(title)} {problem} ({values})"
    kept = Meaning("they add up", {"as_is": True})
    other = Meaning("only one is wanted", {"where": {title: levels[0]}})
    if not certain:
        return Doubt(message, kept, other, "warning")
    remedy = f"keep one with {mention(other.options)}, or pass {opt.as_is} to add them up"
    return Doubt(f"{message}; {remedy}", kept, other, "certain")


def _same_groups(rows: pl.DataFrame, name: str, other: str) -> bool:
    """Whether the column only names the tests again, or the arms."""
    if other not in rows.columns or rows.select(other, name).n_unique() != rows[other].n_unique():
        return False
    return other == "test" or rows[name].n_unique() == rows[other].n_unique()


def _each_unit_has_unlike_rows(rows: pl.DataFrame) -> bool:
    """A success at any of several steps is one outcome, so yes-or-no rows are left alone."""
    units = rows["unit"].n_unique() if "unit" in rows.columns else 0
    if not units * rows["level"].n_unique() == len(rows) >= _SOME_UNITS:
        return False
    if rows["total"].is_in([0.0, 1.0]).all() or rows.select("unit", "level").is_duplicated().any():
        return False
    sizes = rows.group_by("level").agg(pl.col("total").abs().mean())["total"].drop_nulls().sort()
    return len(sizes) > 1 and sizes[-1] > _UNLIKE * sizes[0]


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
    successes = set(map(tuple, total[(total < count).all(1)]))
    uneven = count[(count.min(1) >= _SOME_UNITS) & (np.ptp(count, axis=1) > 0)]
    return not successes.isdisjoint(map(tuple, uneven))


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
