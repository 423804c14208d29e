"""A screening on disk: one NetCDF-4 file of its arrays. docs/outages.md describes it."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qss.engine import Change, Chunk
from qss.model.case import Case
from qss.model.errors import CaseError
from qss.studies.findings import QUANTITIES, STATES
from qss.studies.outage_list import name_of
from qss.studies.outage_task import DETAILS, REASONS, OutageTask, Question
from qss.sweep import seal
from qss.sweep.journal import RAGGED
from qss.sweep.ranges import Gathering
from qss.sweep.reading import DAMAGE_ERRORS, check_sound, note_if_edited
from qss.sweep.resumable import Keeper, Records, as_path, complete, tidy_up
from qss.sweep.shield import Shield

FORMAT_VERSION = 1
_FORMAT = "qss_screening_format"
_DIFFERENCES = {
    "case": "another case",
    "outages": "other outages",
    "against": "another `against`",
    "options": "other options",
}


class OutageStore(Keeper):
    noun = "screening"
    task: OutageTask

    def __init__(
        self, task: OutageTask, case: Case, listed: dict[str, Change], question: Question, against: Case | None
    ) -> None:
        levels, v_step_pu, monitored = question.criteria
        about = {
            "case": case.to_dict(),
            "outages": [(name, name_of(case, change.out), change.values) for name, change in listed.items()],
            "against": against and against.to_dict(),
            "options": [*question[:3], question.plants, sorted(levels.items()), v_step_pu, asdict(monitored)],
        }
        texts = {name: json.dumps(data, separators=(",", ":"), default=_plain) for name, data in about.items()}
        digests = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}
        self.task, self.header, self._case_text = task, {_FORMAT: FORMAT_VERSION, **digests}, texts["case"]
        self._labels = {
            "outage": list(listed),
            "state": STATES[: task.state_count],
            "converter": task.screened.ids,
            "elements": task.paths.every(),
            "quantities": QUANTITIES,
            "reasons": REASONS,
        }
        self.other_bytes = len(texts["case"]) + 50 * sum(map(len, self._labels.values()))

    def run(self, store: str | os.PathLike[str], threads: int, progress: bool | None, client: Any) -> Chunk:
        """Begin, resume or reopen."""
        complete(self, path := as_path(store), threads, client, progress)
        arrays = self._read(path)
        tidy_up(path)
        return arrays

    def check_header(self, header: Any, folder: Path, draft: Path, has_results: bool) -> None:
        if not isinstance(header, dict) or not isinstance(version := header.get(_FORMAT), int):
            raise self.not_a_store(folder)
        if version > FORMAT_VERSION:
            raise CaseError(
                f"{folder} is a screening in format {version}, but this qss reads {FORMAT_VERSION}; upgrade qss"
            )
        if differences := [text for name, text in _DIFFERENCES.items() if header.get(name) != self.header[name]]:
            raise CaseError(
                f"{folder} holds a screening made from {' and '.join(differences)}; choose another store, or delete it"
            )

    def create(self, draft: Shield) -> None:
        import h5netcdf
        import h5py

        with h5netcdf.File(draft, "w") as file:
            file.attrs.update({_FORMAT: FORMAT_VERSION, "identity": json.dumps(self.header), "case": self._case_text})
            file.attrs[seal.ATTRIBUTE] = seal.METHOD
            for name, labels in self._labels.items():
                _add(
                    file,
                    name,
                    (name,),
                    np.array([text.replace("\0", " ") for text in labels], dtype=object),
                    h5py.string_dtype(),
                )

    def fill(self, draft: Shield, records: Records) -> None:
        import h5netcdf

        gathering = Gathering(self.task)
        for record in records:
            gathering.add(*record)
        with h5netcdf.File(draft, "r+") as file:
            for name, values in gathering.whole().items():
                ragged = ("detail_byte",) if name == DETAILS else ("finding",)
                dims = ragged if name.startswith(RAGGED) else ("outage", "state", "converter")[: values.ndim]
                values = values.view(np.int8) if values.dtype == bool else values
                _add(file, _stored_name(name), dims, values, values.dtype, fletcher32=bool(values.size))

    def _read(self, path: Path) -> Chunk:
        """Codes go by the file's own lists, which a later qss may have made longer."""
        import h5py

        is_sealed = check_sound(path, self.noun)
        try:
            with h5py.File(path, "r") as file:
                self.check_header(json.loads(file.attrs["identity"]), path, path, has_results=True)
                declared_checksum = file.attrs.get(seal.ATTRIBUTE)
                arrays = self.task.blank(self.task.size)
                for name, blank in arrays.items():
                    arrays[name] = file[_stored_name(name)][...].astype(blank.dtype)
                    if not name.startswith(RAGGED) and arrays[name].shape != blank.shape:
                        raise ValueError(name)
                for labels, names in _CODED.items():
                    stored, now = file[labels].asstr()[...], {text: at for at, text in enumerate(self._labels[labels])}
                    codes = np.array([*(now.get(text, -1) for text in stored), -1])
                    arrays |= {name: codes[arrays[name]].astype(arrays[name].dtype) for name in names}
        except CaseError:
            raise
        except DAMAGE_ERRORS as error:
            raise self.not_a_store(path) from error
        note_if_edited(path, is_sealed, declared_checksum)
        return arrays


# The arrays that hold places in each list of labels; -1 is none.
_CODED = {
    "elements": ("min_bus", "max_branch", "gives_way", f"{RAGGED}element"),
    "quantities": (f"{RAGGED}quantity",),
    "reasons": ("reason",),
}


def _stored_name(name: str) -> str:
    return name.replace(RAGGED, "finding_")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _add(file: Any, name: str, dims: tuple[str, ...], values: Any, dtype: Any, **storage: Any) -> None:
    for dim, length in zip(dims, values.shape, strict=True):
        if dim not in file.dimensions:
            file.dimensions[dim] = length
    variable = file.create_variable(name, dims, dtype, **storage)
    if values.size:
        variable[...] = values
