"""What comes before HDF5 may open a store, and what is said of one that it may not."""

from pathlib import Path

from qss.model.errors import CaseError, warn
from qss.sweep import seal, trial_read
from qss.sweep.seal import State

# What h5py and xarray raise for a file that is not as they expect.
DAMAGE_ERRORS = (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, OverflowError)


def not_a_store(path: Path, noun: str) -> CaseError:
    return CaseError(f"{path} is not a {noun} that qss stored, or is damaged; check the name, or choose another")


def check_sound(path: Path, noun: str) -> bool:
    """Refuse a damaged file. Says whether a checksum vouches for it."""
    remedy = f"restore it from a copy, or delete it and run the {noun} again"
    try:
        state = seal.state_of(path)
    except OSError as error:
        raise CaseError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from error
    if state is State.NOT_HDF5:
        raise not_a_store(path, noun)
    if state is State.CUT_SHORT:
        raise CaseError(f"{path} is not a {noun} that qss stored, or is damaged: its end is missing; {remedy}")
    if state is State.DAMAGED:
        raise CaseError(f"{path} is damaged: it does not match its checksum; {remedy}")
    if state is State.UNSEALED and trial_read.fails(path):
        raise CaseError(f"{path} is damaged, or another program is writing it: it cannot be read; {remedy}")
    return state is State.SOUND


def note_if_edited(path: Path, is_sealed: bool, declared_checksum: object) -> None:
    if declared_checksum is not None and not is_sealed:
        warn(
            f"{path} has lost its checksum, as when another program edits or saves it; "
            "its results may no longer be those that qss computed"
        )
