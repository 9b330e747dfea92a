"""A *look* is a step that brought results. An experiment's results are its looks, merged in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from distill.abtest.observed import Observed
from distill.abtest.reading.cells.batches import batch_numbers
from distill.abtest.reading.exports import Overlap, merged
from distill.stats.results import Results

ByArm = Mapping[str, float]


@dataclass(frozen=True)
class Look:
    observed: Observed  # as its files gave them; with no dates, it has a label such as "batch 2"
    dated: bool
    overlap: Overlap  # what it does to the strata that earlier looks hold
    advised: tuple[ByArm, ...]  # the splits that were advised for the period which it ends
    arrived: Results | None = None  # the strata that were new with it, as they were then
    estimates: ByArm = field(default_factory=dict)  # just after it

    def renamed(self, names: Mapping[str, str]) -> Self:
        def of_results(results: Results) -> Results:
            return results.renamed([names.get(arm, arm) for arm in results.arms])

        return replace(
            self,
            observed=self.observed.mapped(of_results),
            advised=tuple(renamed_shares(split, names) for split in self.advised),
            arrived=self.arrived and of_results(self.arrived),
            estimates={names.get(arm, arm): mu for arm, mu in self.estimates.items()},
        )


def renamed_shares(split: ByArm, names: Mapping[str, str]) -> dict[str, float]:
    shares: dict[str, float] = {}
    for arm, share in split.items():
        shares[names.get(arm, arm)] = shares.get(names.get(arm, arm), 0) + share
    return shares


def with_look(so_far: Observed | None, look: Look, date_order: str | None) -> Observed:
    if so_far is None:
        return look.observed
    return merged(so_far, look.observed, look.overlap, date_order)


def all_results(looks: Sequence[Look], date_order: str | None) -> Observed | None:
    so_far = None
    for look in looks:
        so_far = with_look(so_far, look, date_order)
    return so_far


def strata_of(looks: Sequence[Look]) -> list[str]:
    return [stratum for look in looks for stratum in look.observed.results.strata]


def among(strata: Sequence[str], others: Sequence[str], date_order: str | None) -> np.ndarray:
    """Which of `strata` are among `others`, however their dates are spelt."""
    numbers = batch_numbers([*strata, *others], date_order, ordered=False)
    return np.isin(numbers[: len(strata)], numbers[len(strata) :])


def in_strata(results: Results, mask: np.ndarray) -> Results:
    labels = tuple(label for label, kept in zip(results.strata, mask, strict=True) if kept)
    return replace(results.mapped(lambda values: values[..., mask, :]), strata=labels)
