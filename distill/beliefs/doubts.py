"""Where the results do not fit what the beliefs assume."""

import numpy as np

from distill.beliefs.baseline import linked_groups
from distill.beliefs.estimates import estimate
from distill.errors import DistillError, warn
from distill.experiment.belief import Floats
from distill.experiment.results import Results, ratio

_UNEVEN = 1.5  # the largest arm's count over the smallest's
_BEYOND_CHANCE = 12  # a squared z
_NOISE_RANGE = (0.2, 5)  # the outcomes' variance over that which was assumed


def check_batches(results: Results, *, baseline_moves: bool) -> str | None:
    """Arms that never ran side by side cannot be told from the baseline. This may give a note."""
    groups = linked_groups(results.count)
    if len(groups) > 1:
        first, second = (results.arms[group.argmax()] for group in groups[:2])
        problem = f'no chain of batches links the arms "{first}" and "{second}"'
        if baseline_moves and sum(group.sum() > 1 for group in groups) != 1:
            raise DistillError(
                f"{problem}, so a moving baseline cannot be told from their difference; check "
                "--batch, or leave it out"
            )
        warn(
            f"{problem}, so they are compared as if the baseline were steady, which --steady confirms"
        )
    linked = sum((group for group in groups if group.sum() > 1), np.zeros(len(results.arms), bool))
    alone = results.count[(results.count > 0).sum(1) == 1][:, linked].sum()
    if not alone:
        return None
    unused = (
        f"{alone:,.0f} units are in batches with one arm alone, and tell nothing of the differences; "
        "if the baseline is steady, --steady uses them"
    )
    if not baseline_moves:
        return f"{unused}."
    warn(unused)
    return None


def pooling_risk(results: Results, noise: Floats | None) -> str | None:
    """With no batch column: a warning if the rows' order shows harm, and else perhaps a note."""
    if len(results.count) > 1 and _pooling_misleads(results, noise):
        warn(
            "the baseline and the split both changed between batches, which biases this pooled "
            "comparison; pass --batch with the column of the batch or date"
        )
        return None
    units = results.units[results.units > 0]
    most, least = units.max(), units.min()
    if most < _UNEVEN * least or (most - least) ** 2 < _BEYOND_CHANCE * (most + least):
        return None
    return (
        "The arms' counts are uneven, and there is no batch or date column. If the split changed while "
        "the baseline moved, these totals favour the arms that ran in good times. Add a date column "
        "(--batch), or pass --steady if the baseline does not move."
    )


def check_noise(results: Results, noise: Floats) -> None:
    if results.binary or np.isnan(results.squares).any():
        return
    enough = results.units >= 30
    observed = ratio(results.squares.sum(0), results.units - 1)[enough] / noise[enough]
    if len(observed) and not _NOISE_RANGE[0] < np.median(observed) < _NOISE_RANGE[1]:
        warn(
            f"the outcomes' variance is {np.median(observed):.2g} times the noise variance "
            "assumed; check the units"
        )


def _pooling_misleads(results: Results, noise: Floats | None) -> bool:
    """Whether batch effects move a comparison by a standard error, and by more than chance would."""
    pooled = estimate(results.pooled(), noise)
    adjusted = estimate(results, pooled.noise_variance)  # then a steady split moves nothing
    both = adjusted.precision > 0
    shift = (adjusted.mean - pooled.mean)[both]
    shift -= np.average(shift, weights=adjusted.precision[both])
    chance = (1 / adjusted.precision[both] - 1 / pooled.precision[both]).clip(0)
    return bool((shift**2 > np.maximum(1 / pooled.precision[both], _BEYOND_CHANCE * chance)).any())
