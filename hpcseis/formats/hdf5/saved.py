"""Reading the HDF5 files that one job saves for another."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from hpcseis.errors import HpcseisError, InputError


@contextmanager
def reading(path: Path, content: str, step: str) -> Iterator[None]:
    """Whatever goes wrong within becomes one message, which says what the file should hold."""
    try:
        yield
    except HpcseisError:
        raise
    except Exception as error:  # h5py reports a broken file in half a dozen ways
        cause = f"is damaged, or is not a file of {content}" if path.is_file() else "there is no such file"
        raise InputError(cause, f"give the HDF5 file that {step} step wrote", file=path) from error


def open_saved(path: Path, name: str, newest: int) -> h5py.File:
    """A file of the format with this `name`, in a version up to `newest`."""
    file = h5py.File(path, "r", locking=False)
    if file.attrs["format"] != name:
        raise ValueError("another format")
    if (version := int(file.attrs["format_version"])) > newest:
        cause = f"it has format version {version}, and this hpcseis reads up to version {newest}"
        raise InputError(cause, "use the newer hpcseis that wrote it", file=path)
    return file


def finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError("a value is not finite")
    return values
