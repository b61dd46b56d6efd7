"""The second stage: the partial image of a group goes from its nodes to the bins.

It is interpolated between the nodes at constant u, first across the rows and then along them. Each bin then
reads its own trace at the centre trace's time u of every image sample.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import (
    LANES,
    PART,
    aligned_zeros,
    element,
    iota,
    load,
    load_part,
    permute,
    prefetch,
    store,
    trunc,
    uncounted,
    whole_vectors,
)
from hpcseis.methods.migration.curves import RECEIVER_X, SOURCE_X, Operator, curve_time
from hpcseis.methods.migration.factorised.interpolators import BEND, PHASES, TAPS
from hpcseis.methods.traveltime import off_axis

_SPARE = 2  # image samples beyond a span, which is interpolated between the nodes


class Volume(NamedTuple):
    """The partial image of one group."""

    values: np.ndarray  # float32 [row, column, sample]; a 2D line has one row
    spans: np.ndarray  # float32 [row, column, 2]: the image samples between which a node has any
    centre: np.ndarray  # [column of the stations]
    radius: float  # of the farthest bin from the centre's midpoint
    per_second: float  # samples of u
    sample_of_zero: float
    stride: int  # image samples that nearly always lie within PART samples of u


class Bins(NamedTuple):
    """Bins in the order of their numbers, so that those of one row of the canvas follow each other."""

    rows: np.ndarray  # [bin]: of the image
    points: np.ndarray  # [bin, 2], counted as the stations are
    nodes: np.ndarray  # [bin, (column, row)]: the first of each bin's taps
    fractions: np.ndarray  # [bin, 2]: how far it lies from one node to the next
    medium: np.ndarray  # float32 [bin or 1, row, image sample and two vectors more]
    first: int  # the image sample at which the medium starts


def scratch_for(columns: int, width: int, samples: int) -> tuple[np.ndarray, ...]:
    """For volumes of up to so many columns and samples of u, and a medium of so many image samples."""
    *by_sample, indices = aligned_zeros(4, whole_vectors(samples))
    return aligned_zeros(columns * width), aligned_zeros(width + LANES), *by_sample, indices.view(np.int32)


@inline
def _blend(
    source: np.ndarray,
    at: int,
    step: int,
    taps: np.ndarray,
    fraction: float,
    out: np.ndarray,
    to: int,
    size: int,
) -> None:
    """A weighted sum of TAPS runs of `source` that lie `step` apart."""
    own = int(fraction * PHASES + 0.5) * TAPS
    a, b, c = element(taps, own), element(taps, own + 1), element(taps, own + 2)
    d, e, f = element(taps, own + 3), element(taps, own + 4), element(taps, own + 5)
    for k in range(0, size, LANES):
        near = (
            a * load(source, at + k) + b * load(source, at + step + k) + c * load(source, at + 2 * step + k)
        )
        far = d * load(source, at + 3 * step + k) + e * load(source, at + 4 * step + k)
        store(out, to + k, near + (far + f * load(source, at + 5 * step + k)))


@inline
def _spline(line: np.ndarray, first: int, position: Any) -> Any:
    """The spline at positions within PART samples from `first`. `prefilter` has its equation."""
    f = position - trunc(position)
    g = 1 - f
    early, late = g * (g * g * (1 / 6) + BEND), f * (f * f * (1 / 6) + BEND)
    outer = early * permute(load_part(line, first - 1), position)
    outer += late * permute(load_part(line, first + 2), position)
    outer += (g + late - 2 * early) * permute(load_part(line, first), position)
    return outer + (f + early - 2 * late) * permute(load_part(line, first + 1), position)


@inline
def _warp(line: np.ndarray, reading: tuple, count: int, stride: int, out: np.ndarray) -> None:
    """`reading` has the positions, and their whole parts both as numbers and as indices."""
    positions, wholes, indices = reading
    for at in range(0, count, stride):
        first = element(indices, at)
        if 0 <= element(indices, at + stride - 1) - first < PART:
            store(out, at, _spline(line, first, load_part(positions, at) - element(wholes, at)))
        else:  # as under a velocity inversion
            for each in range(at, min(at + stride, count)):
                position = load_part(positions, each) - element(wholes, each)
                store(out, each, _spline(line, element(indices, each), position))


@inline
def _station(operator: Operator, centre: np.ndarray, column: int, x: float, y: float) -> tuple:
    east, north = np.float32(centre[column] - x), np.float32(centre[column + 1] - y)
    sine2 = off_axis(east, north, operator.fast_x, operator.fast_y) if operator.orthorhombic else 0.0
    return east, north, np.float32(centre[column + 2]), np.float32(sine2)


@inline
def _between(spans: np.ndarray, at: int, down: int, fx: float, fy: float) -> float:
    """Bilinear, from the value `at` on."""
    near = element(spans, at) + fx * (element(spans, at + 2) - element(spans, at))
    far = element(spans, at + down) + fx * (element(spans, at + down + 2) - element(spans, at + down))
    return near + fy * (far - near)


@uncounted
@kernel
def spread(
    operator: Operator, volume: Volume, bins: Bins, taps: np.ndarray, scratch: tuple, image: np.ndarray
) -> None:
    """Add the partial image of one group to `image` [row, sample]."""
    across, line, warped, positions, wholes, indices = scratch
    values, medium, samples = volume.values, bins.medium, image.shape[1]
    rows, columns, width = values.shape
    down = columns if rows > 1 else 0  # nodes from one row to the next
    end = min(bins.first + medium.shape[2] - 2 * LANES, samples)
    known_row, known_fraction, known_from, known_to = -1, 0.0, 0, 0  # the columns that `across` holds
    for bin_ in range(len(bins.rows)):
        x, y = bins.points[bin_, 0], bins.points[bin_, 1]
        source = _station(operator, volume.centre, SOURCE_X, x, y)
        receiver = _station(operator, volume.centre, RECEIVER_X, x, y)
        if (source[0] + receiver[0]) ** 2 + (source[1] + receiver[1]) ** 2 > 4 * volume.radius**2:
            continue
        column, row = bins.nodes[bin_, 0], bins.nodes[bin_, 1]
        fx, fy = bins.fractions[bin_, 0], bins.fractions[bin_, 1]
        at = 2 * ((row + TAPS // 2 - 1) * down + column + TAPS // 2 - 1)
        top = _between(volume.spans, at, 2 * down, fx, fy)
        bottom = _between(volume.spans, at + 1, 2 * down, fx, fy)
        start = max(int(top), bins.first)
        count = min(int(bottom) + _SPARE, end) - start
        if bottom <= top or count <= 0:
            continue

        out = bins.rows[bin_] * samples + start
        at = min(bin_, len(medium) - 1) * medium.shape[1] * medium.shape[2] + start - bins.first
        for k in range(0, count + PART, LANES):
            prefetch(image, out + k)
            time = curve_time(operator, medium, at + k, source, receiver)
            position = min(max(time * volume.per_second + volume.sample_of_zero, 1.0), width - 3)
            store(positions, k, position)
            store(wholes, k, trunc(position))
            store(indices, k, position)

        if row != known_row or fy != known_fraction or not known_from <= column <= known_to:
            known_row, known_fraction, known_from, known_to = row, fy, column, column
        for each in range(known_to, column + TAPS):
            _blend(values, (row * down + each) * width, down * width, taps, fy, across, each * width, width)
        known_to = max(known_to, column + TAPS)
        _blend(across, column * width, width, taps, fx, line, 0, width)

        _warp(line, (positions, wholes, indices), count, volume.stride, warped)
        store(warped, count, 0 * iota())
        whole = min(count, samples - start - LANES + 1)  # a vector must not reach into the next row
        done = 0
        while done < whole:
            store(image, out + done, load(image, out + done) + load(warped, done))
            done += LANES
        for k in range(done, count):
            image[bins.rows[bin_], start + k] += warped[k]
