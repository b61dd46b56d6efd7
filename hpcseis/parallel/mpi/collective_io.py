"""All ranks write one HDF5 file together.

h5py's `mpio` driver does it where h5py has one. Elsewhere collective MPI-IO writes the same bytes to
the same places, so either build reads the other's checkpoints. One rank writes them without MPI.
"""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import h5py
import numpy as np

from hpcseis.formats.hdf5.checkpoint_file import LIBRARY_VERSION, RowFile
from hpcseis.parallel.mpi.world import World

Write = Callable[[int, np.ndarray], None]


def driver() -> str:
    return "h5py's mpio driver" if h5py.get_config().mpi else "collective MPI-IO"


@contextmanager
def writing(world: World, file: RowFile, name: str) -> Iterator[Callable[[int, np.ndarray], None]]:
    """Yields `write(first_row, values)`, which all ranks call equally often, if need be with no rows.

    After an error the file stays open, since closing is collective too and would hang.
    """
    if world.size == 1:
        yield partial(file.write, name)
        file.sync()
        return
    world.barrier()
    put, close = (_through_hdf5 if h5py.get_config().mpi else _through_mpi_io)(world, file, name)

    def write(start: int, values: np.ndarray) -> None:
        records = file.seal(name, np.arange(start, start + len(values)), values)
        world.barrier()
        put(start, records)

    yield write
    world.barrier()
    close()


def _through_mpi_io(world: World, file: RowFile, name: str) -> tuple[Write, Callable[[], None]]:
    from mpi4py import MPI

    # ROMIO takes whatever stands before a colon for the name of a file system.
    prefix = "ufs:" if ":" in str(file.path) and "Open MPI" not in MPI.Get_library_version() else ""
    with _as_os_error(file):
        handle = MPI.File.Open(world.comm, prefix + str(file.path), MPI.MODE_WRONLY)

    def put(start: int, records: np.ndarray) -> None:
        status = MPI.Status()
        with _as_os_error(file):
            handle.Write_at_all(file.position(name, start), records.view(np.uint8), status)
        if len(records) and status.Get_count() != records.nbytes:
            raise OSError(errno.ENOSPC, "a write stopped short", str(file.path))

    def close() -> None:
        with _as_os_error(file):
            handle.Sync()
            world.barrier()  # a network file system reports a full disk here, and only to some ranks
            handle.Close()

    return put, close


def _through_hdf5(world: World, file: RowFile, name: str) -> tuple[Write, Callable[[], None]]:
    handle = h5py.File(file.path, "r+", driver="mpio", comm=world.comm, libver=LIBRARY_VERSION)
    rows = handle[f"rows/{name}"].id
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)

    def put(start: int, records: np.ndarray) -> None:
        # h5py's slicing skips an empty write, which would leave the other ranks waiting.
        source, target = h5py.h5s.create_simple((max(1, len(records)),)), rows.get_space()
        if len(records):
            target.select_hyperslab((start,), (len(records),))
        else:
            source.select_none()
            target.select_none()
            records = np.zeros(1, records.dtype)
        rows.write(source, target, records, mtype=rows.get_type(), dxpl=transfer)

    def close() -> None:
        handle.flush()
        world.barrier()
        handle.close()

    return put, close


@contextmanager
def _as_os_error(file: RowFile) -> Iterator[None]:
    from mpi4py import MPI

    try:
        yield
    except MPI.Exception as error:
        full = error.Get_error_class() in (MPI.ERR_NO_SPACE, MPI.ERR_QUOTA) or "No space" in str(error)
        reason = str(error).strip().splitlines()[-1]
        raise OSError(errno.ENOSPC if full else errno.EIO, reason, str(file.path)) from error
