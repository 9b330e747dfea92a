"""A plain table's rows as arrays, with NaN for the units of any row that the full reader must judge."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from distill.abtest.reading import names
from distill.abtest.reading.cells.labels import is_usable
from distill.abtest.reading.guess.layout import Layout
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.plain.batches import Batches
from distill.abtest.reading.plain.cells import Coded, fetched
from distill.base.arrays import MAX_UNITS, Array, Floats, ratio

_LABELS = ("test", "arm", "batch")
_SHAPES = [{"successes"}, {"sum", "sum_squares"}, *({"mean", each} for each in names.SPREADS)]
# Options that a plain reading follows, or that cannot matter to it. A fleet filters its rows beforehand.
_FOLLOWED = {
    *names.ROLES,
    "cost",
    "cumulative",
    "as_is",
    "date_order",
    "decimal",
    "minimize",
    "steady",
}
_FOLLOWED |= {"blank", "sheet", "encoding", "where", "exclude"}
_OTHERS = [each for each in fields(ReadOptions) if each.name not in _FOLLOWED]


class Measures(NamedTuple):
    total: Floats
    squares: Floats | None  # about the mean; None for successes


@dataclass(frozen=True)
class PlainRows:
    layout: Layout
    options: ReadOptions
    arm: Coded
    batches: Batches | None
    batch: Array  # each row's number among them, or -1
    count: Floats
    metrics: dict[str | None, Measures]  # by column, and the outcome under None

    @property
    def seconds(self) -> Floats | None:
        return self.batches.seconds if self.batches else None

    @classmethod
    def of(cls, layouts: Mapping[str | None, Layout], options: ReadOptions) -> Self:
        """The layouts must be `plain`. That of the outcome is under None."""
        layout, table = layouts[None], layouts[None].profile.table
        at = {role: column.position for role, column in layout.columns.items()}
        measured = [
            column.position
            for each in layouts.values()
            for role, column in each.columns.items()
            if role not in _LABELS
        ]
        labelled = [at[role] for role in ("arm", "batch") if role in at]
        labels, numbers = fetched(table, labelled, measured, options.decimal)

        count, metrics = numbers[at["count"]], {}
        is_sound = (count >= 0) & (count <= MAX_UNITS)
        is_sound &= (count == count.round()) | bool(options.cost)
        for name, each in layouts.items():
            cells = {
                role: numbers[x.position] for role, x in each.columns.items() if role not in _LABELS
            }
            with np.errstate(invalid="ignore", over="ignore"):
                metrics[name], is_fit = _measures(cells, per_cost=bool(options.cost))
            is_sound &= is_fit

        batches, batch = None, np.zeros(len(count), np.int32)
        if "batch" in at:
            batches = Batches.of(labels[at["batch"]].names, options.date_order)
            batch = batches.numbers.astype(np.int32)[labels[at["batch"]].codes]
        arm = labels[at["arm"]]
        count = np.where(is_sound & (arm.codes >= 0) & (batch >= 0), count, np.nan)
        return cls(layout, options, arm, batches, batch, count, metrics)


def is_plain(layout: Layout, options: ReadOptions) -> bool:
    """Whether it is of sums with their spread, and no option asks for more than adding them up."""
    table, roles = layout.profile.table, layout.columns
    outcome = next((roles[role].title for role in ("successes", "sum") if role in roles), "")
    return (
        roles.keys() >= {"arm", "count"}
        and roles.keys() - {*_LABELS, "count"} in _SHAPES
        and not (options.cost and "mean" in roles)
        and ("batch" in roles if layout.running else not names.says_running(outcome))
        and all(getattr(options, each.name) == each.default for each in _OTHERS)
        and not (table.hidden_rows or table.uncomputed or table.value_labels)
        and all(is_usable(table.head(column.position).dtype) for column in roles.values())
    )


def _measures(cells: Mapping[str, Floats], *, per_cost: bool) -> tuple[Measures, Array]:
    """With the mask of the rows that hold nothing to doubt."""
    count = cells["count"]
    is_fit = np.all([np.abs(values) <= 1e100 for values in cells.values()], axis=0)
    if "successes" in cells:
        total = cells["successes"]
        return Measures(total, None), is_fit & (total >= 0) & ((total <= count) | per_cost)
    if "sum" in cells:
        total = cells["sum"]
        squares = cells["sum_squares"] - ratio(total**2, count)
        if per_cost:
            return Measures(total, squares), is_fit & (cells["sum_squares"] >= 0)
        is_fit &= (squares >= -1e-9 * cells["sum_squares"]) & ((count > 0) | (total == 0))
        return Measures(total, squares.clip(0) * (count > 0)), is_fit
    role = next(each for each in names.SPREADS if each in cells)
    spread = cells[role]
    variance = spread if role == "variance" else spread**2 * (1 if role == "std" else count)
    return Measures(cells["mean"] * count, variance * (count - 1).clip(0)), is_fit & (spread >= 0)
