"""The `jaxhydro` command: parse, call the API, print. Heavy imports wait until a command runs."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhydro.cli import (
    basin,
    demo,
    droughts,
    forecast,
    model_commands,
    rules,
    selection,
    sensitivity,
    storage,
    stress,
    study,
    systems,
    validation,
)
from jaxhydro.cli.options import with_option_groups
from jaxhydro.errors import InputError, InputWarning
from jaxhydro.version import __version__

_is_program = False  # and not a call of `main` within some other process

app = typer.Typer(
    help="Generate synthetic river-flow and rainfall ensembles from a gauge record.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _keep_programs() -> None:
    from jaxhydro import keep_programs

    with suppress(InputError):  # with no home that can be written, each run compiles
        keep_programs()


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**given: Any) -> None:
        try:
            if _is_program:
                _keep_programs()
            command(**given)
        except KeyboardInterrupt as stop:
            notes = getattr(
                stop, "__notes__", ["Nothing half written is left, and nothing was replaced."]
            )
            print("Stopped.", *notes, file=sys.stderr)
            raise typer.Exit(130) from None

    return guarded


for command in (
    demo.demo,
    model_commands.inspect,
    basin.extend,
    model_commands.fit,
    model_commands.generate,
    forecast.forecast,
    model_commands.disaggregate,
    basin.gains,
    validation.validate,
    storage.storage,
    systems.operate,
    systems.deployable_output,
    rules.optimize,
    stress.stress,
    study.study,
    sensitivity.sensitivity,
    selection.select,
    droughts.droughts,
):
    run_command = _guarded(with_option_groups(command))
    # Left to itself, the list of commands cuts each sentence short at the terminal's edge.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(run_command)


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"jaxhydro {__version__}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a site's name on an ASCII terminal
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = partial(_show_warning, set())
        try:
            app(arguments, prog_name="jaxhydro")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)


def run() -> None:
    """The program, which may change what belongs to its process."""
    global _is_program
    _is_program = True
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    if (folder := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is not None:
        os.environ.setdefault("JAXHYDRO_CACHE", folder and str(Path(folder, "jaxhydro")))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Importing and tracing make many lasting objects, and sweeping them all finds next to nothing.
    gc.set_threshold(2000, 10, 1000)
    try:
        main()
    finally:
        gc.freeze()  # skips the sweeps at exit


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Once, though a command may draw from its model many times."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"Warning: {message}", file=sys.stderr)
