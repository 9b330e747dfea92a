"""A table's columns: their names, and what they hold as far as the first rows can tell."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells.batches import numbering
from distill.abtest.reading.cells.labels import POSSIBLE_TOTAL, SURE_TOTAL, as_text, is_usable
from distill.abtest.reading.cells.numbers import are_whole, rough_numbers
from distill.abtest.reading.names import folded
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.table import Table
from distill.base.messages import opt
from distill.base.text import listed, quoted
from distill.errors import AmbiguousError, DistillError

_ID_WORDS = {"id", "key", "code", "uuid", "guid"}
_COUNT_WORDS = {"count", "counta", "countunique"}
_FEW_ROWS, _MANY_ROWS = 8, 200
FEW_VALUES = 12  # as a category or a code has


class Column:
    def __init__(self, profile: "Profile", position: int) -> None:
        self.profile, self.position = profile, position
        self.title = profile.table.header[position].strip() or f"column {position + 1}"
        self.words = names.words(self.title)

    @cached_property
    def name(self) -> str:
        """What an option calls it. A title that repeats takes the group above it, or its turn."""
        twins = self.profile.by_title[folded(self.title)]
        if len(twins) == 1:
            return self.title
        if len({twin._group for twin in twins} - {""}) == len(twins):
            return f"{self._group} {self.title}"
        return f"{self.title} #{twins.index(self) + 1}"

    @cached_property
    def _group(self) -> str:
        above = self.profile.table.above[: self.position + 1]
        return next((cell.strip() for cell in reversed(above) if cell.strip()), "")

    @cached_property
    def cells(self) -> pl.Series:
        """Its first cells, less any totals, which would hide the others' pattern."""
        return self.profile.table.head(self.position).filter(~self.profile.totals)

    @cached_property
    def text(self) -> pl.Series:
        return as_text(self.cells).rename(str(self.position))

    @cached_property
    def distinct(self) -> int:
        return self.cells.drop_nulls().n_unique()

    @cached_property
    def is_numeric(self) -> bool:
        return self.numbers.count() > 0

    @cached_property
    def numbers(self) -> pl.Series:
        """All null for a column of text."""
        return rough_numbers(self.cells, self.profile.table.separator)

    @cached_property
    def is_whole(self) -> bool:
        return self.is_numeric and are_whole(self.numbers)

    @cached_property
    def is_label(self) -> bool:
        """Whether it names things, and does not measure them."""
        is_named_so = self.is_named_like_an_id or self in self.profile.batches
        return is_named_so or self in self.profile.segments or not self.is_numeric

    @property
    def is_named_like_an_id(self) -> bool:
        """A pivot table's "Count of user_id" is not."""
        is_counted = not _COUNT_WORDS.isdisjoint(self.words[:-1])
        return not _ID_WORDS.isdisjoint(self.words[-1:]) and not is_counted

    @cached_property
    def is_date(self) -> bool:
        """Whether it is filled with dates, or with labels such as "Week 1"."""
        if self.cells.null_count() >= len(self.cells) / 10:
            return False
        form = numbering(self.text.drop_nulls().head(10).to_list())
        return form == "a date" or names.is_obvious(form or "", "batch")

    @cached_property
    def is_row_number(self) -> bool:
        numbers = self.numbers
        if len(numbers) < _FEW_ROWS:
            first = 0 if len(numbers) > 2 and numbers[0] == 0 else 1
            return numbers.to_list() == [*range(first, first + len(numbers))]
        return self.is_whole and numbers.is_unique().all() and (numbers.sort().diff() <= 2).all()

    @property
    def is_serial(self) -> bool:
        """Whether it numbers the rows, or may be an id."""
        all_differ = self.is_whole and self.distinct == len(self.cells) > _MANY_ROWS
        return self.is_row_number or all_differ

    @property
    def could_count(self) -> bool:
        return self.is_whole and not (self.is_label or self.is_row_number)

    def is_shared_by(self, arm: "Column | None") -> bool:
        """Whether some value of it is found in several arms."""
        return arm is None or combinations(self, arm) > self.text.n_unique()


Roles = dict[str, Column]  # by the option that would name each


def together(*columns: Column) -> pl.DataFrame:
    """The columns' first cells as text, each named for its position."""
    return pl.DataFrame([column.text for column in dict.fromkeys(columns)])


def combinations(*columns: Column) -> int:
    return together(*columns).n_unique()


class Profile:
    """With `options`, a row whose arm is blank or like "All" is taken for a total too."""

    def __init__(self, table: Table, options: ReadOptions | None = None) -> None:
        self.table = table
        self.columns = [Column(self, position) for position in range(len(table.header))]
        self.by_title: dict[str, list[Column]] = defaultdict(list)  # as it is `folded`
        for column in self.columns:
            self.by_title[folded(column.title)].append(column)
        arms = self.obvious("arm") if options else []
        arms = self.matching(options.arm) if options and options.arm else arms
        self.segments = self.matching(options.segment) if options and options.segment else []
        arms = [column for column in arms if column not in self.segments]
        self._arm = arms[0] if len(arms) == 1 else None

    def obvious(self, role: str, taken: Collection[Column] = ()) -> list[Column]:
        return [c for c in self.columns if names.is_obvious(c.title, role) and c not in taken]

    def similar(self, role: str, taken: Collection[Column] = ()) -> list[Column]:
        return [c for c in self.columns if names.is_similar(c.title, role) and c not in taken]

    def matching(self, name: str) -> list[Column]:
        """By the exact title, or else ignoring case and spacing, or else by `Column.name`."""
        exact = [c for c in self.columns if self.table.header[c.position].strip() == name.strip()]
        key = folded(name)
        within = [c for c in self.columns if key and folded(c.title) in key]
        loose = [c for c in within if folded(c.title) == key]
        return exact or loose or [c for c in within if folded(c.name) == key]

    def named(self, name: str, role: str) -> Column:
        """The one column that the user named for an option."""
        found = self.matching(name)
        if not found:
            raise DistillError(self.listing(f"has no column {quoted(name)} for {opt[role]}"))
        if len(found) > 1:
            raise self.choice(found, role)
        return found[0]

    def choice(self, found: Sequence[Column], role: str) -> AmbiguousError:
        either, option = " or ".join(quoted(column.name) for column in found), opt[role]
        message = self.listing(f"could have its {role} in {either}; choose with {option}")
        are_twins = len({folded(column.title) for column in found}) == 1
        if are_twins:
            repeats = f"the column name {quoted(found[0].title)} repeats"
            ways = " or ".join(option(column.name) for column in found)
            message = f"{self.table.name}: {repeats}; choose with {ways}"
        each = [{role: column.name} for column in found if role in names.ROLES]
        # A count goes with its own successes, and a twin with its own group, so those are not crossed.
        return AmbiguousError(message, *each, tied=1 if are_twins or role == "count" else len(each))

    def listing(self, problem: str) -> str:
        titles = [quoted(name.strip()) for name in self.table.header if name.strip()]
        return f"{self.table.name} {problem}. Its columns are: {listed(titles, 60)}."

    def unused(self, roles: Mapping[str, Column] = {}) -> list[Column]:
        """The sample's columns that hold something, and have no role."""
        return [column for column in self._filled if column not in roles.values()]

    @cached_property
    def batches(self) -> list[Column]:
        """Columns that are named like a batch or a date."""
        return self.obvious("batch") or self.similar("batch")

    @cached_property
    def counts(self) -> list[Column]:
        """Columns that are named like a count of units."""
        return self.obvious("count") + self.similar("count")

    @cached_property
    def dates(self) -> list[Column]:
        """Columns that are filled with dates, whatever their names."""
        return [column for column in self._filled if column.is_date]

    @cached_property
    def ids(self) -> list[Column]:
        """Columns whose names say that they identify a user. "device" may as well say "mobile"."""

        def is_category(column: Column) -> bool:
            bare_word = len(column.words) == 1 and not column.title.lower().endswith("id")
            is_text = column.text.cast(pl.Float64, strict=False).count() == 0
            few = column.text.n_unique() <= FEW_VALUES
            return bare_word and is_text and few and column.is_shared_by(self._arm)

        named = [c for c in self._filled if names.names_a_unit(c.title) and c is not self._arm]
        return [c for c in named if c not in self.segments and not is_category(c)]

    def keys(self, roles: Roles) -> list[Column]:
        """What tells rows of sums apart: the arm, batch and test, and other labels that arms share."""
        labels = [column for column in self.unused(roles) if column.is_label]
        shared = [c for c in labels if c in self.batches or c.is_shared_by(roles.get("arm"))]
        return [roles[x] for x in ("arm", "batch", "test", "segment") if x in roles] + shared

    def is_unique(self, keys: Sequence[Column]) -> bool:
        """Whether no two rows agree in all of `keys`, apart from notes and rows that were pasted twice."""
        if not keys:
            return self._proper_rows.sum() < 2
        return together(*keys).filter(self._proper_rows).is_unique().all()

    @cached_property
    def _proper_rows(self) -> pl.Series:
        """A row with one cell is a note. If most rows repeat others, they are units, and no copies."""
        if not self._filled:
            return ~self.totals.filter(~self.totals)
        cells = together(*self._filled)
        filled = cells.select(pl.all().is_not_null()).sum_horizontal() >= min(2, cells.width)
        first = cells.hash_rows().is_first_distinct()
        return filled & first if 2 * first.sum() >= len(first) else filled

    @cached_property
    def totals(self) -> pl.Series:
        """Which of the first rows look like totals. If most do, that is an arm's or a segment's name."""
        sample = self.table.sample
        found = pl.repeat(False, len(sample[0]) if sample else 0, eager=True)
        for cells in (each for each in sample if each.dtype == pl.String):
            found |= cells.str.contains(SURE_TOTAL).fill_null(False)
        notes = found.clear(len(found)).fill_null(False)
        if found.any() and sample[0].dtype == pl.String:  # notes beside a table may run on below it
            below = (found.cum_sum() == found.sum()) & ~found
            notes = below & (sample[0].filter(below).fill_null("") == "").all()
        if self._arm and is_usable((arms := self.table.head(self._arm.position)).dtype):
            arms = as_text(arms).str.strip_chars().fill_null("")
            found |= ((arms == "") | arms.str.contains(POSSIBLE_TOTAL)) & ~notes
        return notes | (found & bool(2 * found.sum() < len(found) - notes.sum()))

    @cached_property
    def _filled(self) -> list[Column]:
        sampled = self.columns[: len(self.table.sample)]
        return [c for c in sampled if is_usable(c.cells.dtype) and c.cells.count()]
