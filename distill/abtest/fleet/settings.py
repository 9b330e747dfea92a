"""A table with a row for each test, and a column for each option that differs between them."""

import csv
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import polars as pl

from distill.abtest.decision.options import Options
from distill.abtest.fleet.table import one_table
from distill.abtest.reading.cells.labels import as_text, is_usable
from distill.abtest.reading.cells.numbers import YES_OR_NO
from distill.abtest.reading.formats.sources import reading_errors
from distill.abtest.reading.names import folded
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.table import FRAME
from distill.base.kinds import Kind
from distill.base.messages import opt
from distill.base.options import StageOptions
from distill.base.parsing import real, several, whole
from distill.base.text import clean_name, nearest, quoted
from distill.errors import DistillError
from distill.runtime.policies import SHIPPED

_KINDS = Options.kinds | {"policy": Kind(choices=SHIPPED)}  # a table's cell opens no path
_SHARED = (ReadOptions.kinds.keys() - StageOptions.kinds.keys()) | {"prior"}
_BY_TITLE = {folded(name): name for name in _KINDS}
_NO_VALUE = ("na", "n/a", "#n/a", "nan", "null", "none", "\\n", "<na>")
# A test's own value of one of these takes the place of the shared value of the others.
_ALTERNATIVES = ({"batches_left", "budget"}, {"top", "units_after"})


class Settings:
    """Each test's own options. A blank cell leaves the shared value.

    Args:
        source: a file or a frame, or None if all options are shared.
    """

    def __init__(self, source: Any, reading: ReadOptions) -> None:
        self._own: dict[str, dict[str, Any]] = {}
        self._faults: dict[str, tuple[int, str]] = {}
        self._rows: dict[str, int] = {}
        if source is None:
            return
        self._table = table = one_table(source, ReadOptions(encoding=reading.encoding))
        self._name = "the settings" if table.name == FRAME else table.name
        with reading_errors(self._name):
            blocks = zip(*table.columns(range(len(table.header))), strict=True)
            columns = self._named([*map(pl.concat, blocks)], str(reading.test))
        names = [name and clean_name(name) for name in as_text(columns.pop("test")).to_list()]
        read = {
            option: _values(option, cells, table.separator) for option, cells in columns.items()
        }
        for row, name in enumerate(names):
            own = {
                option: values[row] for option, values in read.items() if values[row] is not None
            }
            if not name and own:
                raise DistillError(f"{self._place(row)}: the test is blank")
            if not name:
                continue
            if fault := next((x for x in own.values() if isinstance(x, ValueError)), None):
                self._faults[name] = row, fault.args[0]
            elif self._own.get(name, own) != own:
                self._faults[name] = row, "this test has an earlier row, with other settings"
            self._own[name] = own
            self._rows.setdefault(name, row)

    def _named(self, columns: list[pl.Series], test: str) -> dict[str, pl.Series]:
        named: dict[str, pl.Series] = {}
        for title, cells in zip(self._table.header, columns, strict=True):
            if not title.strip() and not cells.count():
                continue
            name = "test" if folded(title) == folded(test) else _BY_TITLE.get(folded(title))
            if name is None:
                like = nearest(title, _KINDS.keys() - _SHARED)
                remedy = f"leave it out, or did you mean {like}?" if like else "leave it out"
                raise DistillError(
                    f"{self._name}: the column {quoted(title)} is no option; {remedy}"
                )
            if name in _SHARED - {"test"}:
                raise DistillError(
                    f"{self._name}: {opt[name]} is the same for all tests, so pass it as an option"
                )
            if name in named:
                raise DistillError(f"{self._name} has two columns for {opt[name]}")
            named[name] = cells
        if "test" not in named or not is_usable(named["test"].dtype):
            raise DistillError(f"{self._name} must name each row's test in a column {quoted(test)}")
        return named

    def _place(self, row: int) -> str:
        return f"{self._name} {self._table.locate(row)}"

    def __bool__(self) -> bool:
        return bool(self._own)

    def of(self, test: str) -> dict[str, Any]:
        """The options that this test has of its own, with None for the shared ones that they displace."""
        if fault := self._faults.get(test):
            raise DistillError(f"{self._place(fault[0])}: {fault[1]}")
        own = self._own.get(test, {})
        for names in _ALTERNATIVES:
            own = own if names.isdisjoint(own) else dict.fromkeys(sorted(names)) | own
        return own

    def metrics(self) -> list[str]:
        """The columns that any test has as a guardrail or a further metric."""
        sound = (own for name, own in self._own.items() if name not in self._faults)
        return [
            *{x: None for own in sound for key in ("guardrail", "metric") for x in own.get(key, ())}
        ]

    def with_no_results(self, known: set[str]) -> tuple[list[str], str | None]:
        """The other tests that name their arms, and so can begin; and a warning of any that do not."""
        others = [name for name in self._own if name not in known]
        new = [name for name in others if self._own[name].keys() & {"arms", "mu"}]
        strays = [name for name in others if not self._own[name].keys() & {"arms", "mu"}]
        if not strays:
            return new, None
        more = f", nor have {len(strays) - 1:,} more" * (len(strays) > 1)
        problem = f"{quoted(strays[0])} has no results{more}; a new test needs its {opt.arms}"
        return new, f"{self._place(self._rows[strays[0]])}: {problem}"


def _values(option: str, cells: pl.Series, separator: str) -> list[Any]:
    """Each cell's value, None for a blank, or the `ValueError` that says what is wrong with it."""
    read = partial(_value, option, separator=separator)
    if cells.dtype.is_nested() or not is_usable(cells.dtype):
        return [*map(read, cells.to_list())]
    if cells.dtype == pl.Float32:  # whose text has the digits that were meant
        cells = cells.cast(pl.String).cast(pl.Float64)
    is_number = cells.dtype.is_numeric() and _KINDS[option].item in (int, float)
    texts = (cells.cast(pl.Float64).fill_nan(None) if is_number else as_text(cells)).to_list()
    known = {text: read(text) for text in set(texts)}
    return [known[text] for text in texts]


def _value(option: str, cell: Any, separator: str) -> Any:
    kind = _KINDS[option]
    text = cell.strip().lower() if isinstance(cell, str) else None
    if cell is None or text == "" or cell == [] or (text in _NO_VALUE and not kind.names):
        return None
    try:
        value = _from_text(kind, cell.strip(), separator) if text else _from_typed(kind, cell)
    except (ValueError, TypeError, csv.Error):
        return ValueError(f"{opt[option]} cannot be {quoted(cell)}; write it as {_form(kind)}")
    if fault := kind.fault(value):
        return ValueError(f"{opt[option]} {fault}")
    return int(value) if kind.item is int else value


def _from_text(kind: Kind, text: str, separator: str) -> Any:
    """Several values are apart by commas, and one that holds a comma is in double quotes."""
    if kind.holder:
        parts = [text] if kind.with_commas else next(csv.reader([text], skipinitialspace=True))
        return several(kind, parts)
    if kind.item is bool:
        return bool(("0", "1").index(YES_OR_NO.get(text.lower(), text)))
    if kind.item is str:
        return text
    # 20.000 may be twenty thousand, and beside semicolons 1,500 may be one and a half.
    if ("," in text and separator == ";") or (kind.item is int and text[-4:-3] == "."):
        raise ValueError
    return whole(text) if kind.item is int else real(text)


def _from_typed(kind: Kind, cell: Any) -> Any:
    if kind.holder is Mapping:
        return {key: value for key, value in dict(cell).items() if value is not None}
    if kind.holder is Sequence:
        cells = cell if isinstance(cell, list) else [cell]
        return [*map(float, cells)] if kind.item is float else as_text(pl.Series(cells)).to_list()
    return cell


def _form(kind: Kind) -> str:
    forms = {
        bool: "true or false",
        int: "a whole number, such as 20000",
        float: "a number, such as 0.2",
    }
    return str(kind.metavar) if kind.holder else forms.get(kind.item, "text")
