"""Compiling a helper only as far as LLVM's own language.

It is inlined into every stage that calls it, and optimised there. Left to itself, numba would also optimise each
helper alone and make machine code of it, which is a quarter of the first compilation.
"""

from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler
from numba.core.registry import cpu_target

from qss.engine.jit.teaching import Emit

# Division by zero gives infinity, a*b + c may become one instruction, and nothing is allocated.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_INLINED = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def inlined(function: Callable[..., Any], kinds: tuple[Any, ...]) -> tuple[Any, Emit]:
    """The signature of a call with arguments of these types, and its code."""
    flags, target = compiler.Flags(), cpu_target.target_context
    cpu_target.options.parse_as_flags(flags, OPTIONS | _INLINED)
    flags.no_compile = True
    library = _Unoptimised(target.codegen(), function.__qualname__)
    result = compiler.compile_extra(cpu_target.typing_context, target, function, kinds, None, flags, {}, library)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        keep_loops_plain(builder)
        context.add_linking_libs([library])
        return context.call_internal(builder, result.fndesc, result.signature, values)

    return result.signature, emit


def keep_loops_plain(builder: Any) -> None:
    """Loops over a row's few entries lose by being unrolled or vectorised, and this stops both."""
    builder.function.attributes.add("optsize")
