"""The operators of `decon` in HDF5. The layout is described in docs/methods/wavelet.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.hdf5.checkpoint_file import LIBRARY_VERSION
from hpcseis.formats.hdf5.saved import finite, open_saved, reading
from hpcseis.methods.wavelet.deconvolution import Inverse
from hpcseis.survey.traces import ENDS, End

FORMAT = "hpcseis deconvolution operators"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class DeconOperators:
    inverse: Inverse
    positions: Mapping[End, np.ndarray]  # [station, (x, y)]
    terms: Mapping[End, np.ndarray]  # [station, knot]


def write_decon_operators(path: Path, operators: DeconOperators, units: str) -> None:
    inverse = operators.inverse
    arrays = {"frequency": inverse.knots, "mean": inverse.mean, "signal": inverse.signal}
    for end in ENDS:
        arrays |= {f"{end}/position": operators.positions[end], f"{end}/term": operators.terms[end]}
    with h5py.File(path, "w", libver=LIBRARY_VERSION, locking=False) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, units=units)
        file.attrs.update(gap=inverse.gap or 0.0, phase=inverse.phase)
        for name, values in arrays.items():
            file.create_dataset(name, data=values, fletcher32=True)


def read_decon_operators(path: Path) -> DeconOperators:
    with (
        reading(path, "deconvolution operators", "a decon"),
        open_saved(path, FORMAT, FORMAT_VERSION) as file,
    ):
        hertz, mean, signal = (finite(file[name][()]) for name in ("frequency", "mean", "signal"))
        positions = {end: finite(file[f"{end}/position"][()]) for end in ENDS}
        terms = {end: finite(file[f"{end}/term"][()]) for end in ENDS}
        gap, phase = float(file.attrs["gap"]), str(file.attrs["phase"])
        sound = (
            hertz[1] > 0
            and hertz.shape == mean.shape == signal.shape
            and np.allclose(hertz, hertz[1] * np.arange(len(hertz)))
            and gap >= 0
            and phase in ("minimum", "zero")
            and all(terms[end].shape == (len(positions[end]), len(hertz)) for end in ENDS)
            and all(positions[end].shape[1] == 2 for end in ENDS)
        )
        if not sound:
            raise InputError("its arrays do not fit together", "use a sound copy", file=path)
        return DeconOperators(Inverse(float(hertz[1]), mean, signal, gap or None, phase), positions, terms)
