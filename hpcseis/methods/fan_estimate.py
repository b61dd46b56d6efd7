"""The estimate of source noise behind the fan filter.

A wave of frequency f and phase velocity c has frequency f * |1 - p / c| along the ray of apparent velocity
p. Source noise is therefore slow along the rays that it follows, while a reflection keeps its frequency.
The published estimate (D. C. Henley, "3D or not 3D, that is the question", CREWES, 2015) is

    noise = inverse_rt(lowpass(rt(gather)))

Ground roll is nearly always aliased in space, and interpolation between traces then loses most of it. So
what is below the corner on the trace itself, the limit of that estimate for steep rays, is taken directly.
The least-squares form also predicts arrivals that repeat along a ray, and weighs every part in short
windows, so that it can reach higher in frequency where there is noise and spare reflections where not.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcseis.methods.conditioning import ramp
from hpcseis.methods.interpolation import resample
from hpcseis.methods.radial import Rays, usual_spacing
from hpcseis.methods.windows import TINY, Windows
from hpcseis.survey.axis import TimeAxis

_FLANK = 0.25  # a low-pass filter falls from 1 to 0 between 0.75 and 1.25 times its corner
_WINDOW = 4  # periods
_USUAL_SHARE = 0.2  # the most energy that reflections usually put into the estimate, against the rest


@dataclass(frozen=True)
class Spread:
    """The traces of a shot, line after line, each line in ascending order of offset."""

    offsets: np.ndarray  # from the origin
    lines: list[slice]

    def neighbours(self, distance: float) -> np.ndarray:
        """[4, trace]: the nearest row before and after that is `distance` away, then the next two; or -1.

        All are on the trace's side of the source: across the apex the noise would meet its mirror image.
        """
        found = np.empty((2, len(self.offsets)), int)
        for line in self.lines:
            offsets = self.offsets[line]
            before = np.searchsorted(offsets, offsets - distance, "right") - 1
            near = np.stack([before, np.searchsorted(offsets, offsets + distance)])
            beside = (near >= 0) & (near < len(offsets)) & (offsets.take(near, mode="clip") * offsets >= 0)
            found[:, line] = np.where(beside, line.start + near, -1)
        return np.array([*found, *(np.where(near >= 0, near[near], -1) for near in found)])


@dataclass(frozen=True)
class Estimator:
    """Estimates the noise in traces [trace, sample] of about unit size, in the fan and a little beyond."""

    axis: TimeAxis  # with time counted from the origin
    max_velocity: float
    corner: float  # Hz
    period: float  # s, of the reflections

    def linear(self, gather: np.ndarray, spread: Spread) -> np.ndarray:
        """The estimate without any fitting."""
        traces, coarse = self._thinned(gather)
        low = _lowpass(traces, coarse, self.corner)
        return self._restored(low + self._along_rays(traces - low, spread, coarse))

    def fitted(self, gather: np.ndarray, spread: Spread) -> np.ndarray:
        """The least-squares estimate. Each part is made from what those before it left."""
        # Far enough apart for the fastest noise to be out of step, and near enough for reflections to be in.
        neighbours = spread.neighbours(0.45 * self.period * self.max_velocity)
        # Aliased noise may agree with one neighbour by chance, so an end trace takes two from its one side.
        pair = np.where(neighbours[:2] >= 0, neighbours[:2], neighbours[:1:-1])
        repeating = self._repeating(gather, spread.offsets, neighbours)
        rest, coarse = self._thinned(gather - repeating)
        windows = Windows(coarse.samples, _WINDOW * self.period / coarse.interval)

        def out_of_step(traces: np.ndarray) -> np.ndarray:
            return ramp((0.75 - windows.agreement(traces, pair)) / 0.4)

        low = _lowpass(rest, coarse, np.clip(0.75 / self.period, self.corner, 2 * self.corner))
        rest -= low
        radial = self._along_rays(rest, spread, coarse)
        radial = windows.scaled(radial, windows.fit(radial, rest)[0])
        rest -= radial
        # Statics put reflections out of step too, but leave their share of low frequencies as it was.
        share = windows.ratio(low + radial, rest, pair)
        recorded = share[:, : 1 + share.shape[1] * self.axis.samples // self._padded]
        excess = ramp((share / min(np.percentile(recorded, 25) + TINY, _USUAL_SHARE) - 1.3) / 2)
        noise = windows.scaled(radial, excess) + windows.scaled(low, excess * out_of_step(low))
        # Noise that is as loud as all the rest also outweighs the reflections some way above its own band.
        loud = ramp(2 * windows.ratio(noise, rest) - 0.5)
        tail = _lowpass(rest, coarse, np.clip(1.1 / self.period, self.corner, 3 * self.corner))
        return repeating + self._restored(noise + windows.scaled(tail, loud * out_of_step(tail)))

    @property
    def _padded(self) -> int:
        """Samples in a trace with room for the filters to ring out."""
        ringing = min(int(4 / self.corner / self.axis.interval), 3 * self.axis.samples)
        return 2 * fft.next_fast_len((self.axis.samples + ringing) // 2 + 1, real=True)

    def _thinned(self, gather: np.ndarray) -> tuple[np.ndarray, TimeAxis]:
        """Padded traces with no more samples than ground roll needs, since several rays read each."""
        duration = self._padded * self.axis.interval
        highest = max(1.6 / self.period, 2.5 * self.corner)
        size = min(self._padded, 2 * fft.next_fast_len(int(highest * duration) + 1, real=True))
        band = ramp(5 * np.linspace(1, 0, size // 2 + 1, dtype=np.float32))
        traces = fft.irfft(fft.rfft(gather, self._padded)[:, : len(band)] * band, size)
        return traces, TimeAxis(duration / size, size, self.axis.start)

    def _restored(self, traces: np.ndarray) -> np.ndarray:
        return fft.irfft(fft.rfft(traces), self._padded)[:, : self.axis.samples]

    def _along_rays(self, traces: np.ndarray, spread: Spread, coarse: TimeAxis) -> np.ndarray:
        """Low-pass the radial traces of each line."""
        # The rays stop spreading where the record ends and the padding begins.
        rays = Rays(np.maximum(np.minimum(coarse.times, self.axis.end), self.period))
        limit = 1.6 * self.max_velocity  # the taper of the fan lies outside its fastest ray
        estimate = np.empty_like(traces)
        for line in spread.lines:
            offsets = spread.offsets[line]
            spacing = max(usual_spacing(offsets), self.max_velocity * self.period / 7)
            parameters = rays.parameters(offsets, limit, density=1, spacing=spacing)
            # Rays that stay between the source and the line never meet a trace.
            parameters = parameters[np.abs(parameters) * rays.reach[-1] >= np.abs(offsets).min() - spacing]
            radial = _lowpass(rays.forward(traces[line], offsets, parameters, hold=True), coarse, self.corner)
            radial *= ramp(4 * (1 - np.abs(parameters[:, None]) / limit)).astype(np.float32)
            estimate[line] = rays.inverse(radial, offsets, parameters)
        return estimate

    def _repeating(self, gather: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What each trace shares with its neighbours in `rows`, read where its rays cross them.

        Nothing is interpolated between traces, so this finds aliased arrivals of any frequency.
        """
        same_side = (rows >= 0) & (offsets[rows] * offsets > 0)
        stretch = np.divide(offsets[rows], offsets, out=np.ones(rows.shape), where=same_side)
        # The rays spread but a wavelet does not, so a neighbour at a very different offset predicts badly.
        weights = same_side * np.exp(-(np.minimum(np.abs(np.log(stretch)) / 0.35, 5) ** 2))
        weights = (weights / np.maximum(weights.sum(axis=0), 1e-3)).astype(np.float32)
        times = (self.axis.times / self.axis.interval).astype(np.float32)  # in samples
        predicted = np.zeros_like(gather)
        for row, ratio, weight in zip(rows, stretch.astype(np.float32), weights, strict=True):
            predicted += weight[:, None] * resample(gather[row], ratio[:, None] * times - times[0])
        windows = Windows(self.axis.samples, _WINDOW * self.period / self.axis.interval)
        scale, likeness = windows.fit(predicted, gather)
        return windows.scaled(predicted, scale * ramp((likeness - 0.5) / 0.3))


def _lowpass(traces: np.ndarray, axis: TimeAxis, corner: float) -> np.ndarray:
    spectra = fft.rfft(traces)
    hertz = fft.rfftfreq(axis.samples, axis.interval)
    spectra *= ramp(0.5 + (1 - hertz / corner) / (2 * _FLANK)).astype(np.float32)
    return fft.irfft(spectra, axis.samples, overwrite_x=True)
