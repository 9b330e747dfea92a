"""The advice as rows of text, for the terminal and the readout alike."""

from dataclasses import replace

from distill.abtest.answer.figures import AdviceFigures, ArmAdvice, MetricFigures, SegmentAdvice
from distill.base.text import counted, listed, plain, probability, rounded
from distill.stats.checks import Check

Table = tuple[list[str], list[list[str]]]
Figures = ArmAdvice | MetricFigures
_HARMFUL = 0.05  # a chance of beating the control
_MOST_LEVELS = 8  # of one factor
_SEGMENT_ROWS, _ARMS_IN_A_SEGMENT = 40, 10


def arms_that_matter(advice: AdviceFigures, most: int) -> tuple[list[ArmAdvice], str]:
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


def outcome(advice: AdviceFigures, value: float | None) -> str:
    """To the precision that the best known arm deserves. Rates are percentages."""
    if value is None:
        return "-"
    error = min((arm.sigma for arm in advice.arms if arm.sigma > 0), default=0)
    return rounded(100 * value, 100 * error) + "%" if advice.is_rate else rounded(value, error)


def name_of(arm: ArmAdvice) -> str:
    return f"{arm.arm} (retired)" if arm.retired else arm.arm


def _cost_of_one(mean: float | None) -> str:
    if mean is None or mean <= 0:
        return "-"
    return f"{1 / mean:,.2f}" if mean <= 1 else f"{1 / mean:.3g}"


def arms_table(advice: AdviceFigures, arms: list[ArmAdvice]) -> Table:
    columns = {"arm": [name_of(arm) for arm in arms]}
    if advice.picks:
        if any(arm.count for arm in advice.arms):
            columns["spent" if advice.cost else "count"] = [f"{arm.count:,}" for arm in arms]
            if advice.cost:
                columns["cost each"] = [_cost_of_one(arm.mean) for arm in arms]
            else:
                columns["observed"] = [outcome(advice, arm.mean) for arm in arms]
        columns["estimate"] = [outcome(advice, arm.mu) for arm in arms]
        ends = [(outcome(advice, arm.lower), outcome(advice, arm.upper)) for arm in arms]
        columns["90% interval"] = [f"{lower} to {upper}" for lower, upper in ends]
        if arms[0].probability_top is not None:
            columns["P(top)"] = [probability(arm.probability_top or 0) for arm in arms]
        else:
            columns["P(best)"] = [probability(arm.probability_best) for arm in arms]
    if advice.budget or advice.is_rollout:
        title = "rollout" if advice.is_rollout else "share"
        columns[title] = [f"{arm.allocation:.1%}" for arm in arms]
    if advice.budget:
        columns["spend" if advice.cost else "units"] = [f"{arm.units:,}" for arm in arms]
    return _table_of(columns)


def can_win(arm: ArmAdvice) -> bool:
    return not arm.retired and "failed" not in arm.guardrails.values()


def is_worse(advice: AdviceFigures, arm: ArmAdvice) -> bool:
    """Whether the arm's whole interval lies on the wrong side of the control."""
    if advice.minimize:
        return arm.lift_lower is not None and arm.lift_lower > 0
    return arm.lift_upper is not None and arm.lift_upper < 0


def is_probably_harmful(arm: ArmAdvice) -> bool:
    chance = arm.probability_beats_control
    return chance is not None and chance < _HARMFUL and not arm.confirmed


def state_of(advice: AdviceFigures, arm: ArmAdvice) -> str:
    """What is known of a challenger against the control."""
    if arm.confirmed:
        return "confirmed"
    if is_worse(advice, arm):
        return "worse"
    if is_probably_harmful(arm):
        return "probably harmful"
    return (
        "too early to confirm" if advice.verdict == "continue" and can_win(arm) else "not confirmed"
    )


def expected_lift_text(advice: AdviceFigures, arm: ArmAdvice) -> str:
    expected = replace(arm, lift=arm.expected_difference, relative_lift=arm.expected_lift)
    return lift_text(advice, expected)


def chance_to_beat_text(arm: ArmAdvice) -> str:
    chance = arm.probability_beats_control
    return "-" if chance is None else probability(chance, places=0)


def confidence(advice: AdviceFigures) -> str:
    return f"{100 - 200 * advice.alpha:.10g}%"


def is_relative(figures: Figures) -> bool:
    """Whether a lift can be shown in percent of the control's mean: that must be clear of zero."""
    has_lower = figures.lift_lower is None or figures.relative_lower is not None
    has_upper = figures.lift_upper is None or figures.relative_upper is not None
    return figures.relative_lift is not None and has_lower and has_upper


def lift_text(advice: AdviceFigures, figures: Figures) -> str:
    """Such as "+16.1%", or "+5.0 percentage points" where the control's mean may be zero."""
    if figures.lift is None:
        return "-"
    if is_relative(figures):
        return f"{figures.relative_lift:+,.1%}"
    unit = " percentage points" if _in_points(advice, figures) else ""
    return _absolute(advice, figures, figures.lift) + unit


def interval_text(advice: AdviceFigures, figures: Figures) -> str:
    if figures.lift is None:
        return "-"
    relative = is_relative(figures)

    def end(absolute: float | None, part: float | None, unbounded: str) -> str:
        if relative:
            return unbounded if part is None else f"{part:+,.1%}"
        return unbounded if absolute is None else _absolute(advice, figures, absolute)

    lower = end(figures.lift_lower, figures.relative_lower, "-∞")
    upper = end(figures.lift_upper, figures.relative_upper, "+∞")
    unit = " points" if _in_points(advice, figures) and not relative else ""
    return f"{lower} to {upper}{unit}"


def _in_points(advice: AdviceFigures, figures: Figures) -> bool:
    return advice.is_rate if isinstance(figures, ArmAdvice) else figures.is_rate


def _absolute(advice: AdviceFigures, figures: Figures, value: float) -> str:
    """To the precision that the interval deserves."""
    ends = (figures.lift_lower, figures.lift_upper)
    reach = max((abs(end - (figures.lift or 0)) for end in ends if end is not None), default=0)
    scale = 100 if _in_points(advice, figures) else 1
    return ("+" if value >= 0 else "") + rounded(scale * value, scale * reach)


def lifts_table(advice: AdviceFigures, arms: list[ArmAdvice], *, in_full: bool = False) -> Table:
    """What to expect of each challenger first. Intervals are too wide to read until something is settled."""
    challengers = [arm for arm in arms if arm.arm != advice.control]
    states = [state_of(advice, arm) for arm in challengers]
    columns = {
        "vs control": [name_of(arm) for arm in challengers],
        "beats it": [chance_to_beat_text(arm) for arm in challengers],
        "likely lift": [expected_lift_text(advice, arm) for arm in challengers],
        "measured": [lift_text(advice, arm) for arm in challengers],
    }
    if in_full or advice.verdict == "stop" or {"confirmed", "worse"}.intersection(states):
        intervals = [interval_text(advice, arm) for arm in challengers]
        columns[f"{confidence(advice)} interval"] = intervals
        states = [state.removesuffix(" to confirm") for state in states]  # to fit a terminal
    return _table_of(columns | {"state": states})


def _table_of(columns: dict[str, list[str]]) -> Table:
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def p_value(arm: ArmAdvice) -> str:
    return p_value_text(arm.p_value or 0)


def p_value_text(chance: float) -> str:
    return "p < 0.001" if chance < 0.001 else f"p = {chance:.3f}"


def metrics_table(advice: AdviceFigures, arms: list[ArmAdvice]) -> Table:
    """A row for each arm in each guardrail and further metric."""
    header = ["other metrics", "mean", "lift", f"{confidence(advice)} interval", "guardrail"]
    rows = [
        [
            f"{column}: {name_of(arm)}",
            _mean_text(figures := arm.metrics[column]),
            lift_text(advice, figures),
            interval_text(advice, figures),
            "-" if arm.arm == advice.control else arm.guardrails.get(column, "-"),
        ]
        for column in advice.arms[0].metrics
        for arm in arms
    ]
    width = len(header) - (not advice.arms[0].guardrails)
    return header[:width], [row[:width] for row in rows]


def _mean_text(figures: MetricFigures) -> str:
    if figures.mean is None:
        return "-"
    return f"{plain(100 * figures.mean, 3)}%" if figures.is_rate else plain(figures.mean, 4)


def factor_tables(advice: AdviceFigures) -> list[Table]:
    """Each level's effect, from the best. A factor with many levels shows only its best."""
    scale, rows = 100 if advice.is_rate else 1, []
    for factor in advice.factors:
        error = min(each.upper - each.effect for each in factor.levels)
        ranked = sorted(factor.levels, key=lambda x: x.effect, reverse=not advice.minimize)
        for each in ranked[:_MOST_LEVELS]:
            effect, lower, upper = (
                "+" * (x >= 0) + rounded(scale * x, scale * error)
                for x in (each.effect, each.lower, each.upper)
            )
            name, chance = f"{factor.factor}: {each.level}", probability(each.probability_best)
            rows.append([name, effect, f"{lower} to {upper}", chance])
        if more := len(ranked[_MOST_LEVELS:]):
            rows.append([f"{factor.factor}: {counted(more, 'more level')}", "", "", ""])
    effect = "effect, points" if advice.is_rate else "effect"
    return [(["factor", effect, "90% interval", "P(best)"], rows)] if rows else []


def segments_that_matter(advice: AdviceFigures) -> tuple[list[SegmentAdvice], str]:
    """Those with a lift that is settled and the largest, each with its main arms. And words on the rest."""

    def importance(segment: SegmentAdvice) -> tuple[bool, float]:
        return any(x.confirmed or is_worse(advice, x) for x in segment.arms), segment.traffic

    most = _SEGMENT_ROWS // min(len(advice.arms), _ARMS_IN_A_SEGMENT)
    names = {each.segment for each in sorted(advice.segments, key=importance, reverse=True)[:most]}
    shown = []
    for each in (segment for segment in advice.segments if segment.segment in names):
        alone = replace(advice, arms=each.arms, picks=each.picks)
        shown.append(replace(each, arms=arms_that_matter(alone, _ARMS_IN_A_SEGMENT)[0]))
    rest = [each.traffic for each in advice.segments if each.segment not in names]
    more = f"… and {counted(len(rest), 'more segment')}, with {sum(rest):.1%} of the traffic."
    return shown, more if rest else ""


def segment_tables(advice: AdviceFigures, segments: list[SegmentAdvice]) -> list[Table]:
    """As those of the arms, with a row for each arm in each segment."""
    if not (segments and advice.picks):
        return []
    pairs = [
        (arm.arm, replace(arm, arm=f"{each.segment}: {arm.arm}"))
        for each in segments
        for arm in each.arms
    ]
    header, rows = arms_table(advice, [arm for _, arm in pairs])
    width = len(header) if advice.per_segment else 1 + header.index("90% interval") + 1
    found = [(["segment", *header[1:width]], [row[:width] for row in rows])]
    challengers = [arm for name, arm in pairs if name != advice.control]
    if any(arm.lift is not None for arm in challengers):
        found.append(lifts_table(advice, challengers, in_full=True))
    return found


def tables(advice: AdviceFigures, arms: list[ArmAdvice]) -> list[Table]:
    """The arms, and then their lifts and their other metrics if there are any."""
    found = [arms_table(advice, arms)]
    if any(arm.lift is not None for arm in arms):
        found.append(lifts_table(advice, arms))
        if arms[0].metrics:
            found.append(metrics_table(advice, arms))
    return found


def what_is_corrected(advice: AdviceFigures) -> str:
    text = "Lifts' intervals and p-values are corrected for all arms and looks"
    return text + (", within each metric but not across them." if advice.arms[0].metrics else ".")


def doubts_in(advice: AdviceFigures) -> list[Check]:
    """The checks that are not ok, the failed ones first."""
    doubts = [check for check in advice.checks if check.state != "ok"]
    return sorted(doubts, key=lambda check: check.state != "failed")


def checks_lines(advice: AdviceFigures) -> list[str]:
    """A line for each doubt, the failed ones first. Then those that are ok, and those not checked."""
    passed = [check.name for check in advice.checks if check.state == "ok" and check.checked]
    unchecked = [check.name for check in advice.checks if not check.checked]
    lines = [f"Check {check.name}: {check.state}. {check.message}" for check in doubts_in(advice)]
    for title, names in (("Checks that are ok", passed), ("Not checked", unchecked)):
        lines += [f"{title}: {listed(names)}."] if names else []
    return lines
