"""Take a moving baseline out: each cell's mean is an arm's effect plus a batch's."""

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.results import Results

_LINKED = 1e-11  # how far below 1 a singular value must be, to be a comparison and not a level


def linked_groups(count: Floats) -> list[Array]:
    """Masks of the arms that a chain of shared batches links, for one experiment's counts."""
    ran = count > 0
    unplaced, groups = ran.any(0), []
    ran = ran[ran.sum(1) > 1]
    while unplaced.any():
        reached = np.arange(count.shape[1]) == unplaced.argmax()
        while (wider := reached | ran[ran[:, reached].any(1)].any(0)).sum() > reached.sum():
            reached = wider
        groups.append(reached)
        unplaced &= ~reached
    return groups


def all_have_met(count: Floats) -> Array:
    """Whether some one batch holds every arm that has run, [...]. They are then surely linked."""
    ran = count > 0
    return np.asarray((ran == ran.any(-2, keepdims=True)).all(-1).any(-1))


def arm_effects(results: Results, weight: Floats) -> tuple[Floats, Floats]:
    """Each arm's mean had it run on all the traffic, and that estimate's precision, [..., arms].

    Groups of arms that no batch links are each fitted alone, as if their baselines were the same
    on average. An arm that only ever ran alone keeps its plain mean.
    """
    fit = np.array(fit_two_way_fixed_effects(results.count, results.total, weight))
    for test in map(tuple, np.argwhere(~all_have_met(results.count))):
        cells = results.count[test], results.total[test], weight[test]
        for group in (each for each in linked_groups(cells[0]) if each.sum() > 1):
            fit[:, *test, group] = fit_two_way_fixed_effects(*(x[:, group] for x in cells))
    mean, precision = np.where(fit[1] > 0, fit, [results.mean, weight.sum(-2)])
    return mean, precision


def fit_two_way_fixed_effects(
    count: Floats, total: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Weighted least squares for [..., batches, arms], with batch effects that average to 0.

    With the batch effects solved for, the arms' normal equations have the matrix
    D^½ (I - BᵀB) D^½, where D holds the arms' weights, and B is the cells' weights over the roots of
    their batch's and their arm's. B's thin SVD inverts that, at a cost that is linear in the larger
    of batches and arms. A batch that ran one arm alone compares nothing, and is left out.
    """
    shared = (weight > 0).sum(-1, keepdims=True) > 1
    count, total, weight = count * shared, total * shared, weight * shared
    traffic = ratio(count.sum(-1), count.sum((-2, -1))[..., None])
    by_batch, by_arm = weight.sum(-1), weight.sum(-2)
    mixing = ratio(weight, by_batch[..., None])  # each arm's part in its batch's mean
    cell_mean = ratio(total, count)
    batch_mean = (mixing * cell_mean).sum(-1)
    pull = (weight * (cell_mean - batch_mean[..., None])).sum(-2)

    root = ratio(np.ones_like(by_arm), np.sqrt(by_arm))
    normalised = ratio(weight, np.sqrt(by_batch)[..., None]) * root[..., None, :]
    _, singular, vectors = np.linalg.svd(normalised, full_matrices=False)
    gap = 1 - singular**2
    boost = ratio(singular**2, np.where(gap > _LINKED, gap, 0))[..., None]
    vectors = vectors * root[..., None, :]

    def inverse_times(x: Floats) -> Floats:
        along = (vectors * x[..., None, :]).sum(-1, keepdims=True)
        return root**2 * x + (boost * vectors * along).sum(-2)

    def dot(x: Floats, y: Floats) -> Floats:
        return (x * y).sum(-1, keepdims=True)

    # An arm's mean is the traffic's mean, plus its effect less that of the traffic's mix of arms.
    mix = (traffic[..., None] * mixing).sum(-2)
    effect, leverage = inverse_times(pull), inverse_times(mix)
    mean = dot(traffic, batch_mean) + effect - dot(mix, effect)
    own = root**2 + (boost * vectors**2).sum(-2)
    variance = own - 2 * leverage + dot(mix, leverage) + dot(traffic, ratio(traffic, by_batch))
    return mean, ratio((by_arm > 0).astype(float), variance)
