import numpy as np
import pytest

from distill.stats.maximum import expected_maximum
from distill.stats.shortlist import expected_shortlist


def states(arms):
    """With widths that differ by far, and some of none."""
    rng = np.random.default_rng(arms)
    return rng.normal(size=(5, arms)), rng.lognormal(0, 1.5, (5, arms)) * (np.arange(arms) != 1)


@pytest.mark.parametrize("arms", [2, 5, 30])
def test_a_list_of_one_is_the_maximum(arms):
    mu, v = states(arms)
    ours, theirs = expected_shortlist(mu, v, 1), expected_maximum(mu, v)
    assert ours.probability == pytest.approx(theirs.probability, abs=1e-4)
    assert ours.gain == pytest.approx(theirs.gain, abs=1e-4 * v.max())


@pytest.mark.parametrize(("arms", "k"), [(4, 3), (12, 3), (60, 10)])
def test_it_agrees_with_counting(arms, k):
    mu, v = states(arms)
    draws = np.random.default_rng(0).normal(mu, v, (40_000, *mu.shape))
    largest, ours = np.sort(draws)[..., -k:], expected_shortlist(mu, v, k)
    assert ours.probability == pytest.approx((draws >= largest[..., :1]).mean(0), abs=0.015)
    gains = largest.mean(-1) - np.sort(mu)[:, -k:].mean(-1)
    assert (abs(ours.gain - gains.mean(0)) < 5 * gains.std(0) / len(gains) ** 0.5).all()
