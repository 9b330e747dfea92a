"""The advice as rows of text, for the terminal and the readout alike."""

from distill.advice.answer import Advice, ArmAdvice
from distill.text import counted, plain, probability, rounded

Table = tuple[list[str], list[list[str]]]


def arms_that_matter(advice: Advice, most: int) -> tuple[list[ArmAdvice], str]:
    """At most so many arms, in their own order, and a sentence on the rest if there are any."""
    if len(advice.arms) <= most:
        return advice.arms, ""

    def importance(arm: ArmAdvice) -> tuple[bool, float]:
        named = arm.arm in advice.picks[: most // 2] or arm.arm == advice.control
        return named, arm.allocation + arm.probability_best

    shown = {arm.arm for arm in sorted(advice.arms, key=importance, reverse=True)[: most - 5]}
    rest = [arm for arm in advice.arms if arm.arm not in shown]
    share, chance = sum(arm.allocation for arm in rest), sum(arm.probability_best for arm in rest)
    return [arm for arm in advice.arms if arm.arm in shown], (
        f"… and {counted(len(rest), 'more arm')}, with {share:.1%} of the traffic and a {chance:.1%} "
        "chance of holding the best."
    )


def outcome(advice: Advice, value: float | None) -> str:
    """To the precision that the best known arm deserves. Rates are percentages."""
    if value is None:
        return "-"
    error = min((arm.sigma for arm in advice.arms if arm.sigma > 0), default=0)
    return rounded(100 * value, 100 * error) + "%" if advice.is_rate else rounded(value, error)


def amount(advice: Advice, value: float) -> str:
    """A gain or a loss in the outcome's mean."""
    error = min((arm.sigma for arm in advice.arms if arm.sigma > 0), default=0)
    if value <= 1e-3 * error:
        return "next to nothing"
    return (
        f"{plain(100 * value, 2)} percentage points"
        if advice.is_rate
        else f"{plain(value, 2)} per unit"
    )


def name_of(arm: ArmAdvice) -> str:
    return f"{arm.arm} (retired)" if arm.retired else arm.arm


def arms_table(advice: Advice, arms: list[ArmAdvice]) -> Table:
    columns = {"arm": [name_of(arm) for arm in arms]}
    if advice.picks:
        if any(arm.count for arm in advice.arms):
            columns["count"] = [f"{arm.count:,}" for arm in arms]
            columns["observed"] = [outcome(advice, arm.mean) for arm in arms]
        columns["estimate"] = [outcome(advice, arm.mu) for arm in arms]
        columns["90% interval"] = [
            f"{outcome(advice, arm.lower)} to {outcome(advice, arm.upper)}" for arm in arms
        ]
        if advice.goal == "top":
            columns["P(top)"] = [probability(arm.probability_top or 0) for arm in arms]
        else:
            columns["P(best)"] = [probability(arm.probability_best) for arm in arms]
    if advice.budget:
        columns["share"] = [f"{arm.allocation:.1%}" for arm in arms]
        columns["units"] = [f"{arm.units:,}" for arm in arms]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def lift_scale(advice: Advice) -> bool:
    """Whether lifts can be shown in percent of the control's mean: it must be clear of zero."""
    control = next(arm for arm in advice.arms if arm.arm == advice.control)
    bases = [abs(arm.control_mean or 0) for arm in advice.arms if arm.lift is not None]
    return all(base > 2 * control.sigma for base in bases)


def lifts_table(advice: Advice, arms: list[ArmAdvice]) -> Table:
    relative = lift_scale(advice)

    def change(arm: ArmAdvice, value: float | None) -> str:
        if value is None or arm.control_mean is None:
            return "-"
        if relative:
            return f"{value / abs(arm.control_mean):+,.1%}"
        return ("+" if value >= 0 else "") + outcome(advice, value)

    header = [
        "against the control",
        "lift",
        f"{100 - 200 * advice.alpha:.10g}% interval",
        "confirmed",
    ]
    rows = [
        [
            name_of(arm),
            change(arm, arm.lift),
            "-"
            if arm.lift is None
            else f"{change(arm, arm.lift_lower)} to {change(arm, arm.lift_upper)}",
            "yes" if arm.confirmed else "no",
            *arm.guardrails.values(),
        ]
        for arm in arms
        if arm.arm != advice.control
    ]
    return [*header, *advice.arms[0].guardrails], rows
