"""The features for confirming a winner: each arm against the control, and the best challenger.

A column holds a log, so a signed number x enters as exp(x).
"""

from torch import Tensor

from distill.policy.network.features.base import VARIANCES, Column, Features, State

_MOST_Z = 7.0  # beyond this many standard deviations, a comparison is settled
_LARGEST_GAP = 1e150
_PAIR_SHARE = 0.45  # what a leading challenger and the control would each get from here on

_COLUMNS = (
    Column(1.0, 0.2, 3.0),  # 1 for the control
    Column(0.3, 0.0, 1.2),  # how far behind the best challenger, in the gap's deviations
    Column(0.3, 0.0, 1.2),  # the same for the second best challenger
    Column(0.1, 0.7, 1.0),  # about how many challengers could still be the best
    Column(0.0, 0.0, 0.4),  # the lead over the control, in its deviations
    Column(0.0, 0.0, 0.4),  # the same for the best challenger
    Column(0.0, 0.0, 0.4),  # the normal quantile of the chance to be confirmed
    Column(0.0, 0.0, 0.4),  # the same for the best challenger
    Column(0.0, -1.5, 0.7),  # the evidence score less the critical value
    Column(0.1, -0.4, 2.0),  # the part of the evidence's variance that is unspent
    Column(2e-4, -2.5, 0.5),  # the last share
    Column(0.1, -1.4, 1.8),  # the same, on a scale that tells large shares apart
    Column(1e-3, -2.0, 0.5),  # 1 / kappa
    Column(0.05, 0.0, 0.7),  # the noise variance over the control's
    Column(0.0, 0.8, 4.0),  # the critical value
)


def _ratios(state: State) -> list[Tensor]:
    assert state.standing is not None
    control, score, unspent, last_share, critical = state.standing.given()
    control_at = control.long()
    _, positions = (state.sigma * 0).sort(dim=-1, stable=True)
    is_challenger = (positions.double() - control).abs().clamp_max(1)
    is_control = 1 - is_challenger

    def with_others(values: Tensor, other: Tensor) -> Tensor:
        return values + values.gather(-1, other)

    def signed(z: Tensor) -> Tensor:
        return z.clamp(-_MOST_Z, _MOST_Z).exp()

    variance = state.sigma.square().clamp(*VARIANCES)
    behind = (state.mu.amax(-1, keepdim=True) - state.mu).clamp_max(_LARGEST_GAP)
    _, best = (-(behind + is_control * (2 * _LARGEST_GAP))).max(-1, keepdim=True)
    trailing = (behind - behind.gather(-1, best)) / with_others(variance, best).sqrt()
    trailing = trailing.clamp(0, _MOST_Z)
    among_challengers = trailing.maximum(is_control * _MOST_Z)
    runner_up = among_challengers.sort(dim=-1, stable=True)[0][:, :2][:, -1:]
    # exp(-z (z / 2.6 + 0.75)) is close to 2 Phi(-z).
    log_odds = -(among_challengers * (among_challengers / 2.6 + 0.75))
    contenders = log_odds.exp().sum(-1, keepdim=True)

    lead = behind.gather(-1, control_at) - behind
    lead_variance = with_others(variance, control_at)
    lead_z = signed(lead / lead_variance.sqrt())
    sampling_variance = (variance * state.noise).clamp(*VARIANCES)  # with the whole budget
    rest_variance = with_others(sampling_variance, control_at) / _PAIR_SHARE
    margin = (score - critical).clamp(-_MOST_Z, _MOST_Z) * is_challenger
    unspent = unspent.maximum(is_control)
    final_lead = margin * (rest_variance / unspent.clamp_min(1e-4)).sqrt() + lead
    chance_z = signed(final_lead / (rest_variance + lead_variance).sqrt())
    return [
        is_control,
        trailing,
        runner_up,
        contenders,
        lead_z,
        lead_z.gather(-1, best),
        chance_z,
        chance_z.gather(-1, best),
        margin.exp(),
        unspent,
        last_share,
        last_share,
        state.noise,
        (sampling_variance / sampling_variance.gather(-1, control_at)).clamp_max(20),
        critical.clamp(1, 6),
    ]


STANDINGS = Features("standings", _COLUMNS, _ratios)
