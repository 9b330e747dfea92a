"""The features for earnings: those of `pairs`, what an arm costs now, and how long learning pays."""

from torch import Tensor

from distill.policy.network.features import pairs
from distill.policy.network.features.base import MAX_Z, VARIANCES, Column, Features, State

_COLUMNS = (
    *pairs.COLUMNS,
    Column(0.02, -1.0, 0.6),  # the gap to the leader, over the arm's sigma
    Column(0.5, 0.0, 1.0),  # and over the gap's own deviation
    Column(0.05, 1.0, 0.4),  # the units that come after this batch, over those in it
    Column(0.1, 0.0, 0.4),  # the units that get the final pick, over the budget
)


def _ratios(state: State) -> list[Tensor]:
    """The goal's setting is units_after / budget."""
    top, leader = state.mu.max(-1, keepdim=True)
    gap, prior = top - state.mu, state.sigma.square().clamp(*VARIANCES)
    own = (gap / prior.sqrt()).clamp_max(MAX_Z)
    paired = (gap / (prior + prior.gather(-1, leader)).sqrt()).clamp_max(MAX_Z)
    later = (1 - state.fraction + state.setting).clamp_min(0) / state.fraction.clamp_min(1e-12)
    return [*pairs.against(state, leader, gap), own, paired, later, state.setting]


HORIZONS = Features("horizons", _COLUMNS, _ratios)
