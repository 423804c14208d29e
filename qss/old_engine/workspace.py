"""The memory that kernels work in, and the running of stages on it."""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.old_engine import layout, stopping
from qss.old_engine.jit.stages import compiled, reachable
from qss.old_engine.kernels import batch
from qss.old_engine.kernels.network import build_admittance
from qss.old_engine.network import Network
from qss.old_engine.pattern import Pattern

Step = tuple[Any, ...]  # a stage, and up to two whole numbers for it

_IDLE_KEPT = 4  # workspaces of one pattern and width
_SETTINGS = {column.name: at for at, column in enumerate(c for c in layout.COLUMNS.values() if c.kind == "setting")}
_pool_lock = threading.Lock()


class Options(NamedTuple):
    """How a point is solved."""

    tol: float = 1e-8
    limits: bool = True
    adjust: bool = False
    subtransient: bool = False


class Workspace:
    """One buffer of lanes for one pattern, and the directory through which kernels find its columns."""

    def __init__(self, pattern: Pattern, width: int) -> None:
        self.pattern, self.width = pattern, width
        raw = np.zeros(pattern.size * width + 8)  # pages that no kernel touches are never mapped
        self.double = raw[-raw.ctypes.data % 64 // 8 :][: pattern.size * width]
        self.cell = self.double.reshape(pattern.size, width)
        self.state = self.cell[pattern.regions["state"]]
        self.settings = np.zeros(len(_SETTINGS))
        self.network: Network | None = None  # whose parameters it holds, unchanged
        self.pivoted = False
        self.left_by: object = None  # who has run the steps in `standing` here, and may go on from them
        self.standing: Sequence[Step] = ()
        self._bound: dict[str, Any] = {}
        self._views: dict[str, NDArray[Any]] = {}
        self._linked: dict[Any, Any] = {}
        self.directory = np.zeros(layout.DIRECTORY_SIZE, dtype=np.int64)
        self._pointer = ctypes.c_void_p(self.directory.ctypes.data)
        self._fill_directory()

    def _fill_directory(self) -> None:
        pattern, directory, cell_bytes = self.pattern, self.directory, 8 * self.width
        origin, settings = self.double.ctypes.data, self.settings.ctypes.data
        entries = [0] * layout.FIRST_STAGE
        for key, column in layout.COLUMNS.items():
            at = column.position
            if key in pattern.cells:
                entries[at : at + 2] = (
                    origin + pattern.cells[key] * cell_bytes,
                    pattern.rows.get(column.table, 0),
                )
            elif key in pattern.compact:
                entries[at : at + 2] = pattern.compact[key].ctypes.data, len(pattern.compact[key])
            elif column.kind == "setting":
                entries[at : at + 2] = settings + 8 * _SETTINGS[column.name], 1
        for name, region in (
            ("cell", slice(0, pattern.size)),
            *((name, pattern.regions[name]) for name in ("state", "stamp")),
        ):
            column = layout.COLUMNS[f"region.{name}"]
            length = (region.stop - region.start) // column.parts
            entries[column.position : column.position + 2] = origin + region.start * cell_bytes, length
        for table, at in layout.ROW_COUNTS.items():
            entries[at] = pattern.rows.get(table, 0)
        directory[: layout.FIRST_STAGE] = entries
        self.bind("region.double", self.double)
        self.bind("adjuster.level", pattern.levels)

    def bind(self, key: str, array: NDArray[Any]) -> None:
        """Make a contiguous array one of the columns that all lanes share."""
        column = layout.COLUMNS[key]
        assert array.flags.c_contiguous and array.itemsize == (4 if column.kind == "index" else 8) * (
            1 + (array.dtype.kind == "c")
        )
        self._bound[key] = array
        self.directory[column.position] = array.ctypes.data
        self.directory[column.position + 1] = array.size // (1 if array.dtype.kind == "c" else column.parts)

    def load(self, network: Network, options: Options) -> None:
        """Take a network's parameters into every lane, unless they are there already."""
        self.left_by, self.standing = None, ()
        self.settings[:] = 0
        tol = max(options.tol, network.least_tolerance)
        self.settings[:6] = (
            tol,
            network.case.base_mva,
            options.limits,
            options.adjust,
            options.subtransient,
            network.has_zip,
        )
        if self.network is not network:
            self.cell[: len(network.values)] = network.values[:, None]
            self.bind("converter.partner", network.partner)
            self.bind("node.flat", network.flat)
            self.bind("node.stored", network.flat)
            self.call(build_admittance)
        self.network = None if options.adjust else network  # adjusting changes the admittances

    def set(self, **settings: float) -> None:
        for name, value in settings.items():
            self.settings[_SETTINGS[name]] = value

    def __getitem__(self, key: str) -> NDArray[np.float64]:
        """A view of a lane column's first lane: rows, or rows × parts."""
        if (view := self._views.get(key)) is None:
            column, first = layout.COLUMNS[key], self.pattern.cells[key]
            view = self.cell[first : first + self.pattern.rows.get(column.table, 0) * column.parts, 0]
            view = self._views[key] = view.reshape(-1, column.parts) if column.parts > 1 else view
        return view

    def shared(self, key: str) -> NDArray[Any]:
        """A column that all lanes share; empty if nothing is bound to it."""
        column = layout.COLUMNS[key]
        if column.kind == "setting":
            return self.settings[_SETTINGS[column.name] :][:1]
        return self._bound.get(key, self.pattern.compact.get(key, np.zeros(0)))

    def link(self, stage: Any) -> Any:
        """A stage as a function to call, with all that it calls in the directory."""
        if (function := self._linked.get(stage)) is None:
            for other in reachable(stage):
                if not self.directory[other.position]:
                    self.directory[other.position] = compiled(other, self.width).address
            numbers = [ctypes.c_int64] * (stage.function.__code__.co_argcount - 1)
            kind = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *numbers)
            function = self._linked[stage] = kind(int(self.directory[stage.position]))
        return function

    def replace(self, stage: Any, address: int) -> None:
        """Have another function run in a stage's place; 0 restores the stage."""
        self.directory[stage.position] = address or compiled(stage, self.width).address
        self._linked.pop(stage, None)

    def call(self, stage: Any, *numbers: int) -> None:
        self.link(stage)(self._pointer, *numbers)

    def run(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self.call(*step)

    def set_program(self, steps: Sequence[Step]) -> None:
        """The steps that `batch.run_points` takes each batch of points through."""
        for stage in (batch.run_points, *(step[0] for step in steps)):
            self.link(stage)
        program = [(int(self.directory[stage.position]), *numbers, 0, 0)[:3] for stage, *numbers in steps]
        self.bind("job.program", np.array(program, dtype=np.int64))


@contextmanager
def borrowed(network: Network, options: Options, width: int = 1, left_by: object = None) -> Iterator[Workspace]:
    """A workspace that holds the network, for this thread alone. After an exception it is not reused.

    One that is still as `left_by` left it is handed over as it is.
    """
    stopping.check()
    with _pool_lock:
        idle = network.pattern.idle_workspaces.setdefault(width, [])
        ws = idle.pop() if idle else None
    ws = ws or Workspace(network.pattern, width)
    if left_by is None or ws.left_by != left_by:
        ws.load(network, options)
    yield ws
    if len(idle) < _IDLE_KEPT:
        idle.append(ws)
