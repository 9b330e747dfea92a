"""The features for the goal `pick`: each arm's part in the contest, and the traffic that it has now.

None of them tells like arms apart, so tied arms get the same share.
"""

from torch import Tensor

from distill.policy.network.features import pairs
from distill.policy.network.features.base import VARIANCES, Column, Features, State

_MOST_Z = 7.0  # beyond this many standard deviations, a comparison is settled

_COLUMNS = (
    *pairs.COLUMNS[:-1],  # all but the rank
    Column(0.3, 0.0, 1.2),  # how far behind the leader, in the gap's deviations
    Column(0.3, 0.0, 1.2),  # the same for the nearest rival
    Column(0.0, 0.9, 1.0),  # about how many arms could still be the best
    Column(1e-3, -3.0, 0.6),  # about the chance of being the best
    Column(2e-4, -2.5, 0.5),  # the last share
    Column(0.1, -1.4, 1.8),  # the same, on a scale that tells large shares apart
    Column(0.05, 0.0, 2.0),  # the noise variance over the leader's
    Column(0.01, -1.0, 0.7),  # the leader's last share
)


def _ratios(state: State) -> list[Tensor]:
    assert state.standing is not None
    (last_share,) = state.standing.given()
    top, leader = state.mu.max(-1, keepdim=True)
    gap, variance = top - state.mu, state.sigma.square().clamp(*VARIANCES)
    trailing = (gap / (variance + variance.gather(-1, leader)).sqrt()).clamp_max(_MOST_Z)
    runner_up = trailing.sort(dim=-1, stable=True)[0][:, :2][:, -1:]
    odds = (-(trailing * (trailing / 2.6 + 0.75))).exp()  # close to 2 Phi(-z)
    contenders = odds.sum(-1, keepdim=True)
    sampling_variance = (variance * state.noise).clamp(*VARIANCES)  # with the whole budget
    return [
        *pairs.against(state, leader, gap)[:-1],
        trailing,
        runner_up,
        contenders,
        odds / contenders,
        last_share,
        last_share,
        (sampling_variance / sampling_variance.gather(-1, leader)).clamp_max(20),
        last_share.gather(-1, leader),
    ]


CONTESTS = Features("contests", _COLUMNS, _ratios)
