"""A table's columns as arrays: labels as codes, and measures as floats."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from distill.abtest.reading.cells.labels import as_label, as_text
from distill.abtest.reading.cells.numbers import bare_numbers
from distill.abtest.reading.table import Table
from distill.base.arrays import Array, Floats
from distill.base.text import clean_name

_FEW_ROWS = 1000  # up to here, Python numbers labels sooner than polars starts a query


@dataclass(frozen=True)
class Coded:
    """A column of labels. `codes` index `names`, in the order of first appearance, and a blank is -1."""

    codes: Array
    names: list[str]

    def is_in(self, names: Iterable[str]) -> Array:
        wanted = set(map(clean_name, names))
        return np.array([*(name in wanted for name in self.names), False])[self.codes]


class _Coder:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def codes(self, cells: pl.Series) -> Array:
        if len(cells) <= _FEW_ROWS:
            texts = as_text(cells).to_list()
            known = {text: self._number(text) for text in dict.fromkeys(texts)}
            return np.array([known[text] for text in texts], np.int32)
        if not cells.dtype.is_temporal() and not cells.dtype.is_integer():
            cells = as_text(cells)
        distinct = cells.drop_nulls().unique(maintain_order=True)
        numbers = pl.Series([*map(self._number, as_text(distinct).to_list())], dtype=pl.Int32)
        codes = cells.to_physical().replace_strict(
            distinct.to_physical(), numbers, default=-1, return_dtype=pl.Int32
        )
        return codes.to_numpy()

    def _number(self, text: str | None) -> int:
        name = text and as_label(text)
        return self.numbers.setdefault(name, len(self.numbers)) if name else -1


def fetched(
    table: Table, labels: Sequence[int], measures: Sequence[int], decimal: str | None
) -> tuple[dict[int, Coded], dict[int, Floats]]:
    """Columns by their positions, in one pass. A measure is NaN wherever it is not a bare number."""
    coders = {at: _Coder() for at in labels}
    codes: dict[int, list[Array]] = {at: [] for at in labels}
    numbers: dict[int, list[Floats]] = {at: [] for at in measures}
    positions = [*codes | numbers]
    for block in table.columns(positions):
        cells = dict(zip(positions, block, strict=True))
        for at, parts in codes.items():
            parts.append(coders[at].codes(cells[at]))
        for at, parts in numbers.items():
            parts.append(bare_numbers(cells[at], table.separator, decimal).to_numpy())
    coded = {at: Coded(np.concatenate(codes.pop(at)), [*x.numbers]) for at, x in coders.items()}
    return coded, {at: np.concatenate(numbers.pop(at)) for at in [*numbers]}
