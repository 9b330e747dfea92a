"""With a cost, a decision is made in parts of spend. This brings what the user gave to that scale."""

from dataclasses import replace

import numpy as np

from distill.abtest.decision.history import History
from distill.abtest.decision.options import Options
from distill.stats.spend import PARTS, in_parts

_OF_THE_OUTCOME = ("tolerance", "prior_mean", "prior_std", "noise_variance", "mu", "sigma")


def options_in_parts(options: Options) -> Options:
    """Those that are in the outcome's units. Budgets stay in money."""
    given = {name: x for name in _OF_THE_OUTCOME if (x := getattr(options, name)) is not None}
    return replace(options, **{name: np.divide(x, PARTS).tolist() for name, x in given.items()})


def history_in_parts(history: History) -> History:
    return replace(
        history,
        read_out=history.read_out and history.read_out.mapped(in_parts),
        seen_before=history.seen_before and history.seen_before * PARTS,
    )
