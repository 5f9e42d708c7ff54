"""HEC-DSS files through the `hecdss` package, kept quiet and to one thread at a time."""

import ctypes
import io
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from jaxhydro.errors import InputError, damaged
from jaxhydro.io import dss_process

SIGNATURES = (b"ZDSS",)
# The library fails on weeks that reach into four decades, and misplaces those stored in parts.
MOST_WEEKS = 1000

_VERSION = slice(16, 17)  # of the header, where a string such as "7-FW" begins
_SIZE = slice(40, 48)  # of the header: the file's size in words of eight bytes
_GAP_CODES = (-901.0, -902.0)  # missing and no record, in series that came from version 6
_UNDEFINED = -3e38  # version 7 marks a gap with the least float32
_LOCK = threading.RLock()  # the native library has global state


class Pathname(NamedTuple):
    """The parts A to F of a series' name, without D, which is the date of a block of it."""

    group: str
    location: str
    parameter: str
    interval: str
    version: str

    @classmethod
    def parse(cls, text: str) -> "Pathname | None":
        parts = text.split("/")
        if len(parts) != 8 or parts[0] or parts[7]:
            return None
        return cls(*parts[1:4], *parts[5:7])

    def __str__(self) -> str:
        return f"/{self.group}/{self.location}/{self.parameter}//{self.interval}/{self.version}/"


class Series(NamedTuple):
    values: np.ndarray  # NaN in gaps
    first_stamp: np.datetime64  # 24:00 of a day is 00:00 of the next
    units: str
    data_type: str


def library() -> Any:
    try:
        import hecdss

        hecdss.HecDss.set_global_debug_level(0)
    except ImportError:
        raise InputError(
            "HEC-DSS needs the hecdss package. Install it with: pip install 'jaxhydro[dss]'"
        ) from None
    except OSError as error:
        raise InputError(
            "The hecdss package cannot load its native library, which it has only for Linux and "
            f"Windows on x86-64: {error}"
        ) from None
    return hecdss


@contextmanager
def _calling() -> Iterator[None]:
    """The package and its native library print complaints, whatever the message level."""
    with _LOCK, redirect_stdout(io.StringIO()), ExitStack() as stack:
        if os.name == "posix":
            flush = ctypes.CDLL(None).fflush
            with suppress(OSError), Path(os.devnull).open("wb") as sink:  # there may be no stdout
                flush(None)
                stack.callback(os.close, kept := os.dup(1))
                stack.callback(os.dup2, kept, 1)
                stack.callback(flush, None)
                os.dup2(sink.fileno(), 1)
        yield


class File:
    def __init__(self, path: Path) -> None:
        with _calling():
            self._file = library().HecDss(str(path))

    def close(self) -> None:
        with _calling():
            self._file.close()

    def catalog(self) -> tuple[list[Pathname], list[str]]:
        """The regular series, and the pathnames of the texts."""
        with _calling():
            items = list(self._file.get_catalog())
        series = [x for x in items if x.recType.name == "RegularTimeSeries"]
        return (
            sorted(Pathname(x.A, x.B, x.C, x.E, x.F) for x in series),
            sorted(str(x) for x in items if x.recType.name == "Text"),
        )

    def series(self, name: Pathname) -> Series:
        with _calling():
            found = self._file.get(str(name))
        if not len(found.values):
            if name.interval.lower() == "1week":
                raise InputError(
                    f"{name} has no values, or more weeks than hecdss can read, which is about "
                    f"{MOST_WEEKS:,}. Export it from HEC-DSSVue as a table."
                )
            raise InputError(f"{name} has no values.")
        values = np.array(found.values, float)
        values[values < _UNDEFINED] = np.nan
        stamp = np.datetime64(found.times[0].replace(tzinfo=None), "s")
        return Series(values, stamp, found.units.strip(), found.data_type.strip().upper())

    def text(self, name: str) -> str:
        with _calling():
            return str(self._file.get(name).text)


class Writer:
    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe

    def put_series(self, name: Pathname, series: Series) -> None:
        stored = library().RegularTimeSeries()
        stored.id, stored.values = str(name), series.values.tolist()
        stored.times = [series.first_stamp.astype("M8[s]").astype(datetime)]
        stored.units, stored.data_type = series.units, series.data_type
        self._put(stored)

    def put_text(self, name: str, text: str) -> None:
        stored = library().Text()
        stored.id, stored.text = name, text
        self._put(stored)

    def _put(self, stored: Any) -> None:
        pickle.dump(stored, self._pipe)


def without_gap_codes(values: np.ndarray) -> np.ndarray:
    return np.where(np.isin(values, _GAP_CODES), np.nan, values)


@contextmanager
def reading(path: Path) -> Iterator[File]:
    library()
    with damaged("a HEC-DSS file"), _LOCK, tempfile.TemporaryDirectory() as folder:
        with path.open("rb") as raw:
            header = raw.read(_SIZE.stop)
        if not header.startswith(SIGNATURES):
            raise InputError("This is not a HEC-DSS file.")
        if header[_VERSION] != b"7":
            raise InputError("Only version 7 of HEC-DSS can be read. Convert it with HEC-DSSVue.")
        if path.stat().st_size < 8 * int.from_bytes(header[_SIZE], "little"):
            raise InputError("This HEC-DSS file is cut short. Copy or download it again.")
        # The library adds .dss to any other name, and then makes a new file.
        alias = Path(folder, "alias.dss")
        if os.access(path, os.W_OK):  # it opens every file for writing
            with suppress(OSError):
                alias.symlink_to(path.resolve())
        if not alias.exists():
            shutil.copyfile(path, alias)
        file = File(alias)
        try:
            yield file
        finally:
            file.close()


@contextmanager
def creating(path: Path) -> Iterator[Writer]:
    library()
    named = path.with_name(path.name + ".dss")
    command = [sys.executable, "-P", dss_process.__file__, str(named.absolute())]
    quiet = subprocess.DEVNULL
    try:
        named.touch(exist_ok=False)  # the system names the cause of a failure; the library does not
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        assert child.stdin is not None
        try:
            with suppress(BrokenPipeError):
                yield Writer(child.stdin)
                pickle.dump(None, child.stdin)
                child.stdin.flush()
            status = child.wait()
        finally:
            child.kill()
            child.wait()
            with suppress(OSError):
                child.stdin.close()
        if status:
            raise OSError(f"the HEC-DSS library failed (status {status}); the disk may be full")
        named.rename(path)
    finally:
        named.unlink(missing_ok=True)
