"""End on the best arm, while the baseline moves and it costs something to move traffic.

Regret is averaged over the exact posterior of the simulated world, which keeps its mean and cuts its noise.
"""

import torch
from torch import Generator, Tensor

from distill.policy.objectives.goals.whole import Ending, WholeTestGoal, soft_pick
from distill.policy.objectives.objective import antithetic
from distill.stats.splitting.moves import usual_move

# Costs are for all the traffic, in parts of an even split's regret.
_MOVE_COST = 0.015  # with up to _FEW_ARMS. With more, most arms must be dropped, so it falls.
_FEW_ARMS = 10
_EXCESS_COST = 0.8  # of moves beyond the allowance
_LOSERS_COST = 0.15  # of traffic for clear losers. A decided test has no other reason to drop them.
_PICK_WIDTH = 0.1
_DRAWS = 32


class Pick(WholeTestGoal):
    """The pick's regret, plus the traffic that is moved, and that which clear losers get."""

    features = "contests"
    emphasis = (0.25, 0.35, 0.4)

    def loss(self, end: Ending, rng: Generator) -> Tensor:
        """The regret is averaged over all that the means could be, given the outcomes.

        That has the same expectation as the regret itself, and a far less noisy gradient.
        """
        mean, root = _exact_posterior(end)
        z = antithetic(mean, _DRAWS, rng)
        draws = mean.unsqueeze(1) + torch.linalg.solve_triangular(root, z, upper=False, left=False)
        regret = draws.amax(-1).mean(-1) - (soft_pick(end, _PICK_WIDTH) * mean).sum(-1)
        _, batches, arms = end.outcome.shape
        # The tests share their allowance, so that those with most to gain can move most.
        excess = (end.moved.mean() - _allowance(batches, arms)).relu()
        move_cost = _MOVE_COST * min(1, _FEW_ARMS / arms) ** 0.7
        costs = move_cost * end.moved + _EXCESS_COST * excess + _LOSERS_COST * end.on_losers
        return regret / end.truth.unit + costs


def _allowance(batches: int, arms: int) -> float:
    """The moves in a whole test. It is a little less than the rules for the goal `best` make."""
    return 0.055 + 0.9 * (batches - 1) * min(float(usual_move(arms)), 0.48)


def _exact_posterior(end: Ending) -> tuple[Tensor, Tensor]:
    """The means' expectation, and the Cholesky factor of their precision, under the true prior.

    Each batch's baseline is unknown, so a batch tells only how its arms differ.
    """
    weight, prior_precision = end.precision, end.truth.prior_std**-2
    mixing = weight / weight.sum(-1, keepdim=True)
    precision = torch.diag_embed(weight.sum(1) + prior_precision) - weight.mT @ mixing
    differences = end.outcome - (mixing * end.outcome).sum(-1, keepdim=True)
    pull = (weight * differences).sum(1) + prior_precision * end.truth.prior_mean
    root = torch.linalg.cholesky(precision)
    return torch.cholesky_solve(pull.unsqueeze(-1), root).squeeze(-1), root
