"""The `jaxhydro` command: parse, call the API, print. Heavy imports wait until a command runs."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhydro.cli import demo, droughts, forecast, model_commands, selection, storage, validation
from jaxhydro.errors import InputError, InputWarning
from jaxhydro.program_store import VARIABLE, keep_programs
from jaxhydro.version import __version__

_JAX_FOLDER = "JAX_COMPILATION_CACHE_DIR"  # taken over, as the two caches exclude each other

app = typer.Typer(
    help="Generate synthetic river-flow and rainfall ensembles from a gauge record.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**given: Any) -> None:
        from jaxhydro.programs.preloading import preloading

        try:
            with preloading(command.__name__):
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
    model_commands.fit,
    model_commands.generate,
    forecast.forecast,
    model_commands.disaggregate,
    validation.validate,
    storage.storage,
    storage.sensitivity,
    selection.select,
    droughts.droughts,
):
    # Left to itself, the list of commands cuts each sentence short at the terminal's edge.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(_guarded(command))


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
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="jaxhydro")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)


def run() -> None:
    """The program, which may change what belongs to its process."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    if (folder := os.environ.pop(_JAX_FOLDER, None)) is not None:
        os.environ.setdefault(VARIABLE, folder and str(Path(folder, "jaxhydro")))
    with suppress(InputError):  # with no home that can be written, each run compiles
        keep_programs()
    # Importing and tracing make many lasting objects, and sweeping them all finds next to nothing.
    gc.set_threshold(2000, 10, 1000)
    try:
        main()
    finally:
        gc.freeze()  # skips the sweeps at exit


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
