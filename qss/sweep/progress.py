"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_PATIENCE_S = 0.7


@contextmanager
def progress_bar(label: str, total: int, shown: bool | None) -> Iterator[Callable[[int], None]]:
    """Yields `advance(count)`. With `shown=None` it appears in a terminal or notebook, after a moment."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    due = time.monotonic() + (0.0 if shown else _PATIENCE_S if shown is None and interactive else float("inf"))
    done = 0
    update: Callable[[int], None] | None = None
    with ExitStack() as stack:

        def advance(count: int) -> None:
            nonlocal done, update
            done += count
            if update is None and time.monotonic() >= due:
                update = _open(stack, label, total, done, transient=not shown)
            if update is not None:
                update(done)

        yield advance


def _open(stack: ExitStack, label: str, total: int, done: int, transient: bool) -> Callable[[int], None]:
    from rich import progress
    from rich.console import Console

    columns = (
        label,
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        "left",
    )
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=transient, redirect_stdout=False)
    task = stack.enter_context(bar).add_task(label, total=total, completed=done)
    return lambda completed: bar.update(task, completed=completed)
