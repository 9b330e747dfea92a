"""The features for a user's own goal, which may depend on levels and units as well as on ratios."""

from torch import Tensor

from distill.policy.network.features import pairs
from distill.policy.network.features.base import Column, Features, State

_MOST = 9.0  # a column holds a log, so a signed number x enters as exp(x), below the cap

_COLUMNS = (
    *pairs.COLUMNS,
    Column(0.0, 0.0, 1.0),  # mu
    Column(0.0, -1.0, 1.0),  # mu less the leader's
    Column(0.05, -0.5, 1.5),  # sigma
)


def _ratios(state: State) -> list[Tensor]:
    top, leader = state.mu.max(-1, keepdim=True)
    gap = top - state.mu
    level, behind = (x.clamp(-_MOST, _MOST).exp() for x in (state.mu, -gap))
    return [*pairs.against(state, leader, gap), level, behind, state.sigma]


LEVELS = Features("levels", _COLUMNS, _ratios, absolute=True)
