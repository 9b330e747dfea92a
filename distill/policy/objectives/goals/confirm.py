"""End with a winner that is confirmed against the control."""

import torch
from torch import Generator, Tensor

from distill.policy.objectives.goals.whole import Ending, WholeTestGoal, soft_pick

# Chosen on simulated tests of 3 to 30 arms. Less of either buys a little power, with a pick that has
# more regret, or with more traffic moved.
PICK_WEIGHT = 1.3  # of the pick's true mean, beside the lift that is shipped
MOVE_COST = 0.025  # of moving all the traffic once, in typical lifts, for each root of the arms
_MOST_ARMS = 30  # beyond which a move costs no more
_CONFIRM_WIDTH = 0.15  # of the sigmoid that stands in for confirming, in the score's deviations
_PICK_WIDTH = 0.25


class Confirm(WholeTestGoal):
    """The lift that is shipped once it is confirmed, plus the pick's mean, less the traffic moved."""

    features = "standings"

    def loss(self, end: Ending, rng: Generator) -> Tensor:
        assert end.margin is not None
        means = end.truth.means
        lift = (means - means[:, :1]) / end.truth.unit.unsqueeze(-1)
        confirmed = (end.margin / _CONFIRM_WIDTH).sigmoid()
        worth = torch.sum(soft_pick(end, _PICK_WIDTH) * lift * (confirmed + PICK_WEIGHT), -1)
        cost = MOVE_COST * min(lift.shape[-1], _MOST_ARMS) ** 0.5
        return (1 + PICK_WEIGHT) * lift.amax(-1) - worth + cost * end.moved
