"""How many points make a chunk: what a thread or a worker solves in one go, and a store keeps in one piece.

No result depends on this.
"""

from typing import NamedTuple, Protocol

from qss.engine import Chunk

_WORK = 8e6  # operations on blocks: some tens of milliseconds, so that Ctrl-C is prompt and Python's part negligible
_CHUNKS_A_THREAD = 8  # at least, so that every thread stays busy to the end
_RECORDED_TIMES = 10  # a recording's points take that much less time
_SHARED_TIMES = 4  # and so do those on shared factors
_REMOTE_TIMES = 8  # one of Dask's tasks costs some milliseconds to schedule
_MOST_BYTES = 4_000_000  # of results, in a chunk that is made larger for those two reasons
_BATCHES_A_GROUP, _MOST_GROUPED_BYTES = 4, 48_000_000  # the last batch of each group is half empty
IN_FLIGHT = 3  # chunks for each thread of a cluster


class Workload(NamedTuple):
    points: int
    work_per_point: int
    width: int  # lanes
    bytes_per_point: int = 1
    recorded_line: int = 0  # for a recording: the length of the last axis, whose lines it takes without a copy
    groups: int = 0  # of points that share factors, and so their batches
    held_bytes: int = 0  # what a point takes besides its results, while its chunk is under way


class Job(Protocol):
    """Work of `size` points, any range of which gives the same on any thread or machine. It can be pickled."""

    size: int

    @property
    def workload(self) -> Workload: ...

    def blank(self, points: int) -> Chunk: ...

    def run(self, first: int, last: int) -> Chunk: ...


def chunk_points(load: Workload, threads: int, remote: bool = False) -> int:
    """`threads` are those of this machine, or if `remote` of a cluster."""
    if remote:
        local = chunk_points(load, max(2, threads))
        most = min(load.points // (IN_FLIGHT * threads), _MOST_BYTES // load.bytes_per_point)
        return local * max(1, min(_REMOTE_TIMES, most // local))
    share = load.points / (_CHUNKS_A_THREAD * threads) if threads > 1 else load.points
    least_batches = min(2, -(-load.points // (load.width * threads)))
    work = _WORK * (_SHARED_TIMES if load.groups else 1)
    points = max(1, least_batches, round(min(work / load.work_per_point, share) / load.width)) * load.width
    if load.groups:
        most = min(_MOST_GROUPED_BYTES // (load.bytes_per_point + load.held_bytes), -(-load.points // threads))
        points = max(points, min(_BATCHES_A_GROUP * (load.groups + 1), -(-most // load.width)) * load.width)
    if not load.recorded_line:
        return points
    most = max(points, _MOST_BYTES // load.bytes_per_point)
    points = min(_RECORDED_TIMES * points, most, -(-load.points // threads))
    return points - points % load.recorded_line or points
