"""End on the very best arm as often as possible, however small its lead: correct selection."""

import torch
from torch import Tensor

from distill.policy.objectives.goals.base import Goal

_CELLS = 24
_REACH = 4.0  # in standard deviations


class Correct(Goal):
    features = "pairs"
    unit_free = True

    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        """The largest of the arms' probabilities of being best.

        The range of the maximum is cut into cells. A cell's probability is shared among the arms as
        their log CDFs rise across it, which holds even for an arm much narrower than the cell.
        """
        sigma = sigma.maximum(1e-6 * sigma.amax(-1, keepdim=True)).clamp_min(1e-30)
        with torch.no_grad():
            low = (mu - _REACH * sigma).amax(-1, keepdim=True)
            high = (mu + _REACH * sigma).amax(-1, keepdim=True)
            edges = low + (high - low) * torch.linspace(0, 1, _CELLS + 1).to(mu) ** 1.5
        z = (edges.unsqueeze(-2) - mu.unsqueeze(-1)) / sigma.unsqueeze(-1)
        log_cdf = torch.special.ndtr(z.clamp(-5, 5)).log()
        rise, cell = log_cdf.diff(), log_cdf.sum(-2, keepdim=True).exp().diff()
        return (cell * rise / (rise.sum(-2, keepdim=True) + 1e-9)).sum(-1).amax(-1)
