"""The boundary that a log's test began with, and keeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from distill.abtest.log.looks import Look
from distill.stats.evidence.boundary import FLAT, RISING, SPENDINGS, Spending


@dataclass(frozen=True)
class KeptBoundary:
    spending: Spending = RISING
    planned_looks: int | None = None  # as of the first results
    # The arms that were confirmed or shown to be worse, after each number of looks.
    settled: dict[int, tuple[str, ...]] = field(default_factory=dict)

    def after(
        self, advice: dict[str, Any], looks: int, *, has_control: bool, has_units: bool
    ) -> Self:
        """A test that has had a control but no recorded boundary began with the flat one."""
        if "boundary" not in advice:
            began_flat = advice["arms"] and has_control and not self.planned_looks
            return replace(self, spending=FLAT, planned_looks=1) if began_flat else self
        recorded = advice["boundary"]
        return replace(
            self,
            spending=SPENDINGS[recorded["shape"]],
            planned_looks=self.planned_looks or (recorded["looks"] if has_units else None),
            settled=self.settled | {looks: tuple(recorded["crossed_by"])},
        )

    def renamed(self, new: Callable[[str], str]) -> Self:
        return replace(self, settled={at: tuple(map(new, x)) for at, x in self.settled.items()})


def looks_before_the_latest(looks: Sequence[Look]) -> int:
    """Their number. A correction stands in for the look that it corrects."""
    number = len(looks)
    while number > 1 and _only_corrects(looks[number - 1]):
        number -= 1
    return max(0, number - 1)


def _only_corrects(look: Look) -> bool:
    return look.overlap == "replace" and not (look.arrived and look.arrived.units.any())
