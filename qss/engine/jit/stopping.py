"""Ctrl-C reaches the main thread alone. This is how the threads that work for it learn of it."""

import threading

_thread = threading.local()


class Stopped(BaseException):
    """Nobody waits for this thread's result any more."""


def watch(stop: threading.Event) -> None:
    _thread.stop = stop


def check() -> None:
    """Called before each piece of work that cannot be interrupted."""
    if (stop := getattr(_thread, "stop", None)) and stop.is_set():
        raise Stopped
