"""Work on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from jaxhydro.engine.devices import Hardware, local_hardware, require_alike
from jaxhydro.errors import InputError, warn

if TYPE_CHECKING:
    from distributed import Client as Client
else:
    Client = Any  # Dask is optional, and slow to import

_RETRIES = 1
_PATIENCE_SECONDS = 5  # workers that were started with the scheduler have joined by then


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError("This needs Dask. Install jaxhydro[dask].") from None


def default_client() -> Client | None:
    """The client on which Dask would compute a lazy array, if there is one and it has workers."""
    require_dask()
    import distributed

    try:
        client = distributed.default_client()
    except ValueError:
        return None
    with _connected(client):
        return client if client.nthreads() else None


def workers_hardware(client: Client, device: str | None) -> Hardware:
    """What all workers have, which need not be what the client has. It waits for the first."""
    (first,) = on_cluster(client, local_hardware, [device])
    with _connected(client):
        answers = client.run(local_hardware, device, on_error="return").values()
    for answer in answers:
        if isinstance(answer, InputError):
            raise answer
    # A worker that does not answer, or joins later, is checked when it makes a block.
    return require_alike([first, *(answer for answer in answers if isinstance(answer, Hardware))])


def on_cluster(client: Client, work: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
    """Like `map`. Dask runs a task again if its worker dies, so `work` must bear being repeated."""
    if not hasattr(client, "nthreads"):
        raise InputError(f"Expected a dask.distributed.Client, got a {type(client).__name__}.")
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            with _connected(client):
                # Asked each time, since workers may come and go.
                threads = sum(client.nthreads().values())
                pending.append(client.submit(work, task, pure=False, retries=_RETRIES))
            while len(pending) > 2 * max(threads, 1):
                yield _result(client, pending[0])
                pending.popleft()
        while pending:
            yield _result(client, pending[0])
            pending.popleft()
    finally:
        if pending and client.status == "running":
            with suppress(InputError), _connected(client):
                client.cancel(list(pending))


def _result(client: Client, future: Any) -> Any:
    from distributed import KilledWorker

    warned = False
    with _connected(client):
        while True:
            try:
                error = future.exception(timeout=_PATIENCE_SECONDS)
                if error is None:
                    return future.result()
                break
            except TimeoutError:
                # A batch queue may take hours to start workers, so this is no error.
                if not warned and not client.nthreads():
                    warned = True
                    warn(
                        "The Dask scheduler has no workers. Waiting for one: start it with "
                        f"`dask worker {client.scheduler.address}`."
                    )
    if isinstance(error, KilledWorker):
        raise InputError(
            "Every Dask worker that took one of the blocks died, perhaps for lack of memory. "
            "See the workers' logs."
        ) from error
    raise error  # the work's own, such as a full disk, which is no fault of the connection


@contextmanager
def _connected(client: Client) -> Iterator[None]:
    lost = InputError(
        "The connection to the Dask scheduler is lost, or the work was cancelled there. "
        "Check that the scheduler is running, and connect again."
    )
    if client.status != "running":
        raise lost
    try:
        yield
    except Exception as error:
        # A client that is closing fails with almost any error.
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise lost from error
        raise
