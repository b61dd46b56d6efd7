"""Reads the shots on which a first job is tuned. Their size is bounded, however large the survey is."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly

from hpcseis.commands.scan import InputScan
from hpcseis.execution.executor import in_blocks
from hpcseis.formats.input.dataset import Dataset
from hpcseis.formats.input.pilot import pilot_rows
from hpcseis.methods.quality import screen
from hpcseis.methods.spectrum import Band
from hpcseis.methods.tuning.swath import Swath
from hpcseis.methods.wavelet.correlation import correlate, listening_axis
from hpcseis.steps.wavelet.correlate import Sweep
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import ENDS, State, Traces

MOST_TRACES, MOST_SAMPLES = 15_000, 9_000_000
_LONGEST = 1600  # samples of one trace
_MOST_READ = 150_000_000  # samples, before long records are shortened
_HEADERS = 200_000  # read at once


def recorded_axis(dataset: Dataset, sweep: Sweep | None) -> TimeAxis:
    """That of the job's traces, once they are correlated."""
    return listening_axis(dataset.axis, sweep.samples) if sweep else dataset.axis


def read_sample(scan: InputScan, sweep: Sweep | None = None) -> Traces:
    """Screened shots, with traces, gathers and stations numbered anew. A small survey is read whole."""
    dataset, geometry = scan.dataset, scan.geometry

    def correlated(samples: np.ndarray) -> np.ndarray:
        finite = np.nan_to_num(samples, posinf=0, neginf=0)
        return correlate(finite, dataset.axis, sweep.samples)[0] if sweep else finite

    axis, thinning = _shortened(recorded_axis(dataset, sweep), correlated(scan.examined.live().samples))
    most = min(MOST_TRACES, MOST_SAMPLES // axis.samples, _MOST_READ // dataset.axis.samples)
    shots = list[Traces]()
    for headers in _shots(dataset, geometry, most, sweep.channel if sweep else None):
        samples = np.empty((len(headers), axis.samples), np.float32)
        for block in in_blocks(len(headers), 1 + MOST_SAMPLES // dataset.axis.samples):
            rows = slice(block.start, block.stop)
            recorded = Traces(dataset.samples(headers["index"][rows]), headers[rows], dataset.axis)
            headers["state"][rows] = screen(recorded)
            kept = correlated(recorded.samples)[:, : axis.samples * thinning]
            samples[rows] = resample_poly(kept, 1, thinning, axis=1, padtype="edge")
        shots.append(Traces(samples, headers, axis))
        if sum(map(len, shots)) > 1.3 * most:
            break
    if not shots:
        return scan.examined[:0]
    headers = np.concatenate([shot.headers for shot in shots])
    headers["index"] = np.arange(len(headers))
    for label in ("gather", *ENDS):
        headers[label] = np.unique(headers[label], return_inverse=True)[1] - (headers[label].min() < 0)
    return Traces(np.concatenate([shot.samples for shot in shots]), headers, axis)


def _shortened(axis: TimeAxis, examined: np.ndarray) -> tuple[TimeAxis, int]:
    """A long record keeps every nth sample, as far as its band allows, and then loses its end."""
    if axis.samples <= _LONGEST or not len(examined):
        return axis, 1
    spare = axis.nyquist / (1.25 * Band.of(examined, axis.interval).high)
    thinning = int(np.clip(spare, 1, np.ceil(axis.samples / _LONGEST)))
    samples = min(axis.samples // thinning, _LONGEST)
    return replace(axis, interval=axis.interval * thinning, samples=samples), thinning


def _shots(dataset: Dataset, geometry: Geometry, most: int, pilot: int | None) -> Iterator[np.ndarray]:
    """The headers of the traces to read, shot by shot, without a `pilot` channel."""
    whole = dataset.counts[State.LIVE] <= most
    swath = Swath(geometry, most) if geometry.has_coordinates and not whole else None
    if swath:
        # One gather of each station, since repeated shots add no offsets.
        stations, first = np.unique(dataset.gather_sources, return_index=True)
        gathers = first[np.searchsorted(stations, swath.sources)]
    elif whole:
        gathers = np.arange(len(geometry.gather_sizes))
    else:
        gathers = np.unique(geometry.sample["gather"])
        gathers = gathers[:: 1 + int(geometry.gather_sizes[gathers].sum()) // most]
    for headers in _headers_of(np.sort(gathers), dataset, geometry):
        headers = headers if pilot is None else np.delete(headers, pilot_rows(headers, pilot))
        live = headers[headers["state"] == State.LIVE]
        live = live[np.lexsort([live["channel"], live["receiver"]])]
        if len(live):
            yield live[swath.rows_of(live)] if swath else live[:most]


def _headers_of(gathers: np.ndarray, dataset: Dataset, geometry: Geometry) -> Iterator[np.ndarray]:
    """Traces that are not in shot order cost a second scan of the headers."""
    if geometry.gathers_in_order:
        for start, size in zip(geometry.gather_starts[gathers], geometry.gather_sizes[gathers], strict=True):
            yield dataset.headers(start, start + min(size, _HEADERS))
        return
    found = defaultdict(list)
    for start in range(int(geometry.gather_starts[gathers].min()), dataset.traces, _HEADERS):
        headers = dataset.headers(start, start + _HEADERS)
        headers = headers[np.isin(headers["gather"], gathers)]
        for gather in np.unique(headers["gather"]):
            found[gather].append(headers[headers["gather"] == gather])
    yield from (np.concatenate(found[gather]) for gather in gathers)
