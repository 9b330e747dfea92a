"""The order and the times of all the batch labels in a table, where they are dates or numbered."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from distill.abtest.reading.cells.batches import batch_numbers, form_of, starts_of
from distill.base.arrays import Array, Floats
from distill.errors import DistillError


@dataclass(frozen=True)
class Batches:
    numbers: Array  # by a label's code, and last for a blank. It is -1 if the label is unlike most.
    labels: list[str]  # by number
    seconds: Floats | None  # by number: from the first batch's start, if they are dates

    @classmethod
    def of(cls, labels: list[str], date_order: str | None) -> Self:
        forms = [form_of(label, date_order) for label in labels]
        usual = Counter(filter(None, forms)).most_common(1)
        codes = [code for code, form in enumerate(forms) if usual and form == usual[0][0]]
        kept, numbers = [labels[code] for code in codes], np.full(len(labels) + 1, -1)
        try:
            numbers[codes] = batch_numbers(kept, date_order, ordered=True)
        except DistillError:
            return cls(numbers, [], None)
        firsts = dict(zip(numbers[codes[::-1]].tolist(), kept[::-1], strict=True))
        in_order = [firsts[number] for number in range(len(firsts))]
        starts = starts_of(in_order, date_order)
        seconds = np.array([(x - starts[0]).total_seconds() for x in starts]) if starts else None
        return cls(numbers, in_order, seconds)
