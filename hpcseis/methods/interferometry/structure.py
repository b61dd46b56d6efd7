"""The pilot that follows structure: the stack, smoothed along its own local dip.

Cell c of the pilot is  sum_n a^|n - c| stack_n(t + shift) / (sum_n a^|n - c| fold_n + floor),  along one
axis of the cells and then the other, where the shift follows the slopes from c to n. The floor turns the
pilot down where the fold is low. Slopes are averaged over twice the smoothing distance, so they
follow geology rather than the statics that are still in the stack.
"""

import numpy as np
from scipy import ndimage

from hpcseis.execution.executor import ReadRows
from hpcseis.methods.interferometry import stack
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.flatten import Flattening
from hpcseis.methods.interferometry.sliding import HOP, subtract_share
from hpcseis.methods.interpolation import value_at
from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.rounding import nearest
from hpcseis.survey.traces import Traces

_TILE, _LINE_TILE, _HALO = 32, 512, 8  # cells
_KEPT_BYTES = 24_000_000
_CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
_FOLD_FLOOR = np.float32(2)
_SLOPE_RADII = 2.0  # slopes are averaged over this many smoothing distances
_COHERENT = 0.1  # neighbours that correlate less than this are taken for level


def pilot_width(samples: int) -> int:
    """A row of the pilot is its samples, then the smoothed fold of each block."""
    return stack.block_count(samples) * (HOP + 1)


def tiles(design: Design) -> list[tuple[range, range]]:
    """The pieces in which the pilot is made. They depend on the survey alone, and so does the pilot."""
    (columns, rows), size = design.cells.shape, _LINE_TILE if design.line else _TILE
    return [
        (range(i, min(i + size, columns)), range(j, min(j + size, rows)))
        for j in range(0, rows, size)
        for i in range(0, columns, size)
    ]


def cell_numbers(tile: tuple[range, range], design: Design) -> np.ndarray:
    return np.add.outer(np.array(tile[1]) * design.cells.shape[0], tile[0]).ravel()


def _decay(design: Design, widen: float) -> np.ndarray:
    return np.exp(-np.array(design.cells.spacing) / (widen * design.stack_radius))


def smooth_tile(tile: tuple[range, range], read: ReadRows, design: Design, widen: float = 1.0) -> np.ndarray:
    """The pilot's rows for `cell_numbers(tile)`, from the stack's first plane."""
    wide = [
        range(max(part.start - _HALO, 0), min(part.stop + _HALO, count))
        for part, count in zip(tile, design.cells.shape, strict=True)
    ]
    planes = np.stack([read(cell_numbers((wide[0], range(j, j + 1)), design)) for j in wide[1]])
    total, fold, _ = stack.split(planes)
    for part, span, decay in zip(tile, wide, _decay(design, widen), strict=True):
        # Both are [line, cell along it, time], and turn over for the second axis.
        kept = slice(part.start - span.start, part.stop - span.start)
        if len(span) > 1:
            total = np.ascontiguousarray(total)
            smooth = np.empty_like(total)
            _smooth(total, _slopes(total, design, -1 / np.log(decay)), np.float32(decay), smooth)
            total = smooth
        weights = (decay ** abs(np.subtract.outer(part, span))).astype(np.float32)
        total, fold = total[:, kept].swapaxes(0, 1), (weights @ fold).swapaxes(0, 1)
    scale = ndimage.uniform_filter1d(np.repeat(1 / (fold + _FOLD_FLOOR), HOP, axis=-1), HOP, mode="nearest")
    return np.concatenate([total * scale, fold], axis=-1).reshape(len(tile[0]) * len(tile[1]), -1)


def _slopes(total: np.ndarray, design: Design, radius: float) -> np.ndarray:
    """Samples per cell [line, pair of neighbours, block], from the phase of their cross-correlation."""
    lag = max(1, round(design.period_samples / 8))
    sums = np.zeros((4, len(total), total.shape[1] - 1, total.shape[2] // HOP), np.float32)
    _neighbour_products(total, lag, sums)
    across = _SLOPE_RADII * min(radius, 3)
    even, odd, power, lagged = ndimage.gaussian_filter(
        sums, (0, across, across, 3 * design.period_samples / HOP), mode="constant", truncate=2.5
    )
    power += np.float32(1e-9)
    turn = np.arccos(np.clip(lagged / power, -0.9, 0.995))  # radians per lag at the local frequency
    odd /= np.sin(turn)
    coherence = (even**2 + odd**2) / power**2
    return np.arctan2(odd, even) * lag / turn * coherence / (coherence + _COHERENT**2)


@kernel
def _neighbour_products(total: np.ndarray, lag: int, sums: np.ndarray) -> None:
    count = total.shape[2]
    first, second = np.zeros(count + lag, np.float32), np.zeros(count + lag, np.float32)
    for line in range(len(total)):
        for cell in range(total.shape[1] - 1):
            for k in range(count):
                first[k], second[k] = total[line, cell, k], total[line, cell + 1, k]
            for block in range(count // HOP):
                even = odd = power = lagged = np.float32(0)
                for k in range(HOP):
                    now = np.uint64(block * HOP) + np.uint64(k)
                    a, b, a_later, b_later = (
                        first[now],
                        second[now],
                        first[now + np.uint64(lag)],
                        second[now + np.uint64(lag)],
                    )
                    even += a * b + a_later * b_later
                    odd += a * b_later - b * a_later
                    power += a * a + b * b
                    lagged += a * a_later + b * b_later
                sums[0, line, cell, block], sums[1, line, cell, block] = even, odd
                sums[2, line, cell, block], sums[3, line, cell, block] = power, lagged


@inline
def _carry(
    running: np.ndarray, slopes: np.ndarray, sign: np.float32, decay: np.float32, out: np.ndarray
) -> None:
    """The running sum as the next cell sees it. Slopes belong to the middles of their blocks."""
    last = len(slopes) - 1
    for block in range(-1, last + 1):
        level = sign * slopes[max(block, 0)]
        rise = (sign * slopes[min(block + 1, last)] - level) / np.float32(HOP)
        middle = block * HOP + HOP // 2
        for k in range(max(middle, 0), min(middle + HOP, len(out))):
            out[k] = decay * value_at(running, np.float32(k) + level + rise * np.float32(k - middle))


@kernel
def _smooth(total: np.ndarray, slopes: np.ndarray, decay: np.float32, out: np.ndarray) -> None:
    lines, cells, count = total.shape
    running, carried = np.empty(count, np.float32), np.empty(count, np.float32)
    for line in range(lines):
        for backward in range(2):
            for step in range(cells):
                cell = cells - 1 - step if backward else step
                if step:
                    _carry(
                        running,
                        slopes[line, cell - 1 + backward],
                        np.float32(2 * backward - 1),
                        decay,
                        carried,
                    )
                own, result = total[line, cell], out[line, cell]
                for k in range(count):
                    # Tiny values are dropped before they decay into slow subnormal ones.
                    others = carried[k] if step and abs(carried[k]) > 1e-12 else np.float32(0)
                    running[k] = own[k] + others
                    result[k] = result[k] + others if backward else running[k]


class StructurePilot:
    """Reads the pilot back under any traces. Nearby stations share most cells, so recent ones are kept."""

    def __init__(self, read: ReadRows, design: Design, widen: float = 1.0) -> None:
        self.design, self.widen, self._read = design, widen, read
        width = pilot_width(design.axis.samples)
        self._kept = np.empty((min(design.cells.bins, _KEPT_BYTES // (4 * width)), width), np.float32)
        self._slots, self._filled = np.full(design.cells.bins, -1, np.int32), 0

    def _fetch(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An array of rows, and the row of each of these cells in it."""
        missing = np.unique(cells[self._slots[cells] < 0])
        if self._filled + len(missing) > len(self._kept):
            self._slots[:], self._filled, missing = -1, 0, np.unique(cells)
            if len(missing) > len(self._kept):
                return self._read(missing), np.searchsorted(missing, cells).astype(np.int32)
        if len(missing):
            self._slots[missing] = self._filled + np.arange(len(missing))
            self._kept[self._slots[missing]] = self._read(missing)
            self._filled += len(missing)
        return self._kept, self._slots[cells]

    def flat(self, headers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pilot [trace, sample], its fold [trace, block], and each trace's own weight in that fold."""
        design = self.design
        places, shape = design.places(headers), np.array(design.cells.shape)
        corners = np.minimum(places.astype(np.int64)[:, None] + _CORNERS, shape - 1)
        shares = abs(1 - _CORNERS - places[:, None] % 1).prod(axis=2)
        pilot = np.empty((len(headers), design.axis.samples), np.float32)
        fold = np.empty((len(headers), stack.block_count(design.axis.samples)), np.float32)
        _blend(*self._fetch(corners @ [1, shape[0]]), shares.astype(np.float32), pilot, fold)
        apart = abs(corners - nearest(places)[:, None])
        own = (shares * (_decay(design, self.widen) ** apart).prod(axis=2)).sum(axis=1)
        return pilot, fold, np.where(design.is_held_out(headers), 0, own).astype(np.float32)

    def under(self, samples: np.ndarray, traces: Traces) -> tuple[np.ndarray, np.ndarray]:
        """The pilot at the recorded times of balanced `samples`, and weights [trace, window] to correlate.

        A trace's own share is taken out, for it would vote that the trace stay where it is.
        """
        headers = traces.headers
        flattening = Flattening(headers, self.design, traces.mute)
        flat, fold, own = self.flat(headers)
        if self.design.settings.gate:  # the windows are too long to follow its edges
            flat *= flattening.live
        pilot, windows, rows = (
            flattening.undo(flat),
            flattening.window_samples(),
            np.arange(len(headers))[:, None],
        )
        live = flattening.live.take(windows + rows * flat.shape[1])
        fold = fold.take(windows // HOP + rows * fold.shape[1])
        own = own[:, None] * live
        subtract_share(pilot, samples, own / (fold + _FOLD_FLOOR))
        return pilot, live * np.clip(fold - own + np.float32(2 - self.design.settings.min_fold), 0, 1)


@kernel
def _blend(
    rows: np.ndarray, corners: np.ndarray, shares: np.ndarray, pilot: np.ndarray, fold: np.ndarray
) -> None:
    for trace in range(len(pilot)):
        a, b, c, d = (
            rows[corners[trace, 0]],
            rows[corners[trace, 1]],
            rows[corners[trace, 2]],
            rows[corners[trace, 3]],
        )
        wa, wb, wc, wd = shares[trace, 0], shares[trace, 1], shares[trace, 2], shares[trace, 3]
        for out, start in ((pilot[trace], 0), (fold[trace], fold.shape[1] * HOP)):
            for k in range(len(out)):
                at = np.uint64(start) + np.uint64(k)
                out[k] = wa * a[at] + wb * b[at] + wc * c[at] + wd * d[at]
