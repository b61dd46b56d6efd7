"""A line over flat reflectors, built frequency by frequency, so that every filter on it is known exactly."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal

from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, make_headers

SPEED = 2400.0
SIZE = 2048


@dataclass(frozen=True)
class Line:
    seed: int = 0
    shots: int = 24
    reflectors: int = 120
    q: float = np.inf
    reference: float = 30.0  # the frequency that travels at SPEED
    axis: TimeAxis = TimeAxis(0.004, 450)  # noqa: RUF009 - it is frozen

    @cached_property
    def rng(self):
        return np.random.default_rng(self.seed)

    @cached_property
    def headers(self):
        shots, stations = 12.5 + 50.0 * np.arange(self.shots), 25.0 * np.arange(2 * self.shots)
        source, receiver = np.nonzero(abs(shots[:, None] - stations) < 500)
        return make_headers(
            np.c_[shots[source], 0 * source] + 1000, np.c_[stations[receiver], 0 * source] + 1000
        )

    @property
    def hertz(self):
        return np.fft.rfftfreq(SIZE, self.axis.interval)

    @cached_property
    def earth(self):
        """The spectra [trace, frequency] of the reflections, with Kolsky and Futterman's absorption."""
        rng, hertz = np.random.default_rng(self.seed + 100), self.hertz
        offsets, which = np.unique(self.headers["offset"], return_inverse=True)
        slowing = 1 + np.log(self.reference / hertz.clip(hertz[1])) / (np.pi * self.q)
        exponent = -np.pi * hertz / self.q - 2j * np.pi * hertz * slowing
        times = rng.uniform(0.15, self.axis.end - 0.1, self.reflectors)
        return sum(rng.normal() * np.exp(exponent * np.hypot(t, offsets / SPEED)[:, None]) for t in times)[
            which
        ]

    def without_absorption(self):
        return replace(self, q=np.inf)

    def source(self, low=10, high=50):
        """A minimum-phase wavelet."""
        rate = 1 / self.axis.interval
        return signal.freqz(*signal.butter(2, [low, high], "band", fs=rate), self.hertz, fs=rate)[1]

    def ringing(self):
        """[trace, frequency]: each station stands on a layer that reverberates at its own period."""
        total = 1.0
        for end in ("source", "receiver"):
            shape = (self.headers[end].max() + 1, 1)
            delays, strengths = self.rng.uniform(0.012, 0.04, shape), self.rng.uniform(0.2, 0.55, shape)
            delays = np.round(delays / self.axis.interval) * self.axis.interval
            total = total / (1 + strengths * np.exp(-2j * np.pi * self.hertz * delays))[self.headers[end]]
        return total

    def band(self, corners):
        return np.interp(self.hertz, corners, [0, 1, 1, 0])

    def traces(self, filters, noise=0.0):
        samples = np.fft.irfft(self.earth * filters)[:, : self.axis.samples]
        samples += noise * samples.std() * self.rng.normal(size=samples.shape)
        return Traces(samples.astype("f4"), self.headers.copy(), self.axis)


def likeness(one, other):
    return float(np.vdot(one, other) / np.linalg.norm(one) / np.linalg.norm(other))
