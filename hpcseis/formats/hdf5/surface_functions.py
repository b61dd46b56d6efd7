"""Surface functions in HDF5. The layout is described in docs/methods/interferometry.md."""

import math
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import partial
from os import PathLike
from pathlib import Path

import h5py
import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.executor import ReadRows
from hpcseis.formats.disk import atomic
from hpcseis.formats.hdf5.checkpoint_file import LIBRARY_VERSION, allocate, row_checksums
from hpcseis.formats.hdf5.saved import finite, open_saved, reading
from hpcseis.methods.interferometry.functions import Pass, SurfaceFunctions
from hpcseis.methods.interferometry.grid import RayGrid
from hpcseis.methods.interferometry.radial_domain import RadialDomain
from hpcseis.methods.interferometry.sliding import window_count
from hpcseis.methods.interferometry.tau_p_domain import TauPDomain
from hpcseis.methods.statics.residual import Statics
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import ENDS

FORMAT = "hpcseis surface functions"
FORMAT_VERSION = 2  # it adds /tau_p; a file without that is written as version 1
_PIECE = 2_000_000  # values that are copied at once


class Writer:
    """The file in pieces of a few stations each, which any rank may write once it has been laid out."""

    def __init__(self, functions: SurfaceFunctions) -> None:
        self.functions = functions
        self._arrays: dict[str, tuple[tuple[int, ...], ReadRows]] = {}
        for end in ENDS:
            self._arrays[f"{end}/delay"] = functions.shapes(end)["delay"][0], partial(functions.delays, end)
        for number, each in enumerate(functions.passes, 1):
            shapes = functions.shapes(each.end)
            for name, (shape, _) in shapes.items():
                self._arrays[f"pass/{number}/{name}"] = shape, partial(each.take, name, shapes=shapes)
        self._pieces: list[tuple[str, int, int]] = []
        for name, ((stations, *row), _) in self._arrays.items():
            step = max(1, _PIECE // math.prod(row))
            self._pieces += [(name, at, min(at + step, stations)) for at in range(0, stations, step)]

    def __len__(self) -> int:
        return len(self._pieces)

    def lay_out(self, path: Path) -> dict[str, int]:
        """Write the small arrays, make room for the large ones, and return where those begin."""
        # Through a Python file, a full disk is an ordinary OSError.
        with path.open("w+b") as stream, h5py.File(stream, "w", libver=LIBRARY_VERSION) as file:
            _describe(file, self.functions)
            offsets = {}
            for name, (shape, _) in self._arrays.items():
                offsets[name] = allocate(file, name, shape, "<f4")
                offsets[f"checksum/{name}"] = allocate(file, f"checksum/{name}", shape[:1], "<u8")
        atomic.reserve(path, path.stat().st_size)
        return offsets

    def piece(self, number: int, offsets: dict[str, int]) -> list[tuple[int, np.ndarray]]:
        """Values and their checksums, each with its position in the file."""
        name, first, stop = self._pieces[number]
        stations = np.arange(first, stop)
        values = np.ascontiguousarray(self._arrays[name][1](stations), "<f4")
        parts = {name: values, f"checksum/{name}": row_checksums(values, stations)}
        return [(offsets[each] + first * part[0].nbytes, part) for each, part in parts.items()]


def _describe(file: h5py.File, functions: SurfaceFunctions) -> None:
    def put(name: str, values: np.ndarray) -> None:
        file.create_dataset(name, data=values, fletcher32=True)

    grid = functions.grid
    version = 2 if isinstance(functions.radial, TauPDomain) else 1
    file.attrs.update(format=FORMAT, format_version=version, **asdict(functions.axis))
    put("grid/azimuth", grid.directions[: grid.bins])
    put("grid/parameter", grid.signed_parameters)
    put("grid/lag", functions.axis.interval * np.arange(-functions.half, functions.half + 1))
    put("grid/reach", grid.reach)
    put("grid/rays_met", grid.rays_met)
    file["grid"].attrs.update(line=grid.line, snell=grid.snell, max_offset=grid.max_offset)
    if isinstance(radial := functions.radial, TauPDomain):
        file.create_group("tau_p").attrs.update(min_fold=radial.min_fold, top=radial.top)
    elif radial is not None:
        put("radial/parameter", radial.parameters)
        file["radial"].attrs.update(min_fold=radial.min_fold, stretch_limit=radial.stretch_limit)
    for end in ENDS:
        put(f"{end}/position", functions.stations(end))
        put(f"{end}/static", getattr(functions.statics, end))
    for number, each in enumerate(functions.passes, 1):
        file.create_group(f"pass/{number}").attrs["end"] = each.end


def _reading(path: Path) -> AbstractContextManager[None]:
    return reading(path, "surface functions", "an interferometry")


@dataclass(frozen=True)
class _SavedTable:
    """One pass's arrays, read from the file as they are needed."""

    path: Path
    group: h5py.Group

    def take(self, name: str, rows: np.ndarray) -> np.ndarray:
        with _reading(self.path):
            distinct, places = np.unique(rows, return_inverse=True)
            array = self.group[name]
            values, stored = finite(array[distinct]), array.file.get(f"checksum{array.name}")
            if stored is not None and (wrong := stored[distinct] != row_checksums(values, distinct)).any():
                raise InputError(
                    "the values fail their checksum",
                    "use a sound copy; if you have edited the file on purpose, delete its group /checksum",
                    file=self.path,
                    place=f"{array.name}, station {distinct[wrong.argmax()]}",
                )
            return values[places]

    def put(self, name: str, rows: np.ndarray, values: np.ndarray) -> None:
        raise TypeError("saved surface functions are read-only")


def read_surface_functions(path: str | PathLike[str]) -> SurfaceFunctions:
    """The functions of a file, which stays open for as long as they are in use."""
    path = Path(path)
    with _reading(path):
        file = open_saved(path, FORMAT, FORMAT_VERSION)

        def get(name: str) -> np.ndarray:
            return finite(file[name][()])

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
        radial: RadialDomain | TauPDomain | None = None
        if "tau_p" in file:
            given = file["tau_p"].attrs
            radial = TauPDomain(grid, float(given["top"]), int(given["min_fold"]))
        elif "radial" in file:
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
        and not (isinstance(functions.radial, TauPDomain) and not functions.radial.top > 0)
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
