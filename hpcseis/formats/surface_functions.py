"""Surface functions in HDF5. The layout is described in docs/methods/interferometry.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path

import h5py
import numpy as np

from hpcseis.errors import HpcseisError, InputError
from hpcseis.methods.interferometry.functions import Pass, SurfaceFunctions
from hpcseis.methods.interferometry.grid import ENDS, RayGrid
from hpcseis.methods.interferometry.radial_domain import RadialDomain
from hpcseis.methods.interferometry.sliding import window_count
from hpcseis.methods.statics import Statics
from hpcseis.survey.axis import TimeAxis

FORMAT = "hpcseis surface functions"
FORMAT_VERSION = 1
_PIECE = 2_000_000  # values that are copied at once


def write_surface_functions(path: str | PathLike[str], functions: SurfaceFunctions) -> None:
    """Write a few stations at a time. Every array carries checksums."""
    grid = functions.grid
    # Through a Python file, a full disk is an ordinary OSError.
    with Path(path).open("w+b") as stream, h5py.File(stream, "w", libver=("v108", "v108")) as file:

        def put(name: str, values: np.ndarray) -> None:
            file.create_dataset(name, data=values, fletcher32=True)

        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, **asdict(functions.axis))
        put("grid/azimuth", grid.directions[: grid.bins])
        put("grid/parameter", grid.signed_parameters)
        put("grid/lag", functions.axis.interval * np.arange(-functions.half, functions.half + 1))
        put("grid/reach", grid.reach)
        put("grid/rays_met", grid.rays_met)
        file["grid"].attrs.update(line=grid.line, snell=grid.snell, max_offset=grid.max_offset)
        if (radial := functions.radial) is not None:
            put("radial/parameter", radial.parameters)
            file["radial"].attrs.update(min_fold=radial.min_fold, stretch_limit=radial.stretch_limit)
        for end in ENDS:
            put(f"{end}/position", functions.stations(end))
            put(f"{end}/static", getattr(functions.statics, end))
            for rows, stations in _pieces(file, f"{end}/delay", functions.shapes(end)["delay"][0]):
                rows[stations[0] : stations[-1] + 1] = functions.delays(end, stations)
        for number, each in enumerate(functions.passes, 1):
            file.create_group(f"pass/{number}").attrs["end"] = each.end
            shapes = functions.shapes(each.end)
            for name, (shape, _) in shapes.items():
                for rows, stations in _pieces(file, f"pass/{number}/{name}", shape):
                    rows[stations[0] : stations[-1] + 1] = each.take(name, stations, shapes)


def _pieces(file: h5py.File, name: str, shape: tuple[int, ...]) -> Iterator[tuple[h5py.Dataset, np.ndarray]]:
    """A new array of stations, with each run of stations to fill."""
    size = int(np.prod(shape[1:]))
    chunk = min(shape[0], max(1, 8192 // size))
    rows = file.create_dataset(name, shape, np.float32, chunks=(chunk, *shape[1:]), fletcher32=True)
    step = chunk * max(1, _PIECE // (chunk * size))
    for first in range(0, shape[0], step):
        yield rows, np.arange(first, min(first + step, shape[0]))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except HpcseisError:
        raise
    except Exception as error:  # h5py reports a broken file in half a dozen ways
        cause = (
            "is damaged, or is not a file of surface functions" if path.is_file() else "there is no such file"
        )
        raise InputError(cause, "give the HDF5 file that an interferometry step wrote", file=path) from error


@dataclass(frozen=True)
class _SavedTable:
    """One pass's arrays, read from the file as they are needed."""

    path: Path
    group: h5py.Group

    def take(self, name: str, rows: np.ndarray) -> np.ndarray:
        with _reading(self.path):
            distinct, places = np.unique(rows, return_inverse=True)
            return _finite(self.group[name][distinct])[places]

    def put(self, name: str, rows: np.ndarray, values: np.ndarray) -> None:
        raise TypeError("saved surface functions are read-only")


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError("a value is not finite")
    return values


def read_surface_functions(path: str | PathLike[str]) -> SurfaceFunctions:
    """The functions of a file, which stays open for as long as they are in use."""
    path = Path(path)
    with _reading(path):
        file = h5py.File(path, "r", locking=False)
        if file.attrs["format"] != FORMAT:
            raise ValueError("another format")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            cause = f"it has format version {version}, and this hpcseis reads up to version {FORMAT_VERSION}"
            raise InputError(cause, "use the newer hpcseis that wrote it", file=path)

        def get(name: str) -> np.ndarray:
            return _finite(file[name][()])

        axis = TimeAxis(float(file.attrs["interval"]), int(file.attrs["samples"]), float(file.attrs["start"]))
        azimuths, signed, given = get("grid/azimuth"), get("grid/parameter"), file["grid"].attrs
        grid = RayGrid(
            bins=len(azimuths),
            azimuth=float(azimuths[0]),
            line=bool(given["line"]),
            snell=bool(given["snell"]),
            parameters=signed[len(signed) // 2 :],
            reach=get("grid/reach"),
            max_offset=float(given["max_offset"]),
            rays_met=get("grid/rays_met"),
        )
        radial = None
        if "radial" in file:
            given = file["radial"].attrs
            radial = RadialDomain(
                grid, get("radial/parameter"), int(given["min_fold"]), float(given["stretch_limit"])
            )
        statics = Statics(get("source/static"), get("receiver/static"))
        stations = get("source/position"), get("receiver/position")
        functions = SurfaceFunctions(axis, *stations, grid, len(file["grid/lag"]) // 2, radial, statics, [])
        for number in range(1, len(file["pass"]) + 1):
            group = file[f"pass/{number}"]
            end = ENDS[ENDS.index(group.attrs["end"])]
            if any(group[name].shape != shape for name, (shape, _) in functions.shapes(end).items()):
                raise ValueError("an array has the wrong shape")
            functions.passes.append(
                Pass(end, _SavedTable(path, group), np.arange(len(functions.stations(end))))
            )
        _check(functions)
        return functions


def _check(functions: SurfaceFunctions) -> None:
    """The kernels index by these tables without looking, so an edited file must not get that far."""
    grid, samples = functions.grid, functions.axis.samples
    sound = (
        functions.passes
        and functions.half > 0
        and grid.max_offset > 0
        and len(grid.parameters) > 1
        and grid.parameters[1] > 0
        and grid.reach.shape == (samples,)
        and grid.rays_met.shape[1:] == (window_count(samples),)
        and len(grid.rays_met) > 1
        and 0 <= grid.rays_met.min() <= grid.rays_met.max() <= len(grid.parameters) - 1
        and all(functions.stations(end).shape == (*getattr(functions.statics, end).shape, 2) for end in ENDS)
    )
    if not sound:
        raise ValueError("the arrays do not fit together")
