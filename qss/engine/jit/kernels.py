"""The two kinds of kernel.

A *helper* is compiled into the kernels that call it. A *stage* takes a workspace and up to two whole numbers. It is
compiled by itself, once for each lane width and only when first needed. Stages call each other through the
workspace's directory, so none is compiled twice, and one can be replaced.
"""

import inspect
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

from numba.core import types

from qss.engine.jit.columns import DIRECTORY, Table, Ws
from qss.engine.jit.inlining import inlined
from qss.engine.jit.teaching import teach
from qss.engine.jit.view import directory_entry, emit_call

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")

STAGES: list["Stage[Any]"] = []
_helpers: set[Callable[..., Any]] = set()
_sequences: dict[Callable[..., None], list[Callable[..., None]]] = {}


class Call(NamedTuple):
    """A stage with its numbers, to be run later."""

    stage: "Stage[Any]"
    numbers: tuple[int, ...]


class Stage(Generic[P]):
    """With `only_with`, it is neither compiled nor run on a workspace where that table has no rows."""

    def __init__(self, function: Callable[Concatenate[Ws, P], None], only_with: type[Table] | None = None) -> None:
        self.function, self.only_with, self.position = function, only_with, DIRECTORY.reserve(1)
        self.number_count = function.__code__.co_argcount - 1
        assert self.number_count <= 2
        teach(self, self._typer, named_like=function)
        STAGES.append(self)

    def __call__(self, ws: Ws, /, *numbers: P.args, **named: P.kwargs) -> None:
        ws.call(self, *(self._in_order(numbers, named) if named else numbers))

    def given(self, *numbers: P.args, **named: P.kwargs) -> Call:
        return Call(self, self._in_order(numbers, named))

    def __repr__(self) -> str:
        return f"<stage {self.function.__module__}.{self.function.__name__}>"

    def _in_order(self, numbers: tuple[Any, ...], named: dict[str, Any]) -> tuple[int, ...]:
        names = self.function.__code__.co_varnames[1 + len(numbers) : 1 + self.number_count]
        return (*numbers, *(named[name] for name in names))

    def _typer(self, _: Any, ws: Any, *numbers: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = directory_entry(builder, values[0], self.position)
            if self.only_with is None:
                return emit_call(context, builder, address, values)
            with builder.if_then(builder.icmp_unsigned("!=", address, address.type(0))):
                emit_call(context, builder, address, values)
            return context.get_dummy_value()

        return types.none(ws, *[types.int64] * self.number_count), emit


def stage(function: Callable[Concatenate[Ws, P], None]) -> Stage[P]:
    return Stage(function)


def stage_for(table: type[Table]) -> Callable[[Callable[Concatenate[Ws, P], None]], Stage[P]]:
    """A stage that has nothing to do unless a table has rows."""
    return lambda function: Stage(function, table)


def helper(function: F) -> F:
    compiled_for = cache(partial(inlined, function))
    teach(function, lambda _, *kinds: compiled_for(kinds), named_like=function)
    _helpers.add(function)
    return function


def in_turn(kernels: Iterable[Callable[Concatenate[Ws, P], None] | None]) -> Callable[Concatenate[Ws, P], None]:
    """One kernel that calls each of these with its own arguments, which go by position. None is passed over."""
    present = [kernel for kernel in kernels if kernel is not None]

    def sequence(ws: Ws, /, *numbers: P.args, **named: P.kwargs) -> None:
        for kernel in present:
            kernel(ws, *numbers, **named)

    def typer(typing: Any, ws: Any, *numbers: Any) -> Any:
        kinds = (ws, *[types.int64] * len(numbers))
        callees = [typing.resolve_value_type(kernel) for kernel in present]
        calls = [(callee, typing.resolve_function_type(callee, kinds, {})) for callee in callees]

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            for call in calls:
                context.get_function(*call)(builder, values)
            return context.get_dummy_value()

        return types.none(*kinds), emit

    teach(sequence, typer)
    _sequences[sequence] = list(present)
    return sequence


@cache
def stages_called_by(kernel: Any) -> tuple[Stage[Any], ...]:
    """The stages that a kernel calls, itself or through helpers. They are found from the names that its code uses."""
    found: dict[Stage[Any], None] = {}
    for callee in _sequences[kernel] if kernel in _sequences else _named_in(getattr(kernel, "function", kernel)):
        if isinstance(callee, Stage):
            found[callee] = None
        elif callee is not kernel and (callee in _helpers or callee in _sequences):
            found |= dict.fromkeys(stages_called_by(callee))
    return tuple(found)


def _named_in(function: Callable[..., Any]) -> list[Any]:
    """What is callable among the globals that a function names, and among the members that it names of modules."""
    names, scope = function.__code__.co_names, function.__globals__
    modules = [vars(scope[name]) for name in names if inspect.ismodule(scope.get(name))]
    return [space[name] for space in (scope, *modules) for name in names if callable(space.get(name))]
