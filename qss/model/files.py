"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qss.model.errors import CaseError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work is done, a path that cannot be written."""
    target = Path(path)
    if os.path.isdir(target):
        raise CaseError(f"cannot write {target}: it is a folder; name a file")
    if not os.path.isdir(target.parent):
        raise CaseError(f"cannot write {target}: the folder {target.parent} does not exist; create it first")
    if not os.access(target.parent, os.W_OK):
        raise CaseError(f"cannot write {target}: the folder {target.parent} is read-only; choose another")
    return target


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft path with the same suffix; it takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(check_writable(path)))
    draft = target.with_name(f".qss-{uuid.uuid4().hex[:12]}{Path(path).suffix}")
    try:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise CaseError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)
