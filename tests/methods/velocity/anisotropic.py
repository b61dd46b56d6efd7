"""Dipping planes in a uniform orthorhombic earth. Times solve Christoffel's equation."""

import numpy as np
from scipy.interpolate import RectBivariateSpline

from hpcseis.survey.axis import TimeAxis
from tests.methods.migration import earth

VERTICAL = 2400.0
PLANES = ((500, 0, 0), (640, 8, 200), (800, 20, 30))  # depth, dip, and the direction in which it deepens


def rock(fast=2500.0, slow=None, eta=0.0, eta_slow=None):
    etas = eta, eta if eta_slow is None else eta_slow, 0.0
    return earth.orthorhombic_stiffness(VERTICAL, (fast, slow or fast), etas)


def _slowness(stiffness, azimuth):
    """A function that gives the time along rays [ray, (east, north, down)], from a table by direction."""
    angles = np.linspace(0, np.pi / 2, 19)
    tilt, turn = (each.ravel() for each in np.meshgrid(angles, angles, indexing="ij"))
    rays = np.column_stack([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])
    table = RectBivariateSpline(angles, angles, earth.christoffel_times(stiffness, rays).reshape(19, 19))
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))

    def time(rays):
        along, across = abs(rays[:, :2] @ [east, north]), abs(rays[:, :2] @ [north, -east])
        tilt = np.arctan2(np.hypot(along, across), abs(rays[:, 2]))
        return np.linalg.norm(rays, axis=1) * table.ev(tilt, np.arctan2(across, along))

    return time


def reflection_times(headers, stiffness, azimuth, depth, dip, towards):
    """The least time by way of a plane. It starts from the isotropic point, and takes Newton steps."""
    time, (source, receiver) = _slowness(stiffness, azimuth), earth.ends(headers)
    dip, towards = np.radians([dip, towards])
    normal = np.array([-np.sin(dip) * np.cos(towards), -np.sin(dip) * np.sin(towards), np.cos(dip)])
    strike = np.array([-np.sin(towards), np.cos(towards), 0])
    a, b = ((depth * normal[2] - end @ normal)[:, None] for end in (source, receiver))
    point = ((source + a * normal) * b + (receiver + b * normal) * a) / (a + b)
    for side in (np.cross(normal, strike), strike) * 2:
        early, here, late = (
            time(point + step * side - source) + time(point + step * side - receiver) for step in (-10, 0, 10)
        )
        point += (5 * (early - late) / np.maximum(early - 2 * here + late, 1e-9)).clip(-200, 200)[
            :, None
        ] * side
    return np.where(np.minimum(a, b)[:, 0] > 50, time(point - source) + time(point - receiver), 9.0)


def shoot(headers, stiffness, azimuth=90.0, planes=PLANES, noise=0.2, seed=0):
    """Records with random noise. `azimuth` is that of the fast axis."""
    line = not np.ptp(headers["gy"])
    arrivals = [
        reflection_times(
            headers, stiffness, azimuth, depth, dip, 180 * round(towards / 180) if line else towards
        )
        for depth, dip, towards in planes
    ]
    traces = earth.record(headers, TimeAxis(0.004, 300), arrivals)
    random = np.random.default_rng(seed).standard_normal(traces.samples.shape, np.float32)
    hertz = np.fft.rfftfreq(300, 0.004)
    random = np.fft.irfft(np.fft.rfft(random) * (hertz / 25) ** 2 * np.exp(-((hertz / 25) ** 2)))
    return traces.with_samples(traces.samples + noise * random / random.std())


def line(farthest=1600):
    shots, stations = np.arange(-1700, 1701, 60), np.arange(-1700, 1701, 20)
    return earth.lay_out(earth.grid(shots + 5), earth.grid(stations), farthest)


def patch(farthest=1600, width=1200):
    """Crossing lines of sources and receivers."""
    sources = earth.grid(np.arange(-1200, 1201, 240) + 30, np.arange(-width, width + 1, 120) + 30)
    return earth.lay_out(
        sources, earth.grid(np.arange(-1200, 1201, 60), np.arange(-width, width + 1, 240)), farthest
    )
