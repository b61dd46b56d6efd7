"""The HDF5 file of the operators that `adaptive = "station"` finds.

/                   attributes `format`, `format_version`, `interval` (s) and `units`
/lags               [tap], s
/frequencies        [frequency], Hz
/SIDE/positions     [station, (x, y, elevation)], for SIDE `source` and `receiver`
/SIDE/filters       [station, tap]; convolving a trace with those of its two stations corrects it
/SIDE/phase         [station, frequency], radians; the spectrum of a filter is exp(i phase)
/SIDE/trust         [station, frequency], from 0 (no evidence, left alone) to 1
"""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from hpcseis.formats.hdf5.checkpoint_file import LIBRARY_VERSION
from hpcseis.methods.migration.adaptive.station import REAL, StationOperators, impulse_responses
from hpcseis.survey.traces import ENDS

FORMAT = "hpcseis station operators"
FORMAT_VERSION = 1


def write_operators(
    path: Path, operators: StationOperators, positions: Mapping[str, np.ndarray], interval: float, units: str
) -> None:
    """`positions` holds each side's stations, in the order of its operators."""
    size = 2 * (operators.spectra[ENDS[0]].shape[-1] - 1)
    with h5py.File(path, "w", libver=LIBRARY_VERSION, locking=False) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, interval=interval, units=units)
        file["lags"] = (np.arange(size) - size // 2) * interval
        file["frequencies"] = np.fft.rfftfreq(size, interval)
        for side in ENDS:
            spectra = operators.spectra[side][REAL]
            file[f"{side}/positions"] = positions[side]
            file[f"{side}/filters"] = impulse_responses(spectra)
            file[f"{side}/phase"] = np.angle(spectra)
            file[f"{side}/trust"] = operators.trust[side][REAL]
