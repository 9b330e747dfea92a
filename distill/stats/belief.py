"""The Gaussian belief about each arm's mean, and how a batch changes it.

Only arithmetic operators appear here, so numpy arrays and torch tensors share one definition.
"""

from typing import TYPE_CHECKING, TypeVar

from distill.base.arrays import Array

if TYPE_CHECKING:
    from torch import Tensor

T = TypeVar("T", Array, "Tensor")


def update(mu: T, sigma: T, *, count: T, total: T, noise_variance: T) -> tuple[T, T]:
    """The posterior (mu, sigma) after `count` units per arm whose outcomes sum to `total`."""
    gain = sigma**2 / (noise_variance + count * sigma**2)
    return mu + gain * (total - count * mu), narrowed(sigma, count * sigma**2 / noise_variance)


def narrowed(sigma: T, information: T) -> T:
    """The posterior sigma after a batch, where information = units sigma² / noise_variance."""
    return sigma / (1 + information) ** 0.5


def spread(sigma: T, information: T) -> T:
    """The standard deviation of the move that a batch makes in mu: v = sigma sqrt(x / (1 + x))."""
    return sigma * (information / (1 + information)) ** 0.5
