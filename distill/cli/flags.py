"""Give a command a flag for each field of an options class, with the field's own help."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import MISSING, Field, fields
from typing import Annotated, Any

from typer import Option

from distill.base.kinds import Kind
from distill.base.messages import flag, worded
from distill.base.options import Declared
from distill.base.parsing import several
from distill.cli.numbers import number_option
from distill.errors import DistillError

Command = Callable[..., None]


def with_flags(
    options: type[Declared], *, bounded: bool = False, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """The command receives the values, parsed, in its `**options`, but for those that it declares.

    If `bounded`, a number out of range is a fault of usage, with that exit status. The options in
    `without`, by their names or their groups, get no flags.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def parsing(**values: Any) -> None:
            kinds = {each.name: options.kinds[each.name] for each in theirs}
            command(**values | {k: _parsed(k, x, values[k]) for k, x in kinds.items() if x.holder})

        *own, _ = inspect.signature(command).parameters.values()
        theirs = [each for each in fields(options) if each.name not in {p.name for p in own}]
        theirs = [x for x in theirs if x.name not in without and x.metadata["group"] not in without]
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
    try:
        return several(kind, texts) if texts else None
    except ValueError as fault:
        raise DistillError(f'{flag(name)} "{" ".join(texts or ())}": {fault}') from None
