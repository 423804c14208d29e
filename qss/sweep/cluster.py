"""A job's chunks on the workers of a Dask cluster."""

import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from qss.engine import Chunk
from qss.model.errors import CaseError, Error
from qss.sweep.chunks import IN_FLIGHT, Job

_CONNECT_S = 10


class _Job:
    """A pickled task, made ready once in each worker, and on a compute thread rather than on arrival."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled, self._lock = pickled, threading.Lock()
        self._task: Job | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self._pickled,)

    def run(self, first: int, last: int) -> Chunk:
        with self._lock:
            task = self._task = self._task or pickle.loads(self._pickled)
        return task.run(first, last)


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client, left open; or one of our own to a scheduler's address; or None."""
    if client is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise CaseError('work on a cluster needs Dask; in qss\'s folder, run: pip install ".[dask]"') from None
    if isinstance(client, Client):
        if client.asynchronous or client.status != "running":
            raise CaseError("the Dask client is closed or asynchronous; pass a running, blocking one")
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise CaseError(f"client is {client!r:.40}, expected a distributed.Client or its scheduler's address")
    try:
        own = Client(client, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot reach a Dask scheduler at {client}: {error}; check the address") from error
    with own:
        yield own


def cluster_threads(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


def on_cluster(
    client: Any, task: Job, chunks: Iterator[tuple[int, int]], done: Callable[[int, int, Chunk], None]
) -> None:
    """Call `done(first, last, chunk)` in this thread as chunks finish. Dask repeats a lost worker's."""
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    # Submitted, not scattered: the scheduler can then make it again when the workers that hold it die.
    job = client.submit(_Job, pickle.dumps(task), pure=False)
    running: dict[Any, tuple[int, int]] = {}
    finished = as_completed(loop=client.loop)
    try:
        while True:
            room = IN_FLIGHT * cluster_threads(client) - len(running)  # workers come and go
            for span in islice(chunks, max(0, room)):
                future = client.submit(_Job.run, job, *span, pure=False)
                running[future] = span
                finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                chunk = future.result()
                done(*running.pop(future), chunk)
    except (KilledWorker, CancelledError, CommClosedError) as error:
        raise Error(f"the Dask cluster failed during the work: {error}") from error
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel([job, *running])
