"""Follow the advice in many experiments at once, with a look after every batch."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from distill.abtest.decision.decide import decide
from distill.abtest.decision.decision import Decision
from distill.abtest.decision.options import Options
from distill.abtest.observed import Observed
from distill.base.arrays import Array, Floats
from distill.runtime.policies import Policy
from distill.stats.maximum import COARSE
from distill.stats.posterior.priors import Prior
from distill.stats.results import Results

# What a batch adds to the results, from its number, the runs that are going, and their counts.
Draw = Callable[[int, Array, Array], Results]
Rule = Callable[[Decision], Floats]  # the split that is really run


def as_advised(decision: Decision) -> Floats:
    return decision.test_split


def follow(
    policy: Policy,
    options: Options,
    sizes: list[int],
    draw: Draw,
    *,
    runs: int,
    rng: Generator,
    stops: bool = True,
    rule: Rule = as_advised,
    prior: Prior | None = None,
    lag: float = 0.0,
) -> Iterator[tuple[Array, Decision]]:
    """After each batch, the runs that are still going and the decision on them.

    Args:
        options: they name the arms. The batches set the horizon.
        sizes: the units in each batch.
        stops: whether a run ends when its verdict says so.
        lag: a unit's window, in batches. The last look is when all have closed.
    """

    def look(observed: Observed | None, left: list[int]) -> Decision:
        horizon = replace(options, batch_size=sum(left[:1]) or None, budget=sum(left))
        return decide(observed, policy, horizon, prior=prior, quadrature=COARSE)

    shares = np.tile(look(None, sizes).test_split, (runs, 1))
    going, seen = np.arange(runs), None
    whole, part = int(lag), lag % 1  # at a look, the last `part` of one more batch is still pending
    pieces = 2 if part else 1
    for number, size in enumerate(sizes):
        for units in (size - round(part * size), round(part * size))[:pieces]:
            batch = draw(
                number, going, rng.multinomial(units, shares / shares.sum(1, keepdims=True))
            )
            seen = seen.followed_by(batch) if seen else batch
        assert seen is not None
        is_last = number + 1 == len(sizes)
        still_open = 0 if is_last else whole * pieces + bool(part)
        decision = look(_with_the_last_pending(seen, still_open), sizes[number + 1 :])
        yield going, decision
        if is_last or (stops and decision.verdict.stop.all()):
            return
        shares = rule(decision)
        if stops:
            keep = ~decision.verdict.stop
            going, shares = going[keep], shares[keep]
            seen = seen.mapped(lambda values, keep=keep: values[..., keep, :, :])  # type: ignore[misc]


def _with_the_last_pending(seen: Results, strata: int) -> Observed:
    if not strata:
        return Observed(seen)
    is_open = np.arange(len(seen.strata))[::-1, None] < strata
    return Observed(seen.only(~is_open), pending=seen.only(is_open))
