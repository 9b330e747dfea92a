"""The features for a shortlist: each arm as a rival of the nearest arm across the list's border."""

from torch import Tensor

from distill.policy.network.features import pairs
from distill.policy.network.features.base import MAX_Z, VARIANCES, Column, Features, State

# A decided state is flat in value, so training teaches nothing there. It is shown as an open one.
_OPEN = 3.0

_COLUMNS = (
    *pairs.COLUMNS,
    Column(0.5, 0.0, 1.0),  # the distance to the border, over the arm's sigma
    Column(1.0, 0.35, 2.0),  # 1 for an arm on the list
    Column(0.0, 1.0, 0.5),  # how many are on the list
    Column(0.0, 2.0, 0.4),  # and how many are not
)


def _ratios(state: State) -> list[Tensor]:
    """The goal's setting is k, the length of the list."""
    mu, k = state.mu, state.setting
    _, order = (-mu).sort(dim=-1, stable=True)
    place = order.argsort(-1).double()
    listed = (k - place).clamp(0, 1)
    across = order.gather(-1, (k - 1 + listed).long())
    this_side = order.gather(-1, (k - listed).long())
    opponents = mu.gather(-1, across)
    border = opponents * 0.5 + mu.gather(-1, this_side) * 0.5
    sigma = state.sigma.square().clamp(*VARIANCES).sqrt()
    distance = ((mu - border).abs() / sigma).clamp_max(MAX_Z)
    distance = distance / (distance.amin(-1, keepdim=True) / _OPEN).clamp_min(1)
    unlisted = place.amax(-1, keepdim=True) + 1 - k
    ratios = pairs.against(state, across, (mu - opponents).abs(), most_z=_OPEN)
    return [*ratios, distance, listed, k, unlisted]


BORDERS = Features("borders", _COLUMNS, _ratios)
