"""The HDF5 layout of checkpoints.

A file holds large arrays of rows, small values, or both:

    /                 attribute `format_version`
    /rows/NAME        contiguous; each row is {value, checksum}
    /tag              random bytes, by which a rank knows that it has opened the right file of rows
    /values/N         small arrays, named in the description
    /description      JSON, as bytes; attribute `checksum` covers it and /values

HDF5 only lays the rows out. Ranks then read and write them at their byte positions, so the file needs
neither HDF5's locks nor a parallel build of it. A row's checksum is seeded with its number, which
catches a row that is missing or in the wrong place as well as a changed bit.
"""

import io
import json
import os
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import DTypeLike
from xxhash import xxh3_64, xxh3_64_intdigest

from hpcseis.errors import Damaged, HpcseisError, InputError
from hpcseis.execution.executor import Shapes
from hpcseis.formats.disk import atomic, client_cache, shared
from hpcseis.formats.disk.page_cache import DropBehind

FORMAT_VERSION = 1
# The oldest layout whose metadata carry checksums. Every HDF5 that a site may have reads it.
LIBRARY_VERSION = ("v108", "v108")
# A layout names its file's tag as an empty array, which a reader that knows nothing of tags passes over.
_TAG = "tag "

Values = dict[str, Any]
"""Small results by name: NumPy arrays, or anything that JSON can hold."""


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    try:
        with os.fdopen(shared.open_file(path, os.O_RDONLY), "rb") as stream, h5py.File(stream, "r") as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"this checkpoint has format version {version}, and this hpcseis reads up to version "
                    f"{FORMAT_VERSION}",
                    "go on with the newer hpcseis that wrote it, or start again with --fresh",
                    file=path,
                )
            yield file
    except (HpcseisError, PermissionError):
        raise
    except Exception as error:  # h5py reports a broken file in half a dozen ways
        cause = "is missing" if shared.is_gone(error) else "is cut short or damaged"
        raise Damaged(cause, file=path) from error


def refuse_newer(path: Path) -> None:
    """Raise InputError if a later release wrote this file."""
    try:
        with _reading(path):
            pass
    except Damaged:
        pass  # dealt with when, and if, the file is needed


def _checksum(description: bytes, arrays: Mapping[str, np.ndarray]) -> np.uint64:
    digest = xxh3_64(description)
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return np.uint64(digest.intdigest())


def _put_values(file: h5py.File, values: Values) -> None:
    arrays = {name: np.asarray(v) for name, v in values.items() if isinstance(v, np.ndarray | np.generic)}
    plain = {name: value for name, value in values.items() if name not in arrays}
    description = json.dumps({"arrays": list(arrays), "values": plain}).encode()
    for number, array in enumerate(arrays.values()):
        file[f"values/{number}"] = array
    file["description"] = np.frombuffer(description, np.uint8)
    file["description"].attrs["checksum"] = _checksum(description, arrays)


def write_values(path: Path, values: Values, keep_as: Path | None = None) -> None:
    """A file of small values alone, whole or not at all. The one that it replaces may be kept."""
    # Built in memory, because HDF5 cannot close a file cleanly once the disk is full.
    content = io.BytesIO()
    with h5py.File(content, "w", libver=LIBRARY_VERSION) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        _put_values(file, values)
    atomic.write_bytes(path, content.getvalue(), keep_as)


def add_values(path: Path, values: Values) -> None:
    """Add small values to a file of rows that no rank is writing, and read them back from the disk."""
    room = (1 << 16) + sum(np.asarray(value).nbytes for value in values.values())

    def add() -> None:
        with shared.opened(path, os.O_WRONLY) as descriptor:
            atomic.reserve(path, path.stat().st_size + room)
            with h5py.File(path, "r+", libver=LIBRARY_VERSION, locking=False) as file:
                for name in {"values", "description"} & set(file):  # of a first attempt
                    del file[name]
                _put_values(file, values)
            os.fsync(descriptor)
            client_cache.forget(descriptor)
        try:
            read_values(path)
        except Damaged as fault:
            raise atomic.Unproved(fault.cause) from None

    with atomic.naming(path):
        atomic.twice_at_most(path, add)


def read_values(path: Path) -> Values:
    with _reading(path) as file:
        return _get_values(file, path)


def read_values_and_tag(path: Path, array: str) -> tuple[Values, shared.Tag]:
    """The values, with one of their arrays as a tag. It serves for a file that has no tag of its own."""
    with _reading(path) as file:
        values = _get_values(file, path)
        number = json.loads(file["description"][()].tobytes())["arrays"].index(array)
        return values, shared.Tag(file[f"values/{number}"].id.get_offset() or 0, values[array].tobytes())


def _get_values(file: h5py.File, path: Path) -> Values:
    description = file["description"][()].tobytes()
    content = json.loads(description)
    arrays = {name: np.asarray(file[f"values/{i}"][()]) for i, name in enumerate(content["arrays"])}
    if file["description"].attrs["checksum"] != _checksum(description, arrays):
        raise Damaged("fails its checksum", file=path)
    return {**content["values"], **arrays}


def allocate(file: h5py.File, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> int:
    """Give a contiguous array its place without writing it, and return the position of its first byte."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, shape, dtype, dcpl=options, fill_time="never").id.get_offset() or 0


class RowFile:
    """Arrays of checksummed rows, which any rank may read or write at any time."""

    def __init__(
        self, path: Path, shapes: Shapes, offsets: Mapping[str, int], tag: shared.Tag | None = None
    ) -> None:
        self.path = path
        self.shapes = shapes
        self.offsets = offsets
        self.tag = tag  # checked whenever the file is opened
        self.token = ""  # by which the record of a sweep names the file that it wrote to
        self.being_written = False  # by any rank
        self._types = {name: _row_type(*shape) for name, shape in shapes.items()}
        self._descriptors: dict[int, int] = {}
        self._behind: dict[str, DropBehind] = {}
        weakref.finalize(self, _close, self._descriptors)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return RowFile, (self.path, self.shapes, self.offsets, self.tag)

    @classmethod
    def draft(cls, folder: Path, stem: str, shapes: Shapes) -> "RowFile":
        """Lay out a new file under a draft name, and reserve its space."""
        path, content = shared.draft_in(folder, stem), shared.unique().encode()
        size = sum(shape[0] * _row_type(shape, dtype).itemsize for shape, dtype in shapes.values())
        try:
            atomic.reserve(path, 1 << 16)
            offsets = {}
            with h5py.File(path, "w", libver=LIBRARY_VERSION, locking=False) as file:
                file.attrs["format_version"] = FORMAT_VERSION
                file["tag"] = np.frombuffer(content, np.uint8)
                tag = shared.Tag(file["tag"].id.get_offset(), content)
                for name, (shape, dtype) in shapes.items():
                    offsets[name] = allocate(file, f"rows/{name}", shape[:1], _row_type(shape, dtype))
            atomic.reserve(path, max(size, path.stat().st_size))
            shared.sync(path)
        except BaseException:
            shared.drop_draft(path)
            raise
        return cls(path, shapes, offsets, tag)

    @classmethod
    def create(cls, path: Path, shapes: Shapes) -> "RowFile":
        """A new file in place of any of this name."""
        shared.remove(path)
        file = cls.draft(path.parent, path.stem, shapes)
        shared.publish(file.path, path)
        file.path = path
        return file

    def layout(self) -> Values:
        """All but the path, as JSON values."""
        layout = {
            name: [list(map(int, shape)), dtype_to_descr(np.dtype(dtype)), self.offsets[name]]
            for name, (shape, dtype) in self.shapes.items()
        }
        return layout | ({_TAG + self.tag.content.hex(): [[0], "|u1", self.tag.position]} if self.tag else {})

    @classmethod
    def from_layout(cls, path: Path, layout: Values) -> "RowFile":
        """The file is not touched until a row is asked for."""
        shapes, offsets, tag = {}, {}, None
        for name, (shape, kind, offset) in layout.items():
            if name.startswith(_TAG):
                tag = shared.Tag(offset, bytes.fromhex(name.removeprefix(_TAG)))
            else:
                shapes[name], offsets[name] = (tuple(shape), descr_to_dtype(kind)), offset
        return cls(path, shapes, offsets, tag)

    def position(self, name: str, row: int) -> int:
        return self.offsets[name] + row * self._types[name].itemsize

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        return self.take(name, np.arange(start, stop))

    def write(self, name: str, start: int, values: np.ndarray) -> None:
        self.put(name, np.arange(start, start + len(values)), values)

    def take(self, name: str, rows: np.ndarray) -> np.ndarray:
        """Any rows. Neighbours are read in one call."""
        descriptor = self.open()
        try:
            records = self._records(descriptor, name, rows, self.being_written)
        except Damaged:
            if not client_cache.can_be_stale(descriptor):
                raise
            records = self._records(descriptor, name, rows, past_cache=True)
            client_cache.forget(descriptor)  # it held pages from before another node wrote these rows
        self._passed(descriptor, name, rows)
        shape, dtype = self.shapes[name]
        return np.ascontiguousarray(_value_bytes(records)).view(dtype).reshape(len(rows), *shape[1:])

    def _records(self, descriptor: int, name: str, rows: np.ndarray, past_cache: bool) -> np.ndarray:
        records = np.empty(len(rows), self._types[name])
        read = _read_past_cache if past_cache else os.preadv
        try:
            with atomic.naming(self.path):
                for data, position in self._runs(name, rows, records):
                    while len(data) and (count := read(descriptor, [data], position)):
                        data, position = data[count:], position + count
                    if len(data):
                        raise Damaged("is cut short", file=self.path)
        except OSError as error:
            raise Damaged("is missing", file=self.path) if shared.is_gone(error) else error from None
        if (wrong := records["checksum"] != row_checksums(_value_bytes(records), rows)).any():
            raise Damaged(f"fails its checksum at row {rows[wrong.argmax()]} of {name}", file=self.path)
        return records

    def put(self, name: str, rows: np.ndarray, values: np.ndarray) -> None:
        descriptor = self.open(os.O_WRONLY)
        with atomic.naming(self.path):
            for data, position in self._runs(name, rows, self.seal(name, rows, values)):
                atomic.write_at(descriptor, data, position)
        self._passed(descriptor, name, rows)

    def stream(self) -> None:
        """From now on, rows that have been read or written will not be wanted again soon."""
        self._behind = {name: DropBehind() for name in self.shapes}

    def _passed(self, descriptor: int, name: str, rows: np.ndarray) -> None:
        if self._behind and len(rows):
            low, high = (self.position(name, int(row)) for row in (rows.min(), rows.max() + 1))
            self._behind[name].passed(descriptor, low, high)

    def seal(self, name: str, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Values with their checksums, as they lie in the file."""
        records = np.empty(len(rows), self._types[name])
        if values.dtype.names and values.dtype == self.shapes[name][1]:
            _value_bytes(records)[:] = (
                np.ascontiguousarray(values).view(np.uint8).reshape(len(rows), records.itemsize - 8)
            )
        else:
            records["value"] = values
        records["checksum"] = row_checksums(_value_bytes(records), rows)
        return records

    def sync(self) -> None:
        """Put what this rank wrote on the disk, and close the file: NFS shows the rest when it opens."""
        if os.O_WRONLY in self._descriptors:
            with atomic.naming(self.path):
                os.fsync(self._descriptors[os.O_WRONLY])
        self.close()

    def open(self, mode: int = os.O_RDONLY) -> int:
        """Open the file now, if it is not open. From then on it may be renamed."""
        if mode not in self._descriptors:
            self._descriptors[mode] = shared.open_file(self.path, mode, self.tag)
        return self._descriptors[mode]

    def close(self) -> None:
        _close(self._descriptors)

    def _runs(self, name: str, rows: np.ndarray, records: np.ndarray) -> Iterator[tuple[memoryview, int]]:
        if not len(rows):
            return
        if rows.min() < 0 or rows.max() >= self.shapes[name][0][0]:
            raise IndexError(f"rows {rows.min()} to {rows.max()} lie outside {name} in {self.path}")
        data, size = records.view(np.uint8).data, records.itemsize
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]):
            yield data[first * size : last * size], self.position(name, int(rows[first]))


def _read_past_cache(descriptor: int, buffers: list[memoryview], position: int) -> int:
    data = client_cache.read_past_cache(descriptor, len(buffers[0]), position)
    buffers[0][: len(data)] = data
    return len(data)


def _close(descriptors: dict[int, int]) -> None:
    while descriptors:
        os.close(descriptors.popitem()[1])


def _row_type(shape: tuple[int, ...], dtype: DTypeLike) -> np.dtype:
    return np.dtype([("value", dtype, tuple(shape[1:])), ("checksum", "<u8")])


def _value_bytes(records: np.ndarray) -> np.ndarray:
    """[row, byte]. NumPy copies these several times faster than it does headers, field by field."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)[:, :-8]


def row_checksums(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of the bytes of each of `values` [row, ...], which must lie together, seeded with its number."""
    return np.fromiter(map(xxh3_64_intdigest, values, rows.tolist()), "<u8", len(rows))
