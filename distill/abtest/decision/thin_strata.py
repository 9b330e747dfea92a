"""Join neighbouring strata that have too few units to compare arms, or that are too many.

Exports are merged by their strata's labels, so reading and logs keep every stratum as it came. Only a
decision joins them, once all exports are together.
"""

import numpy as np

from distill.abtest.observed import Observed
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.read.timeline import SPARSE, most_batches
from distill.stats.results import Results

_OFTEN = 0.1  # the part of the units in strata with one arm, from which joining pays


def may_be_joined(observed: Observed, options: ReadOptions) -> bool:
    """Not if the user named their column, or if they tell when outcomes came."""
    is_by_a_column = observed.reading is not None and "batch" in observed.reading.columns
    has_a_window = bool(observed.clock and observed.clock.window)
    is_timed = has_a_window or observed.running or observed.dated_by_outcome
    return is_by_a_column and options.batch is None and not is_timed


def with_thin_strata_joined(observed: Observed) -> Observed:
    """One experiment's sums. A joined stratum has the label of its first.

    A stratum with one arm alone compares nothing, and tiny strata often have just one. Where a joined
    stratum ends depends on earlier counts alone, so it ends there at later looks too.
    """
    traffic, labels = observed.traffic, observed.results.strata
    strata, arms = traffic.shape
    if len(labels) < 2:
        return observed
    units, enough = traffic.sum(1), SPARSE * arms
    alone = units[(traffic > 0).sum(1) == 1].sum()
    is_thin = units.mean() < enough and alone > _OFTEN * units.sum()
    groups = (units.cumsum() - units) // enough if is_thin else np.arange(strata)
    if (number := groups[-1] + 1) > most_batches(arms):
        groups = groups * most_batches(arms) // number
    _, firsts, group = np.unique(groups, return_index=True, return_inverse=True)
    if len(firsts) == strata:
        return observed

    def joined(results: Results) -> Results:
        own = [labels[first] for first in firsts]
        return results.regrouped(group[:, None], np.arange(len(results.arms)), own, results.arms)

    return observed.mapped(joined)
