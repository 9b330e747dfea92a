"""The features for finding the best arm: each arm as a rival of the leader.

Let the budget go to one of the two, or half to each, whichever gives their gap the largest deviation
p. The gain is then p L(z), where z = gap / p and L is the normal loss function. Which rival offers
most is the sharpest choice in RHO, and small networks learn it poorly. So it is worked out here:

    cost ** 32 = (z² + 1.8 z + 26) ** 32 / p²,   about proportional to 1 / gain² for z up to 3.

The constants are fitted, on training states, for the cheapest rival to be the best one.
"""

import math

from torch import Tensor

from distill.policy.network.features.base import MAX_Z, VARIANCES, Column, Features, State

_LINEAR, _CONSTANT = 1.8, 26.0
_SQUARE_ROOTS = 5
_ROOT = 1 / 2**_SQUARE_ROOTS

COLUMNS = (
    Column(0.5, 0.0, 1.0),  # z
    Column(1e-4, -2.0, 0.3),  # 1 / kappa
    Column(0.0, 0.7, 0.5),  # 1 + 2 / kappa
    Column(1e-3, 0.0, 0.5),  # the leader's v² over the arm's, each with the whole budget
    Column(2 * _ROOT - 1, math.log(2 * _ROOT), 1.0),  # cost over the second lowest
    Column(1.0, 1.5, 0.7),  # rank by cost
)


def against_leader(state: State) -> list[Tensor]:
    top, leader = state.mu.max(-1, keepdim=True)
    return against(state, leader, top - state.mu)


def against(
    state: State, opponent: Tensor, gap: Tensor, most_z: float | None = None
) -> list[Tensor]:
    """The ratios of `COLUMNS`, for each arm against the arm `opponent`, which is `gap` away.

    With `most_z`, gaps shrink until the closest arm's z is at most that.
    """
    prior = state.sigma.square().clamp(*VARIANCES)
    one_and_noise = state.noise + 1
    damping = one_and_noise + state.noise
    # v², with the whole budget and with half of it.
    whole, half = prior / one_and_noise, prior / damping
    opponents = whole.gather(-1, opponent)
    pair = (half + half.gather(-1, opponent)).maximum(whole).maximum(opponents)
    z = (gap / pair.sqrt()).clamp_max(MAX_Z)
    if most_z is not None:
        z = z / (z.amin(-1, keepdim=True) / most_z).clamp_min(1)

    # A vectorised log or pow can round equal inputs differently, which would scramble ties.
    root = pair
    for _ in range(_SQUARE_ROOTS):
        root = root.sqrt()
    cost = (z * (z + _LINEAR) + _CONSTANT) / root
    ordered, order = cost.sort(dim=-1, stable=True)
    # The lowest cost is usually the leader's own, and the second lowest its best rival's.
    relative = (cost / ordered[:, :2][:, -1:]).clamp_min(1 - _ROOT)
    # The rank tells identical arms apart, by position, because it can pay to sample only some.
    rank = order.argsort(-1).double()
    return [z, state.noise, damping, opponents / whole, relative, rank]


PAIRS = Features("pairs", COLUMNS, against_leader)
