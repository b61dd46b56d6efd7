"""Surface-consistent decomposition of the traces' log spectra.

    log amplitude(trace, f) = mean(f) + source(f) + receiver(f) + offset(f) + midpoint(f)

After M. T. Taner and F. Koehler, "Surface consistent corrections", Geophysics 46, 1981. The terms are found
by damped least squares with conjugate gradients, and traces that fit badly lose their weight from round to
round. The traces are read once. After that only their short spectra are, and a rank holds only the terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import fft

from hpcseis.execution.executor import Executor, Store, in_blocks
from hpcseis.execution.sums import Sums
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.wavelet.reflections import CLASSES, Reflections, all_muted
from hpcseis.rounding import ceil_div, nearest
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.tally import mix
from hpcseis.survey.traces import Traces, midpoints

_BLOCK = 256  # traces in a stored row
_ROWS = 64  # stored rows in a unit of a sweep
_ROUNDS, _ITERATIONS = 3, 8
_HELD_OUT = 25  # one trace in so many
_DAMPING = 0.02  # in traces; it fixes what the data cannot, such as a constant that two terms could trade
# Of a midpoint's own weight. What changes over more than a spread could lie at the surface or at depth, and
# this gives it to the surface.
_MIDPOINT_DAMPING = 0.05
_MISFITS = np.geomspace(1e-4, 1e2, 121)  # the bins in which the median misfit is found
_OUTLYING = 2.5  # times the median misfit, at which a trace has half its weight


@dataclass(frozen=True)
class SpectrumMeter:
    """Measures traces in the design zone. `bands` [frequency, band] weighs the frequencies of their FFT."""

    reflections: Reflections
    bands: np.ndarray
    prewhitening: float

    @cached_property
    def _weights(self) -> np.ndarray:
        return self.reflections.weights()

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.reflections.zone.mean(axis=1) / self.reflections.zone.mean(axis=1).max()

    def __call__(self, traces: Traces) -> tuple[np.ndarray, np.ndarray]:
        """The log amplitude [trace, band], and how much of the zone each trace has, from 0 to 1."""
        classes = self.reflections.classes(traces.headers)
        weights, shares = self._weights[classes], self._shares[classes]
        tapered = weights * traces.samples
        peaks = np.maximum(np.maximum(tapered.max(axis=1), -tapered.min(axis=1)), np.float32(1e-30))
        tapered /= peaks[:, None]
        spectra = fft.rfft(tapered, 2 * (len(self.bands) - 1), overwrite_x=True)
        power = (spectra.real**2 + spectra.imag**2) @ self.bands
        power += np.float32(self.prewhitening) * power.mean(axis=1, keepdims=True) + np.float32(1e-30)
        if traces.mute is not None:
            taper = weights > 0
            left = np.count_nonzero(taper & (tapered != 0), axis=1) / np.count_nonzero(taper, axis=1).clip(1)
            power, shares = power / left.clip(0.01)[:, None], shares * left
        return 0.5 * np.log(power) + np.log(peaks)[:, None], np.where(peaks > 1e-30, shares, 0)


@dataclass(frozen=True)
class Terms:
    """Natural logarithms of amplitude, [band] or [station or class, band]."""

    mean: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    offset: np.ndarray
    # The median misfit of the traces that were not fitted, without the station terms and with them.
    held_out: tuple[float, float]
    outliers: float  # the share of the traces that have less than half their weight

    @property
    def warnings(self) -> list[str]:
        if self.held_out[1] <= self.held_out[0]:
            return []
        return ["station terms do not help the traces that they were not fitted to, so none is applied"]

    def of(self, headers: np.ndarray) -> np.ndarray:
        """The sum [trace, band] of each trace's two station terms."""
        return self.source[headers["source"]] + self.receiver[headers["receiver"]]


def decompose(
    executor: Executor,
    traces: Store,
    geometry: Geometry,
    meter: SpectrumMeter,
    judged: np.ndarray,
    share: float,
) -> Terms:
    """A trace's misfit is the rms over the bands, weighted by `judged` [band]."""
    cell_of, cells = _midpoint_cells(geometry)
    starts = np.cumsum([0, len(geometry.sources), len(geometry.receivers), CLASSES, cells])
    shape, judged = (int(starts[-1]), len(judged)), (judged + 1e-3) / (judged + 1e-3).sum()
    record = np.dtype([("terms", "<i4", 4), ("weight", "<f4"), ("values", "<f4", shape[1:])])
    blocks = in_blocks(len(traces), _BLOCK)
    stored = executor.rows("spectra", {"blocks": ((len(blocks), _BLOCK), record)})

    def measure(unit: int, sums: Sums) -> None:
        live, rows = traces.read(blocks[unit].start, blocks[unit].stop).live(), np.zeros(_BLOCK, record)
        headers, mine = live.headers, rows[: len(live)]
        mine["values"], weights = meter(live)
        own = [headers["source"], headers["receiver"], meter.reflections.classes(headers), cell_of(headers)]
        mine["terms"] = np.column_stack(own) + starts[:4]
        held = mix([headers[name].astype(float) for name in ("source", "receiver")]) % _HELD_OUT == 0
        mine["weight"] = np.where(held, -weights, weights)
        sums.add("total", weights.astype(float) @ np.c_[np.ones(len(live)), mine["values"]])
        stored.put("blocks", np.array([unit]), rows[None])

    total = executor.sweep("spectra", np.ones(len(blocks)), measure, [stored], 0.6 * share)["total"]
    if not total[0]:
        raise all_muted()
    mean, terms, limit = total[1:] / total[0], np.zeros(shape), np.inf
    units = in_blocks(len(blocks), _ROWS)

    def sweep(name: str, add: Callable[[np.ndarray, np.ndarray, np.ndarray, Sums], None]) -> Sums:
        """`add(rows, weights, misfits, sums)`, with the weights that the present terms give."""

        def work(unit: int, sums: Sums) -> None:
            rows = stored.take("blocks", np.array(units[unit])).ravel()
            misfits = _misfits(rows["terms"], rows["values"], mean, terms, judged)
            add(rows, rows["weight"].clip(0) / (1 + (misfits / limit) ** 4), misfits, sums)

        return executor.sweep(
            name, np.ones(len(units)), work, share=0.4 * share / (_ROUNDS * (_ITERATIONS + 2))
        )

    def project(rows: np.ndarray, weights: np.ndarray, misfits: np.ndarray, sums: Sums) -> None:
        sums.add("folds", np.bincount(rows["terms"].ravel(), weights.repeat(4), shape[0]))
        _add_misfits(rows["terms"], weights, rows["values"], mean, terms, sums.array("right", shape))

    def product(name: str, damping: np.ndarray, iteration: int, direction: np.ndarray) -> np.ndarray:
        def add(rows: np.ndarray, weights: np.ndarray, misfits: np.ndarray, sums: Sums) -> None:
            _add_predictions(rows["terms"], weights, direction, sums.array("product", shape))

        return sweep(f"{name}.{iteration}", add)["product"] + damping * direction

    def judge(rows: np.ndarray, weights: np.ndarray, misfits: np.ndarray, sums: Sums) -> None:
        fitted, held = rows["weight"] > 0, rows[rows["weight"] < 0]
        bare = _misfits(
            held["terms"], held["values"], mean, terms * (np.arange(shape[0]) >= starts[2])[:, None], judged
        )
        for name, values in (
            ("fitted", misfits[fitted]),
            ("bare", bare),
            ("held", misfits[rows["weight"] < 0]),
        ):
            sums.add(name, np.bincount(np.searchsorted(_MISFITS[:-1], values), minlength=len(_MISFITS)))

    for number in range(1, _ROUNDS + 1):
        sums = sweep(f"round-{number}", project)
        folds = sums["folds"][:, None]
        damping = _DAMPING + _MIDPOINT_DAMPING * folds * (np.arange(shape[0]) >= starts[3])[:, None]
        times = partial(product, f"round-{number}", damping)
        terms = terms + _conjugate_gradients(times, sums["right"] - damping * terms, folds + damping)
        counts = sweep(f"round-{number}.misfit", judge)
        limit = _OUTLYING * _median(counts["fitted"])
    executor.discard(stored)
    source, receiver, offset, _ = parts = np.split(terms, starts[1:-1])
    for part, fold in zip(parts, np.split(folds, starts[1:-1]), strict=True):
        average = (fold * part).sum(axis=0) / max(fold.sum(), 1e-30)
        mean, part[:] = mean + average, (part - average) * (fold > 0)
    outliers = counts["fitted"][limit < _MISFITS].sum() / max(counts["fitted"].sum(), 1)
    without, with_them = _median(counts["bare"]), _median(counts["held"])
    if with_them > without:
        source[:], receiver[:] = 0, 0
    return Terms(mean, source, receiver, offset, (without, with_them), float(outliers))


def _median(counts: np.ndarray) -> float:
    """Of the misfits that were counted into `_MISFITS`."""
    return float(np.exp(np.interp(counts.sum() / 2, np.cumsum(counts + 1e-9), np.log(_MISFITS))))


def _midpoint_cells(geometry: Geometry) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """The cell of each trace, and their number: no more than the stations, and four bins wide or more."""
    canvas, width = geometry.canvas(), 4
    while np.prod(ceil_div(np.array(canvas.shape), width)) > len(geometry.sources) + len(geometry.receivers):
        width += 1
    counts = ceil_div(np.array(canvas.shape), width)

    def cell_of(headers: np.ndarray) -> np.ndarray:
        cells = nearest(canvas.to_local(midpoints(headers)) / canvas.spacing) // width
        return cells.clip(0, counts - 1) @ [1, counts[0]]

    return cell_of, int(counts.prod())


def _conjugate_gradients(
    times: Callable[[int, np.ndarray], np.ndarray], residual: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """Solve for each band [term, band] at once. `times(iteration, x)` multiplies by the normal matrix."""
    solution, direction = np.zeros_like(residual), residual / diagonal
    size = (residual * direction).sum(axis=0)
    for iteration in range(_ITERATIONS):
        product = times(iteration, direction)
        step = size / ((direction * product).sum(axis=0) + 1e-300)
        solution, residual = solution + step * direction, residual - step * product
        size, last = (residual**2 / diagonal).sum(axis=0), size
        direction = residual / diagonal + size / (last + 1e-300) * direction
    return solution


@kernel
def _misfits(
    own: np.ndarray, values: np.ndarray, mean: np.ndarray, terms: np.ndarray, judged: np.ndarray
) -> np.ndarray:
    misfits = np.empty(len(own))
    for trace in range(len(own)):
        a, b, c, d = terms[own[trace, 0]], terms[own[trace, 1]], terms[own[trace, 2]], terms[own[trace, 3]]
        total = 0.0
        for k in range(len(mean)):
            total += judged[k] * (values[trace, k] - mean[k] - a[k] - b[k] - c[k] - d[k]) ** 2
        misfits[trace] = np.sqrt(total)
    return misfits


@kernel
def _add_misfits(
    own: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    mean: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each trace's weighted misfit to the rows of its four terms."""
    for trace in range(len(own)):
        a, b, c, d = own[trace]
        for k in range(len(mean)):
            misfit = values[trace, k] - mean[k] - terms[a, k] - terms[b, k] - terms[c, k] - terms[d, k]
            for row in (a, b, c, d):
                out[row, k] += weights[trace] * misfit


@kernel
def _add_predictions(own: np.ndarray, weights: np.ndarray, terms: np.ndarray, out: np.ndarray) -> None:
    """Add the weighted sum of each trace's four terms to their rows."""
    predicted = np.empty(terms.shape[1])
    for trace in range(len(own)):
        a, b, c, d = terms[own[trace, 0]], terms[own[trace, 1]], terms[own[trace, 2]], terms[own[trace, 3]]
        for k in range(len(predicted)):
            predicted[k] = weights[trace] * (a[k] + b[k] + c[k] + d[k])
        for term in range(4):
            row = out[own[trace, term]]
            for k in range(len(predicted)):
                row[k] += predicted[k]
