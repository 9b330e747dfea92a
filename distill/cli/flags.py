"""Give a command a flag for each field of an options class, with the field's own help."""

import csv
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, fields
from typing import Annotated, Any, get_args, get_origin

from typer import Option

from distill.base.options import StageOptions, flag
from distill.cli.numbers import number_option, real
from distill.errors import DistillError

Command = Callable[..., None]


def with_flags(options: type[StageOptions]) -> Callable[[Command], Command]:
    """The command receives the values, parsed, in its `**options`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def parsing(**values: Any) -> None:
            parsed = {each.name: _parsed(each, values[each.name]) for each in fields(options)}
            command(**(values | parsed))

        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *map(_parameter, fields(options))]
        parsing.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        parsing.__annotations__ = {each.name: each.annotation for each in parameters}
        return parsing

    return decorate


def _is_collection(field: Field[Any]) -> bool:
    return any(get_origin(kind) in (Mapping, Sequence) for kind in get_args(field.type))


def _parameter(field: Field[Any]) -> inspect.Parameter:
    about = field.metadata
    settings = {
        "help": about["help"],
        "metavar": about["metavar"],
        "rich_help_panel": about["group"],
    }
    numeric = [kind for kind in (int, float) if field.type in (kind, kind | None)]
    if numeric:
        option = number_option(flag(field.name), kind=numeric[0], **settings)
    else:
        option = Option(flag(field.name), **settings)
    kind = list[str] | None if _is_collection(field) else field.type
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=field.default,
        annotation=Annotated[kind, option],
    )


def _parsed(field: Field[Any], texts: Any) -> Any:
    """A collection's form on the command line is its metavar: ARM, A,B, F,F, COL=TEXT or ARM=F."""
    if not _is_collection(field):
        return texts
    if not texts:
        return None
    form = field.metadata["metavar"]
    item: Callable[[str], Any] = real if form.endswith("F") else str
    try:
        if "," in form:
            return [item(cell) for row in csv.reader(texts, skipinitialspace=True) for cell in row]
        if "=" in form:
            # The side that is free text may hold an equals sign of its own.
            pairs = [
                text.split("=", 1) if form.endswith(("TEXT", "NEW")) else text.rsplit("=", 1)
                for text in texts
            ]
            mapping = {key: item(value) for key, value in pairs}
            if len(mapping) < len(pairs):
                raise ValueError
            return mapping
    except (ValueError, csv.Error):
        hint = ", each name once" if "=" in form else ""
        hint += ", where F is a number" if item is real else ""
        raise DistillError(
            f'{flag(field.name)} "{" ".join(texts)}": write it as {form}{hint}'
        ) from None
    return texts
