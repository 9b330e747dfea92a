"""The readout: the decision and any failed check first, then the lifts, and how the test went."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from distill.abtest.answer import display
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.figures import ArmAdvice
from distill.abtest.answer.markup import table, text
from distill.abtest.answer.over_time import periods_of
from distill.abtest.log.file import read_log
from distill.abtest.log.format import OUTCOME_ROLES, Step
from distill.abtest.log.options import ReadoutOptions
from distill.abtest.log.state import State, state_of
from distill.abtest.log.steps import Policies, as_named, decision_of
from distill.abtest.report.history import batches_of, history
from distill.abtest.report.labels import Labels
from distill.abtest.report.lifts import (
    estimates_by_segment,
    factor_effects,
    lifts,
    lifts_by_segment,
    lifts_over_time,
)
from distill.abtest.report.summary import summary
from distill.base.messages import opt
from distill.base.storage import write_file
from distill.base.text import counted, listed, short_names
from distill.base.times import duration, length_in_words
from distill.errors import DistillError, collecting

_MOST_ARMS = 25


def write_readout(log: Path, out: Path | None, given: Mapping[str, Any]) -> Path:
    out = out or log.with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm") or out.resolve() == log.resolve():
        raise DistillError(f"{opt.out} {out}: name an .html file other than the log")
    write_file(out, render(log.stem, read_log(log), given).encode())
    return out


def render(
    title: str, steps: list[Step], given: Mapping[str, Any], policies: Policies = as_named
) -> str:
    """`given` holds `ReadoutOptions`, which go before the log's own."""
    ((decision, advice), _), state = (
        collecting(lambda: decision_of(steps, policies)),
        state_of(steps),
    )
    settings = state.settings | {name: value for name, value in given.items() if value is not None}
    options = ReadoutOptions(**{name: settings.get(name) for name in ReadoutOptions.kinds})
    # Where splits differ by segment, each period is of another mix of them.
    is_mixed = decision.segments and decision.segments.are_kept_apart
    periods, labels = None if is_mixed else periods_of(decision), Labels(state)
    arms, rest = display.arms_that_matter(advice, _MOST_ARMS)
    sections = [
        factor_effects(advice),
        _segments(advice) if advice.per_segment else lifts(advice, arms),
        lifts(advice, arms) if advice.per_segment else _segments(advice),
        lifts_over_time(advice, periods, labels) if periods else "",
        _metrics(advice, arms, state.settings.get("guardrail") or {}),
        f'<h2>Every arm</h2><div class="arms">{_scrolling(display.arms_table(advice, arms))}</div>',
        f"<p>{text(rest)}</p>",
        _checks(advice),
        history(advice, arms, state, labels) if state.observed else "",
    ]
    doubts = display.doubts_in(advice)
    page = Template((files("distill.abtest.report") / "page.html").read_text("utf-8"))
    return page.substitute(
        title=text(title),
        kind="failed" if doubts and doubts[0].state == "failed" else advice.verdict,
        headline=text(_headline(advice)),
        reason=text(advice.reason),
        doubts="".join(
            f'<li class="{each.state}"><b>{text(each.name.capitalize())}: '
            f"{each.state}.</b> {text(each.message)}</li>"
            for each in doubts
        ),
        summary=_terms(summary(advice, state, periods, options)),
        facts=_terms(_facts(advice, state, labels)),
        sections="\n".join(sections),
    )


def _terms(facts: Mapping[str, str]) -> str:
    return "".join(f"<dt>{name}</dt><dd>{text(value)}</dd>" for name, value in facts.items())


def _headline(advice: Advice) -> str:
    if advice.verdict == "continue" or not advice.picks:
        going = "Keep testing" if advice.budget else "Wait for the readout"
        return going if advice.picks else "No results yet"
    has_failed = any(check.state == "failed" for check in advice.checks)
    if advice.per_segment:
        return "Each segment has a pick" + ", but a check has failed" * has_failed
    if len(advice.picks) > 1:
        return f"Choose the top {len(advice.picks)}"
    pick = advice.arm(advice.picks[0])
    name = short_names([arm.arm for arm in advice.arms], 80)[pick.arm]
    if has_failed:
        return f"{name} leads, but a check has failed"
    if advice.control is None:
        return f"Choose {name}"
    if pick.arm == advice.control:
        return f"Keep {name}"
    if pick.confirmed:
        return f"{name} is a confirmed winner"
    return f"{name} leads, but is not confirmed"


def _facts(advice: Advice, state: State, labels: Labels) -> dict[str, str]:
    """The metric, the dates and the plan."""
    facts, columns, size = {}, state.columns, state.settings.get("batch_size")
    if outcome := next((columns[role] for role in OUTCOME_ROLES if role in columns), None):
        per = f" / {columns['count']}" if "count" in columns and "mean" not in columns else ""
        better = "lower" if advice.minimize else "higher"
        facts["Metric"] = f"{outcome}{per}; {better} is better"
    if "covariate" in columns and advice.variance_removed is not None:
        removed = f"removed {advice.variance_removed:.0%} of the variance"
        facts["Adjusted for"] = f"{columns['covariate']}, which {removed}"
    if state.observed and all(look.dated for look in state.looks):
        last = len(state.observed.results.strata) - 1
        facts["Dates" if labels.are_dates else "Covers"] = labels.of(0, last)
    if planned := state.settings.get("planned_units") or state.first_end:
        batches = f", in batches of {size:,.0f}" if size else ""
        alpha = f"{100 * advice.alpha:.10g}%"
        errors = "" if advice.control is None else f", with false winners held to {alpha}"
        facts["Plan"] = f"{counted(planned, 'unit')}{batches}{errors}"
    has_an_end = advice.budget and not state.settings.get("ongoing")
    left = f", and {advice.budget:,} planned still" if has_an_end else ""
    run = counted(len(batches_of(state)), "batch", "batches")
    seen = f"{state.seen:,.0f} spent" if advice.cost else counted(state.seen, "unit")
    facts["So far"] = f"{seen} in {run}{left}"
    if advice.window:
        length = length_in_words(duration(advice.window, "window"))
        facts["Window"] = (
            f"{length} from the first exposure; {counted(advice.pending_units, 'unit')} pending"
        )
    return facts


def _scrolling(content: display.Table) -> str:
    return f'<div class="scroll">{table(*content)}</div>'


def _segments(advice: Advice) -> str:
    segments, rest = display.segments_that_matter(advice)
    if not (tables := display.segment_tables(advice, segments)):
        return ""
    plot = estimates_by_segment if advice.control is None else lifts_by_segment
    return (
        f'{plot(advice, segments)}<h2>Segments</h2><div class="arms">{_scrolling(tables[0])}</div>'
        f"<p>{text(rest)}</p>"
    )


def _metrics(advice: Advice, arms: list[ArmAdvice], margins: dict[str, str]) -> str:
    if not advice.arms[0].metrics:
        return ""
    about = display.what_is_corrected(advice)
    if margins:
        about += (
            " The guardrails' margins are "
            f"{listed([f'{margin} for {column}' for column, margin in margins.items()])}. "
            "Passed means shown to stay within the margin, failed means shown not to, and open means "
            "that there is too little evidence to say."
        )
    title = "Guardrails and other metrics" if margins else "Other metrics"
    return f"<h2>{title}</h2><p>{text(about)}</p>{_scrolling(display.metrics_table(advice, arms))}"


def _checks(advice: Advice) -> str:
    rows = "".join(
        f"<dt>{text(each.name.capitalize())}</dt><dd>{each.state if each.checked else 'not checked'}. "
        f"{text(each.message) if each.state == 'ok' else 'See above.'}</dd>"
        for each in advice.checks
    )
    return f"<h2>Checks</h2><dl>{rows}</dl>"
