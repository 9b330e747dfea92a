"""A picture of the advice: each arm's interval, beside its share of the next batch."""

import io
import warnings
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from distill.abtest.answer.figures import AdviceFigures
from distill.base.messages import opt
from distill.base.storage import write_file
from distill.base.text import printable, short_names
from distill.errors import DistillError

_MOST = 30  # arms drawn
_BLUE, _GREY = "#1f5fbf", "#7d8590"


def figure_of(advice: AdviceFigures) -> Figure:
    arms, names = advice.arms, short_names([arm.arm for arm in advice.arms])
    title = "Estimate, with its 90% posterior interval"
    if len(arms) > _MOST:
        arms = sorted(arms, key=lambda a: (a.arm != advice.best_arm, -a.allocation))[:_MOST]
        title += f"\n({_MOST} of {len(advice.arms):,} arms)"
    rows = range(len(arms))
    colours = [_BLUE if arm.arm in advice.picks else _GREY for arm in arms]

    figure = _Figure((10, 1.3 + 0.32 * len(arms)), dpi=130, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    left.hlines(rows, [a.lower for a in arms], [a.upper for a in arms], colours, linewidth=2)
    left.scatter([a.mu for a in arms], rows, c=colours, zorder=3)
    left.set_yticks(rows, [printable(names[a.arm]) for a in arms], parse_math=False)
    left.set(title=title, ylim=(len(arms) - 0.5, -0.5), xlabel="blue is the arm to pick today")
    bars = right.barh(rows, [a.allocation for a in arms], 0.6, color=colours)
    right.bar_label(bars, [f"{a.allocation:.1%}" for a in arms], padding=3)
    shares = f"Share of the next {advice.batch_size:,} units"
    if advice.split != "test" or not advice.budget:
        shares = "Share to roll out" if advice.is_rollout else "Share to keep"
    right.set(title=shares, xmargin=0.2)
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if advice.is_rate:
        left.xaxis.set_major_formatter(PercentFormatter(1))
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def write_plot(advice: AdviceFigures, path: Path) -> None:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise DistillError(f"{opt.plot} {path}: name a .png, .svg or .pdf file")
    write_file(path, _drawn(figure_of(advice), kind))


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot has never been imported."""
        return _drawn(self, "png")


def _drawn(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with rc_context({"text.parse_math": False, "svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a missing letter shows as a box
        figure.savefig(content, format=kind)
    return content.getvalue()
