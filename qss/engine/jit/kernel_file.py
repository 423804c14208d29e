"""A compiled kernel on disk: one file, which starts with a checksum.

numba's own cache runs whatever machine code it finds, and fails on a full disk, so this takes its place.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, sigutils
from numba.core.ccallback import CFunc
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelFile(caching.NullCache):
    """With no path, nothing is kept. `on_compiling` is called when there is no sound file to load."""

    def __init__(self, path: Path | None, on_compiling: Callable[[], None]) -> None:
        self.path, self.on_compiling = path, on_compiling

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (code := self.read()) is None:
            self.on_compiling()
            return None
        return _Packing().rebuild(context, pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self.path is None or compiled.library.has_dynamic_globals:  # addresses hold in one process only
            return
        code = dumps(_Packing().reduce(compiled))
        draft = self.path.with_name(f"{uuid.uuid4().hex}.draft")  # other processes may be writing the same kernel
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(self.path, code) + code)
            os.replace(draft, self.path)
        except OSError as error:
            if not (isinstance(error, PermissionError) and self.read()):  # Windows replaces no file that is open
                _say_not_kept(self.path.parent.parent, error.strerror)
        finally:
            with suppress(OSError):
                draft.unlink()

    def read(self) -> bytes | None:
        if self.path is None:
            return None
        try:
            content = self.path.read_bytes()
        except OSError:
            return None
        code = content[_CHECKSUM_BYTES:]
        return code if content[:_CHECKSUM_BYTES] == _checksum(self.path, code) else None


class Callback(CFunc):
    """What `numba.cfunc` makes, kept in a file of ours."""

    def __init__(self, function: Callable[..., Any], signature: Any, file: KernelFile, **options: Any) -> None:
        super().__init__(function, sigutils.normalize_signature(signature), {}, options)
        self._cache = file
        self.compile()


class Function(CPUDispatcher):
    """What `numba.njit` makes of one signature, kept in a file of ours."""

    def __init__(self, function: Callable[..., Any], signature: Any, file: KernelFile, **options: Any) -> None:
        super().__init__(function, locals={}, targetoptions={"nopython": True, **options})
        self._cache = file
        self.compile(signature)
        self.disable_compile()


class _Packing(caching.CompileResultCacheImpl):
    """numba's conversion of a kernel to data and back, without its search for a folder to write to."""

    def __init__(self) -> None:
        pass


def _checksum(path: Path, code: bytes) -> bytes:
    """It covers the names of the file and its folder, so that no kernel can pass for another."""
    return hashlib.sha256(os.fsencode(f"{path.parent.name}/{path.name}") + code).digest()


@cache
def _say_not_kept(root: Path, reason: str) -> None:
    with suppress(OSError):  # standard error may be on the same full disk
        print(
            f"qss: cannot keep compiled kernels in {root} ({reason}); set QSS_CACHE_DIR to a folder with room",
            file=sys.stderr,
        )
