"""Shot records made from arrival times alone."""

import numpy as np

from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, make_headers, midpoints
from hpcseis.survey.velocity import Profile, VelocityModel

AXIS = TimeAxis(0.004, 320)
MODEL = VelocityModel(Profile((0.0, 2.0), (2000.0, 3200.0)))
TIMES = np.array([0.31, 0.42, 0.5, 0.64, 0.73, 0.85, 0.99, 1.07])


def _within(sources, receivers, far):
    source, receiver = np.nonzero(np.linalg.norm(sources[:, None] - receivers, axis=2) <= far)
    return make_headers(sources[source], receivers[receiver])


def _grid(xs, ys=(0.0,)):
    return np.array([(x, y) for y in ys for x in xs], float)


def line(length=1600, far=700):
    return _within(_grid(np.arange(10, length, 60)), _grid(np.arange(0, length, 20)), far)


def patch():
    sources = _grid(np.arange(4) * 160 + 100, np.arange(12) * 50 + 20)
    return _within(sources, _grid(np.arange(17) * 40, np.arange(5) * 150), 600)


def ricker(arrivals, axis, hertz=30):
    """Traces with a wavelet at each of `arrivals` [trace, event]."""
    square = (np.pi * hertz * (axis.times - arrivals[..., None])).astype(np.float32) ** 2
    return ((1 - 2 * square) * np.exp(-square.clip(0, 50))).sum(axis=1)


def noise_like(samples, level):
    """With the spectrum of the traces, and `level` times their rms."""
    white = np.fft.rfft(np.random.default_rng(5).normal(size=samples.shape))
    noise = np.fft.irfft(white * np.sqrt((abs(np.fft.rfft(samples)) ** 2).mean(axis=0)), samples.shape[1])
    return (noise * level * samples.std() / noise.std()).astype(np.float32)


def station_delays(headers, rms, seed=1):
    rng = np.random.default_rng(seed)
    delays = sum(rng.normal(0, rms, headers[end].max() + 1)[headers[end]] for end in ("source", "receiver"))
    return delays - delays.mean()


def record(headers, delays=0.0, noise=0.3, axis=AXIS):
    """Reflections from a dome 40 ms high, of which the deeper half also dips."""
    away = midpoints(headers) - midpoints(headers).mean(axis=0)
    vertical = TIMES - 0.04 * np.exp(-(away**2).sum(axis=1, keepdims=True) / 500**2)
    vertical[:, 4:] += 1e-4 * away[:, :1]
    arrivals = np.hypot(vertical, headers["offset"][:, None] / (2000 + 600 * vertical))
    samples = ricker(arrivals + np.reshape(delays, (-1, 1)), axis)
    return Traces(samples + noise_like(samples, noise), headers, axis)
