"""Take a moving baseline out: each cell's mean is an arm's effect plus a batch's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats, is_stand_in, ratio, surely_none
from distill.stats.results import Results

_LINKED = 1e-11  # how far below 1 an eigenvalue must be, to be a comparison and not a level
_SQUARINGS = 24  # enough for batches that share a millionth of their units
_SETTLED = 1e-12
_MOST_SHARED = 12  # errors; the split seldom changes more often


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

    This is weighted least squares on [..., batches, arms], with batch effects that average to 0. With
    the arms' effects solved for, the batches' normal equations have the matrix D^½ (I - L Lᵀ) D^½.
    D holds the batches' weights, and the links L are the cells' weights over the roots of their
    batch's and their arm's.

    A batch that ran one arm alone compares nothing, and is left out. Groups of arms that no batch links
    are each fitted alone, as if their baselines were the same on average. An arm that only ever ran
    alone keeps its plain mean.
    """
    shared = _in_company(weight)
    mixing, over_root, imbalance, leverage = _baselines(results, shared)
    cell_mean = ratio(results.total, results.count)
    plain = (mixing * cell_mean).sum(-2, keepdims=True)
    pull = over_root * (shared * (cell_mean - plain)).sum(-1, keepdims=True)
    mean = plain[..., 0, :] - (leverage * pull).sum(-2)
    own = shared.sum(-2)
    precision = own / (1 + own * (leverage * imbalance).sum(-2).clip(0))
    return np.where(own > 0, mean, results.mean), np.where(own > 0, precision, weight.sum(-2))


def shared_errors(results: Results, weight: Floats) -> Floats:
    """For one experiment, [arms, a few]. Two rows' product is the correlation of those arms' errors.

    Arms that ran in the same batches, while others rested, all rest on those batches' baselines.
    """
    shared = _in_company(weight)
    _, _, imbalance, leverage = _baselines(results, shared)
    own = shared.sum(-2)
    over_error = np.sqrt(own / (1 + own * (leverage * imbalance).sum(-2).clip(0)))
    basis, _ = np.linalg.qr((imbalance * over_error).T)
    values, vectors = np.linalg.eigh(
        (imbalance * over_error @ basis).T @ (leverage * over_error @ basis)
    )
    return np.asarray(basis @ vectors * np.sqrt(values.clip(0)))[:, -_MOST_SHARED:]


def _in_company(weight: Floats) -> Floats:
    return weight * ((weight > 0).sum(-1, keepdims=True) > 1)


def _baselines(results: Results, shared: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """How the batches' baselines enter each arm's plain mean, [..., batches, arms].

    Returns:
        Each batch's part in that mean, one over the root of its weight, how far that part is from its
        part of the traffic, and the normal equations' solution for that.
    """
    by_batch, by_arm = shared.sum(-1, keepdims=True), shared.sum(-2, keepdims=True)
    mixing = ratio(shared, by_arm)
    over_root = ratio(np.ones(1), np.sqrt(by_batch))
    links = over_root * ratio(shared, np.sqrt(by_arm))
    system = _by_squaring(links) if is_stand_in(links) else _by_svd(links)
    # For each arm, this is the same at all batches that a chain links it to, and 0 at the others.
    is_linked = over_root * system.level(links)
    traffic = is_linked * results.count.sum(-1, keepdims=True)
    imbalance = over_root * (mixing - ratio(traffic, traffic.sum(-2, keepdims=True)))
    return mixing, over_root, imbalance, system.solution(imbalance)


class _System(NamedTuple):
    """I - L Lᵀ is singular, since each linked group's level is free. Both maps take [..., batches, n]."""

    level: Callable[[Floats], Floats]  # projects on those levels
    solution: Callable[[Floats], Floats]  # the inverse, for columns with no part in them


def _by_svd(links: Floats) -> _System:
    """The cost is linear in the larger of batches and arms."""
    vectors, singular, _ = np.linalg.svd(links, full_matrices=False)
    gap = 1 - singular[..., None] ** 2
    boost = ratio(1 - gap, np.where(gap > _LINKED, gap, 0))
    return _System(
        level=lambda x: vectors @ ((gap <= _LINKED) * (vectors.swapaxes(-1, -2) @ x)),
        solution=lambda x: x + vectors @ (boost * (vectors.swapaxes(-1, -2) @ x)),
    )


def _by_squaring(links: Floats) -> _System:
    """ONNX has no SVD, and its gradient is unstable. With M = L Lᵀ, the inverse is I + M + M² + ...

    Each round doubles the terms that have been summed, and M's powers tend to the projection.
    """
    power = series = links @ links.swapaxes(-1, -2)
    for _ in range(_SQUARINGS):
        series, power, before = series + power @ series, power @ power, power
        if surely_none(np.abs(power - before) > _SETTLED):
            break
    return _System(level=lambda x: power @ x, solution=lambda x: x + series @ x)
