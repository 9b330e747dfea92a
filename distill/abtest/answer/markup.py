"""The advice as HTML, for notebooks and the readout. Users' text stays text."""

from html import escape

from distill.abtest.answer import display
from distill.abtest.answer.figures import AdviceFigures
from distill.base.text import printable

_MOST_ARMS = 25


def text(words: str) -> str:
    return escape(printable(" ".join(words.splitlines())))


def table(header: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def in_a_notebook(paragraphs: list[str], tables: list[display.Table], remarks: list[str]) -> str:
    """The classes keep a notebook from reading dollar signs as mathematics."""
    parts = [f"<p><b>{text(each)}</b></p>" for each in paragraphs]
    parts += [table(*each) for each in tables]
    parts += [f"<p><small>{text(each)}</small></p>" for each in remarks if each]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def advice_in_a_notebook(advice: AdviceFigures) -> str:
    arms, rest = display.arms_that_matter(advice, _MOST_ARMS)
    read = [f"Read {advice.reading.summary}."] if advice.reading else []
    segments, other_segments = display.segments_that_matter(advice)
    remarks = [rest, other_segments, *read, *display.checks_lines(advice), *advice.notes]
    tables = display.factor_tables(advice) + display.tables(advice, arms)
    return in_a_notebook(
        [advice.reason], tables + display.segment_tables(advice, segments), remarks
    )
