"""From arrivals to spectra, with the wavelet, noise, ground roll and first breaks."""

import math

import numpy as np
from scipy import fft

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.spectrum import delayed
from hpcseis.survey.velocity import SOUND
from hpcseis.synthetic.design import SurveyDesign
from hpcseis.synthetic.rays import AMPLITUDE, COLUMNS, LAG, TIME

_FINE = 2  # spikes are spread on a grid this much finer than the samples
_TAIL_CELLS = 96
_GROUND_ROLL_Q = 25.0
_SOIL_Q = 8.0
_RING = 0.6  # periods in which a causal first break falls to 1/e


class Waves:
    """Spectra [trace, frequency] of a record, padded so that nothing wraps round into it."""

    def __init__(self, design: SurveyDesign) -> None:
        self._design = design
        ringing = 2 / (design.corners[1] - design.corners[0]) if design.corners else 3 / design.frequency
        late = 3 * design.second_arrival_delay * (design.second_arrival > 0) + 15 * design.dispersion
        self._margin = min(ringing + late, design.samples * design.interval)
        self.length = fft.next_fast_len(design.samples + int(2 * self._margin / design.interval), real=True)
        self.frequencies = fft.rfftfreq(self.length, design.interval)

        if design.corners:
            wavelet = np.sin(np.pi / 2 * np.interp(self.frequencies, design.corners, [0, 1, 1, 0])) ** 2
        else:
            wavelet = _ricker(self.frequencies / design.frequency)
        self.wavelet = wavelet / fft.irfft(wavelet, self.length)[0]

    def of_arrivals(self, arrivals: np.ndarray, derivative: float = 0.0) -> np.ndarray:
        """The wavelet, or its `derivative` of this order, at the arrivals [trace, arrival, column]."""
        step = self._design.interval / _FINE
        spikes = np.zeros((len(arrivals), _FINE * self.length), np.float32)
        last = self._design.samples * self._design.interval + self._margin
        _spread(arrivals, step, last, 0.25 / self._design.top_frequency, spikes)
        shape = self.wavelet * (2j * np.pi * self.frequencies) ** derivative
        shape /= np.sinc(self.frequencies * step) ** 4  # undoes the spline
        return fft.rfft(spikes)[:, : len(shape)] * shape.astype(np.complex64)

    def ground_roll(self, offsets: np.ndarray) -> np.ndarray:
        """Samples of a surface wave that is slower at higher frequencies, spreads and is absorbed."""
        design = self._design
        peak = min(design.middle_frequency, design.top_frequency / 2.5) / 3.5
        wavelength = design.ground_roll_velocity / peak
        # Its fastest part takes 0.75 of the time at the peak frequency and its slowest 1.25. The transform is
        # long enough for all of a wave that begins within the record.
        latest = design.samples * design.interval + 2 / peak
        heard = 0.75 * abs(offsets) / design.ground_roll_velocity < latest
        length = fft.next_fast_len(int((latest * 1.25 / 0.75 + 2 / peak) / design.interval), real=True)
        f = fft.rfftfreq(length, design.interval)
        f = f[f < 3.5 * peak]
        far = abs(offsets[heard, None])
        slowness = (0.75 + 0.5 * f / (f + peak)) / design.ground_roll_velocity
        size = design.ground_roll * _ricker(f / peak) / fft.irfft(_ricker(f / peak), length)[0]
        size = size * np.sqrt(2 / (1 + far / wavelength))
        size *= np.exp(-np.pi * f * slowness * (far - wavelength) / _GROUND_ROLL_Q)
        # It leaves half a period late, or half of it would precede the shot.
        spectra = size.astype(np.float32) * delayed(f, 0.5 / peak + far * slowness)
        samples = np.zeros((len(offsets), design.samples), np.float32)
        samples[heard] = fft.irfft(spectra, length)[:, : design.samples]
        return samples

    def first_breaks(self, offsets: np.ndarray, direct: np.ndarray, refracted: np.ndarray) -> np.ndarray:
        """Samples of the waves that arrive at these times [trace]. The soil absorbs the direct one."""
        design, frequency = self._design, self._design.middle_frequency
        size = design.first_breaks * 2 / (1 + abs(offsets) * frequency / design.velocity)
        sizes = np.c_[size * np.exp(-np.pi * frequency * direct / _SOIL_Q), size]
        times = np.c_[direct, refracted].clip(max=2 * design.samples * design.interval)
        if design.first_break_wavelet == "causal":
            return self._ringing(times, sizes, frequency)
        arrivals = np.full((*times.shape, COLUMNS), -1.0)
        arrivals[..., TIME], arrivals[..., AMPLITUDE] = times, sizes
        return self.to_samples(self.of_arrivals(arrivals))

    def air_wave(self, offsets: np.ndarray) -> np.ndarray:
        """Samples of the sound of the shot, which is higher in pitch than the waves in the ground."""
        design, speed = self._design, SOUND[self._design.units]
        frequency = min(2.5 * design.middle_frequency, 0.3 / design.interval)
        times = abs(offsets[:, None]) / speed
        return self._ringing(times, design.air_wave * 2 / (1 + times * frequency), frequency)

    def _ringing(self, times: np.ndarray, sizes: np.ndarray, frequency: float) -> np.ndarray:
        """Damped sines that start at `times` [trace, arrival], and whose first peaks are `sizes` high."""
        clock = self._design.interval * np.arange(self._design.samples)
        periods = (frequency * (clock - times[..., None]).clip(0)).clip(max=40 * _RING).astype(np.float32)
        waves = np.sin(2 * np.pi * periods) * np.exp((0.25 - periods) / _RING)
        return (sizes[..., None].astype(np.float32) * waves).sum(axis=1)

    def noise(self, traces: int, random: np.random.Generator) -> np.ndarray:
        """Gaussian noise with the wavelet's power spectrum a little flattened."""
        shape = np.sqrt(abs(self.wavelet))
        shape *= self._design.noise * self.length / (2 * np.linalg.norm(shape))
        white = random.standard_normal((traces, 2 * len(shape)), np.float32).view(np.complex64)
        return white * shape.astype(np.float32)

    def to_samples(self, spectra: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(fft.irfft(spectra, self.length)[:, : self._design.samples], np.float32)


def _ricker(relative: np.ndarray) -> np.ndarray:
    return relative**2 * np.exp(-(relative**2))


@inline
def _spike(series: np.ndarray, position: float, size: float) -> None:
    """A cubic B-spline, whose spectrum is known and dies away fast. What precedes time zero wraps round."""
    first = math.floor(position)
    if 2 - len(series) < first < len(series) - 2:
        u = position - first
        series[first - 1] += size * (1 - u) ** 3 / 6
        series[first] += size * (2 / 3 - u * u * (1 - u / 2))
        series[first + 1] += size * (2 / 3 - (1 - u) ** 2 * (1 + u) / 2)
        series[first + 2] += size * u**3 / 6


@kernel
def _spread(arrivals: np.ndarray, step: float, last: float, cell: float, spikes: np.ndarray) -> None:
    """Add the arrivals up to time `last` to spike series with this `step`.

    The diffraction from an edge is not a spike. A time s after its onset it has delivered the share
    atan(sqrt(s / lag)) / pi of the reflection: the part of the growing isochron on the reflector that lies
    across the edge. That tail is summed in cells that start narrow and grow to the width `cell`.
    """
    for trace in range(arrivals.shape[0]):
        series = spikes[trace]
        for n in range(arrivals.shape[1]):
            time, size, lag = arrivals[trace, n, TIME], arrivals[trace, n, AMPLITUDE], arrivals[trace, n, LAG]
            if not size or time > last:
                continue
            if lag < 0:
                _spike(series, time / step, size)
                continue
            start, delivered = 0.0, 0.0
            for m in range(_TAIL_CELLS):
                stop = start + cell * min(1.0, (2 * m + 1) / 64)
                middle = (start + stop) / 2
                if time + middle > last:
                    break
                if m < 16:
                    share = math.atan(math.sqrt(stop / lag)) / math.pi - delivered
                else:
                    share = (stop - start) * math.sqrt(lag / middle) / (2 * math.pi * (middle + lag))
                left = min(1.0, 1.5 * (1 - m / _TAIL_CELLS))
                _spike(series, (time + middle) / step, size * share * left * left * (3 - 2 * left))
                start, delivered = stop, delivered + share
