"""Give a command a flag for each field of an options class, with the field's own help."""

import csv
import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import MISSING, Field, fields
from typing import Annotated, Any

from typer import Option

from distill.base.kinds import Kind
from distill.base.messages import flag, worded
from distill.base.options import Declared
from distill.cli.numbers import number_option, real
from distill.errors import DistillError

Command = Callable[..., None]


def with_flags(
    options: type[Declared], *, bounded: bool = False, without: str = ""
) -> Callable[[Command], Command]:
    """The command receives the values, parsed, in its `**options`, but for those that it declares.

    If `bounded`, a number out of range is a fault of usage, with that exit status. The options of
    the group `without` get no flags.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def parsing(**values: Any) -> None:
            several = {name: kind for name, kind in options.kinds.items() if kind.holder}
            command(**values | {k: _parsed(k, kind, values[k]) for k, kind in several.items()})

        *own, _ = inspect.signature(command).parameters.values()
        theirs = [each for each in fields(options) if each.name not in {p.name for p in own}]
        theirs = [each for each in theirs if each.metadata["group"] != without]
        parameters = [*own, *(_parameter(f, options.kinds[f.name], bounded) for f in theirs)]
        parsing.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        parsing.__annotations__ = {each.name: each.annotation for each in parameters}
        return parsing

    return decorate


def _parameter(field: Field[Any], kind: Kind, bounded: bool) -> inspect.Parameter:
    about, name = field.metadata, flag(field.name)
    settings = {"help": worded(about["help"]), "rich_help_panel": about["group"]}
    if kind.item in (int, float) and not kind.holder:
        within = kind.within if bounded else None
        option = number_option(
            name, kind=kind.item, within=within, metavar=kind.metavar, **settings
        )
    else:
        name += f"/--no-{name[2:]}" * kind.reversible
        option = Option(name, metavar=kind.metavar, **settings)
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if field.default is MISSING else field.default,
        annotation=Annotated[list[str] | None if kind.holder else field.type, option],
    )


def _parsed(name: str, kind: Kind, texts: list[str] | None) -> Any:
    """Several values, in the form of the option's metavar: ARM, A,B, F,F, COL=TEXT or ARM=F."""
    if not texts:
        return None
    item: Callable[[str], Any] = real if kind.item is float else str
    try:
        if kind.with_commas:
            return [item(cell) for row in csv.reader(texts, skipinitialspace=True) for cell in row]
        if kind.holder is Sequence:
            return texts
        # The side that is free text may hold an equals sign of its own.
        split = str.split if kind.names and kind.item is str else str.rsplit
        mapping = {key: item(value) for key, value in (split(text, "=", 1) for text in texts)}
        if len(mapping) < len(texts):
            raise ValueError
        return mapping
    except (ValueError, csv.Error):
        hint = "" if kind.with_commas else ", each name once"
        hint += ", where F is a number" if item is real else ""
        message = f'{flag(name)} "{" ".join(texts)}": write it as {kind.metavar}{hint}'
        raise DistillError(message) from None
