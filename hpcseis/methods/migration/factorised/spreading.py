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
    element,
    iota,
    load,
    load_part,
    permute,
    store,
    trunc,
    uncounted,
)
from hpcseis.methods.migration.curves import RECEIVER_X, SOURCE_X, Operator, curve_time
from hpcseis.methods.migration.factorised.interpolators import BEND, PHASES, TAPS
from hpcseis.methods.traveltime import off_axis

_SPARE = 2  # image samples beyond a span, which is interpolated between the nodes


class Volumes(NamedTuple):
    """The partial images of the groups of one zone."""

    values: np.ndarray  # float32 [group, row, column, sample]; a 2D line has one row
    spans: np.ndarray  # float32 [group, row, column, 2]: the image samples between which a node has any
    centres: np.ndarray  # [group, column of the stations]
    radii: np.ndarray  # [group]: the farthest bin from the centre's midpoint
    origin: np.ndarray  # [2]: of the centres, along the survey's axes
    anchor: np.ndarray  # [2]: a point of the lattice, along the canvas's axes
    corner: np.ndarray  # [2]: the first column and row, counted from the anchor
    spacing: float
    per_second: float  # samples of u
    sample_of_zero: float
    stride: int  # image samples that nearly always lie within PART samples of u


class Bins(NamedTuple):
    on_canvas: np.ndarray  # [bin, 2], along the canvas's axes
    on_survey: np.ndarray  # [bin, 2]
    medium: np.ndarray  # float32 [bin or 1, row, image sample and a vector more]


@uncounted
@inline
def _blend(
    source: np.ndarray, at: int, step: int, taps: np.ndarray, out: np.ndarray, to: int, size: int
) -> None:
    """A weighted sum of TAPS runs of `source` that lie `step` apart."""
    a, b, c, d, e, f = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5]
    for k in range(0, size, LANES):
        near = (
            a * load(source, at + k) + b * load(source, at + step + k) + c * load(source, at + 2 * step + k)
        )
        far = d * load(source, at + 3 * step + k) + e * load(source, at + 4 * step + k)
        store(out, to + k, near + (far + f * load(source, at + 5 * step + k)))


@uncounted
@inline
def _spline(line: np.ndarray, first: int, position: Any) -> Any:
    """The spline at positions within PART samples from `first`."""
    before, c0 = permute(load_part(line, first - 1), position), permute(load_part(line, first), position)
    c1, after = permute(load_part(line, first + 1), position), permute(load_part(line, first + 2), position)
    f = position - trunc(position)
    g, rise = 1 - f, c1 - c0
    early = c0 + (rise + before - c0) * (g * g * (1 / 6) + BEND)
    return g * early + f * (c1 + (after - c1 - rise) * (f * f * (1 / 6) + BEND))


@uncounted
@inline
def _warp(line: np.ndarray, positions: np.ndarray, count: int, stride: int, out: np.ndarray) -> None:
    at = 0
    while at < count:
        early, late = element(positions, at), element(positions, at + stride - 1)
        first, done = int(min(early, late)), stride
        if max(early, late) - first >= PART:  # as under a velocity inversion
            first, done = int(early), 1
        store(out, at, _spline(line, first, load_part(positions, at) - first))
        at += done


@uncounted
@inline
def _station(operator: Operator, centres: np.ndarray, group: int, column: int, x: float, y: float) -> tuple:
    east, north = np.float32(centres[group, column] - x), np.float32(centres[group, column + 1] - y)
    sine2 = off_axis(east, north, operator.fast_x, operator.fast_y) if operator.orthorhombic else 0.0
    return east, north, np.float32(centres[group, column + 2]), np.float32(sine2)


@uncounted
@kernel
def spread(
    operator: Operator, volumes: Volumes, bins: Bins, taps: np.ndarray, scratch: tuple, image: np.ndarray
) -> None:
    """Add the partial images of one zone to `image` [bin, sample]."""
    across, line, positions, warped = scratch
    values, spans, centres, medium = volumes.values, volumes.spans, volumes.centres, bins.medium
    groups, rows, columns, width = values.shape
    deep = int(rows > 1)
    for group in range(groups):
        row_at, known_from, known_to = np.inf, 0, 0  # `across` holds these columns for the bins of one row
        for bin_ in range(len(image)):
            x, y = bins.on_survey[bin_, 0] - volumes.origin[0], bins.on_survey[bin_, 1] - volumes.origin[1]
            source = _station(operator, centres, group, SOURCE_X, x, y)
            receiver = _station(operator, centres, group, RECEIVER_X, x, y)
            if (source[0] + receiver[0]) ** 2 + (source[1] + receiver[1]) ** 2 > 4 * volumes.radii[
                group
            ] ** 2:
                continue
            x = (bins.on_canvas[bin_, 0] - volumes.anchor[0]) / volumes.spacing
            y = (bins.on_canvas[bin_, 1] - volumes.anchor[1]) / volumes.spacing * deep
            i, j = int(np.floor(x)) - volumes.corner[0], int(np.floor(y)) - volumes.corner[1]
            column, row = i - (TAPS // 2 - 1), (j - (TAPS // 2 - 1)) * deep
            if column < 0 or column + TAPS > columns or row < 0 or row + TAPS * deep > rows:
                continue
            fx, fy, j = x - np.floor(x), y - np.floor(y), j * deep
            top = bottom = 0.0
            for corner in range(4):
                share = (fx if corner & 1 else 1 - fx) * (fy if corner & 2 else 1 - fy)
                top += share * spans[group, j + (corner >> 1) * deep, i + (corner & 1), 0]
                bottom += share * spans[group, j + (corner >> 1) * deep, i + (corner & 1), 1]
            start = max(int(top), 0)
            count = min(int(bottom) + _SPARE, image.shape[1]) - start
            if bottom <= top or count <= 0:
                continue

            at = min(bin_, len(medium) - 1) * medium.shape[1] * medium.shape[2] + start
            for k in range(0, count + PART, LANES):
                time = curve_time(operator, medium, at + k, source, receiver)
                position = time * volumes.per_second + volumes.sample_of_zero
                store(positions, k, min(max(position, 1.0), width - 3))

            if y != row_at or not known_from <= column <= known_to:
                row_at, known_from, known_to = y, column, column
            for each in range(known_to, column + TAPS):
                at = ((group * rows + row) * columns + each) * width
                weights = taps[int(fy * PHASES + 0.5)]
                _blend(values, at, columns * width * deep, weights, across, each * width, width)
            known_to = max(known_to, column + TAPS)
            _blend(across, column * width, width, taps[int(fx * PHASES + 0.5)], line, 0, width)

            _warp(line, positions, count, volumes.stride, warped)
            at, whole = bin_ * image.shape[1] + start, count - count % LANES
            for k in range(0, whole, LANES):
                store(image, at + k, load(image, at + k) + load(warped, k))
            if start + whole + LANES <= image.shape[1]:
                store(warped, count, 0 * iota())
                store(image, at + whole, load(image, at + whole) + load(warped, whole))
            else:
                for k in range(whole, count):
                    image[bin_, start + k] += warped[k]
