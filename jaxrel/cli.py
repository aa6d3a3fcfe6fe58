"""The command line. It only parses arguments, and imports JAX only once there is work for it."""

import gc
import inspect
import os
import shutil
import sys
from collections.abc import Callable
from typing import Annotated

import typer
from typer.core import TyperCommand

from jaxrel import __version__
from jaxrel.base.errors import InputError
from jaxrel.base.machine import cores
from jaxrel.base.stack import with_room
from jaxrel.base.waiting import waiting
from jaxrel.command import flags
from jaxrel.command.asking import refusal_text
from jaxrel.command.flags import Arguments, Topic, as_flag
from jaxrel.command.helping import help_text

_NARROWEST_HELP = 60
_WIDEST_HELP = 100
_SPARE_THREADS = 2

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxrel {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version)
    ] = False,
) -> None:
    """From a failure log to a maintenance decision."""


def _parameter(name: str, kind: object) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind)


def _command(*topics: Topic) -> Callable[[Callable[[Arguments], int]], None]:
    """Register a function as a command that takes a file and the flags of these topics."""
    parameters = [_parameter("file", Annotated[str, typer.Argument()])]
    for flag in (flag for topic in topics for flag in topic.flags):
        declared = typer.Option(flag.spelling or as_flag(flag.name))
        kind = Annotated[flag.kind | None, declared]  # type: ignore[name-defined]
        parameters.append(_parameter(flag.name, kind).replace(default=flag.default))

    def register(function: Callable[[Arguments], int]) -> None:
        class Command(TyperCommand):
            def get_help(self, ctx: object) -> str:
                width = min(max(shutil.get_terminal_size().columns, _NARROWEST_HELP), _WIDEST_HELP)
                return help_text(function.__name__, function.__doc__ or "", topics, width)

        def run(**given: object) -> None:
            arguments = Arguments()
            try:
                arguments = Arguments(command=function.__name__, **given)
                status = function(arguments)
            except InputError as error:
                print(refusal_text(error, arguments), file=sys.stderr)
                status = 2
            raise typer.Exit(status)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(function.__name__, help=function.__doc__, cls=Command)(run)

    return register


@_command(flags.CHECK, *flags.TABLE)
def check(arguments: Arguments) -> int:
    """Show how a file is read.

    That is its layout, the role of each column, and what was assumed. In a terminal it puts any
    questions to you.
    """
    from jaxrel.command.checking import run

    output, status = run(arguments)
    print(output)
    return status


@_command(
    flags.COSTS, flags.OUTPUT, flags.PLANT, *flags.TABLE, flags.MODELS, flags.PAPERS, flags.SWEEPS
)
def analyze(arguments: Arguments) -> int:
    """Weigh the models that suit a log, and recommend a decision.

    The exit status is 0 for a result, 2 for bad input, and 1 if no model could be fitted.
    """
    with waiting():
        from jaxrel.command.running import run

        output, status = run(arguments, planning=False)
    print(output)
    return status


@_command(flags.PLAN, flags.COSTS, flags.OUTPUT, flags.PLANT, *flags.TABLE, flags.MODELS)
def plan(arguments: Arguments) -> int:
    """Turn the advice into a plan.

    It says which units are due, and what each period will cost.
    """
    with waiting():
        from jaxrel.command.running import run

        output, status = run(arguments, planning=True)
    print(output)
    return status


@_command(flags.WEAR, flags.OUTPUT, flags.READINGS)
def wear(arguments: Arguments) -> int:
    """Turn readings of wear into a due list.

    It says how long each unit has left. With costs, it also says how often to read and when to
    replace.
    """
    with waiting():
        from jaxrel.command.wear import run

        output = run(arguments)
    print(output)
    return 0


def _tune_process() -> None:
    """Settings that only the owner of a process may choose. The user's own come first."""
    # XLA's own logging is of no use to a maintenance engineer.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # OpenBLAS's idle threads spin, on cores that the models need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Source lines in compiled code slow the compiler.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    # Every kernel is waited for, so to hand it to another thread only adds to the wait.
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0")
    # With no threads to spare, XLA queues a short kernel behind the long ones on every core.
    os.environ.setdefault("PJRT_NPROC", str(cores() + _SPARE_THREADS))
    # Importing and tracing make many objects, and little garbage.
    gc.set_threshold(500_000, 50, 1000)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    _tune_process()
    try:
        # On Windows a value such as `--end "*"` would otherwise turn into file names.
        with_room(lambda: app(prog_name="jaxrel", windows_expand_args=False))
    except SystemExit as finished:
        if "jax" not in sys.modules or not isinstance(finished.code, int):
            raise
        # Every file is written by now. Freeing the compiled programs would only add to the wait.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(finished.code)


if __name__ == "__main__":
    main()
