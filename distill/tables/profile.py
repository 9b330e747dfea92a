"""What a table's columns hold, as far as its first rows can tell."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import polars as pl

from distill.tables import names
from distill.tables.cells.batches import are_dates
from distill.tables.cells.labels import POSSIBLE, SURE, as_text, is_usable
from distill.tables.cells.numbers import rough_numbers
from distill.tables.table import Table

_ID_WORDS = ("id", "key", "code", "uuid", "guid")
_SOME_ROWS = 8


class Profile:
    """`arm` is the arm's column, if there is one."""

    def __init__(self, table: Table, arm: int | None) -> None:
        self.table = table
        self._arm = [] if arm is None else [arm]
        self._numbers: dict[int, pl.Series | None] = {}

    @cached_property
    def sample(self) -> list[pl.Series]:
        """The first rows, less any totals among them, which would hide the others' pattern."""
        sample = self.table.sample
        totals = [each.str.contains(SURE) for each in sample if each.dtype == pl.String]
        for arm in (sample[i] for i in self._arm if i < len(sample) and is_usable(sample[i].dtype)):
            names = as_text(arm).str.strip_chars().fill_null("")
            totals.append((names == "") | names.str.contains(POSSIBLE))
        if not totals:
            return sample
        is_total = pl.select(pl.any_horizontal(totals).fill_null(False)).to_series()
        if 2 * is_total.sum() >= len(is_total):  # then it is an arm's name, or a segment's
            return sample
        return [each.filter(~is_total) for each in sample]

    def unused(self, taken: Collection[int]) -> list[int]:
        """The other columns that hold something."""
        return [
            i
            for i, column in enumerate(self.sample)
            if i not in taken and is_usable(column.dtype) and column.null_count() < len(column)
        ]

    def numbers(self, column: int) -> pl.Series | None:
        """None for a column of text."""
        if column not in self._numbers:
            sample, separator = self.sample, self.table.separator
            self._numbers[column] = (
                rough_numbers(sample[column], separator) if column < len(sample) else None
            )
        return self._numbers[column]

    def whole_numbers(self, taken: Collection[int]) -> Iterator[tuple[int, pl.Series]]:
        """The other columns that could count something, each with its numbers."""
        for column in self.unused(taken):
            numbers = self.numbers(column)
            if (
                numbers is not None
                and not (self.is_label(column) or self._numbers_the_rows(numbers))
                and (numbers == numbers.round()).all()
            ):
                yield column, numbers

    def is_label(self, column: int) -> bool:
        """Whether the column names things, and does not measure them."""
        name = self.table.header[column]
        if names.words(name)[-1:] in [(word,) for word in _ID_WORDS]:
            return True
        return column in self.batches or self.numbers(column) is None

    @cached_property
    def batches(self) -> list[int]:
        return names.obvious(self.table, "batch") or names.similar(self.table, "batch")

    @cached_property
    def counts(self) -> list[int]:
        """Columns that are named like a count of units."""
        return names.obvious(self.table, "count") + names.similar(self.table, "count")

    @cached_property
    def dates(self) -> list[int]:
        """Columns that are filled with dates, whatever their names."""
        filled = (
            i for i in self.unused(()) if self.sample[i].null_count() < len(self.sample[i]) / 10
        )
        return [
            i for i in filled if are_dates(as_text(self.sample[i].drop_nulls().head(10)).to_list())
        ]

    def is_serial(self, column: int) -> bool:
        """Whether it numbers the rows, or may be an id."""
        numbers = self.numbers(column)
        if numbers is None or not (numbers == numbers.round()).all():
            return False
        return self._numbers_the_rows(numbers) or (len(numbers) > 200 and numbers.is_unique().all())

    @staticmethod
    def _numbers_the_rows(numbers: pl.Series) -> bool:
        if len(numbers) < _SOME_ROWS:
            first = 0 if len(numbers) > 2 and numbers[0] == 0 else 1
            return numbers.to_list() == [*range(first, first + len(numbers))]
        return numbers.is_unique().all() and (numbers.sort().diff() <= 2).all()

    @cached_property
    def named_units(self) -> list[int]:
        """Columns whose names say that they identify a user. "device" may as well say "mobile"."""
        return [
            i
            for i in self.unused(self._arm)
            if names.names_a_unit(self.table.header[i]) and not self._is_category(i)
        ]

    def keys(self, taken: Collection[int]) -> list[int]:
        """The arm, and the labels that arms share, such as a date or a country."""
        labels = [i for i in self.unused([*taken, *self._arm]) if self.is_label(i)]
        return self._arm + [i for i in labels if i in self.batches or self._is_shared(i)]

    def follows_the_arm(self, column: int) -> bool:
        """Whether all of an arm's rows have one value, as another code for the arm does."""
        pairs = self.frame([column, *self._arm]).unique()
        return bool(self._arm) and pairs.to_series(-1).is_unique().all()

    def is_unique(self, keys: Sequence[int]) -> bool:
        """Whether no two rows that hold anything agree in all of `keys`."""
        rows = self.frame(keys) if keys else pl.DataFrame({"none": 0 * self._filled.cast(pl.Int8)})
        return not rows.filter(self._filled).is_duplicated().any()

    def frame(self, wanted: Sequence[int]) -> pl.DataFrame:
        return pl.DataFrame({str(i): as_text(self.sample[i]) for i in wanted})

    @cached_property
    def _filled(self) -> pl.Series:
        usable = self.unused(())
        cells = self.frame(usable).select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
        return cells >= min(2, len(usable))

    def _is_shared(self, column: int) -> bool:
        if not self._arm:
            return True
        cells = self.frame([column, *self._arm]).unique()
        return len(cells) > cells.to_series().n_unique()

    def _is_category(self, column: int) -> bool:
        """A bare word over a few values that all arms share."""
        if len(names.words(self.table.header[column])) > 1 or self.table.header[
            column
        ].lower().endswith("id"):
            return False
        values = self.sample[column]
        is_text = as_text(values).cast(pl.Float64, strict=False).count() == 0  # as yes and no are
        return values.n_unique() <= 12 and self._is_shared(column) and is_text
