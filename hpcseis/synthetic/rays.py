"""Exact rays in a medium whose velocity grows linearly with depth, v = v0 + k z.

Rays are arcs of circles. Between a station and a point at distance r and depth z,

    q = r^2 / (2 v0 v),    w = sqrt(q (2 + k^2 q)),    t = asinh(k w) / k,    amplitude = 1 / (w sqrt(v0 v))

A reflection is the path of least time by way of the reflector (Fermat), found by Newton's method. Its
amplitude is the stationary-phase value of the Kirchhoff integral, a_s a_g cos(incidence) / (v sqrt(det H)),
where H is the Hessian of that time over the reflector. For a plane in a uniform medium that is one over the
length of the path. None of this uses an RMS velocity, so it is a fair test of moveout and migration.
"""

import math

import numpy as np

from hpcseis.methods.kernels.jit import inline, kernel

# Columns of a surface: z = depth + slope . (x, y) - dome * exp(-curve_x x^2 - curve_y y^2). It exists where
# `side` has the sign of the distance beyond the fault, or everywhere if `side` is 0.
DEPTH, SLOPE_X, SLOPE_Y, DOME, CURVE_X, CURVE_Y, SIDE, STRENGTH = range(8)
# Columns of an arrival. LAG is by how much an edge's diffraction trails the reflection; it is negative for
# any other arrival. The rays are the horizontal parts of unit vectors that point down from the stations.
TIME, AMPLITUDE, LAG, SOURCE_RAY, RECEIVER_RAY, COLUMNS = 0, 1, 2, 3, 5, 7
# Reflections fade out between these cosines of incidence, 53 and 72 degrees, before rays turn.
_FULL, _GONE = 0.6, 0.3


@inline
def _leg(dx: float, dy: float, z: float, v0: float, k: float) -> tuple[float, float, float, float]:
    """Slowness vector at the buried end, and w."""
    v = v0 + k * z
    q = (dx * dx + dy * dy + z * z) / (2 * v0 * v)
    w = math.sqrt(q * (2 + k * k * q))
    return dx / (v0 * v * w), dy / (v0 * v * w), (z / v0 - k * q) / (v * w), w


@inline
def _surface(surface: np.ndarray, x: float, y: float) -> tuple[float, float, float]:
    """Depth and its two slopes. A reflector that would crop out stays just below the surface."""
    rise = surface[DOME]
    if rise:
        rise *= math.exp(-surface[CURVE_X] * x * x - surface[CURVE_Y] * y * y)
    z = surface[DEPTH] + surface[SLOPE_X] * x + surface[SLOPE_Y] * y - rise
    zx, zy = (
        surface[SLOPE_X] + 2 * rise * surface[CURVE_X] * x,
        surface[SLOPE_Y] + 2 * rise * surface[CURVE_Y] * y,
    )
    return max(z, 1e-6), zx, zy


@kernel
def _time_slope(
    ends: np.ndarray, surface: np.ndarray, x: float, y: float, v0: float, k: float
) -> tuple[float, float]:
    z, zx, zy = _surface(surface, x, y)
    ax, ay, az, _ = _leg(x - ends[0], y - ends[1], z, v0, k)
    bx, by, bz, _ = _leg(x - ends[2], y - ends[3], z, v0, k)
    return ax + bx + (az + bz) * zx, ay + by + (az + bz) * zy


@kernel
def _least_time(
    ends: np.ndarray, surface: np.ndarray, x: float, y: float, ex: float, ey: float, v0: float, k: float
) -> tuple[float, float, float]:
    """From (x, y) to the point of least time, along (ex, ey) unless that is zero; and det H, or 0 if lost."""
    size = abs(surface[DEPTH]) + abs(ends[2] - ends[0]) + abs(ends[3] - ends[1])
    h = 1e-5 * size
    for _ in range(40):
        gx, gy = _time_slope(ends, surface, x, y, v0, k)
        ax, ay = _time_slope(ends, surface, x + h, y, v0, k)
        _, by = _time_slope(ends, surface, x, y + h, v0, k)
        xx, xy, yy = (ax - gx) / h, (ay - gy) / h, (by - gy) / h
        det = xx * yy - xy * xy
        if ex or ey:
            det = ex * ex * xx + 2 * ex * ey * xy + ey * ey * yy
            slope = gx * ex + gy * ey
            gx, gy, xx, xy, yy = slope * ex, slope * ey, 1.0, 0.0, 1.0
        if det > 0 and xx > 0:
            dx, dy = (xy * gy - yy * gx) / det, (xy * gx - xx * gy) / det
        else:
            dx, dy = -gx * v0 * size, -gy * v0 * size
        step = math.sqrt(dx * dx + dy * dy)
        if step < 10 * h:
            return x + dx, y + dy, det
        shorten = min(1.0, 0.15 * size / step)
        x, y = x + shorten * dx, y + shorten * dy
    return x, y, 0.0


@kernel
def _arrive(
    ends: np.ndarray, x: float, y: float, z: float, v0: float, k: float, arrival: np.ndarray
) -> tuple[float, float]:
    """Fill in the time and rays by way of a point. Returns a_s a_g cos(incidence) / v, and H sideways."""
    ax, ay, az, a = _leg(x - ends[0], y - ends[1], z, v0, k)
    bx, by, bz, b = _leg(x - ends[2], y - ends[3], z, v0, k)
    v = v0 + k * z
    arrival[TIME] = (math.asinh(k * a) + math.asinh(k * b)) / k if k else a + b
    arrival[LAG] = -1.0
    arrival[SOURCE_RAY], arrival[SOURCE_RAY + 1] = v0 * ax, v0 * ay
    arrival[RECEIVER_RAY], arrival[RECEIVER_RAY + 1] = v0 * bx, v0 * by
    cosine = v / 2 * math.sqrt((ax + bx) ** 2 + (ay + by) ** 2 + (az + bz) ** 2)
    fade = min(1.0, max(0.0, (cosine - _GONE) / (_FULL - _GONE))) if az + bz > 0 else 0.0
    return fade * fade * (3 - 2 * fade) * cosine / (v0 * v * v * a * b), (1 / a + 1 / b) / (v0 * v)


@kernel
def reflections(
    ends: np.ndarray, surfaces: np.ndarray, fault: np.ndarray, v0: float, k: float, arrivals: np.ndarray
) -> None:
    """Fill zeroed arrivals [trace, 2 * surface, COLUMNS] with each reflection and its edge's diffraction.

    `ends` is [trace, (sx, sy, gx, gy)]. The fault is the line where (x, y) . fault[:2] = fault[2].
    """
    for trace in range(len(ends)):
        pair = ends[trace]
        for n in range(len(surfaces)):
            surface, ray, edge = surfaces[n], arrivals[trace, 2 * n], arrivals[trace, 2 * n + 1]
            x, y = (pair[0] + pair[2]) / 2, (pair[1] + pair[3]) / 2
            z, zx, zy = _surface(surface, x, y)
            up = z / (1 + zx * zx + zy * zy)
            x, y, det = _least_time(pair, surface, x - up * zx, y - up * zy, 0.0, 0.0, v0, k)
            z, zx, zy = _surface(surface, x, y)
            if det <= 0 or z < 1e-3:
                continue
            weight, _ = _arrive(pair, x, y, z, v0, k, ray)
            amplitude = surface[STRENGTH] * weight * math.sqrt((1 + zx * zx + zy * zy) / det)
            beyond = x * fault[0] + y * fault[1] - fault[2]
            lit = surface[SIDE] * beyond >= 0
            ray[AMPLITUDE] = amplitude if lit else 0.0
            if not surface[SIDE] or not amplitude:
                continue
            x, y = x - beyond * fault[0], y - beyond * fault[1]
            x, y, _ = _least_time(pair, surface, x, y, -fault[1], fault[0], v0, k)
            _arrive(pair, x, y, _surface(surface, x, y)[0], v0, k, edge)
            edge[LAG] = max(edge[TIME] - ray[TIME], 1e-12)
            edge[AMPLITUDE] = (-amplitude if lit else amplitude) * (ray[TIME] / edge[TIME]) ** 2


@kernel
def diffractions(
    ends: np.ndarray, points: np.ndarray, line: bool, v0: float, k: float, arrivals: np.ndarray
) -> None:
    """Fill arrivals [trace, point, COLUMNS] from points [point, (x, y, z, strength times area)].

    They still need the derivative in time. Below a 2D `line` the points are strips across it, the area is
    a width, and they need the half derivative.
    """
    for trace in range(len(ends)):
        for n in range(len(points)):
            arrival = arrivals[trace, n]
            weight, across = _arrive(ends[trace], points[n, 0], points[n, 1], points[n, 2], v0, k, arrival)
            spread = math.sqrt(2 * math.pi * across) if line else 2 * math.pi
            arrival[AMPLITUDE] = points[n, 3] * weight / spread
