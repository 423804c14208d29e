"""The `qss` command: it parses arguments, calls the library, and turns a failure into a line and a status."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from qss.cli.messages import Remarks, collected_warnings, say
from qss.model.errors import CaseError, ConvergenceError

NO_SOLUTION, BAD_INPUT, OWN_FAULT, INTERRUPTED = 1, 2, 3, 130
_MOST_FAULTS = 20
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, by default that of `sys.argv`, and return its exit status."""
    if argv is None:
        # The process is ours. Searching numba's and pandas' objects for garbage, as they load and again
        # at exit, would be a third of a short run.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    remarks = Remarks()
    try:
        _run(sys.argv[1:] if argv is None else list(argv), remarks)
    except KeyboardInterrupt:
        say("", "interrupted")
        return INTERRUPTED
    except CaseError as error:
        for fault in error.faults[:_MOST_FAULTS]:
            remarks.tell("error", fault)
        if len(error.faults) > _MOST_FAULTS:
            say("error", f"... and {len(error.faults) - _MOST_FAULTS:,} more; qss check lists them all for a case")
        return BAD_INPUT
    except ConvergenceError as error:
        remarks.tell("", str(error))
        return NO_SOLUTION
    except MemoryError:
        say("error", "out of memory; ask for less, or give a sweep --store FILE.nc")
        return BAD_INPUT
    except OSError as error:
        say("error", str(error))
        return BAD_INPUT
    except Exception as error:
        if os.environ.get("QSS_DEBUG"):
            raise
        say(
            "internal error",
            f"{type(error).__name__}: {error}; this is a fault of qss, and QSS_DEBUG=1 shows where",
        )
        return OWN_FAULT
    finally:
        remarks.finish()
        _settle_streams()
    return 0


def _run(argv: list[str], remarks: Remarks) -> None:
    from qss.cli.parser import parse

    if (args := parse(argv)) is None:
        return
    from qss.cli import commands
    from qss.cli.job import Job

    with collected_warnings(remarks.warnings):
        getattr(commands, args.command.replace("-", "_"))(Job(args, remarks))


def _settle_streams() -> None:
    """Point a broken stream at the null device, or Python complains of it again as it exits."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "w") as null:
                os.dup2(null.fileno(), stream.fileno())
