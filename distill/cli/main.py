"""The `distill` command: gathers the commands, and turns every expected failure into one line."""

import atexit
import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

from distill.abtest.reading.requirements import require_a_build_that_runs
from distill.base.text import printable
from distill.cli import (
    allocate,
    backtest,
    bench,
    evaluate,
    experiment,
    fleet,
    plan,
    serve,
    sql,
    train,
)
from distill.cli.compile import compile_policy
from distill.cli.help import GroupedHelp
from distill.cli.suggestions import whole_command
from distill.cli.terminal import prepare_output
from distill.errors import AmbiguousError, DistillError, MissingExtraError

_EXTRAS = {
    "train": ("torch", "pytorch_lightning", "onnx", "tensorboard", "yaml", "pydantic", "plotly"),
    "serve": (
        "fastapi",
        "starlette",
        "uvicorn",
        "pydantic",
        "pydantic_core",
        "anyio",
        "prometheus_client",
    ),
    "sql": ("sqlglot",),
}
_READ_TABLES = ("allocate", "next", "report", "fleet", "prior", "backtest", "serve")

_COMMANDS: dict[str, Callable[..., None]] = {
    "plan": plan.plan,
    "next": experiment.next_batch,
    "report": experiment.report,
    "allocate": allocate.allocate,
    "fleet": fleet.fleet,
    "prior": fleet.prior,
    "sql": sql.sql,
    "serve": serve.serve,
    "init": train.init,
    "train": train.train,
    "export": train.export,
    "compile": compile_policy,
    "evaluate": evaluate.evaluate,
    "backtest": backtest.backtest,
    "bench": bench.bench,
}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("rho-distill"))
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Traffic splits for batched A/B/n tests."""


def _application(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 80},
    )
    app.callback()(_options)
    for name in names:
        app.command(name, cls=GroupedHelp)(_COMMANDS[name])
    return app


app = _application(_COMMANDS)


def main() -> None:
    # Start-up is mostly imports. Spare them the collector's passes, and a search for plugins.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    prepare_output()
    warnings.showwarning = _show_warning
    threading.excepthook = _show_thread_failure
    command = next(iter(sys.argv[1:]), "")
    try:
        if command in _READ_TABLES:
            require_a_build_that_runs()
        # Preparing the other commands' options would slow this one's start.
        chosen = _application([command]) if command in _COMMANDS else app
        chosen(prog_name="distill")
    except AmbiguousError as error:
        commands = [whole_command(sys.argv[1:], each) for each in error.suggestions[: error.tied]]
        sys.exit(f"error: {printable(str(error))}{error.offer(commands)}")
    except DistillError as error:
        sys.exit(f"error: {printable(str(error))}")
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        extra = command if command in _EXTRAS else "train"
        if module not in _EXTRAS[extra]:
            raise
        sys.exit(f"error: {printable(str(MissingExtraError('this command', extra)))}")
    except MemoryError:
        sys.exit("error: there is not enough memory; use a smaller input, or sum the rows first")
    except OSError as error:  # such as standard output on a full disk
        sys.exit(f"error: {printable(str(error))}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)


def _show_thread_failure(failure: threading.ExceptHookArgs) -> None:
    """TensorBoard's writer passes a full disk on to the main thread, which reports it."""
    if not isinstance(failure.exc_value, OSError):
        threading.__excepthook__(failure)
