"""A *look* is a step that brought results. An experiment's results are its looks, merged in order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

import numpy as np

from distill.abtest.observed import Observed, Segments
from distill.abtest.reading.cells.batches import batch_numbers
from distill.abtest.reading.exports import Overlap, merged
from distill.base.arrays import Array
from distill.stats.results import Results

ByArm = Mapping[str, float]


@dataclass(frozen=True)
class Look:
    observed: Observed  # as its files gave them; with no dates, it has a label such as "batch 2"
    dated: bool
    overlap: Overlap  # what it does to the strata that earlier looks hold
    # The traffic of the strata that were new with it, as it was then.
    arrived: Results | None = None
    arrived_by_segment: Segments | None = None
    seen: int = 0  # all the traffic so far, as it was then
    estimates: ByArm = field(default_factory=dict)  # just after it

    def renamed(self, names: Mapping[str, str]) -> Self:
        def new(arm: str) -> str:
            return names.get(arm, arm)

        losses = (replace(x, arm=new(x.arm), rival=new(x.rival)) for x in self.observed.losses)
        observed = self.observed.mapped(lambda results: with_names(results, names))
        return replace(
            self,
            observed=replace(observed, losses=tuple(losses)),
            arrived=self.arrived and with_names(self.arrived, names),
            arrived_by_segment=(parts := self.arrived_by_segment)
            and replace(parts, sums=parts.sums.mapped(lambda results: with_names(results, names))),
            estimates={new(arm): mu for arm, mu in self.estimates.items()},
        )


@dataclass(frozen=True)
class Advised:
    """A split, and the point from which it could run. It lasts until a later one could."""

    split: ByArm | None  # None once the traffic has run out
    looks: int  # that came before it
    as_of: datetime | None  # when it was advised, if the log was told
    # After a stop, the splits that may run in its place, or be mixed with it: the test's and the last.
    instead: tuple[ByArm, ...] = ()
    by_segment: Mapping[str, "Advised"] = field(default_factory=dict)  # where each had its own

    def to(self, segment: str) -> "Advised":
        """A segment that had not been seen gets the test's split."""
        return self.by_segment.get(segment, self)

    def after(self, earlier: "Advised | None", test: ByArm) -> Self:
        """As a split after a stop, where `test` is the one that the test would have had."""
        before = [x for x in (earlier.split, *earlier.instead[1:]) if x] if earlier else []
        return replace(self, instead=(test, *before[-1:]))

    def renamed(self, names: Mapping[str, str]) -> Self:
        instead = tuple(renamed_shares(split, names) for split in self.instead)
        by_segment = {segment: each.renamed(names) for segment, each in self.by_segment.items()}
        split = self.split and renamed_shares(self.split, names)
        return replace(self, split=split, instead=instead, by_segment=by_segment)


def with_names(results: Results, names: Mapping[str, str]) -> Results:
    return results.renamed([names.get(arm, arm) for arm in results.arms])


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


def traffic_in(observed: Observed, strata: Iterable[str]) -> Results:
    """The units that were exposed in some of its strata, as counts alone."""
    results = observed.results
    positions = sorted(map(results.strata.index, strata))
    count = observed.traffic[..., positions, :]
    return Results.of(
        results.arms, count, 0 * count, strata=[results.strata[at] for at in positions]
    )


def with_arrivals(look: Look, observed: Observed, strata: Iterable[str]) -> Look:
    """The look, with these strata of all the results so far as those that it brought."""
    strata, parts = list(strata), observed.segments
    by_segment = parts and replace(parts, sums=Observed(traffic_in(parts.sums, strata)))
    return replace(look, arrived=traffic_in(observed, strata), arrived_by_segment=by_segment)


class Places:
    """Where a stratum stands among all of an experiment's, however a look spelt its date."""

    def __init__(
        self, strata: Sequence[str], looks: Sequence[Look], date_order: str | None
    ) -> None:
        spellings = set().union(*(look.observed.results.strata for look in looks))
        labels = [*strata, *sorted(spellings - set(strata))]
        numbers = batch_numbers(labels, date_order, ordered=False) if labels else []
        positions = dict(zip(numbers, range(len(strata)), strict=False))
        self._by_label = {
            label: positions[number] for label, number in zip(labels, numbers, strict=True)
        }

    def __call__(self, results: Results) -> Array:
        return np.fromiter(
            map(self._by_label.__getitem__, results.strata), np.intp, len(results.strata)
        )


def among(strata: Sequence[str], others: Sequence[str], date_order: str | None) -> Array:
    """Which of `strata` are among `others`, however their dates are spelt."""
    numbers = batch_numbers([*strata, *others], date_order, ordered=False)
    return np.isin(numbers[: len(strata)], numbers[len(strata) :])
