"""Small geometries to place picks on."""

from dataclasses import replace

import numpy as np

from hpcseis.formats.picks.velocity_options import VelocityOptions
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import make_headers, midpoints

AXIS = TimeAxis(0.004, 751)
ORIGIN = np.array([500_000.0, 5_600_000.0])


def _all_pairs(sources, receivers, units):
    ends = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    return Geometry.of(make_headers(*ends), units)


def line(length=2000.0, units="m", origin=ORIGIN, bend=0.0):
    """Runs east, with bins of 10 from the origin on. `bend` bows it to the north."""
    along = np.arange(0, length + 1, 20)
    stations = origin + np.column_stack([along, bend * np.sin(np.pi * along / length)])
    return _all_pairs(stations[::10], stations, units)


def patch(units="m"):
    """1000 east by 800 north, with bins of 25."""
    receivers = np.stack(np.meshgrid(np.arange(21) * 50, np.arange(5) * 200), -1).reshape(-1, 2)
    sources = np.stack(np.meshgrid(np.arange(3) * 500, np.arange(17) * 50), -1).reshape(-1, 2)
    return _all_pairs(ORIGIN + sources, ORIGIN + receivers, units)


def numbered(geometry, numbers):
    """With header words (CDP, inline, crossline) = numbers(east, north)."""
    words = np.broadcast_arrays(*numbers(*(midpoints(geometry.sample) - ORIGIN).T))
    return replace(geometry, sample_numbers=np.rint(np.column_stack(words)).astype(int))


LINE, PATCH = line(), patch()


def load(folder, content, geometry=LINE, axis=AXIS, canvas=None, **options):
    path = folder / "picks.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return VelocityOptions(file=path, **options).load(geometry, canvas, axis)


def at(field, east, north, time):
    return float(field.at(ORIGIN + np.array([[east, north]], float), np.array([time]))[0, 0])
