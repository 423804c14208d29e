"""Lane numbers that record what is done to them, and the primitives of `lanes` on them.

A kernel's own source is run once in Python, on numbers that carry a sample of some points. A NumPy scalar is a
constant, so all that the points share is worked out on the spot: indices, modes, zeros, loops. What is left is a
*tape* of operations without a branch, which `machine_code` compiles. Each choice that the whole sample made alike is
a *guard*; a point that fails one has left the recorded path.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_ZERO = np.float64(0.0)
_SCALES = (1e-100, 1e100)  # beyond these a pending factor is applied, so that no operand overflows

_MEANING: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "lt", "le", "eq", "and_", "or_", "invert")},
    "add_times": lambda a, b, factor: a + b * factor,
    "reciprocal": lambda a: 1.0 / a,
    "fabs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "where": np.where,
}


class TooLong(Exception):
    """The recording would cost more than it saves."""


class Tape:
    """The operations so far, each only once, and the masks that must keep the value that the sample gave them."""

    def __init__(self, most_operations: int) -> None:
        self.operations: dict[tuple[Any, ...], Operation] = {}
        self.guards: dict[Operation, bool] = {}
        self.most_operations = most_operations

    def input(self, sample: Any) -> tuple["Operation", Any]:
        """A value that each point brings, and its number: a constant if the whole sample has the same."""
        key = ("input", len(self.operations))
        operation = self.operations[key] = Operation(self, "input", (), sample)
        return operation, sample[0] if (Real(operation) == sample[0]).settled() is np.True_ else Real(operation)

    def record(self, name: str, *operands: Any) -> "Operation":
        key = (name, *operands)
        if (known := self.operations.get(key)) is None:
            if len(self.operations) >= self.most_operations:
                raise TooLong
            sample = _MEANING[name](*[item.sample if type(item) is Operation else item for item in operands])
            known = self.operations[key] = Operation(self, name, operands, sample)
        return known


class Operation:
    """Its operands are earlier operations and constants. `sample` is its value at the sampled points."""

    __slots__ = ("name", "operands", "place", "sample", "tape")

    def __init__(self, tape: Tape, name: str, operands: tuple[Any, ...], sample: Any) -> None:
        self.tape, self.name, self.operands, self.sample = tape, name, operands, sample
        self.place = len(tape.operations)


class Mask:
    __slots__ = ("operation",)
    __array_ufunc__ = None  # a NumPy scalar on the left then leaves the operator to this class

    def __init__(self, operation: Operation) -> None:
        self.operation = operation

    def _with(self, name: str, *others: "Mask") -> "Mask":
        return Mask(self.operation.tape.record(name, self.operation, *(other.operation for other in others)))

    def __and__(self, other: Any) -> Any:
        return self._with("and_", other) if type(other) is Mask else self if other else np.False_

    def __or__(self, other: Any) -> Any:
        return self._with("or_", other) if type(other) is Mask else np.True_ if other else self

    __rand__, __ror__ = __and__, __or__

    def __invert__(self) -> "Mask":
        return Mask(self.operation.operands[0]) if self.operation.name == "invert" else self._with("invert")

    def __bool__(self) -> bool:
        raise TypeError("a kernel branches on a lane's value; it needs `where` or `any_lane`")

    def settled(self) -> Any:
        """A constant, under a guard, if the whole sample agrees."""
        count = np.count_nonzero(self.operation.sample)
        if 0 < count < len(self.operation.sample):
            return self
        self.operation.tape.guards[self.operation] = bool(count)
        return np.bool_(count)


class Real:
    """`scale` times an operation. The factor waits until a sum takes it along for nothing."""

    __slots__ = ("operation", "scale")
    __array_ufunc__ = None

    def __init__(self, operation: Operation, scale: Any = 1.0) -> None:
        self.operation, self.scale = operation, scale

    def __add__(self, other: Any) -> Any:
        record = self.operation.tape.record
        if type(other) is not Real:
            if type(other) in _COMPLEXES:
                return Complex(self + other.real, other.imag)
            return Real(record("add", self.operation, other / self.scale), self.scale) if other != 0 else self
        if other.operation is self.operation:
            return _scaled(self.operation, self.scale + other.scale)
        first, second = (self, other) if self.operation.place < other.operation.place else (other, self)
        operands, ratio = (first.operation, second.operation), second.scale / first.scale
        if abs(ratio) == 1.0:
            return Real(record("add" if ratio > 0 else "sub", *operands), first.scale)
        return Real(record("add_times", *operands, ratio), first.scale)

    def __mul__(self, other: Any) -> Any:
        if type(other) is Real:
            first, second = (self, other) if self.operation.place < other.operation.place else (other, self)
            product = self.operation.tape.record("mul", first.operation, second.operation)
            return _scaled(product, self.scale * other.scale)
        if type(other) in _COMPLEXES:
            return Complex(self * other.real, self * other.imag)
        return _scaled(self.operation, self.scale * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Real":
        return Real(self.operation, -self.scale)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (np.float64(1.0) / other)

    def __rtruediv__(self, other: Any) -> Any:
        return Real(self.operation.tape.record("reciprocal", self.operation), 1.0 / self.scale) * other

    def __abs__(self) -> "Real":
        return Real(self.operation.tape.record("fabs", self.operation), abs(self.scale))

    def _compared(self, name: str, left: Any, right: Any) -> Mask:
        return Mask(self.operation.tape.record(name, operand(left), operand(right)))

    def __lt__(self, other: Any) -> Mask:
        return self._compared("lt", self, other)

    def __le__(self, other: Any) -> Mask:
        return self._compared("le", self, other)

    def __gt__(self, other: Any) -> Mask:
        return self._compared("lt", other, self)

    def __ge__(self, other: Any) -> Mask:
        return self._compared("le", other, self)

    def __eq__(self, other: Any) -> Any:
        return self._compared("eq", self, other)

    def __ne__(self, other: Any) -> Any:
        return ~self._compared("eq", self, other)


class Complex:
    __slots__ = ("imag", "real")
    __array_ufunc__ = None

    def __init__(self, real: Any, imag: Any) -> None:
        self.real = real if type(real) in _REALS else np.float64(real)
        self.imag = imag if type(imag) in _REALS else np.float64(imag)

    def __add__(self, other: Any) -> "Complex":
        real, imag = parts(other)
        return Complex(self.real + real, self.imag + imag)

    def __mul__(self, other: Any) -> "Complex":
        if type(other) not in _COMPLEXES:
            return Complex(self.real * other, self.imag * other)
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> "Complex":
        return self + -other

    def __rsub__(self, other: Any) -> "Complex":
        return -self + other

    def __truediv__(self, other: Any) -> "Complex":
        return self * (np.float64(1.0) / other)

    def __rtruediv__(self, other: Any) -> "Complex":
        return conj(self) * other / (self.real * self.real + self.imag * self.imag)

    def __abs__(self) -> "Complex":
        return Complex(abs(self.real), abs(self.imag))


_REALS = frozenset({Real, np.float64})
_COMPLEXES = frozenset({Complex, complex, np.complex128})


def _scaled(operation: Operation, scale: Any) -> Any:
    if _SCALES[0] < abs(scale) < _SCALES[1]:
        return Real(operation, scale)
    if scale == 0.0 or scale != scale:
        return np.float64(scale + 0.0)
    return Real(operation.tape.record("mul", operation, scale))


def as_real(value: Any) -> Any:
    return value if type(value) in _REALS else np.float64(value)


def parts(value: Any) -> tuple[Any, Any]:
    if type(value) is Complex:
        return value.real, value.imag
    return (as_real(value.real), as_real(value.imag)) if type(value) in _COMPLEXES else (as_real(value), _ZERO)


def operand(value: Any) -> Any:
    """A real as an operation, with its factor applied, or as a constant."""
    if type(value) is not Real:
        return float(value)
    return value.operation if value.scale == 1.0 else value.operation.tape.record("mul", value.operation, value.scale)


def cplx(real: Any, imag: Any) -> Any:
    return Complex(real, imag)


def conj(value: Any) -> Any:
    return Complex(value.real, -value.imag)


def product(left: Any, right: Any) -> Any:
    return tuple(left[0] * column.real + left[1] * column.imag for column in right)


def minus_product(block: Any, left: Any, right: Any) -> Any:
    return tuple(old - change for old, change in zip(block, product(left, right), strict=True))


def _select(mask: Mask, if_true: Any, if_false: Any) -> Any:
    if type(if_true) is Real and type(if_false) is Real and if_true.operation is if_false.operation:
        if if_true.scale == if_false.scale:
            return if_true
    elif type(if_true) is not Real and type(if_false) is not Real and if_true == if_false:
        return as_real(if_true)
    return Real(mask.operation.tape.record("where", mask.operation, operand(if_true), operand(if_false)))


def where(mask: Any, if_true: Any, if_false: Any) -> Any:
    mask = mask.settled() if type(mask) is Mask else mask
    if type(if_true) in _COMPLEXES or type(if_false) in _COMPLEXES:
        return Complex(*(where(mask, *pair) for pair in zip(parts(if_true), parts(if_false), strict=True)))
    return _select(mask, if_true, if_false) if type(mask) is Mask else as_real(if_true if mask else if_false)


def spread(ws: Any, value: Any) -> Any:
    """A constant in every lane of a workspace, as the start of a sum or of a mask."""
    return np.bool_(value) if isinstance(value, bool) else where(np.True_, value, value)


def one_if(mask: Any) -> Any:
    """1 where the mask holds, and 0 elsewhere."""
    return where(mask, 1.0, 0.0) if type(mask) is Mask else np.float64(mask)


def any_lane(mask: Any) -> bool:
    """Work that some lanes need does the others no harm, so only a "no" needs a guard."""
    if type(mask) is not Mask:
        return bool(mask)
    return bool(mask.operation.sample.any() or mask.settled())


def _chosen(second_wins: Any, first: Any, second: Any) -> Any:
    """Which of two varying values is larger is no rule to rely on; that a limit always binds is."""
    if type(second_wins) is Mask:
        sample = second_wins.operation.sample
        binds = (type(second) is not Real and sample.all()) or (type(first) is not Real and not sample.any())
        if not binds:
            return _select(second_wins, second, first)
    return where(second_wins, second, first)


def larger(first: Any, second: Any) -> Any:
    return _chosen(first < second, first, second)


def smaller(first: Any, second: Any) -> Any:
    return _chosen(second < first, first, second)


def _unary(name: str) -> Callable[[Any], Any]:
    def function(value: Any) -> Any:
        if type(value) is not Real:
            return _MEANING[name](value)
        return Real(value.operation.tape.record(name, operand(value)))

    return function


sqrt, floor = _unary("sqrt"), _unary("floor")
