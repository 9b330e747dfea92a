"""The features of format 1 checkpoints, and of runs that start from one. They must never change."""

from torch import Tensor

from distill.policy.network.features.base import Column, Features, State

_RANK_OFFSET = 0.25
_SIGMAS = (1e-290, 1e307)

_COLUMNS = (
    Column(0.5, 0.0, 1.0),  # the gap to the leader, over the arm's reach
    Column(0.25, -0.7, 1.0),  # and over the longest reach
    Column(0.0, 0.5, 1.0),  # the longest reach over the arm's
    Column(1e-3, -1.0, 0.5),  # the whole budget's standard error, over sigma
    Column(0.0, 0.0, 1.0),  # damping
    Column(1.0, 1.5, 0.7),  # rank
)


def _ratios(state: State) -> list[Tensor]:
    noise = state.noise.sqrt()
    damping = noise + 0.5
    reach = state.sigma.clamp(*_SIGMAS) / damping
    gap = state.mu.amax(-1, keepdim=True) - state.mu
    longest = reach.amax(-1, keepdim=True)
    behind, shortness = gap / longest, longest / reach
    _, order = ((behind + _RANK_OFFSET) * shortness).sort(dim=-1, stable=True)
    return [gap / reach, behind, shortness, noise, damping, order.argsort(-1).double()]


REACHES = Features("reaches", _COLUMNS, _ratios)
