"""What an export is of. Two exports of different tests, metrics or segments must not be merged."""

from collections.abc import Iterable, Mapping

from distill.abtest.observed import Scope
from distill.abtest.reading.names import folded, is_obvious, is_similar, kind_named
from distill.abtest.reading.profile import FEW_VALUES
from distill.abtest.reading.read.rows import Rows
from distill.base.messages import opt
from distill.base.text import clean_name, quoted
from distill.errors import DistillError


def scope_of(part: Rows, where: Mapping[str, str] | None) -> Scope:
    """The filters, the one test or metric that a column names, and the columns of several segments."""
    unused = part.layout.profile.unused(part.layout.columns)
    scope: Scope = {folded(each.title): None for each in unused if 1 < each.distinct <= FEW_VALUES}
    for name, title in part.labels.items():
        if kind_named(title, of_units=part.layout.row_is == "unit"):
            values = part.frame[name].drop_nulls().unique()
            scope |= {folded(title): values[0]} if len(values) == 1 else {}
    return scope | filters_of(where)


def filters_of(where: Mapping[str, str] | None) -> Scope:
    return {folded(name): clean_name(str(text)) for name, text in (where or {}).items()}


def common_scope(named: Iterable[tuple[str, Scope]], *, as_is: bool) -> Scope:
    """That of several exports, each with its name. A filter on the batch picks a time, and may differ."""
    known: dict[str, tuple[str, str | None]] = {}
    for name, scope in named:
        for column, value in scope.items():
            first, then = known.setdefault(column, (name, value))
            is_time = is_obvious(column, "batch") or is_similar(column, "batch")
            if (then and then.casefold()) != (value and value.casefold()) and not (
                as_is or is_time
            ):
                raise DistillError(
                    f"{name} is of {_in_words(column, value)}, and {first} of {_in_words(column, then)}, "
                    f"so they cannot be added up; keep one of them, or pass {opt.as_is} if they are one test"
                )
    return {column: value for column, (_, value) in known.items()}


def _in_words(column: str, value: str | None) -> str:
    return f"every {column}" if value is None else f"the {column} {quoted(value)}"
