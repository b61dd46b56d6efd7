"""What healing does to the migrated image of field lines and wave-equation lines.

The odd and the even shots are healed and migrated apart. What the two images share is taken as signal, and
their difference as noise. Blurring raises that ratio too, so the signal that is left is given beside it.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

import hpcseis
from benchmarks.common import Row
from benchmarks.records import Records, field_lines, wave_equation_lines
from hpcseis.methods.radial import usual_spacing


def _healed(samples: np.ndarray, positions: np.ndarray, axis: hpcseis.TimeAxis) -> np.ndarray:
    """Two steps of three points, at the velocity that the manual starts from."""
    return hpcseis.heal(samples, positions, axis, 3 * usual_spacing(positions) / axis.interval, steps=2)


def healed_shots(traces: hpcseis.Traces) -> hpcseis.Traces:
    samples = traces.samples.copy()
    for gather in np.unique(traces.headers["gather"]):
        rows = traces.headers["gather"] == gather
        samples[rows] = _healed(samples[rows], traces.headers["gx"][rows], traces.axis)
    return traces.with_samples(samples)


def half_images(records: Records) -> dict[str, np.ndarray]:
    """[half, bin, sample] for each use of healing."""
    traces, model, axis = records.traces, records.model, records.traces.axis
    canvas = hpcseis.natural_canvas(traces.headers)
    short = hpcseis.TimeAxis(axis.interval, min(axis.samples, round(1.1 * records.window[1] / axis.interval)))

    def halves(shots: hpcseis.Traces) -> np.ndarray:
        parts = (shots[shots.headers["gather"] % 2 == odd] for odd in (0, 1))
        return np.stack([hpcseis.migrate(part, canvas, model, short, max_dip=40.0) for part in parts])

    flat = healed_shots(traces.with_samples(hpcseis.nmo(traces, model, stretch_limit=3.0)[0]))
    plain, places = halves(traces), canvas.spacing[0] * np.arange(canvas.bins)
    return {
        "none": plain,
        "shots": halves(healed_shots(traces)),
        "shots after NMO": halves(traces.with_samples(hpcseis.inverse_nmo(flat, model))),
        "image": np.stack([_healed(half, places, short) for half in plain]),
    }


def rows(records: Records, images: dict[str, np.ndarray]) -> Iterator[Row]:
    def spectra(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the signal and of the noise, away from the ends of the line."""
        middle = halves[:, halves.shape[1] // 7 : -(halves.shape[1] // 7), records.judged[: halves.shape[2]]]
        odd, even = np.fft.rfft(middle * np.hanning(middle.shape[2]) ** 0.25)
        return (odd * even.conj()).real.sum(axis=0), (abs(odd - even) ** 2).sum(axis=0) / 4

    signal, noise = spectra(images["none"])
    top = signal.cumsum() > 0.75 * signal.sum()
    yield Row(f"{records.name}, not healed: signal to noise", 10 * np.log10(signal.sum() / noise.sum()), "dB")
    for use in [name for name in images if name != "none"]:
        kept, left = spectra(images[use])
        gain = 10 * np.log10(kept.sum() / left.sum() * noise.sum() / signal.sum())
        yield Row(f"{records.name}, {use}: gain in signal to noise", gain, "dB")
        share = np.sqrt(max(kept[top].sum() / signal[top].sum(), 0))
        yield Row(f"{records.name}, {use}: amplitude kept in the top quarter of the signal", 100 * share, "%")


def measure() -> Iterator[Row]:
    for records in chain(field_lines(), wave_equation_lines()):
        yield from rows(records, half_images(records))
