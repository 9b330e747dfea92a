"""The evidence on all the traffic, from comparisons within segments alone.

Where segments have had different splits, added totals would favour the arms that ran in segments with a
high baseline. So an arm's lift is the average of its lifts in the segments, weighted by their traffic.
"""

from dataclasses import dataclass

import numpy as np

from distill.base.arrays import Floats, ratio
from distill.stats.evidence.contrasts import Contrast
from distill.stats.evidence.metric import Design, Metric
from distill.stats.evidence.sequential import Evidence


@dataclass(frozen=True)
class AcrossSegments(Metric):
    by_segment: Metric
    shares: Floats  # of the traffic, [segments]

    def beyond(self, margin: float) -> Evidence:
        return _averaged(self.by_segment.beyond(margin), self.shares, self.design)


def _averaged(evidence: Evidence, shares: Floats, design: Design) -> Evidence:
    """A segment in which the arm never ran beside the control is left out."""
    latest = evidence.weight[:, -1:]
    shares = shares[:, None, None] * (latest > 0)
    scale = ratio(shares, latest)

    def summed(values: Floats) -> Floats:
        return np.asarray((scale * values).sum(0))

    variance = scale * evidence.deviation**2 * evidence.spent
    spent = ratio((shares * evidence.spent).sum(0), shares.sum(0))
    return Evidence(
        estimate=Contrast(*map(summed, evidence.estimate)),
        least=Contrast(*map(summed, evidence.least)),
        most=Contrast(*map(summed, evidence.most)),
        weight=summed(evidence.weight),
        spent=spent,
        deviation=np.sqrt(ratio(summed(variance), spent)),
        control_part=ratio(summed(variance * evidence.control_part), summed(variance)),
        boundary=design.boundary,
        bounded=np.asarray(evidence.bounded.any(0)),
        ended=np.asarray(evidence.ended.all(0)),
        is_control=evidence.is_control[0],
        can_tell=np.full(shares.shape[-1], evidence.can_tell.any() or not design.split_unknown),
    )
