"""End with a winner that is confirmed against the control."""

import torch
from torch import Tensor

from distill.policy.objectives.goals.base import Goal

# Chosen on simulated tests of 3 to 30 arms. Less of either buys a little power, with a pick that has
# more regret, or with more traffic moved.
PICK_WEIGHT = 1.3  # of the pick's true mean, beside the lift that is shipped
MOVE_COST = 0.025  # of moving all the traffic once, in typical lifts, for each root of the arms
_MOST_ARMS = 30  # beyond which a move costs no more


class Confirm(Goal):
    """The lift that is shipped once it is confirmed, plus the pick's mean, less the traffic moved.

    That depends on the evidence as well as on the final beliefs, so `training.controlled` plays
    whole tests for it. `value` is the part that the beliefs alone decide.
    """

    features = "standings"
    unit_free = True

    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu.amax(-1)

    def worth(self, lift: Tensor, picked: Tensor, confirmed: Tensor, moved: Tensor) -> Tensor:
        """What each finished test is worth, [states].

        Args:
            lift: each arm's true mean less the control's, over a typical lift, [states, arms].
            picked, confirmed: from 0 to 1, [states, arms]. They are smooth, to carry a gradient.
            moved: the part of the traffic that changed arm, summed over the batches, [states].
        """
        cost = MOVE_COST * min(lift.shape[-1], _MOST_ARMS) ** 0.5
        return torch.sum(picked * lift * (confirmed + PICK_WEIGHT), -1) - cost * moved
