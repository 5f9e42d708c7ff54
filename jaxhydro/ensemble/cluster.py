"""Work on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from jaxhydro.errors import InputError

_RETRIES = 1


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError("This needs Dask. Install jaxhydro[dask].") from None


def on_cluster(client: Any, work: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
    """Like `map`. Dask runs a task again if its worker dies, so `work` must bear being repeated."""
    if not hasattr(client, "nthreads"):
        raise InputError(f"Expected a dask.distributed.Client, got a {type(client).__name__}.")
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(client.submit(work, task, pure=False, retries=_RETRIES))
            # Asked each time, since workers may come and go.
            while len(pending) > 2 * max(sum(client.nthreads().values()), 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        if pending:
            client.cancel(list(pending))
