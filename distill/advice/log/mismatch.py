"""Check a batch's traffic against the split that was advised for it."""

from statistics import NormalDist

import numpy as np

from distill.errors import warn
from distill.experiment.belief import Floats
from distill.text import quoted

_LEVEL = 0.001
_ROUNDING = 0.002  # of the traffic, which a flag system's whole weights can misplace


def warn_of_a_mismatch(arms: list[str], advised: Floats, counts: Floats) -> None:
    """Pearson's chi-squared test, with its tail by Wilson and Hilferty's cube root."""
    total = counts.sum()
    if total <= 0:
        return
    expected = advised * total
    terms = (counts - expected) ** 2 / np.maximum(expected, 5)
    freedom = max(1, int(((expected > 0) | (counts > 0)).sum()) - 1)
    z = ((terms.sum() / freedom) ** (1 / 3) - 1 + 2 / (9 * freedom)) / (2 / (9 * freedom)) ** 0.5
    if z > -NormalDist().inv_cdf(_LEVEL) and np.abs(counts / total - advised).sum() / 2 > _ROUNDING:
        worst = int(terms.argmax())
        warn(
            f"sample ratio mismatch: arm {quoted(arms[worst])} got {counts[worst] / total:.1%} of the "
            f"new units, where {advised[worst]:.1%} was advised (p < {_LEVEL}). If the split was set as "
            "advised, units are being lost or miscounted, which can bias the result."
        )
