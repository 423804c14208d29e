"""Teaching numba to compile a call of a Python object. Python still calls the object itself."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import types
from numba.core.typing import templates
from numba.extending import lower_builtin

T = TypeVar("T")
Emit = Callable[[Any, Any, Any, Any], Any]  # (context, builder, signature, values) to the call's LLVM value
Typer = Callable[..., tuple[Any, Emit]]  # (typing context, *the arguments' types) to their signature and its code


def teach(callee: Any, typer: Typer, named_like: Callable[..., Any] | None = None) -> None:
    """With `named_like`, a call may give arguments by the names of that function's parameters."""
    templates.infer_global(callee, function_type(callee, typer, named_like))


def function_type(callee: Any, typer: Typer, named_like: Callable[..., Any] | None = None) -> Any:
    emitters: dict[tuple[Any, ...], Emit] = {}

    def generic(template: Any, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        parameters = inspect.signature(named_like) if keywords and named_like else None
        signature, emit = typer(template.context, *(parameters.bind(*kinds, **keywords).args if parameters else kinds))
        if not emitters:
            lower_builtin(callee, types.VarArg(types.Any))(lower)
        emitters[signature.args] = emit
        return signature.replace(pysig=parameters)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emitters[signature.args](context, builder, signature, values)

    template = type("Taught", (templates.AbstractTemplate,), {"key": staticmethod(callee), "generic": generic})
    return types.Function(template)


def compiled_form_of(twin: T) -> Callable[[Typer], T]:
    """Declare a primitive: the name stands for `twin` in Python, and for the decorated typer's code when compiled."""

    def declare(typer: Typer) -> T:
        teach(twin, typer)
        return twin

    return declare
