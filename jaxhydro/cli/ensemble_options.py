"""The options that say which realizations to draw and where, which several commands share."""

# ruff: noqa: RUF009 (`member` makes a field)

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxhydro.cli import options
from jaxhydro.cli.input_file import OWN_OPTIONS, InputFile
from jaxhydro.cli.options import Text, member
from jaxhydro.cli.parsers import scenario
from jaxhydro.cli.record_options import Fitting
from jaxhydro.cli.terminal import progress_bar
from jaxhydro.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 15


@dataclass(frozen=True, kw_only=True)
class Sampling:
    realizations: int | None = member("N", "Draw this many realizations.")
    seed: options.Seed = 0
    first: options.First = 0
    step: options.OutputStep = None
    change: options.Changes = None
    change_file: options.ChangeFile = None
    covariate_path: list[str] | None = member(
        "FILE",
        "Make the ensemble follow these covariates, in place of those of --covariates. This "
        f"option may be repeated. {OWN_OPTIONS}",
    )
    uncertainty: options.Uncertainty = False
    device: Text = member(
        "cpu|gpu|tpu", "Run on these devices. They may be numbered, as in gpu:0,1."
    )
    scheduler: Text = member("ADDRESS", "Run on the Dask scheduler at this address.")
    block_size: int | None = member(
        "N", "Run so many realizations at once. The default is set by the device's memory."
    )

    def other_files(self, fitting: Fitting) -> list[Path]:
        """Those that are read beside the record, and so must not be written over."""
        paths = [InputFile.of(x).path for x in self.covariate_path or ()]
        return [*paths, *filter(None, [self.change_file]), *fitting.other_files()]

    @contextmanager
    def arguments(self, usual: int, fitting: Fitting, passes: int = 1) -> Iterator[dict[str, Any]]:
        """For `generate`, `blocks` or `forecast`, with a progress bar and any cluster open."""
        count = usual if self.realizations is None else self.realizations
        names = ("years", "seed", "first", "step", "device", "uncertainty", "block_size")
        given = {name: getattr(self, name) for name in names if hasattr(self, name)}
        given |= {"realizations": count, "scenario": scenario(self.change, self.change_file)}
        given["covariates"] = fitting.series(self.covariate_path)
        with ExitStack() as stack:
            client = (
                None if self.scheduler is None else stack.enter_context(_connect(self.scheduler))
            )
            progress = stack.enter_context(progress_bar(passes * count))
            yield {**given, "client": client, "progress": progress}


@dataclass(frozen=True, kw_only=True)
class _Length:
    years: options.Years = None


@dataclass(frozen=True, kw_only=True)
class Drawing(Sampling, _Length):
    """Those options, after the number of years."""


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install jaxhydro[dask].") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler takes an address, such as tcp://127.0.0.1:8786.")
    # Dask logs a traceback for a lost connection, which is reported in one line instead.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    logging.getLogger("distributed.batched").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
