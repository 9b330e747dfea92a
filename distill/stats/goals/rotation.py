"""Earn the most from arms that come and go, with no end."""

from distill.stats.goals.earnings import EarningsGoal
from distill.stats.splitting import steps


class RotationGoal(EarningsGoal):
    """It has the policy of `earnings`, and steps of its own.

    A new arm is often better than the tired ones that its prior comes from, so each gets a fair try.
    """

    fitting = (steps.with_newcomers, steps.scaled_to_fit)
    comparing = (steps.with_the_largest, steps.barely_capped)
