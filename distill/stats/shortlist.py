"""The k largest of independent normals, in numpy: who they are, and how large."""

from functools import cache
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Floats
from distill.stats.maximum import log_normal_cdf

_VALUES = 2_000_000  # draws x arms, unless the draws are given
_MOST_TO_INTEGRATE = 30_000  # arms² x k, beyond which sampling is quicker
_BLOCK = 3_000  # states x arms² x k integrated at once, to stay in cache
_KNOTS = np.array([-5.5, -3.0, -1.4, 0.0, 1.4, 3.0, 5.5])  # in each arm's standard deviations
_NARROWEST = 1e-7  # an arm counts as at least this part of the widest


class Shortlist(NamedTuple):
    gain: Floats  # E[mean of the k largest] - the mean of the k largest mu, [...]
    probability: Floats  # that each arm is among the k largest, [..., arms]


def expected_shortlist(
    mu: Floats, v: Floats, k: int, draws: int = 0, rng: "np.random.Generator | None" = None
) -> Shortlist:
    """For [..., arms]. With `rng`, or among many arms, it samples. Otherwise it integrates.

    Without `rng`, each state's figures are the same in any company.
    """
    if rng is not None:
        return _sampled(mu, v, k, draws, rng)
    shape, work = mu.shape, mu.shape[-1] ** 2 * k
    mu, v = mu.reshape(-1, shape[-1]), v.reshape(-1, shape[-1])
    size = max(1, _BLOCK // work)
    parts = [
        _integrated(mu[at : at + size], v[at : at + size], k)
        if work <= _MOST_TO_INTEGRATE
        else _sampled(mu[at : at + 1], v[at : at + 1], k, draws, np.random.default_rng(0))
        for at in range(0, len(mu), size)
    ]
    gain, probability = map(np.concatenate, zip(*parts, strict=True))
    return Shortlist(gain.reshape(shape[:-1]), probability.reshape(shape))


def _integrated(mu: Floats, v: Floats, k: int) -> Shortlist:
    """For [states, arms]. An arm at x makes the list if fewer than k others lie above x.

    The sum of the k largest is the integral of min(k, the arms above x). Every arm has knots at its own
    scale, with three Gauss-Legendre nodes between any two, so wide and narrow arms are resolved alike.
    """
    states, arms = mu.shape
    scale = np.maximum(v.max(1, keepdims=True), 1e-300)
    with np.errstate(over="ignore"):
        mu = ((mu - np.sort(mu)[:, -k, None]) / scale).clip(-1e3, 1e3).T[..., None]
    v = np.maximum(v / scale, _NARROWEST).T[..., None]
    knots = np.sort(np.concatenate(mu + v * _KNOTS, -1))[..., None]
    points, weights = _gauss_legendre()
    half = np.diff(knots, axis=1) / 2
    x, dx = (
        each.reshape(states, -1) for each in (knots[:, :-1] + half * (1 + points), half * weights)
    )

    z = (x - mu) / v  # [arms, states, nodes]
    above = np.exp(log_normal_cdf(-z))
    # For each count below k: the chance that exactly so many of the earlier arms lie above x, and that
    # at most so many of the later ones do.
    before, after = np.zeros((arms + 1, k, *x.shape)), np.ones((k, *x.shape))
    before[0, 0] = 1
    for arm in range(arms):
        before[arm + 1] = _with_one_more(before[arm], above[arm])
    mass = np.exp(-(z**2) / 2) * dx
    mass /= mass.sum(-1, keepdims=True)
    for arm in reversed(range(arms)):
        mass[arm] *= (before[arm] * after[::-1]).sum(0)
        after = _with_one_more(after, above[arm])
    gain = ((k - after.sum(0) - np.minimum(k, (z < 0).sum(0))) * dx).sum(-1) / k
    return Shortlist(gain.clip(min=0) * scale[:, 0], mass.sum(-1).T)


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    """Three nodes from -1 to 1, and their weights."""
    return np.polynomial.legendre.leggauss(3)


def _with_one_more(chances: Floats, above: Floats) -> Floats:
    """The chances by the number of arms above x, once another is counted."""
    moved = chances * above
    rest = chances - moved
    rest[1:] += moved[:-1]
    return rest


def _sampled(mu: Floats, v: Floats, k: int, draws: int, rng: "np.random.Generator") -> Shortlist:
    """An arm makes the list if it beats the others' k-th best draw.

    Given that bar, its probability has a closed form, which is far less noisy than counting.
    """
    draws = draws or int(np.clip(_VALUES // mu.size, 100, 20_000))
    mu = mu - mu.max(-1, keepdims=True)
    half = rng.standard_normal((draws // 2, *mu.shape))
    sampled = mu + v * np.concatenate([half, -half])
    ordered = -np.sort(-sampled, axis=-1)
    last_in, first_out = ordered[..., k - 1 : k], ordered[..., k : k + 1]
    bar = np.where(sampled >= last_in, first_out, last_in)
    with np.errstate(over="ignore"):
        probability = np.exp(log_normal_cdf((mu - bar) / np.maximum(v, 1e-300))).mean(0)
    now = -np.sort(-mu, axis=-1)[..., :k].mean(-1)
    gain = ordered[..., :k].mean((0, -1)) - now
    return Shortlist(np.maximum(gain, 0), probability)
