"""One metric's evidence, by when its outcomes come. Each metric may have a delay of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from distill.base.arrays import Array, Floats
from distill.stats import periods
from distill.stats.evidence.boundary import AlphaSpendingBoundary
from distill.stats.evidence.sequential import Evidence, sequential_evidence
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.comparable import comparable
from distill.stats.posterior.delays import DelayFit, fit_delays
from distill.stats.posterior.estimates import estimate
from distill.stats.results import Results

# Late outcomes may have any delay, and those of unknown timing any that the sums leave open.
Timing = Literal["immediate", "late", "unknown"]


@dataclass(frozen=True)
class Design:
    """What all of a test's metrics share. Arrays are [...]."""

    control: Array  # its position among the arms
    boundary: AlphaSpendingBoundary
    seen: Floats  # the outcome's units that count as evidence
    still_planned: Floats
    batch_size: ArrayLike
    # Whether the first stratum may span several splits. It then shows nothing by itself.
    split_unknown: Array
    clustered: bool
    least_units: int = (
        0  # in an arm and in the control, before an interval may exclude no difference
    )


@dataclass(frozen=True)
class Metric:
    """The outcome, a guardrail or a further metric."""

    results: Results
    timing: Timing
    design: Design

    @cached_property
    def evidence(self) -> Evidence:
        return self.beyond(0.0)

    def beyond(self, margin: float) -> Evidence:
        """The evidence that arms differ from the control by more than this part of its mean."""
        fit = self.delays
        if self.timing == "late":
            most_owed = np.ones(self.results.count.shape[:-1])
        elif fit and fit.most_owed.any():
            most_owed = fit.most_owed
        else:
            return self._if_owed(None, margin)
        late = self._if_owed(most_owed, margin)
        # A pair that kept its ratio has its exact lift. Any other needs the delay.
        late = late.with_means(fit.mean, fit.precision > 0, margin) if fit else late
        may_be_late = np.asarray(most_owed.any(-1))
        return late if may_be_late.all() else late.where(may_be_late, self._if_owed(None, margin))

    @cached_property
    def delays(self) -> DelayFit | None:
        """None if no delay could matter."""
        results = self.results
        if self.timing == "immediate" or not results.strata:
            return None
        wanted = periods.any_ratio_changed(results.count, dropping_counts=self.timing == "unknown")
        if not wanted.any():
            return None
        noise = estimate(per_unit(results.pooled())).noise_variance
        return fit_delays(per_unit(results, late=True), noise, wanted)

    def _if_owed(self, most_owed: Floats | None, margin: float) -> Evidence:
        design, results, late = self.design, self.results, most_owed is not None
        can_tell = ~design.split_unknown
        if results.strata and not late and design.split_unknown.any():
            is_first = np.arange(len(results.strata))[:, None] == 0
            results, can_tell = (
                results.only(~(is_first & design.split_unknown[..., None, None])),
                np.asarray(True),
            )
        results = comparable(results, late=late, batch_size=design.batch_size)
        # Blanks and slivers may leave a metric other units than the outcome has.
        units = results.units.sum(-1)
        evidence = sequential_evidence(
            results,
            design.control,
            planned_units=units + design.still_planned * units / np.maximum(design.seen, 1),
            boundary=design.boundary,
            margin=margin,
            most_owed=most_owed,
            can_tell=can_tell,
            clustered=design.clustered,
        )
        if not design.least_units:
            return evidence
        enough = results.units >= design.least_units
        enough &= (enough & evidence.is_control).any(-1, keepdims=True)
        return replace(evidence, can_tell=evidence.can_tell & enough)
