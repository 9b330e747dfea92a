"""One offline HTML page for `distill evaluate --report`. The figures are plotly's."""

import json
import math
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.offline import get_plotlyjs

from distill.base.text import listed
from distill.policy.evaluation.comparison import Result, result_table
from distill.policy.evaluation.simulation.scoring import meaning
from distill.policy.evaluation.study import Findings

_ARMS_SHOWN = 9
_FEW_RUNS = 30  # with fewer, a standard error says little
_LAYOUT = {
    "template": "plotly_white",
    "margin": {"l": 60, "r": 20, "t": 10, "b": 50},
    "font": {"size": 13},
    "legend": {"orientation": "h", "yanchor": "top", "y": -0.2},
}


def render(title: str, findings: Sequence[Findings]) -> str:
    names = list(dict.fromkeys(result.policy for found in findings for result in found.results))
    palette = [*qualitative.D3, *qualitative.Dark24]
    colours = {name: palette[i % len(palette)] for i, name in enumerate(names)}
    settings = [
        {
            "name": found.setting.name,
            "table": _table(*result_table(found.results)),
            "bars": _bars(found.results, colours),
            "horizon": _horizon(found, colours),
            "runs": [[name, _allocations(found, name)] for name in found.allocations],
        }
        for found in findings
    ]
    meanings = dict.fromkeys(meaning(found.setting.goal_spec) for found in findings)
    page = Template((files("distill.policy.evaluation") / "report.html").read_text("utf-8"))
    return page.substitute(
        title=escape(title),
        conclusion="".join(f"<p>{escape(_conclusion(found))}</p>" for found in findings),
        meaning=escape(" ".join(meanings)),
        overview=_overview(findings, names),
        data=json.dumps(settings).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
    )


def _conclusion(found: Findings) -> str:
    """A difference counts if it is over twice its standard error."""
    known = [r for r in found.results if r.policy != "uniform" and r.percent_of_uniform is not None]
    if not known:
        return f"{found.setting.name}: there is nothing to compare with an even split."
    best, *others = sorted(known, key=lambda result: result.regret)
    saved, error = 100 - (best.percent_of_uniform or 0), best.percent_error or 0
    if abs(saved) <= 2 * error or best.runs < _FEW_RUNS:
        return (
            f"{found.setting.name}: {best.runs:,} runs are too few to tell the best policy, "
            f"{best.policy}, from an even split. Use more runs."
        )
    if saved < 0:
        return f"{found.setting.name}: an even split has less regret than any of these policies."
    close = [
        other.policy
        for other in others
        if other.regret - best.regret <= 2 * math.hypot(best.standard_error, other.standard_error)
    ]
    doubt = f" The runs are too few to tell it from {listed(close)}." if close else ""
    lead = f"{saved:.0f}% ± {error:.1f} less than an even split"
    return f"{found.setting.name}: {best.policy} has the least regret, {lead}.{doubt}"


def _overview(findings: Sequence[Findings], names: list[str]) -> str:
    def cell(found: Findings, name: str) -> str:
        result = next((r for r in found.results if r.policy == name), None)
        if result is None or result.percent_of_uniform is None:
            return "-"
        return f"{result.percent_of_uniform:.1f} ± {result.percent_error:.1f}"

    header = ["policy", *(found.setting.name for found in findings)]
    return _table(header, [[name, *(cell(found, name) for found in findings)] for name in names])


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        texts = [escape(cell).replace(" ± ", " ±&nbsp;") for cell in cells]
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"


def _figure(traces: Sequence[Any], **layout: Any) -> Any:
    """plotly reads some HTML in labels, so callers escape the names that they put in them."""
    return json.loads(go.Figure(traces, _LAYOUT | layout).to_json())


def _bars(results: list[Result], colours: dict[str, str]) -> Any:
    results = sorted(results, key=lambda result: -result.regret)
    bars = go.Bar(
        x=[r.percent_of_uniform for r in results],
        y=[escape(r.policy, quote=False) for r in results],
        error_x={"array": [r.percent_error for r in results]},
        marker={"color": [colours[r.policy] for r in results]},
        orientation="h",
    )
    xaxis, yaxis = {"title": "regret, % of uniform's"}, {"automargin": True, "type": "category"}
    return _figure([bars], height=90 + 28 * len(results), xaxis=xaxis, yaxis=yaxis)


def _horizon(found: Findings, colours: dict[str, str]) -> Any:
    lines = []
    for name in (result.policy for result in found.results):
        pairs = ((h, r) for h, results in found.by_horizon.items() for r in results)
        points = {horizon: result for horizon, result in pairs if result.policy == name}
        lines.append(
            go.Scatter(
                x=list(points),
                y=[r.regret for r in points.values()],
                error_y={"array": [r.standard_error for r in points.values()]},
                name=escape(name, quote=False),
                mode="lines+markers",
                line={"color": colours[name]},
            )
        )
    xaxis = {"title": "batches in the experiment", "tickvals": list(found.by_horizon)}
    yaxis = {"title": "regret", "exponentformat": "none", "automargin": True}
    return _figure(lines, height=420, xaxis=xaxis, yaxis=yaxis)


def _allocations(found: Findings, name: str) -> Any:
    """Stacked shares. The truly best arm and the most sampled are named, best first."""
    shares, truth = found.allocations[name], found.true_means
    arms = found.setting.world.experiment.arms
    busiest = sorted(range(len(arms)), key=lambda a: (a != truth.argmax(), -shares[:, a].sum()))
    cut = _ARMS_SHOWN + (len(arms) == _ARMS_SHOWN + 1)
    shown = sorted(busiest[:cut], key=lambda a: -truth[a])
    names = {a: f"{escape(arms[a], quote=False)} (true mean {truth[a]:.4g})" for a in shown}
    bars = [go.Bar(y=shares[:, a].tolist(), name=name) for a, name in names.items()]
    if rest := busiest[cut:]:
        others = shares[:, rest].sum(1).tolist()
        bars.append(go.Bar(y=others, name=f"{len(rest)} others", marker={"color": "#ccc"}))
    xaxis, yaxis = {"title": "epoch", "dtick": 1}, {"title": "share", "tickformat": ".0%"}
    return _figure(bars, height=420, barmode="stack", xaxis=xaxis, yaxis=yaxis)
