"""Standard error, where each warning, note and failure is one line; and standard output, which may break."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from qss.model.errors import CaseError, DataWarning
from qss.report.characters import readable

# The library words its remedies for Python.
_AS_FLAGS = {
    'mode="zip"': "--zip",
    'use mode="grid"': "leave out --zip",
    "with store=": "with --store FILE.nc",
    "using with_values": "using --set",
    "strict=False": "--skip-bad-outages",
    "sub=False": "--sub none",
    "mon=False": "--mon none",
    "`sub`": "--sub",
    "`mon`": "--mon",
    "`against`": "--against",
    "v_step_pu is": "--v-step is",
    "near a converter, by its id": "near a converter, with --pairs-near ID",
    "adjust=True": "--adjust",
    "limits=False": "--no-limits",
    "use qss.solve": "use qss solve",
    "leave it out with converters=[...]": "leave it out of --group",
    "varies: source is": "varies: --source is",
}


def say(kind: str, text: str) -> None:
    if sys.stderr is None:
        return
    for python, flag in _AS_FLAGS.items():
        text = text.replace(python, flag)
    line = f"qss: {kind}: {text}" if kind else f"qss: {text}"
    with suppress(OSError):  # with standard error gone, the exit status still tells
        print(readable(line, sys.stderr.encoding or "utf-8"), file=sys.stderr, flush=True)


@contextmanager
def collected_warnings(echo: bool) -> Iterator[list[str]]:
    """Yield the list that gathers each different warning; `echo` also prints them as they come."""
    seen: list[str] = []

    def collect(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in seen:
            seen.append(text)
            if echo:
                say("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("ignore", FutureWarning)  # addressed to programmers
        warnings.showwarning = collect
        yield seen


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """A reader that has seen enough, as `head` does, is no failure; a full disk is."""
    stream = sys.stdout or io.StringIO()
    try:
        yield stream
        stream.flush()
    except BrokenPipeError:
        pass
    except OSError as error:
        raise CaseError(f"cannot write to standard output: {error.strerror or error}") from None
