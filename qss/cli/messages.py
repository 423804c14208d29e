"""Standard error, where each warning, note and failure is one line; and standard output, which may break."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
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


def with_flags(text: str) -> str:
    for python, flag in _AS_FLAGS.items():
        text = text.replace(python, flag)
    return text


def say(kind: str, text: str) -> None:
    if sys.stderr is None:
        return
    line = f"qss: {kind}: {with_flags(text)}" if kind else f"qss: {with_flags(text)}"
    with suppress(OSError):  # with standard error gone, the exit status still tells
        print(readable(line, sys.stderr.encoding or "utf-8"), file=sys.stderr, flush=True)


class Remarks:
    """The warnings and notes of one run. They wait, so that the answer or the failure comes first."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.named: Callable[[str], str] = str  # adds names and kV, once there is a case
        self._notes: list[tuple[str, str]] = []
        self._told: set[str] = set()

    def note(self, kind: str, text: str) -> None:
        self._notes.append((kind, text))

    def tell(self, kind: str, text: str) -> None:
        """At once."""
        say(kind, self.named(text))

    def were_printed(self, warnings: Iterable[str]) -> None:
        self._told.update(warnings)

    def finish(self) -> None:
        """Say what has not been said."""
        for text in self.warnings:
            if text not in self._told:
                say("warning", text)
        for kind, text in self._notes:
            say(kind, text)


def streams_are_one() -> bool:
    """Whether whoever reads standard error reads standard output too."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False


@contextmanager
def collected_warnings(seen: list[str]) -> Iterator[None]:
    """Gather each different warning in a list."""

    def collect(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in seen:
            seen.append(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("ignore", FutureWarning)  # addressed to programmers
        warnings.showwarning = collect
        yield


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
