"""Reading a file without a checksum in another process first, since damage can make HDF5 crash or never return.

That process runs this file as a script, so it imports nothing of qss.
"""

import faulthandler
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_BEGUN = "reading"
_PATIENCE_S = 10.0
_SLOWEST_BYTES_PER_S = 1e6


def fails(path: Path) -> bool:
    """False also where no such process can be started, as in a program that embeds Python."""
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return False
    seconds = _PATIENCE_S + os.path.getsize(path) / _SLOWEST_BYTES_PER_S
    command = [sys.executable, "-P", __file__, os.path.abspath(path), str(seconds)]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    except OSError:
        return False
    return done.returncode != 0 and _BEGUN.encode() in done.stdout


def _read(path: str, seconds: float) -> None:
    import h5py

    def visit(_: str, item: Any) -> None:
        dict(item.attrs)
        if not isinstance(item, h5py.Dataset) or not item.size:
            return
        for dimension in item.dims:
            dimension.values()
        if item.chunks:
            for block in item.iter_chunks():
                item[block]
        elif item.dtype == object:  # plain numbers have no structure that could mislead HDF5
            item[...]

    print(_BEGUN, flush=True)
    faulthandler.dump_traceback_later(seconds, exit=True)
    with h5py.File(path, "r") as file:
        visit("/", file)
        file.visititems(visit)


if __name__ == "__main__":
    _read(sys.argv[1], float(sys.argv[2]))
