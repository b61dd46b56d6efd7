"""The trace that a pilot image predicts for a source and a receiver.

A Kirchhoff demigration would cost as much as a migration. Nearly all of its sum cancels, though: only the
specular points count, where the traveltime T is stationary along the reflector. So each beam of the pilot
is tested for such a point within one cell of its centre, by a Newton step on T, and is then laid into the
trace at the exact time of that point. Tent weights blend the beams around it. Since T is stationary there,
a small error in the point or in the dip costs almost nothing in time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcseis.methods import traveltime
from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import LANES, gather, iota, load, store, trunc, uncounted
from hpcseis.methods.migration.adaptive.beams import SLOPES, BeamGrid
from hpcseis.methods.migration.bank import TERMS, cell_taps, fit_cells
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.traveltime import ETA, ETA_CROSS, ETA_SLOW, SLOWNESS2, SLOWNESS_SLOW, VERTICAL

ReadCells = Callable[[np.ndarray], np.ndarray]
"""Gives the beams [cell, node, value] of cells given by number."""

# The medium of a beam: at its centre, its change over one cell along each axis of the reflector, and at the
# nodes before and after.
_CENTRE, _ALONG, _ACROSS, _EARLIER, _LATER = range(5)
_BEAMS_AT_ONCE = 8192
_TAPERED = 0.25  # of the range that the stretch limit leaves
_SLACK = 0.4  # of the distance that straight rays predict from a beam to its traces, which real rays miss


class _Rules(NamedTuple):
    """What is the same for every beam and trace."""

    size_x: float  # of a cell
    size_y: float  # 0 on a line
    orthorhombic: bool
    fast_x: float
    fast_y: float
    vp_vs: float
    replacement2: float
    reach: float
    stretch_limit: float
    node_interval: float
    start: float  # of the traces
    interval: float


class Demigrator:
    """Predicts traces from beams, with the traveltimes and the limits of a migration."""

    def __init__(self, migrator: Migrator, grid: BeamGrid, beams: ReadCells) -> None:
        self.migrator, self.grid, self.beams = migrator, grid, beams
        model, canvas = migrator.model, grid.canvas
        # The migration measures along the survey's axes, and dips are known along those of the image.
        self._turn = migrator.fold.canvas.axes @ canvas.axes.T
        self._centres = migrator.centres(grid.bins(np.arange(grid.cells))) @ self._turn
        fast = math.radians(canvas.azimuth - model.orthorhombic.fast_azimuth) if model.orthorhombic else 0.0
        self._rules = _Rules(
            size_x=float(grid.cell_size[0]),
            size_y=float(grid.cell_size[1]) if migrator.settings.dimensions == 3 else 0.0,
            orthorhombic=model.orthorhombic is not None,
            fast_x=math.cos(fast),
            fast_y=math.sin(fast),
            vp_vs=float(model.vp_vs or 1),
            replacement2=migrator.replacement_velocity**2,
            reach=float(migrator.reach),
            stretch_limit=float(migrator.settings.stretch_limit),
            node_interval=float(grid.step * grid.axis.interval),
            start=float(migrator.input_axis.start),
            interval=float(migrator.input_axis.interval),
        )

    def predict(self, headers: np.ndarray) -> np.ndarray:
        """Samples [trace, sample] on the input's time axis. Traces that lie together share their work."""
        grid, samples = self.grid, self.migrator.input_axis.samples
        predicted = np.zeros((len(headers), samples + LANES), np.float32)
        ends = self.migrator.stations(headers).reshape(-1, 2, 3)  # [trace, source or receiver, (x, y, lift)]
        ends[..., :2] = ends[..., :2] @ self._turn
        midpoints, reach = ends[..., :2].mean(axis=1), self.migrator.reach
        low, high = midpoints.min(axis=0, initial=np.inf), midpoints.max(axis=0, initial=-np.inf)
        cells = np.flatnonzero(((self._centres >= low - reach) & (self._centres <= high + reach)).all(axis=1))

        length = LANES * (2 * grid.step // LANES + 2)  # a wavelet's last cells are empty
        wavelet, fitted = np.zeros(length + 2 * LANES, np.float32), np.zeros((TERMS, length), np.float32)
        scratch = (wavelet, fitted, cell_taps(), np.empty(len(headers), np.uint8))
        columns = np.ascontiguousarray(ends.reshape(-1, 6).T)
        count = max(1, _BEAMS_AT_ONCE // grid.beam_shape[0])
        for first in range(0, len(cells), count):
            some = cells[first : first + count]
            beams = np.ascontiguousarray(self.beams(some))
            media = self._media(some, beams[..., :SLOPES] * grid.cell_size)
            _lay_beams(beams, self._centres[some], media, columns, self._rules, scratch, predicted)
        return predicted[:, :samples]

    def _media(self, cells: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """[cell, node, part, row], for reflectors that sink by `delays` [cell, node, axis] over one cell."""
        grid, spacing = self.grid, self._rules.node_interval
        points = grid.canvas.centres(grid.bins(cells))
        times = grid.axis.start + np.arange(grid.beam_shape[0] + 2) * spacing

        def table(shift: np.ndarray | float) -> np.ndarray:
            medium = traveltime.sample_medium(self.migrator.model, points + shift, times)
            return medium.table.transpose(0, 2, 1).astype(float)

        centre = table(0.0)
        media = np.empty((len(cells), len(times) - 2, 5, centre.shape[2]))
        for part, nodes in ((_EARLIER, np.s_[:-2]), (_CENTRE, np.s_[1:-1]), (_LATER, np.s_[2:])):
            media[:, :, part] = centre[:, nodes]
        rate = (centre[:, 2:] - centre[:, :-2]) / (2 * spacing)
        for side, shift in enumerate(grid.cell_size[:, None] * grid.canvas.axes):
            sideways = (table(shift) - table(-shift))[:, 1:-1] / 2
            media[:, :, _ALONG + side] = rate * delays[..., side, None] + sideways
        return media


@inline
def _row(medium: np.ndarray, part: int, u: float, v: float, row: int) -> float:
    return medium[part, row] + u * medium[_ALONG, row] + v * medium[_ACROSS, row]


@uncounted
@kernel
def _time(medium: np.ndarray, part: int, u: float, v: float, legs: tuple, rules: _Rules) -> float:
    """The traveltime by way of the point that lies u and v cells from the beam's centre."""
    vertical = _row(medium, part, u, v, VERTICAL)
    total = 0.0
    for end in range(2):
        x, y, lift = legs[end]
        x, y = x - u * rules.size_x, y - v * rules.size_y
        slowness2, eta = _row(medium, part, u, v, SLOWNESS2), _row(medium, part, u, v, ETA)
        if rules.orthorhombic:
            slowness2, eta = traveltime.at_azimuth(
                traveltime.off_axis(x, y, rules.fast_x, rules.fast_y),
                slowness2,
                eta,
                _row(medium, part, u, v, SLOWNESS_SLOW),
                _row(medium, part, u, v, ETA_SLOW),
                _row(medium, part, u, v, ETA_CROSS),
            )
        below = vertical
        if lift != 0:
            below, slowness2 = traveltime.from_station(vertical, slowness2, lift, rules.replacement2)
        if eta != 0:
            time = traveltime.leg_time(below, x * x + y * y, slowness2, eta)
        else:
            time = traveltime.leg_time(below, x * x + y * y, slowness2, None)
        total += time * rules.vp_vs if end else time
    return total


@inline
def _is_near(legs: tuple, depth: float, tan_x: float, tan_y: float, rules: _Rules) -> bool:
    """A quick test by straight rays: could these stations see a reflector with this depth and gradient?

    Its normal ray meets the line from source to receiver a little updip of the midpoint.
    """
    (source_x, source_y, _), (receiver_x, receiver_y, _) = legs
    mid_x, mid_y = (source_x + receiver_x) / 2, (source_y + receiver_y) / 2
    half_x, half_y = receiver_x - mid_x, receiver_y - mid_y
    updip = (half_x * tan_x + half_y * tan_y) / (depth + abs(mid_x * tan_x + mid_y * tan_y))
    share = 1 - 1 / rules.vp_vs - min(max(updip, -1.0), 1.0)
    doubt = (abs(updip) + 1 - 1 / rules.vp_vs) * (abs(half_x) + abs(half_y))
    slack, cells = _SLACK * (depth * (abs(tan_x) + abs(tan_y)) + doubt), 1.2 * (1 + tan_x**2 + tan_y**2)
    # No branches, so that a loop over traces runs in vectors.
    along = abs(mid_x + share * half_x - depth * tan_x) < slack + cells * rules.size_x
    across = abs(mid_y + share * half_y - depth * tan_y) < slack + cells * rules.size_y
    return along & (across | (rules.size_y == 0)) & (mid_x * mid_x + mid_y * mid_y < rules.reach**2)


@inline
def _legs(ends: np.ndarray, trace: int, x: float, y: float) -> tuple:
    """The source and the receiver as seen from (x, y), each with its lift."""
    source = (ends[0, trace] - x, ends[1, trace] - y, ends[2, trace])
    return source, (ends[3, trace] - x, ends[4, trace] - y, ends[5, trace])


@inline
def _specular_point(medium: np.ndarray, legs: tuple, rules: _Rules) -> tuple[float, float]:
    """One Newton step from the beam's centre, in cells. It is far away if the time has no least value."""
    time = _time(medium, _CENTRE, 0.0, 0.0, legs, rules)
    u = v = 0.0
    for side in range(2 if rules.size_y else 1):
        before = _time(medium, _CENTRE, side - 1.0, -1.0 * side, legs, rules)
        after = _time(medium, _CENTRE, 1.0 - side, 1.0 * side, legs, rules)
        bend = before + after - 2 * time
        if not abs(before - after) < 2 * bend:
            return 1.0, 1.0
        step = 0.5 * (before - after) / bend
        u, v = (u, step) if side else (step, v)
    return u, v


@inline
def _lay(cells: np.ndarray, step: int, weight: float, window: tuple, predicted: np.ndarray, row: int) -> None:
    """Add a fitted wavelet whose start, centre and end fall at the three positions of `window`."""
    early, centre, late = window
    rate = step / (centre - early)
    bend = (step / (late - centre) - rate) / (late - early)
    width, length = predicted.shape[1], cells.shape[1]
    for first in range(math.ceil(max(early, 0.0)), math.ceil(min(late, width - LANES)), LANES):
        since = iota() + (first - early)
        position = min(max(0.5 + since * (rate + bend * (since + (early - centre))), 0.0), length - 1)
        inside = position - trunc(position)
        slope = gather(cells, length, position) + inside * gather(cells, 2 * length, position)
        at = row * width + first
        store(predicted, at, load(predicted, at) + weight * (gather(cells, 0, position) + inside * slope))


@uncounted
@kernel
def _lay_beams(
    beams: np.ndarray,
    centres: np.ndarray,
    media: np.ndarray,
    ends: np.ndarray,
    rules: _Rules,
    scratch: tuple,
    predicted: np.ndarray,
) -> None:
    wavelet, cells, fitting, near = scratch
    step = (beams.shape[2] - SLOPES) // 2
    for cell in range(len(beams)):
        x, y = centres[cell, 0], centres[cell, 1]
        for node in range(beams.shape[1]):
            beam, medium, fitted = beams[cell, node], media[cell, node], False
            if beam[SLOPES + step] == 0 and beam[0] == 0:
                continue
            velocity = 1 / math.sqrt(medium[_CENTRE, SLOWNESS2])
            depth = velocity * medium[_CENTRE, VERTICAL]
            tan_x, tan_y = beam[0] * velocity / (1 + rules.vp_vs), beam[1] * velocity / (1 + rules.vp_vs)
            unstretched = rules.node_interval / math.sqrt(1 + tan_x**2 + tan_y**2)
            for trace in range(len(near)):
                near[trace] = _is_near(_legs(ends, trace, x, y), depth, tan_x, tan_y, rules)
            for trace in range(len(near)):
                if not near[trace]:
                    continue
                legs = _legs(ends, trace, x, y)
                u, v = _specular_point(medium, legs, rules)
                if u == 1:
                    continue
                early = (_time(medium, _EARLIER, u, v, legs, rules) - rules.start) / rules.interval
                centre = (_time(medium, _CENTRE, u, v, legs, rules) - rules.start) / rules.interval
                late = (_time(medium, _LATER, u, v, legs, rules) - rules.start) / rules.interval
                stretch = unstretched / rules.interval / (min(centre - early, late - centre) + 1e-9)
                if not (0 < stretch < rules.stretch_limit and abs(early + late) < 1e9):
                    continue
                if not fitted:
                    for k in range(2 * step):
                        wavelet[LANES + k] = beam[SLOPES + k]
                    fit_cells(wavelet, LANES, fitting, cells, 0, cells.shape[1])
                    fitted = True
                mute = min(
                    (1 - stretch / rules.stretch_limit) / (_TAPERED * (1 - 1 / rules.stretch_limit)), 1.0
                )
                _lay(cells, step, (1 - abs(u)) * (1 - abs(v)) * mute, (early, centre, late), predicted, trace)
