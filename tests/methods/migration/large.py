"""Parts of large surveys, whose sums are worth factorising."""

import numpy as np

from hpcseis.methods.migration.choice import SumChoice
from hpcseis.methods.migration.driver import Migrating
from hpcseis.methods.migration.in_memory import migrator_for
from hpcseis.methods.spectrum import Band, power
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces, make_headers
from tests.methods.migration.earth import grid, misfit

AXIS = TimeAxis(0.004, 500)
WIDE = Canvas((-1500.0, -1500.0), 90.0, (20.0, 20.0), (151, 151))


def between(sources, receivers, middle, side, farthest):
    """The headers of all pairs whose midpoints lie in a square."""
    offsets = np.linalg.norm(sources[:, None, :2] - receivers[:, :2], axis=2)
    source, receiver = np.nonzero(offsets <= farthest)
    inside = (abs((sources[source, :2] + receivers[receiver, :2]) / 2 - middle) < side / 2).all(axis=1)
    return make_headers(sources[source[inside]], receivers[receiver[inside]])


def orthogonal(side=80.0, step=40.0, farthest=1100.0, relief=0.0):
    """Crossing lines, four stations apart, on hills of this height."""
    rng, count = np.random.default_rng(0), int((side + farthest) / 2 / step / 4) + 1
    stations, lines = (np.arange(-4 * count, 4 * count) + 0.5) * step, np.arange(-count, count + 1) * 4 * step
    ends = []
    for places in (grid(lines, stations), grid(stations, lines)):
        hills = relief * np.sin(places[:, 0] / 300) * np.cos(places[:, 1] / 450)
        ends.append(np.column_stack([places + rng.normal(0, step / 20, places.shape), hills]))
    return between(*ends, 0.0, side, farthest)


def noise(headers, axis=AXIS, top=70.0):
    """Every dip at every frequency, which leaves errors nothing to cancel against."""
    band = np.interp(
        np.fft.rfftfreq(axis.samples, axis.interval), top * np.array([1, 2, 12, 14]) / 14, [0, 1, 1, 0]
    )
    white = np.random.default_rng(1).standard_normal((len(headers), axis.samples))
    return Traces(np.fft.irfft(np.fft.rfft(white) * band, axis.samples).astype(np.float32), headers, axis)


def choice_for(traces, canvas, model, **settings):
    spectrum = power(traces.samples[:300])
    highest = Band.from_power(spectrum, traces.axis.interval).high
    migrator = migrator_for(traces, canvas, model, highest_frequency=highest, **settings)
    return SumChoice(Migrating(migrator), spectrum, len(traces))


def worst_quarter(image, direct):
    """Of those that hold more than a trace of the image."""
    quarters = zip(np.array_split(image, 4, axis=-1), np.array_split(direct, 4, axis=-1), strict=True)
    return max(misfit(*pair) for pair in quarters if pair[1].std() > 0.1 * direct.std())
