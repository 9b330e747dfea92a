"""For the person who decides: what to roll out, what it is worth, and whether it has held."""

from collections.abc import Iterator

import numpy as np

from distill.abtest.answer import display
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.figures import ArmAdvice, SegmentAdvice
from distill.abtest.answer.over_time import Periods, changing_arms
from distill.abtest.answer.segments import picks_in_words
from distill.abtest.log.options import ReadoutOptions
from distill.abtest.log.state import State
from distill.base.text import counted, listed, plain, short_names
from distill.stats.results import DENOMINATOR

_MOST_ARMS = 5


def summary(
    advice: Advice, state: State, periods: Periods | None, options: ReadoutOptions
) -> dict[str, str]:
    """Sentences, by their headings."""
    found = {"Hypothesis": options.hypothesis or ""}
    if advice.picks:
        pick = advice.arm(advice.picks[0])
        found["Roll out"] = _what_to_roll_out(advice)
        is_one_pick = len(advice.picks) == 1 and not advice.per_segment
        if is_one_pick and pick.expected_difference is not None:
            found["Lift to plan on"] = (
                f"{display.expected_lift_text(advice, pick)}. It measured {display.lift_text(advice, pick)}, "
                "and part of a leader's margin is usually luck."
            )
            found["Over time"] = _whether_it_held(advice.arms.index(pick), periods)
        if options.worth is not None or options.units_a_year:
            found["Worth"] = _worth(advice, state, options)
    return {heading: sentence for heading, sentence in found.items() if sentence.strip()}


def _what_to_roll_out(advice: Advice) -> str:
    if advice.split == "held":
        return "Nothing yet. Keep the last split, and find the cause of the failed check."
    if advice.verdict == "continue":
        return "Nothing yet. The test goes on."
    names = short_names([arm.arm for arm in advice.arms])
    picks = listed([names[pick] for pick in advice.picks], _MOST_ARMS)
    picks = picks_in_words(advice) if advice.per_segment else picks
    if not advice.is_rollout:
        return f"Nothing yet. The test was kept going, though it has chosen {picks}."
    if advice.per_segment:
        return f"{picks}."
    served = sorted((arm for arm in advice.arms if arm.allocation), key=lambda x: -x.allocation)
    if len(served) == 1:
        return f"{names[served[0].arm]}, to all of the traffic."
    shares = [f"{names[arm.arm]} to {100 * arm.allocation:.3g}%" for arm in served]
    return f"{listed(shares, _MOST_ARMS)} of the traffic."


def _whether_it_held(arm: int, periods: Periods | None) -> str:
    number = periods.lifts.known[:, arm].sum() if periods else 0
    if periods is None or number < 2:
        return "Not checked. That needs several batches or dates."
    if changing_arms(periods.lifts)[arm]:
        return "It has not held. The lift changes by more than chance, so its average may not last."
    return f"It has held so far: over {number} periods, the lift changes by no more than chance."


def _worth(advice: Advice, state: State, options: ReadoutOptions) -> str:
    """Against keeping the control. The lifts' intervals hold together, so their ends add up."""
    if advice.control is None:
        return "Unknown, since the test has no control to compare with."
    served = [(arm, share) for arm, share in _to_roll_out(advice) if arm.arm != advice.control]
    if not served:
        return "Nothing changes, since the control stays."
    if advice.per_segment:  # a segment that is too small to have a lift adds nothing
        served = [(arm, share) for arm, share in served if arm.lift is not None] or served
    per_unit = np.sum([share * _difference(arm) for arm, share in served], 0)
    if np.isnan(per_unit).any():
        return "Unknown, since there is no lift yet."

    units, worth = options.units_a_year or 1000, options.worth
    gain = per_unit * units * (1 if worth is None else worth) * _denominators_per_unit(state)
    expected, lower, upper = -gain[[0, 2, 1]] if advice.minimize else gain
    period = "a year" if options.units_a_year else "for every 1,000 units"
    verb = " saved" * advice.minimize + " of the outcome" * (worth is None)
    basis = [f"{counted(units, 'unit')} a year"] if options.units_a_year else []
    basis += [] if worth is None else [f"a worth of {worth:,.10g} for each one of the outcome"]
    return (
        f"About {_amount(expected)}{verb} {period}{'' if advice.is_rollout else ', if it is rolled out'} "
        f"({display.confidence(advice)} interval {_amount(lower)} to {_amount(upper)}). "
        f"That assumes {' and '.join(basis)}, and that the lift lasts."
    )


def _to_roll_out(advice: Advice) -> Iterator[tuple[ArmAdvice, float]]:
    """Each arm that would get traffic, in its segment if it has one, with its part of all of it."""
    everyone = SegmentAdvice("", 0, advice.picks, advice.arms, traffic=1)
    for each in advice.segments if advice.per_segment else [everyone]:
        for arm in each.arms:
            share = (
                arm.allocation if advice.is_rollout else (arm.arm in each.picks) / len(each.picks)
            )
            if share:
                yield arm, each.traffic * share


def _difference(arm: ArmAdvice) -> np.ndarray:
    """The one to plan on, and its interval's ends."""
    figures = np.array([arm.expected_difference, arm.lift_lower, arm.lift_upper], float)
    return np.where(np.isnan(figures), [np.nan, -np.inf, np.inf], figures)


def _denominators_per_unit(state: State) -> float:
    """A ratio's lift is for each one of its denominator."""
    results = state.observed.results if state.observed else None
    if results is None or DENOMINATOR not in results.variables:
        return 1
    return float(results.sums[1].sum() / results.rows.sum())


def _amount(value: float) -> str:
    """To the two digits that a forecast deserves."""
    return plain(float(f"{value:.2g}"), 2) if np.isfinite(value) else f"{value}".replace("inf", "∞")
