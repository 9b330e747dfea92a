"""The decision problem of one experiment whose arms' means are correlated, as those of cells are.

There is no quadrature for that, so its figures come from fixed normal draws.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from distill.base.arrays import Array, Floats
from distill.stats.maximum import Maximum
from distill.stats.shortlist import Shortlist
from distill.stats.splitting.problem import DecisionProblem

_DRAWS = (4_000, 20_000)  # the least and the most
_VALUES = 2_000_000  # draws x arms, between those
_MOST_RIVALS = 300  # beside those that would be picked now
_JITTER = 1e-10  # of each variance


@dataclass(frozen=True)
class CorrelatedProblem(DecisionProblem):
    covariance: Floats  # [live arms, live arms]

    @cached_property
    def _draws(self) -> Floats:
        return draws_of(self.merit[0], self.covariance)

    @cached_property
    def _maximum(self) -> Maximum:
        gain, probability = self.shortlist(1)
        return Maximum(gain, probability, np.full_like(probability, np.nan))

    def shortlist(self, k: int) -> Shortlist:
        return Shortlist(_gain(self._draws, self.merit[0], k)[None], chances(self._draws, k)[None])

    def chance_among(self, arms: Array, k: int | None) -> Floats:
        draws = np.where(arms, self._draws, -np.inf)
        return np.asarray(chances(draws, min(k or 1, draws.shape[-1])) * arms)

    def gain(self, allocation: Floats) -> Floats:
        return self.shortlist_gain(allocation, 1)

    def shortlist_gain(self, allocation: Floats, k: int) -> Floats:
        """With P the precision still to come, the final means have the covariance S (S + 1 / P)⁻¹ S."""
        merit, gains = self.merit[0], []
        rivals = np.argsort(-(merit + 3 * self.sigma[0]))[: k + _MOST_RIVALS]
        rivals = np.union1d(rivals, np.argsort(-merit)[:k])
        for shares in allocation.reshape(-1, len(merit)):
            root = np.sqrt(self.budget[0] * shares.clip(0) / self.noise_variance[0])[:, None]
            observed = np.eye(len(merit)) + root * self.covariance * root.T
            between = root * self.covariance[:, rivals]
            moves = between.T @ np.linalg.solve(observed, between)
            values, vectors = np.linalg.eigh(moves)
            spread = (vectors * np.sqrt(values.clip(0))) @ vectors.T
            gains.append(_gain(merit[rivals] + _normals(len(rivals)) @ spread, merit[rivals], k))
        return np.reshape(gains, allocation.shape[:-1])


def draws_of(mean: Floats, covariance: Floats) -> Floats:
    """[draws, arms]. The covariance may be singular."""
    padded = covariance + np.diag(_JITTER * covariance.diagonal() + 1e-300)
    return np.asarray(mean + _normals(len(mean)) @ np.linalg.cholesky(padded).T)


def chances(draws: Floats, k: int = 1) -> Floats:
    """How often each arm is among the k largest."""
    largest = draws.argmax(-1) if k == 1 else np.argpartition(-draws, k - 1)[:, :k]
    return np.asarray(np.bincount(largest.ravel(), minlength=draws.shape[-1]) / len(draws))


def _gain(draws: Floats, merit: Floats, k: int) -> Floats:
    """How far the k largest lie above those that lead now, on average."""
    best = draws.max(-1) if k == 1 else -np.partition(-draws, k - 1)[:, :k].mean(-1)
    return np.asarray(np.maximum((best - draws[:, np.argsort(-merit)[:k]].mean(-1)).mean(), 0))


@lru_cache(maxsize=4)
def _normals(arms: int) -> Floats:
    """Antithetic pairs, [draws, arms]."""
    half = np.random.default_rng(0).standard_normal((np.clip(_VALUES // arms, *_DRAWS) // 2, arms))
    return np.concatenate([half, -half])
