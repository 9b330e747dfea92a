"""How the estimates and the split moved, batch by batch. The control is grey."""

import numpy as np

from distill.abtest.answer.advice import Advice
from distill.abtest.answer.figures import ArmAdvice
from distill.abtest.answer.markup import text
from distill.abtest.log.looks import traffic_in
from distill.abtest.log.state import State
from distill.abtest.reading.cells.batches import are_dates
from distill.abtest.report import charts
from distill.abtest.report.labels import Labels
from distill.base.arrays import Array, Floats, ratio
from distill.base.text import short_names, shortened

_MOST_BATCHES = 30  # bars of traffic
_WEEK = 7


def batches_of(state: State) -> list[tuple[Array, Floats]]:
    """Each batch's strata by their positions, and its units in `state.arms`.

    The dates that a look brought are one batch, unless they hold the units of several.
    """
    batches: list[tuple[Array, Floats]] = []
    if state.observed is None:
        return batches
    results = traffic_in(state.observed, state.observed.results.strata).over(state.arms)
    size = state.settings.get("batch_size")
    for look in state.looks:
        assert look.arrived is not None
        own = np.sort(state.places(look.arrived))
        units = results.count[own].sum()
        if units:
            per_batch = _WEEK if are_dates(look.arrived.strata) else 1
            parts = units / size if size else len(own) / per_batch
            for strata in np.array_split(own, int(np.clip(round(parts), 1, len(own)))):
                batches.append((strata, results.count[strata].sum(0)))
    return batches


def history(advice: Advice, arms: list[ArmAdvice], state: State, labels: Labels) -> str:
    challengers = [arm for arm in arms if arm.arm != advice.control]
    challengers.sort(key=lambda arm: (arm.arm not in advice.picks, -arm.count))
    colours = {} if advice.control is None else {advice.control: charts.GREY}
    colours |= dict(zip((arm.arm for arm in challengers), charts.COLOURS, strict=False))
    names = short_names([arm.arm for arm in advice.arms])
    keys = [(names[arm], colour) for arm, colour in colours.items()]
    if len(advice.arms) > len(colours):
        keys.append(("other arms", charts.PALE))
    entry = '<span><i style="background:{}"></i><bdi>{}</bdi></span>'
    legend = "".join(entry.format(colour, text(name)) for name, colour in keys)
    legend = f'<div class="legend">{legend}</div>'

    with_units = (look for look in state.looks if look.arrived and look.arrived.units.any())
    looks = [look for look in with_units if look.estimates]
    moving = ""
    if len(looks) > 1:
        series = [
            (colour, [look.estimates.get(arm) for look in looks]) for arm, colour in colours.items()
        ]
        steps = [
            text(shortened(labels.at(state.places(x.observed.results).max()), 12)) for x in looks
        ]
        moving = (
            "<section><h2>How the estimates moved</h2><p>Each arm's estimate at each look. When all move "
            "together, the baseline moved.</p>"
            f"{legend}{charts.lines(series, steps, percent=advice.is_rate)}</section>"
        )

    splits = [
        (
            labels.of(strata[0], strata[-1], short=True),
            dict(zip(state.arms, ratio(units, units.sum()).tolist(), strict=True)),
        )
        for strata, units in batches_of(state)[-_MOST_BATCHES:]
    ]
    if advice.budget or advice.is_rollout:
        splits.append(
            (
                "rollout" if advice.is_rollout else "next",
                {arm.arm: arm.allocation for arm in advice.arms},
            )
        )
    bars = []
    for label, split in splits:
        shares = [split.get(arm, 0) for arm in colours]
        with_the_rest = zip(keys, [*shares, 1 - sum(shares)], strict=False)
        parts = [(text(name), colour, share) for (name, colour), share in with_the_rest]
        bars.append(charts.stacked_bar(text(shortened(label, 24)), parts))
    return f"{moving}<section><h2>How the traffic was split</h2>{legend}{''.join(bars)}</section>"
