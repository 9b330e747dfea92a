"""The readout: the verdict first, then the lifts, the guardrails, and how the test went."""

from html import escape
from importlib.resources import files
from string import Template

from distill.advice import display
from distill.advice.answer import Advice, ArmAdvice
from distill.advice.log.format import Step
from distill.advice.log.state import state_of
from distill.advice.readout import charts
from distill.experiment.results import Results, ratio
from distill.text import counted, printable, shortened

_MOST_ARMS = 25
_MOST_BATCHES = 30  # bars of traffic


def render(title: str, steps: list[Step], advice: Advice, warnings: list[str]) -> str:
    arms, rest = display.arms_that_matter(advice, _MOST_ARMS)
    results = state_of(steps).results
    coloured = sorted(
        arms, key=lambda arm: (arm.arm not in advice.picks, arm.arm != advice.control, -arm.count)
    )
    colours = dict(zip((arm.arm for arm in coloured), charts.COLOURS, strict=False))
    sections = [
        _lifts(advice, arms),
        _guardrails(advice, arms, state_of(steps).settings.get("guardrail") or {}),
        f"<h2>Every arm</h2>{_table(*display.arms_table(advice, arms))}<p>{_text(rest)}</p>",
        _history(advice, steps, results, colours) if results else "",
    ]
    seen = sum(arm.count for arm in advice.arms)
    batches = counted(len(results.batches) if results else 0, "batch", "batches")
    progress = f"{counted(seen, 'unit')} in {batches}"
    page = Template((files("distill.advice.readout") / "page.html").read_text("utf-8"))
    return page.substitute(
        title=_text(title),
        kind=advice.verdict,
        headline=_text(_headline(advice)),
        reason=_text(advice.reason),
        progress=progress + (f", and {advice.budget:,} planned still." if advice.budget else "."),
        warnings="".join(f"<li>{_text(each)}</li>" for each in warnings),
        sections="\n".join(sections),
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _headline(advice: Advice) -> str:
    if advice.verdict == "continue" or not advice.picks:
        return "Keep testing" if advice.picks else "No results yet"
    if len(advice.picks) > 1:
        return f"Choose the top {len(advice.picks)}"
    pick = next(arm for arm in advice.arms if arm.arm == advice.picks[0])
    name = shortened(pick.arm, 80)
    if advice.control is None:
        return f"Choose {name}"
    if pick.arm == advice.control:
        return f"Keep {name}"
    return (
        f"{name} is a confirmed winner" if pick.confirmed else f"{name} leads, but is not confirmed"
    )


def _table(header: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f'<div class="scroll"><table>{line("th", header)}{body}</table></div>'


def _lifts(advice: Advice, arms: list[ArmAdvice]) -> str:
    if advice.control is None:
        return ""
    challengers = [arm for arm in arms if arm.arm != advice.control]
    relative = display.lift_scale(advice)
    ends = {}
    for arm in challengers:
        if arm.lift is not None and arm.lift_lower is not None and arm.lift_upper is not None:
            base = abs(arm.control_mean or 1) if relative else 1
            ends[arm.arm] = (arm.lift_lower / base, arm.lift / base, arm.lift_upper / base)
    if not ends:
        return ""
    axis = charts.Axis([0, *(value for each in ends.values() for value in each)])
    rows = []
    for arm, (name, lift, interval, *_) in zip(
        challengers, display.lifts_table(advice, arms)[1], strict=True
    ):
        kind = "confirmed" if arm.confirmed else ""
        figures = (
            f"{lift} ({interval}){', confirmed' if arm.confirmed else ''}"
            if arm.arm in ends
            else "no evidence yet"
        )
        track = charts.interval(axis, ends[arm.arm], kind) if arm.arm in ends else ""
        rows.append(
            f'<div class="lift"><div><bdi>{_text(name)}</bdi><small>{figures}</small></div>{track}</div>'
        )
    return (
        f"<h2>Lift against {_text(advice.control)}</h2>"
        f"<p>All these intervals hold together {100 - 200 * advice.alpha:.10g}% of the time or more, however "
        f"often the test was looked at. An arm is confirmed when its whole interval is "
        f"{'below' if advice.minimize else 'above'} zero.</p>{''.join(rows)}"
        f'<div class="lift axis"><div></div>{charts.ticks(axis, percent=relative or advice.is_rate)}</div>'
    )


def _guardrails(advice: Advice, arms: list[ArmAdvice], margins: dict[str, str]) -> str:
    if not margins:
        return ""
    header = ["arm", *(f"{column}, at most {margin}" for column, margin in margins.items())]
    rows = [[arm.arm, *arm.guardrails.values()] for arm in arms if arm.arm != advice.control]
    return (
        "<h2>Guardrails</h2><p>Passed means shown to stay within the margin against the control, and "
        f"failed means shown not to. Open means that there is too little evidence to say.</p>"
        f"{_table(header, rows)}"
    )


def _history(advice: Advice, steps: list[Step], results: Results, colours: dict[str, str]) -> str:
    keys = [*colours.items(), *[("other arms", charts.GREY)] * (len(advice.arms) > len(colours))]
    legend = "".join(
        f'<span><i style="background:{c}"></i><bdi>{_text(shortened(n))}</bdi></span>'
        for n, c in keys
    )
    legend = f'<div class="legend">{legend}</div>'

    looks = [step.advice for step in steps if step.results]
    estimates = [
        {
            arm: mu
            for arm, mu, count in zip(look["arms"], look["mu"], look["count"], strict=True)
            if count
        }
        for look in looks
    ]
    series = [(colour, [each.get(arm) for each in estimates]) for arm, colour in colours.items()]
    seen = [f"{sum(look['count']):,.0f}" for look in looks]
    moving = ""
    if len(looks) > 1:
        moving = (
            "<h2>How the estimates moved</h2><p>Each arm's estimate, by the units seen so far. When all "
            f"move together, the baseline moved.</p>"
            f"{legend}{charts.lines(series, seen, percent=advice.is_rate)}"
        )

    shares = ratio(results.over(list(colours)).count, results.count.sum(1, keepdims=True))
    splits = list(zip(results.batches, shares.tolist(), strict=True))[-_MOST_BATCHES:]
    if advice.verdict == "continue":
        advised = {arm.arm: arm.allocation for arm in advice.arms}
        splits.append(("next", [advised[arm] for arm in colours]))
    bars = [
        charts.stacked_bar(
            _text(shortened(label, 16)),
            [
                (_text(name), colour, share)
                for (name, colour), share in zip(keys, [*row, 1 - sum(row)], strict=False)
            ],
        )
        for label, row in splits
    ]
    return f"{moving}<h2>How the traffic was split</h2>{legend}{''.join(bars)}"
