"""HDF5 files: reading without locks, and a file to write through that holds back errors.

If a write fails while HDF5 empties its caches, it is left with objects that are half closed, and
crashes the process. So after a failure, such as a full disk, the rest of the block goes to memory,
and the error is raised between blocks. Ctrl-C waits likewise, since it too would fail a write.
"""

import io
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from typing_extensions import Buffer

Block = TypeVar("Block")
File = TypeVar("File")


def opened(opener: Callable[..., File], path: Path, **options: object) -> File:
    """Open a file for reading with h5py's or h5netcdf's `File`, also where there are no locks.

    HDF5 refuses to have one file open both with and without locks. So the default is tried first,
    which lets the user's other libraries open the file at the same time.
    """
    try:
        return opener(path, "r", **options)
    except BlockingIOError:
        raise  # another program is writing it
    except OSError:
        return opener(path, "r", locking=False, **options)


class DeferringFile(io.RawIOBase):
    def __init__(self, raw: io.FileIO) -> None:
        self._raw, self._position, self._size = raw, 0, 0
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._signals: list[Callable[[], None]] = []
        self._interruptible = False

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: "Buffer") -> int:
        rest = view = memoryview(data).cast("B")
        try:
            self._raw.seek(self._position)
            while rest and not self._failure:
                rest = rest[self._raw.write(rest) :]
        except OSError as error:
            self._failure = error
        if self._failure:
            self._unwritten.append((self._position, bytes(view)))
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def readinto(self, buffer: "Buffer") -> int:
        view, first = memoryview(buffer).cast("B"), self._position
        self._raw.seek(first)
        count = self._raw.readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for start, data in self._unwritten:
            low, high = max(start, first), min(start + len(data), first + len(view))
            if low < high:
                view[low - first : high - first] = data[low - start : high - start]
        self._position += (count := max(min(len(view), self._size - first), 0))
        return count

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._raw.truncate(self._size)
        except OSError as error:
            self._failure = self._failure or error
        return self._size

    def between(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the blocks, and before each raise whatever was held back."""
        remaining = iter(blocks)
        while True:
            try:
                self._interruptible = True
                self.raise_deferred()
                block = next(remaining, None)
            finally:
                self._interruptible = False
            if block is None:
                return
            yield block

    def raise_deferred(self) -> None:
        while self._signals:
            self._signals.pop()()
        if self._failure:
            raise self._failure

    def on_signal(self, handler: Callable[..., None], number: int, frame: FrameType | None) -> None:
        if self._interruptible:
            handler(number, frame)
        else:
            self._signals.append(partial(handler, number, None))


@contextmanager
def deferring_errors(path: Path) -> Iterator[DeferringFile]:
    """Make a new file. Take the blocks that are written to it from its `between`."""
    with ExitStack() as stack:
        file = DeferringFile(stack.enter_context(path.open("w+b", buffering=0)))
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, partial(file.on_signal, handler))
        yield file
    file.raise_deferred()
