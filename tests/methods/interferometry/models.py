"""Small surveys of straight-ray hyperbolas, which share no code with the method."""

from dataclasses import dataclass

import numpy as np

from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, azimuths, make_headers, midpoints
from hpcseis.survey.velocity import Profile, VelocityModel

SPEED, PEAK = 2000.0, 30.0
MODEL = VelocityModel(Profile.constant(SPEED))
VELOCITY = {"times": [0.0], "values": [SPEED]}
AXIS = TimeAxis(0.004, 280)
TIMES = np.array([0.3, 0.41, 0.58, 0.67, 0.83, 0.96])
STRENGTHS = np.array([1.0, -0.8, 0.7, 1.0, -1.0, 0.8])


def _spread(sources, receivers, max_offset):
    shot, station = np.nonzero(np.linalg.norm(sources[:, None] - receivers, axis=2) <= max_offset)
    return make_headers(sources[shot] + [4e5, 5e6], receivers[station] + [4e5, 5e6])


def _grid(xs, ys):
    return np.array([(x, y) for y in ys for x in xs], float)


def line(shots=40):
    return _spread(_grid(np.arange(shots) * 30 + 10, [0]), _grid(np.arange(shots * 3 // 2) * 20, [0]), 600)


def patch():
    sources = _grid(np.arange(4) * 150 + 60, np.arange(10) * 50 + 20)
    return _spread(sources, _grid(np.arange(15) * 40, np.arange(6) * 100), 550)


def ricker(time):
    square = (np.pi * PEAK * time) ** 2
    return (1 - 2 * square) * np.exp(-square)


def dome(points, centre, height):
    return -height * np.exp(-0.5 * (np.linalg.norm(points - centre, axis=-1) / 220) ** 2)


@dataclass
class Earth:
    headers: np.ndarray
    relief: float = 0.0
    axis: TimeAxis = AXIS

    def __post_init__(self):
        points = midpoints(self.headers)
        self.centre = points.mean(axis=0)
        self.vertical = TIMES + dome(points, self.centre, self.relief)[:, None]
        self.arrivals = np.hypot(self.vertical, self.headers["offset"][:, None] / SPEED)
        self.sines = self.headers["offset"][:, None] / SPEED / self.arrivals
        self.random = np.random.default_rng(3)

    def by_station(self, end, size, count=1):
        """Values [count, trace, 1] within about `size`, without the mean and tilt that no method sees."""
        stations, first = np.unique(self.headers[end], return_index=True)
        east, north = (
            self.headers[name][first] for name in (("sx", "sy") if end == "source" else ("gx", "gy"))
        )
        plane = np.column_stack([np.ones(len(first)), east - east.mean(), north - north.mean()])
        values = self.random.uniform(-size, size, (len(stations), count))
        values -= plane @ np.linalg.lstsq(plane, values)[0]
        return values[np.searchsorted(stations, self.headers[end])].T[..., None]

    def statics(self, size):
        return self.by_station("source", size)[0] + self.by_station("receiver", size)[0]

    def raypath_delays(self, size):
        """[trace, event]; they change sign with azimuth, so no static can remove them."""
        angle = np.radians(azimuths(self.headers))[:, None]
        east, north = self.by_station("source", size, 2) + self.by_station("receiver", size, 2)
        return self.sines * (east * np.sin(angle) + north * np.cos(angle))

    def record(self, delays=0.0, noise=0.0):
        late = self.axis.times - (self.arrivals + delays)[..., None]
        samples = STRENGTHS.astype(np.float32) @ ricker(late.astype(np.float32))
        if noise:
            white = np.fft.rfft(self.random.normal(size=samples.shape))
            shaped = np.fft.irfft(white * abs(np.fft.rfft(samples[0])), self.axis.samples)
            samples += noise * samples.std() / shaped.std() * shaped
        return Traces(samples, self.headers, self.axis)

    def errors(self, traces):
        """How late each lightly stretched event is, in ms, on a sample of the traces."""
        rows = np.arange(0, len(traces), 1 + len(traces) // 300)
        arrivals, lags = self.arrivals[rows], np.linspace(-0.04, 0.04, 321)
        index = np.rint((arrivals - self.axis.start) / self.axis.interval).astype(int)[..., None] + np.arange(
            -15, 16
        )
        windows = (
            traces.samples[rows[:, None, None], index.clip(0, self.axis.samples - 1)] * STRENGTHS[:, None]
        )
        late = self.axis.start + index * self.axis.interval - arrivals[..., None]
        scores = np.einsum("tes,tesl->tel", windows, ricker((late[..., None] - lags).astype(np.float32)))
        return 1e3 * lags[scores.argmax(axis=2)][arrivals < 1.25 * self.vertical[rows]]

    def error(self, traces):
        return float(np.sqrt(np.mean(self.errors(traces) ** 2)))


def likeness(one, other):
    return float(np.corrcoef(one.samples.ravel(), other.samples.ravel())[0, 1])
