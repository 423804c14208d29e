"""The stored form of a finished sweep: one NetCDF-4 file. docs/sweeps.md describes it."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import numpy as np

from qss.engine import Chunk
from qss.model.errors import CaseError
from qss.sweep import row_labels, seal
from qss.sweep.dataset import coordinates, label_codes, results
from qss.sweep.reading import DAMAGE_ERRORS, check_sound, not_a_store, note_if_edited
from qss.sweep.shield import Shield
from qss.sweep.task import Task

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1

_NAME_BYTES = 255  # NetCDF's limit
_COMPRESSED_CELLS = 16_384  # texts in one compressed block
_LOADED_BYTES = 100_000_000  # a larger store is opened lazily


def stored_name(name: str) -> str:
    """NetCDF names hold no slash and no control character, so these are written as in a URL."""
    stored = "".join(quote(letter, safe="") if letter in "/%\x7f" or letter < " " else letter for letter in name)
    if len(stored.encode()) > _NAME_BYTES:
        raise CaseError(f"{name!r:.60}: a stored name has at most {_NAME_BYTES} bytes; shorten the id")
    return stored


def create(draft: Shield, task: Task, attributes: dict[str, Any]) -> None:
    """Write all but the results' values."""
    import h5netcdf
    import h5py

    with h5netcdf.File(draft, "w") as file:

        def add(name: str, dims: tuple[str, ...], shape: Any, dtype: Any, attrs: Any, **storage: Any) -> Any:
            dims = tuple(map(stored_name, dims))
            for dim, length in zip(dims, shape, strict=True):
                if dim not in file.dimensions:
                    file.dimensions[dim] = length
            variable = file.create_variable(stored_name(name), dims, dtype, **storage)
            variable.attrs.update(attrs)
            return variable

        beside_axes, labels_of_rows = [], row_labels.as_stored(task.space.labels)
        for name, (dims, values, attrs) in (labels_of_rows | coordinates(task)).items():
            if values.dtype == bool:
                values, attrs = values.view(np.int8), attrs | {"dtype": "bool"}
            dtype = h5py.string_dtype() if values.dtype == object else values.dtype
            draft.check()
            variable = add(name, dims, values.shape, dtype, attrs)
            if values.size:
                variable[...] = values
            if dims != (name,):
                beside_axes.append(stored_name(name))
        for name, (dims, values, attrs, labels) in results(task, task.blank(0)).items():
            shape = task.space.shape + values.shape[1:]
            if labels:  # as characters, because xarray reads strings of any length all at once
                width = max(map(len, labels))
                add(
                    *(name, (*dims, f"string{width}"), (*shape, width), "S1", {"_Encoding": "utf-8"}),
                    chunks=(*_block_shape(shape), width),
                    compression="gzip",
                    compression_opts=1,
                )
            elif values.dtype == bool:
                add(name, dims, shape, np.int8, {"dtype": "bool"})
            else:
                add(name, dims, shape, values.dtype, attrs)
        file.attrs.update(attributes | {seal.ATTRIBUTE: seal.METHOD}, qss_sweep_format=FORMAT_VERSION)
        file.attrs["varied"] = json.dumps([axis.path for axis in task.space.axes])
        if labels_of_rows:
            file.attrs["labels"] = json.dumps(list(labels_of_rows))
        if listed := " ".join(name for name in beside_axes if name.split() == [name]):
            file.attrs["coordinates"] = listed


def _block_shape(shape: tuple[int, ...]) -> list[int]:
    block: list[int] = []
    for length in reversed(shape):
        block.insert(0, max(1, min(length, _COMPRESSED_CELLS // math.prod(block))))
    return block


def fill(draft: Shield, task: Task, records: Iterable[tuple[int, int, Chunk]]) -> None:
    """Write each range of points into its place in a file that `create` made."""
    import h5py

    with h5py.File(draft, "r+") as file:
        targets = {name: file[stored_name(name)] for name in results(task, task.blank(0))}
        for first, last, chunk in records:
            boxes = list(_boxes(task.space.shape, first, last))
            for name, (_, values, _, labels) in results(task, chunk).items():
                if not values.size:
                    continue
                if labels:
                    values = np.array([*labels, ""], dtype="S").take(label_codes(values))[..., None].view("S1")
                elif values.dtype == bool:
                    values = values.view(np.int8)
                at = 0
                for index, shape in boxes:
                    end = at + math.prod(shape)
                    targets[name][index] = values[at:end].reshape(shape + values.shape[1:])
                    at = end


def set_attribute(draft: Shield, name: str, value: int) -> None:
    import h5netcdf

    with h5netcdf.File(draft, "r+") as file:
        file.attrs[name] = value


def _boxes(shape: tuple[int, ...], first: int, last: int) -> Iterator[tuple[tuple[Any, ...], tuple[int, ...]]]:
    """A row-major range of an array as the few boxes that make it up: the index and the shape of each."""
    while first < last:
        place = [int(at) for at in np.unravel_index(first, shape)]
        for axis in range(len(shape)):
            stride = math.prod(shape[axis + 1 :])
            if first % stride == 0 and last - first >= stride:
                count = min(shape[axis] - place[axis], (last - first) // stride)
                yield (*place[:axis], slice(place[axis], place[axis] + count)), (count, *shape[axis + 1 :])
                first += count * stride
                break


def check_version(version: Any, path: Path) -> None:
    if not isinstance(version, int | np.integer) or version < 1:
        raise not_a_store(path, "sweep")
    if version > FORMAT_VERSION:
        raise CaseError(
            f"{path} is a sweep in format {version}, but this qss reads format {FORMAT_VERSION}; upgrade qss"
        )


def read(path: Path) -> "xr.Dataset":
    """A small store is read whole and closed. A large one stays open, and is read as it is indexed."""
    import h5py
    import xarray as xr

    is_sealed = check_sound(path, "sweep")
    try:
        with h5py.File(path, "r") as file:
            version = np.ravel(file.attrs.get("qss_sweep_format", 0))
        check_version(version[0] if len(version) == 1 else None, path)
        stored = xr.open_dataset(path, engine="h5netcdf", cache=False, decode_times=False)
    except CaseError:
        raise
    except DAMAGE_ERRORS as error:
        raise not_a_store(path, "sweep") from error
    note_if_edited(path, is_sealed, stored.attrs.pop(seal.ATTRIBUTE, None))
    try:
        names = {str(name) for name in (*stored.variables, *stored.dims)}
        dataset = stored.rename({name: unquote(name) for name in names if "%" in name})
        varied = json.loads(dataset.attrs["varied"])
        dataset = dataset.set_coords([name for name in varied if name in dataset.variables])
        if "labels" in dataset.attrs:
            dataset = row_labels.from_stored(dataset, json.loads(dataset.attrs["labels"]))
        if dataset.nbytes <= _LOADED_BYTES:
            with stored:
                return dataset.load()
    except DAMAGE_ERRORS as error:
        stored.close()
        raise not_a_store(path, "sweep") from error
    dataset.set_close(stored.close)
    return dataset
