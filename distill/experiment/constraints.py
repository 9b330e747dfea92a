"""Floors and fixed shares: meet them at little cost in value, and keep them through rounding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from distill.errors import DistillError
from distill.experiment.belief import Array, Floats, spread
from distill.experiment.maximum import expected_maximum

_SLACK = 1e-9
_GOOD_ENOUGH = 0.998  # of the best constrained gain
_STEPS = 35


@dataclass(frozen=True)
class Constraints:
    """Each arm's share is at least `floor`, and exactly that where `fixed`."""

    floor: Floats
    fixed: Array

    @classmethod
    def create(
        cls, arms: Sequence[str], min_share: float, fix: Mapping[str, float], retired: Sequence[str]
    ) -> Self:
        for arm, share in fix.items():
            if arm in retired and share > 0:
                raise DistillError(f'the arm "{arm}" cannot be both retired and fixed at {share:g}')
            if 0 < share < min_share:
                raise DistillError(f"--fix {arm}={share:g} is below --min-share {min_share:g}")
        held = dict.fromkeys(retired, 0.0) | dict(fix)
        floor = np.array([held.get(arm, min_share) for arm in arms], dtype=float)
        fixed = np.array([arm in held for arm in arms])
        if floor.sum() > 1 + _SLACK:
            raise DistillError(
                f"the constraints are impossible: --fix takes {floor[fixed].sum():g}, and --min-share "
                f"{min_share:g} for {(~fixed).sum()} arms takes {floor[~fixed].sum():g}, together more than 1"
            )
        if fixed.all() and floor.sum() < 1 - _SLACK:
            raise DistillError(
                f"every arm is fixed or retired, and their shares sum to {floor.sum():g}, not 1"
            )
        return cls(floor, fixed)

    def of(self, arms: Array) -> Self:
        return type(self)(self.floor[arms], self.fixed[arms])

    def allow(self, allocation: Floats) -> bool:
        return not self.fixed.any() and bool((allocation >= self.floor).all())

    def project(self, weights: Floats) -> Floats:
        """Free arms get max(floor, c weight), with the c that makes the shares sum to 1."""
        weights, held = np.maximum(weights, 1e-200), self.fixed.copy()
        while not held.all():
            room = 1 - self.floor[held].sum()
            shares = np.where(held, self.floor, weights * (room / weights[~held].sum()))
            if not (short := shares < self.floor).any():
                return shares
            held |= short
        return self.floor.copy()

    def whole(self, allocation: Floats, total: int) -> tuple[Array, bool]:
        """Whole numbers that sum to `total`, and whether so few could keep the floors."""
        exact = allocation / allocation.sum() * total
        least = np.where(self.fixed, 0, np.ceil(self.floor * total - 1e-7))
        units = np.where(self.fixed, np.round(exact), np.maximum(np.floor(exact), least))
        kept = (
            units[self.fixed].sum() + least.sum() <= total
            or least.sum() <= total - np.floor(exact[self.fixed]).sum()
        )
        if not kept:
            least, units = 0 * least, np.floor(exact)
        while excess := int(units.sum() - total):
            step = -np.sign(excess)
            able = units > least if excess > 0 else allocation > 0
            able = able & ~self.fixed if (able & ~self.fixed).any() else able
            order = np.argsort(np.where(able, step * (units - exact), np.inf), kind="stable")
            units[order[: min(abs(excess), able.sum())]] += step
        return units.astype(np.int64), bool(kept)


def gain(allocation: Floats, mu: Floats, sigma: Floats, kappa: Floats) -> float:
    """V(allocation) - max mu, for one state."""
    return expected_maximum(mu, spread(sigma, allocation * kappa)).gain


def constrained(
    proposal: Floats, limits: Constraints, mu: Floats, sigma: Floats, kappa: Floats
) -> Floats:
    """The policy's proposal, within the constraints.

    Scaling it to fit can waste traffic: once the control has a third, the best use of the rest
    changes. So it moves toward the constrained optimum of V, just until little value is lost.
    """
    if limits.allow(proposal):
        return proposal
    fitted = limits.project(proposal)
    others = [
        limits.project(support + 0.15 / len(mu)) for support in _supports(limits, mu, sigma, kappa)
    ]
    others.sort(key=lambda start: -gain(start, mu, sigma, kappa))
    ends = [_ascend(start, limits, mu, sigma, kappa) for start in (fitted, *others[:8])]
    best, optimum = max(ends, key=lambda end: end[0])
    if (
        best <= 1e-6 * sigma.max()
    ):  # decided: V is flat, and the policy's answer is the sensible one
        return fitted
    blends = (fitted + part * (optimum - fitted) for part in np.linspace(0, 1, 9))
    return next(
        (each for each in blends if gain(each, mu, sigma, kappa) >= _GOOD_ENOUGH * best), optimum
    )


def _supports(limits: Constraints, mu: Floats, sigma: Floats, kappa: Floats) -> list[Array]:
    """Sets of promising free arms: single ones, pairs, and ever longer lists. V is not concave."""
    v = spread(sigma, kappa / 2) + 1e-300
    with np.errstate(over="ignore"):
        distance = (mu.max() - mu + v.max() / 4) / v
    rank = np.argsort(np.argsort(np.where(limits.fixed, np.inf, distance)))
    few = range(min(5, len(mu)))
    lengths = {round(1.5**i) for i in range(3, 24)} & set(range(len(mu)))
    pairs = [(rank == a) | (rank == b) for a in few for b in few[a:]]
    return [*pairs, *(rank < length for length in (*sorted(lengths), len(mu)))]


def _ascend(
    start: Floats, limits: Constraints, mu: Floats, sigma: Floats, kappa: Floats
) -> tuple[float, Floats]:
    """Scale each share by a power of its marginal gain, and project. A step that fails is undone."""
    best, allocation, trial, rate = -1.0, start, start, 0.5
    slope = np.ones_like(start)
    for _ in range(_STEPS):
        share = np.maximum(trial, 1e-9)
        v = spread(sigma, share * kappa)
        maximum = expected_maximum(mu, v)
        if maximum.gain >= best:
            best, allocation, rate = maximum.gain, trial, rate * 1.5
            slope = maximum.by_v * v / (share * (1 + share * kappa))
        else:
            rate /= 3
        free = (allocation - limits.floor).clip(0) * ~limits.fixed
        average = (free * slope).sum() / max(free.sum(), 1e-300)
        if not average > 0:
            break
        move = (rate * np.log((slope / average).clip(0.1, 10))).clip(-2, 2)
        trial = limits.project(np.maximum(allocation, 1e-6) * np.exp(move))
    return best, allocation
