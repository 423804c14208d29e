"""Solving ranges of points, on threads or on a cluster. Sweeps and screenings both go this way."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qss.engine import Chunk
from qss.sweep import chunks, cluster
from qss.sweep.journal import RAGGED
from qss.sweep.progress import progress_bar
from qss.sweep.threads import on_threads

Receiver = Callable[[int, int, Chunk], None]


def solve_ranges(
    task: chunks.Job,
    threads: int,
    client: Any,
    ranges: list[tuple[int, int]],
    done: Receiver,
    run: Callable[[int, int], Chunk] | None = None,
) -> None:
    """Call `done(first, last, chunk)` in this thread for each chunk. Locally, `run` may stand for the task's."""

    def spans(step: int) -> Iterator[tuple[int, int]]:
        return ((at, min(at + step, last)) for first, last in ranges for at in range(first, last, step))

    if client is not None:
        step = chunks.chunk_points(task.workload, cluster.cluster_threads(client), remote=True)
        cluster.on_cluster(client, task, spans(step), done)
        return
    step = chunks.chunk_points(task.workload, threads)
    on_threads(
        lambda span: (run or task.run)(*span),
        spans(step),
        threads if task.size > step else 1,
        lambda span, chunk: done(span[0], span[1], chunk),
    )


class Gathering:
    """A task's chunks as they come, put together in memory."""

    def __init__(self, task: chunks.Job) -> None:
        self._arrays, self._ragged = task.blank(task.size), dict[int, Chunk]()

    def add(self, first: int, last: int, chunk: Chunk) -> None:
        for name, values in chunk.items():
            if name.startswith(RAGGED):
                self._ragged.setdefault(first, {})[name] = values
            else:
                self._arrays[name][first:last] = values

    def whole(self) -> Chunk:
        parts = [self._arrays, *(self._ragged[first] for first in sorted(self._ragged))]
        names = [name for name in self._arrays if name.startswith(RAGGED)]
        return self._arrays | {name: np.concatenate([part[name] for part in parts]) for name in names}


def gather(task: chunks.Job, label: str, threads: int, progress: bool | None, client: Any = None) -> Chunk:
    gathering = Gathering(task)
    with progress_bar(label, task.size, progress) as advance:

        def done(first: int, last: int, chunk: Chunk) -> None:
            gathering.add(first, last, chunk)
            advance(last - first)

        solve_ranges(task, threads, client, [(0, task.size)] if task.size else [], done)
    return gathering.whole()
