"""One station's correlations with its pilot, for each kind of pilot and in each domain."""

import numpy as np

from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.flatten import Flattening, balanced
from hpcseis.methods.interferometry.sliding import HOP, correlate, row_width, window_count
from hpcseis.methods.interferometry.station import Station, blocks
from hpcseis.methods.interferometry.structure import StructurePilot
from hpcseis.survey.traces import Traces

Pilot = StructurePilot | np.ndarray  # or one station's raypath pilot [azimuth bin, radial trace, sample]
Pair = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # the arguments of `correlate`


def used_rows(station: Station, design: Design) -> np.ndarray:
    """The rows that enter the estimate: none, if they are too few."""
    rows = station.live[~design.is_held_out(station.headers)[station.live]]
    return rows if len(rows) >= design.settings.min_fold else rows[:0]


def radial_traces(traces: Traces, station: Station, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """One bin's balanced, flattened radial traces, and their mute."""
    flattening = Flattening(traces.headers, design, traces.mute)
    flat = flattening.apply(balanced(traces.samples, design)) * flattening.live
    return design.radial.forward(flat, traces.headers, station.end), design.radial.forward(
        flattening.live, traces.headers, station.end
    )


def correlations(station: Station, pilot: Pilot, design: Design) -> tuple[np.ndarray, np.ndarray | None]:
    """Smoothed sums [azimuth bin, signed ray, column], and for the inverse filter the pilot's with itself."""
    settings, half, shape = design.settings, design.operators.half, design.grid.shape
    sums = np.zeros((1 + (settings.filter == "inverse"), *shape, row_width(half)), np.float32)
    rows = used_rows(station, design)
    if settings.domain == "traces" and isinstance(pilot, StructurePilot):
        groups = [(0, block) for block in blocks(rows)]
    else:
        groups = list(design.grid.filled_bins(station.headers, rows, station.end, settings.min_fold))
    compare = {"traces": _in_traces, "radial": _in_radial_traces, "tau-p": _in_tau_p}[settings.domain]
    for number, group in groups:
        samples, pilots, weights, azimuth, ray = compare(station.take(group), number, station, pilot, design)
        for total, first in zip(sums, (samples, pilots), strict=False):
            total += correlate(first, pilots, weights, azimuth, ray, shape, half)
    return design.smoother(sums[0]), design.smoother(sums[1]) if len(sums) > 1 else None


def _in_traces(traces: Traces, number: int, station: Station, pilot: Pilot, design: Design) -> Pair:
    headers, samples = traces.headers, balanced(traces.samples, design)
    if isinstance(pilot, StructurePilot):
        pilots, weights = pilot.under(samples, traces)
    else:
        flattening = Flattening(headers, design, traces.mute)
        pilots = flattening.undo(design.radial.inverse(pilot[number], headers, station.end))
        weights = np.take_along_axis(flattening.live, flattening.window_samples(), axis=1)
    return (
        samples,
        pilots,
        weights,
        design.grid.direction_of(headers, station.end),
        design.grid.ray_of(headers),
    )


def _in_tau_p(traces: Traces, number: int, station: Station, pilot: Pilot, design: Design) -> Pair:
    samples, pilots, weights, _, _ = _in_traces(traces, number, station, pilot, design)
    return design.tau_p.compare(traces, station.end, samples, pilots, weights)


def radial_pair(
    traces: Traces, number: int, station: Station, pilot: Pilot, design: Design
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The radial traces of azimuth bin `number`, their pilots and their mute."""
    radial, live = radial_traces(traces, station, design)
    if not isinstance(pilot, StructurePilot):
        return radial, pilot[number], live
    flat = pilot.flat(traces.headers)[0] * Flattening(traces.headers, design, traces.mute).live
    return radial, design.radial.forward(flat, traces.headers, station.end), live


def _in_radial_traces(traces: Traces, number: int, station: Station, pilot: Pilot, design: Design) -> Pair:
    radial, pilots, live = radial_pair(traces, number, station, pilot, design)
    count = design.axis.samples
    weights = live[:, np.minimum(HOP * np.arange(window_count(count)), count - 1)]
    # Radial traces that repeat the same recorded traces are no further evidence.
    weights *= np.minimum(1, len(traces) / np.maximum(weights.sum(axis=0), 1))
    return radial, pilots, weights, *design.radial.places(number)
