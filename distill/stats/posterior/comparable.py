"""The strata within which arms can be compared, with one outcome for each unit."""

from numpy.typing import ArrayLike

from distill.stats import periods
from distill.stats.posterior.adjustment import per_unit
from distill.stats.results import Results


def comparable(results: Results, *, late: bool, batch_size: ArrayLike) -> Results:
    """The results without what a few stray rows would make of them.

    Under late outcomes, a sliver of a stratum holds the outcomes of many earlier units, so it joins
    the stratum before it. Otherwise, slivers at the end wait until more has come.
    """
    if not results.strata:
        return per_unit(results.pooled())
    slivers = periods.slivers(results.count, batch_size)
    if late:
        return per_unit(results.joined(slivers), late=True)
    waiting = periods.trailing(slivers)
    return per_unit(results.with_late_outcomes_moved().only(~waiting[..., None]))
