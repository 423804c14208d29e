"""A tape as a loop over points in machine code."""

import ctypes
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from qss.engine.jit.tape import Operation, Tape

OFF_PATH = -1

# {R} and {M} are the types of reals and masks, {W} the width.
_INSTRUCTIONS = {
    "add": "fadd contract {R} {0}, {1}",
    "sub": "fsub contract {R} {0}, {1}",
    "mul": "fmul contract {R} {0}, {1}",
    "add_times": "call {R} @llvm.fmuladd.v{W}f64({R} {1}, {R} {2}, {R} {0})",
    "reciprocal": "fdiv {R} {one}, {0}",
    **{name: f"call {{R}} @llvm.{name}.v{{W}}f64({{R}} {{0}})" for name in ("fabs", "sqrt", "floor")},
    **{name: f"fcmp o{name} {{R}} {{0}}, {{1}}" for name in ("lt", "le", "eq")},
    "and_": "and {M} {0}, {1}",
    "or_": "or {M} {0}, {1}",
    "invert": "xor {M} {0}, {true}",
    "where": "select {M} {0}, {R} {1}, {R} {2}",
}
# The last batch of a line overlaps the one before, so that every batch is full.
_FRAME = """
declare {R} @llvm.fmuladd.v{W}f64({R}, {R}, {R})
declare {R} @llvm.fabs.v{W}f64({R})
declare {R} @llvm.sqrt.v{W}f64({R})
declare {R} @llvm.floor.v{W}f64({R})
define void @run(i64 %lines, i64 %length, i64* %arrays, double* %constants) "min-legal-vector-width"="512" {{
entry:
  %last = sub i64 %length, {W}
  br label %batch
batch:
  %line = phi i64 [0, %entry], [%next_line, %batch]
  %wanted = phi i64 [0, %entry], [%next_wanted, %batch]
  %within = icmp slt i64 %wanted, %last
  %first = select i1 %within, i64 %wanted, i64 %last
{body}
  %further = add i64 %wanted, {W}
  %lower = add i64 %line, 1
  %next_wanted = select i1 %within, i64 %further, i64 0
  %next_line = select i1 %within, i64 %line, i64 %lower
  %more = icmp slt i64 %next_line, %lines
  br i1 %more, label %batch, label %done
done:
  ret void
}}
"""

Groups = Sequence[Sequence[Any]]  # for each array, the operation or constant that each of its columns holds


class Loop:
    """Besides the outputs, it gives each point a whole number: `count`, or OFF_PATH if the point fails a guard."""

    def __init__(self, tape: Tape, inputs: Groups, outputs: Groups, count: Any, width: int) -> None:
        self.width, self._columns = width, [len(group) for group in (*inputs, *outputs)]
        writer = _Writer(width)
        self._engine = _compile(writer.source(tape, inputs, outputs, count))
        self._constants = np.array(writer.constants, dtype=float)
        kind = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
        self._function = kind(self._engine.get_function_address("run"))

    def run(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]], counts: NDArray[np.int16]) -> None:
        """Inputs are lines × length × columns, and may be broadcast. Outputs are points × columns."""
        lines, length = inputs[0].shape[:2]
        assert length >= self.width and all(array.flags.c_contiguous for array in (*outputs, counts))
        arrays = [*map(self._in_batches, inputs), *(array.reshape(lines, length, -1) for array in outputs)]
        assert [(array.shape, array.dtype) for array in arrays] == [((lines, length, n), float) for n in self._columns]
        assert counts.dtype == np.int16
        arrays.append(counts.reshape(lines, length))
        table = np.array([(array.ctypes.data, *array.strides[:2]) for array in arrays], dtype=np.int64)
        self._function(lines, length, table.ctypes.data, self._constants.ctypes.data)

    def _in_batches(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view in which a batch lies side by side wherever it starts. What is broadcast stays small."""
        line_step, point_step = (int(stride != 0) for stride in array.strides[:2])
        stored = np.ascontiguousarray(array[: None if line_step else 1, : None if point_step else self.width])
        strides = (stored[0].nbytes * line_step, stored[0, 0].nbytes * point_step, stored.itemsize)
        return np.lib.stride_tricks.as_strided(stored, array.shape, strides, writeable=False)


class _Writer:
    """LLVM's text form. Constants are read from a table, so the code also serves a case with other numbers."""

    def __init__(self, width: int) -> None:
        self.width, self.lines, self.constants = width, list[str](), list[float]()
        self.names: dict[Operation, str] = {}
        self.reals = f"<{width} x double>"
        true, one = (f"<{', '.join([item] * width)}>" for item in ("i1 true", "double 1.0"))
        self.words = {"R": self.reals, "M": f"<{width} x i1>", "W": str(width), "true": true, "one": one}

    def source(self, tape: Tape, inputs: Groups, outputs: Groups, count: Any) -> str:
        for array, group in enumerate(inputs):
            batch = self._batch(array, "double")
            self.names |= {item: self._load(batch, column, len(group)) for column, item in enumerate(group)}
        passed = self.words["true"]
        for operation in _needed(tape, [*outputs, [count]]):
            if operation.name != "input":
                self.names[operation] = self._apply(operation.name, *map(self._name, operation.operands))
            if operation in tape.guards:
                mask = self.names[operation]
                passed = self._apply("and_", passed, mask if tape.guards[operation] else self._apply("invert", mask))
        for array, group in enumerate(outputs, len(inputs)):
            batch = self._batch(array, "double")
            for column, item in enumerate(group):
                self._store(self._apply("add", self._name(item), self._name(0.0)), batch, column, len(group))  # no −0
        shorts, count = f"<{self.width} x i16>", self._apply("where", passed, self._name(count), self._name(OFF_PATH))
        whole, batch = (
            self._emit(f"fptosi {self.reals} {count} to {shorts}"),
            self._batch(len(inputs) + len(outputs), shorts),
        )
        self.lines.append(f"store {shorts} {whole}, {shorts}* {batch}, align 2")
        return _FRAME.format(body="\n".join(self.lines), **self.words)

    def _emit(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def _apply(self, name: str, *operands: str) -> str:
        return self._emit(_INSTRUCTIONS[name].format(*operands, **self.words))

    def _item(self, kind: str, array: str, at: int) -> str:
        return self._emit(f"getelementptr {kind}, {kind}* {array}, i64 {at}")

    def _read(self, kind: str, array: str, at: int) -> str:
        return self._emit(f"load {kind}, {kind}* {self._item(kind, array, at)}")

    def _name(self, item: Any) -> str:
        if type(item) is Operation:
            return self.names[item]
        if item == 0.0:
            return "zeroinitializer"
        real, reals = self._read("double", "%constants", len(self.constants)), self.reals
        self.constants.append(item)
        single = self._emit(f"insertelement {reals} undef, double {real}, i32 0")
        return self._emit(f"shufflevector {reals} {single}, {reals} undef, <{self.width} x i32> zeroinitializer")

    def _batch(self, array: int, kind: str) -> str:
        """Where this batch starts in an array."""
        address, *strides = (self._read("i64", "%arrays", 3 * array + word) for word in range(3))
        for place, stride in zip(("%line", "%first"), strides, strict=True):
            address = self._emit(f"add i64 {address}, {self._emit(f'mul i64 {place}, {stride}')}")
        return self._emit(f"inttoptr i64 {address} to {kind}*")

    def _whole(self, batch: str) -> str:
        return f"{self.reals}* {self._emit(f'bitcast double* {batch} to {self.reals}*')}, align 8"

    def _load(self, batch: str, column: int, columns: int) -> str:
        if columns == 1:
            return self._emit(f"load {self.reals}, {self._whole(batch)}")
        value = "undef"
        for lane in range(self.width):
            real = self._read("double", batch, lane * columns + column)
            value = self._emit(f"insertelement {self.reals} {value}, double {real}, i32 {lane}")
        return value

    def _store(self, value: str, batch: str, column: int, columns: int) -> None:
        if columns == 1:
            self.lines.append(f"store {self.reals} {value}, {self._whole(batch)}")
            return
        for lane in range(self.width):
            real = self._emit(f"extractelement {self.reals} {value}, i32 {lane}")
            self.lines.append(f"store double {real}, double* {self._item('double', batch, lane * columns + column)}")


def _needed(tape: Tape, outputs: Groups) -> list[Operation]:
    """The operations that an output or a guard rests on, in their order."""
    needed = {*tape.guards, *(item for group in outputs for item in group)}
    for operation in reversed(tape.operations.values()):
        if operation in needed:
            needed.update(operation.operands)
    return [operation for operation in tape.operations.values() if operation in needed]


@lru_cache(maxsize=8)
@global_compiler_lock
def _compile(source: str) -> Any:
    """For the processor that numba compiles for. The tape is simplified already, so no optimiser runs."""
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
    engine.finalize_object()
    return engine
