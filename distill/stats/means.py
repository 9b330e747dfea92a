"""Means and standard errors that accumulate in constant memory."""

import math

from distill.base.arrays import Floats


class Mean:
    """A running mean and variance, merged a chunk at a time (Chan's update)."""

    def __init__(self) -> None:
        self.count, self.value, self._squares = 0, 0.0, 0.0

    @classmethod
    def of(cls, values: Floats) -> "Mean":
        mean = cls()
        mean.add(values)
        return mean

    def add(self, values: Floats) -> None:
        if len(values):
            step, count = float(values.mean()) - self.value, self.count + len(values)
            self._squares += len(values) * (float(values.var()) + step**2 * self.count / count)
            self.value += step * len(values) / count
            self.count = count

    @property
    def variance(self) -> float:
        return self._squares / max(1, self.count - 1)

    @property
    def error(self) -> float:
        return math.sqrt(self.variance / self.count)


class Paired:
    """Two policies' regrets, on the runs that both played."""

    def __init__(self) -> None:
        self.difference, self._sum = Mean(), Mean()

    def add(self, first: Floats, second: Floats) -> None:
        shared = min(len(first), len(second))
        self.difference.add(first[:shared] - second[:shared])
        self._sum.add(first[:shared] + second[:shared])

    def percent(self, first: Mean, second: Mean) -> tuple[float | None, float | None]:
        """100 first / second, and its standard error by the delta method. None if second is 0."""
        if second.value <= 0:
            return None, None
        ratio = first.value / second.value
        covariance = (self._sum.variance - self.difference.variance) / 4
        shared = 2 * ratio * covariance / max(first.count, second.count)
        variance = max(0.0, first.error**2 + (ratio * second.error) ** 2 - shared)
        return 100 * ratio, 100 * math.sqrt(variance) / second.value
