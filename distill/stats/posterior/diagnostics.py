"""Where one experiment's results do not fit what the beliefs assume."""

from statistics import NormalDist

import numpy as np

from distill.base.arrays import Floats, ratio
from distill.base.messages import opt
from distill.base.text import counted, quoted
from distill.errors import DistillError
from distill.stats.checks import (
    CLUSTERS,
    MOVING_BASELINE,
    Check,
    CheckState,
)
from distill.stats.clusters import ENOUGH_CLUSTERS, effective_clusters
from distill.stats.posterior.adjustment import varies_within_cells
from distill.stats.posterior.baseline import linked_groups
from distill.stats.posterior.estimates import estimate
from distill.stats.results import Results

_BEYOND_CHANCE = 12  # a squared z
_NOISE_RANGE = (0.2, 5)  # the outcomes' variance over that which was assumed
_FALSE_ALARM = 0.001


def check_links(results: Results, *, baseline_moves: bool) -> Check | None:
    """Arms that never ran side by side cannot be told from the baseline.

    `baseline_moves` is the user's word for it, which turns this doubt into an error.
    """
    groups = linked_groups(results.count)
    if len(groups) < 2:
        return None
    first, second = (results.arms[group.argmax()] for group in groups[:2])
    problem = f'no chain of batches links the arms "{first}" and "{second}"'
    if baseline_moves and sum(group.sum() > 1 for group in groups) != 1:
        raise DistillError(
            f"{problem}, so a moving baseline cannot be told from their difference; check "
            f"{opt.batch}, or leave it out"
        )
    message = f"{problem}, so they are compared as if the baseline were steady, which {opt.steady} confirms"
    return Check(MOVING_BASELINE, "warning", message)


def check_lone_arms(results: Results, *, baseline_moves: bool, scale: int) -> Check | None:
    """A finding if some strata ran one arm alone, since those compare nothing."""
    groups = linked_groups(results.count)
    linked = sum((group for group in groups if group.sum() > 1), np.zeros(len(results.arms), bool))
    alone = results.count[(results.count > 0).sum(1) == 1][:, linked].sum()
    message = (
        f"{alone / scale:,.0f} units are in batches with one arm alone, and tell nothing of the differences; "
        f"if the baseline is steady, {opt.steady} uses them"
    )
    state: CheckState = "warning" if baseline_moves else "ok"
    return Check(MOVING_BASELINE, state, message, checked=baseline_moves) if alone else None


def check_pooling(results: Results, noise: Floats | None) -> Check | None:
    """With no batch column: a warning if the rows' order shows harm."""
    if len(results.count) > 1 and _pooling_misleads(results, noise):
        message = (
            "the baseline and the split both changed between batches, which biases this pooled "
            f"comparison; pass {opt.batch} with the column of the batch or date"
        )
        return Check(MOVING_BASELINE, "warning", message)
    return None


def check_noise(results: Results, noise: Floats) -> Check | None:
    """Whether the outcomes vary about as much as the user, or an export, has it."""
    if results.binary or np.isnan(results.squares).any():
        return None
    enough = results.units >= 30
    observed = ratio(results.squares.sum(0), results.units - 1)[enough] / noise[enough]
    if not len(observed) or _NOISE_RANGE[0] < np.median(observed) < _NOISE_RANGE[1]:
        return None
    times = f"{np.median(observed):.2g} times the noise variance assumed"
    message = f"the outcomes' variance is {times}; check the units"
    return Check("noise variance", "warning", message)


def check_clusters(clusters: Results) -> Check:
    """A few large clusters may be most of an arm's rows, however many small ones there are."""
    effective = np.where(clusters.units > 0, effective_clusters(clusters.pooled())[0], np.inf)
    arm = int(np.where(effective > 0, effective, np.inf).argmin())
    if effective[arm] >= ENOUGH_CLUSTERS:
        return Check(CLUSTERS, "ok", "Each arm has enough clusters.")
    number, worth = clusters.units[arm], round(effective[arm])
    sizes = f", of such unequal sizes that they count as {worth}" if worth < 0.9 * number else ""
    message = (
        f"arm {quoted(clusters.arms[arm])} has {counted(number, 'cluster')}{sizes}; with under "
        f"{ENOUGH_CLUSTERS}, the intervals can be too narrow"
    )
    return Check(CLUSTERS, "warning", message)


def check_covariate_balance(results: Results) -> Check:
    """Assignment is random, so what was known before it differs between arms by chance alone."""
    count, sums, squares = results.count, results.sums[-1], results.products[-1, -1]
    if not varies_within_cells(results):
        means = (ratio(sums.sum(0), results.units))[results.units > 0]
        is_one_value = np.ptp(means) <= 1e-9 * np.abs(means).max()
        problem = (
            "is blank, or the same for every unit"
            if is_one_value
            else "is fixed by the arm or the batch"
        )
        message = (
            f"the covariate {problem}, so it adjusts nothing; name one that each unit had before "
            f"assignment, or leave out {opt.covariate}"
        )
        return Check("covariate", "warning", message)
    share = ratio(count, count.sum(1, keepdims=True))
    variance = ratio(squares.sum(), (count - 1).clip(0).sum()) * (count * (1 - share)).sum(0)
    z = np.abs(ratio((sums - share * sums.sum(1, keepdims=True)).sum(0), np.sqrt(variance)))
    if z.max() <= -NormalDist().inv_cdf(_FALSE_ALARM / (2 * len(z))):
        return Check(
            "covariate", "ok", "The covariate differs between arms no more than by chance."
        )
    message = (
        f"the covariate differs between arms more than chance allows ({z.max():.1f} standard errors "
        f"for {quoted(results.arms[z.argmax()])}); if it was measured after assignment, it biases "
        f"every lift, so leave out {opt.covariate}"
    )
    return Check("covariate", "warning", message)


def _pooling_misleads(results: Results, noise: Floats | None) -> bool:
    """Whether stratum effects move a comparison by a standard error, and by more than chance."""
    pooled = estimate(results.pooled(), noise)
    adjusted = estimate(results, pooled.noise_variance)  # then a steady split moves nothing
    both = adjusted.precision > 0
    shift = (adjusted.mean - pooled.mean)[both]
    shift -= np.average(shift, weights=adjusted.precision[both])
    chance = (1 / adjusted.precision[both] - 1 / pooled.precision[both]).clip(0)
    return bool((shift**2 > np.maximum(1 / pooled.precision[both], _BEYOND_CHANCE * chance)).any())
