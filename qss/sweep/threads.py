"""Work on several threads, which Ctrl-C stops promptly."""

import numbers
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from qss.engine import stop_on
from qss.model.errors import CaseError


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, numbers.Integral) or not 1 <= threads <= 1024:
        raise CaseError(f"threads is {threads!r:.40}, expected a whole number from 1 to 1024, or None for all cores")
    return int(threads)


def on_threads(
    work: Callable[[Any], Any], items: Iterable[Any], threads: int, done: Callable[[Any, Any], None]
) -> None:
    """Call `done(item, work(item))` in this thread as items finish. Few are in flight, so Ctrl-C is prompt."""
    if threads == 1:
        for item in items:
            done(item, work(item))
        return
    running: dict[Future[Any], Any] = {}

    def collect(keep: int) -> None:
        while len(running) > keep:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                done(running.pop(future), future.result())

    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, "qss", stop_on, (stop,))
    try:
        for item in items:
            running[pool.submit(work, item)] = item
            collect(2 * threads)
        collect(0)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
