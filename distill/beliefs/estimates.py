"""From sums to an estimate of each arm's mean, with its precision, before any prior."""

from dataclasses import dataclass

import numpy as np

from distill.errors import DistillError
from distill.experiment.belief import Floats
from distill.experiment.results import Results, ratio

_BORROWED = 4.0  # successes, or degrees of freedom, that each arm's noise borrows from the others


@dataclass(frozen=True)
class Estimates:
    """Arrays are [..., arms]. An arm with no units has precision 0."""

    mean: Floats
    precision: Floats
    noise_variance: Floats  # of one future unit
    scale: Floats  # [..., 1]: the unit in which tests' differences between arms are alike


def estimate(results: Results, noise_variance: Floats | None = None) -> Estimates:
    """With several batches, fit arm and batch effects, so that a moving baseline cancels."""
    if noise_variance is not None:
        by_cell = np.broadcast_to(noise_variance, results.count.shape)
    elif results.binary:
        by_cell = _binary_noise(results)
    else:
        by_cell = np.broadcast_to(_pooled_noise(results)[..., None, :], results.count.shape)
    traffic = results.count.sum(-1, keepdims=True) + 1e-9
    noise = (by_cell * traffic).sum(-2) / traffic.sum(-2)
    rate = _rarer_rate(results.pooled())[1][..., 0]
    scale = rate if results.binary else np.sqrt(noise.mean(-1, keepdims=True))
    weight = results.count / by_cell
    if results.count.shape[-2] == 1:
        return Estimates(results.mean, weight[..., 0, :], noise, scale)
    return Estimates(*_arm_effects(results, weight), noise, scale)


def _rarer_rate(results: Results) -> tuple[Floats, Floats]:
    """Each cell's successes (or failures, if those are rarer), and their rate in each batch."""
    count, total = results.count, results.total
    sums = [x.sum((-2, -1), keepdims=True) for x in (total, count)]
    events = np.where(2 * sums[0] > sums[1], count - total, total).clip(0, count)
    overall = (events.sum((-2, -1), keepdims=True) + 0.5) / (sums[1] + 1)
    return events, (events.sum(-1, keepdims=True) + 1) / (
        count.sum(-1, keepdims=True) + 1 / overall
    )


def _binary_noise(results: Results) -> Floats:
    """p (1 - p) for each cell, at its batch's rate times its arm's lift over the batches' rates.

    The lift is shrunk toward 1, so an arm with no successes is not taken for certain. The noise
    is also at least that halfway to the raw lift, so one lucky unit is not taken for a miracle.
    """
    events, rate = _rarer_rate(results)
    seen, expected = (x.sum(-2, keepdims=True) for x in (events, results.count * rate))
    shrunk = (seen + _BORROWED) / (expected + _BORROWED)
    lifts = np.stack([shrunk, (shrunk + ratio(seen, expected)) / 2])
    p = np.minimum(rate * lifts, 1 - 1 / (results.units[..., None, :] + 2))
    return (p * (1 - p)).max(0)


def _pooled_noise(results: Results) -> Floats:
    """Each arm's variance within its batches, shrunk toward the arms' geometric mean."""
    if np.isnan(results.squares).any():
        raise DistillError(
            "the mean has no spread beside it; add --variance, --std, --standard-error or --noise-variance"
        )
    # Running means that get revised can make the drift seem to exceed the whole.
    squares = np.where(
        results.drift < results.squares, results.squares - results.drift, results.squares
    )
    squares = np.where(squares > 1e-28 * results.units * results.mean**2, squares, 0)  # rounding
    freedom = (results.units - (results.count > 0).sum(-2)).clip(min=0)
    informative = freedom * (squares > 0)
    known = informative.sum(-1, keepdims=True)
    logs = np.log(np.where(informative > 0, ratio(squares, freedom), 1))
    typical = np.exp(ratio((informative * logs + (informative > 0)).sum(-1, keepdims=True), known))

    # No arm has varied yet: fall back on the differences between arms, and then on the level.
    seen = (results.units > 0).astype(float)
    level = ratio((seen * results.mean).sum(-1, keepdims=True), seen.sum(-1, keepdims=True))
    between = (seen * (results.mean - level) ** 2).sum(-1, keepdims=True)
    fallback = np.where(between > 1e-28 * level**2, between, np.where(level != 0, level**2, 1))
    typical = np.where(known > 0, typical, fallback)
    variance = (squares + _BORROWED * typical) / (freedom + _BORROWED)
    return (variance * (1 + 2 / np.maximum(known, 2))).clip(
        1e-200
    )  # about Student's t, for few units


def _arm_effects(results: Results, weight: Floats) -> tuple[Floats, Floats]:
    """Weighted least squares for cell mean = arm + batch, with batch effects that average to 0.

    The average is over traffic, so an arm's estimate is its mean had it run on all of it. A batch
    that ran one arm alone compares nothing, and is left out.
    """
    shared = (weight > 0).sum(1) > 1
    if not shared.any():
        if (results.units > 0).sum() > 1:
            raise DistillError("no batch holds two arms, so they cannot be compared; check --batch")
        return results.mean, weight.sum(0)
    level = results.total.sum() / results.count.sum()
    count, weight = results.count[shared], weight[shared]
    pull = weight * (ratio(results.total[shared], count) - level)
    _require_connected(results.arms, weight > 0)

    arm_variance = ratio(np.ones(len(results.arms)), weight.sum(0))
    mixing = weight * arm_variance  # how each arm's evidence is spread over the batches
    traffic = count.sum(1)
    free = np.vstack([np.eye(len(traffic) - 1), -traffic[:-1] / traffic[-1]])
    information = free.T @ (np.diag(weight.sum(1)) - mixing @ weight.T) @ free
    covariance = free @ np.linalg.pinv(information, hermitian=True) @ free.T
    batch = covariance @ (pull.sum(1) - mixing @ pull.sum(0))
    mean = level + pull.sum(0) * arm_variance - batch @ mixing
    variance = arm_variance + ((covariance @ mixing) * mixing).sum(0)
    return mean, ratio(np.ones_like(variance), variance)


def _require_connected(arms: tuple[str, ...], ran: Floats) -> None:
    reached = ran[0] > 0
    while (wider := ran[ran[:, reached].any(1)].any(0)).sum() > reached.sum():
        reached = wider
    if (apart := ran.any(0) & ~reached).any():
        raise DistillError(
            f'no chain of batches links the arms "{arms[reached.argmax()]}" and "{arms[apart.argmax()]}", '
            "so a moving baseline cannot be told from their difference; check --batch, or leave it out"
        )
