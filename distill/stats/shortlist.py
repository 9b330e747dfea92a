"""The k largest of independent normals, in numpy: who they are, and how large."""

from typing import NamedTuple

import numpy as np

from distill.base.arrays import Floats
from distill.stats.maximum import log_normal_cdf

_VALUES = 2_000_000  # draws x arms, unless the draws are given


class Shortlist(NamedTuple):
    gain: Floats  # E[mean of the k largest] - the mean of the k largest mu, [...]
    probability: Floats  # that each arm is among the k largest, [..., arms]


def expected_shortlist(
    mu: Floats, v: Floats, k: int, draws: int = 0, rng: "np.random.Generator | None" = None
) -> Shortlist:
    """By sampling, for [..., arms]. An arm makes the list if it beats the others' k-th best draw.

    Given that bar, its probability has a closed form, which is far less noisy than counting. Without
    `rng`, every state has the same draws.
    """
    if rng is None and mu.ndim > 1:
        states = [expected_shortlist(*state, k, draws) for state in zip(mu, v, strict=True)]
        return Shortlist(*map(np.array, zip(*states, strict=True)))
    draws = draws or int(np.clip(_VALUES // mu.size, 100, 20_000))
    rng = rng or np.random.default_rng(0)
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
