"""One number for how well traces stack: the bandwidth of the signal in their stack.

Each supergather is corrected for moveout and stacked in groups of offsets. What different groups share is
signal, of power S(f). The rest of the stack's power is noise, N(f). The score is

    (integral of sqrt(S W) df)^2 / integral of (S + k N) df,    W = 1 / sqrt(f)

For a given band it is greatest where the stack is free of noise and has the spectrum W, halfway between
equal power in each hertz and in each octave. It falls with noise that does not stack, with a loud part of
the band that drowns the rest, and with signal that is filtered or muted away. Semblance would instead favour
the narrowest band and the deepest mute. Only ratios of scores mean anything.
"""

import numpy as np
from scipy import fft, ndimage
from scipy.signal import hilbert

from hpcseis.methods.conditioning import ramp
from hpcseis.methods.interpolation import resample
from hpcseis.methods.moveout import Moveout
from hpcseis.methods.tuning.reflections import StackingEvents
from hpcseis.survey.mute import covers
from hpcseis.survey.traces import Traces

_GROUPS = 8  # of offsets. Linear noise agrees with itself within a group, but hardly from one to another.
_NOISE = 3.0  # k: a trace of an image sums fewer traces than a supergather does
_DOUBTED = 0.8  # of what stacks without moveout too, as it cannot be told from ringing or scattered noise
_WINDOW = 16  # periods in each of the windows that are scored alone, so that all times count alike


class Judge:
    """Scores versions of the same traces, always along the same moveout."""

    def __init__(self, traces: Traces, gathers: list[np.ndarray], reflections: StackingEvents) -> None:
        """`gathers` are rows of `traces`, each in order of offset."""
        axis = traces.axis
        self.rows = np.concatenate(gathers)
        moveout = Moveout(traces.headers[self.rows], axis, reflections.model)
        first, last = np.searchsorted(axis.times, reflections.gate)
        self._positions = np.ascontiguousarray(moveout.positions[:, first:last])
        self._unmoved = np.tile(np.arange(first, last, dtype=np.float32), (len(self.rows), 1))
        self._live = moveout.live[:, first:last]
        sizes = np.array([len(rows) for rows in gathers])
        groups = min(_GROUPS, sizes.min())
        self._starts = (np.cumsum(sizes) - sizes)[:, None] + sizes[:, None] * np.arange(groups) // groups
        count = max(last - first, 1)
        length = min(count, round(_WINDOW / (1.5 * reflections.hertz) / axis.interval))
        starts = np.linspace(0, count - length, 1 + int(np.ceil(2 * (count - length) / length)))
        self._windows = np.rint(starts).astype(int)[:, None] + np.arange(length)
        self._taper = ramp(
            np.minimum(np.arange(length) + 0.5, np.arange(length)[::-1] + 0.5) / (0.2 * length)
        )
        # The share of a signal's power that lies in products of different groups.
        fold = self._by_group(self._live)
        across = 1 - (fold**2).sum(axis=1) / np.maximum(fold.sum(axis=1), 1e-9) ** 2
        across *= fold.any(axis=1)
        self._across = np.maximum(across[:, self._windows].mean(axis=(0, 2)), 0.5)[:, None]

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        """Sums [supergather, group, time]."""
        return np.add.reduceat(values, self._starts.ravel()).reshape(*self._starts.shape, -1)

    def score(self, traces: Traces) -> float:
        """Of a version of the traces at `rows`, without NMO."""
        signal, noise = self._powers(traces, self._positions)
        unmoved = self._powers(traces, self._unmoved)[0]
        total = (signal + _NOISE * noise).sum(axis=1) + 1e-30
        signal = np.maximum(signal - _DOUBTED * unmoved, (1 - _DOUBTED) * signal)
        wanted = signal[:, 1:] / np.sqrt(np.arange(1, signal.shape[1]))
        return float(np.mean(np.sqrt(wanted).sum(axis=1) ** 2 / total))

    def spikiness(self, traces: Traces) -> float:
        """The kurtosis of the stacks' envelopes. For one spectrum, the shortest wavelet gives the greatest.

        The score is blind to phase, and this is not. After R. A. Wiggins, "Minimum entropy deconvolution",
        Geoexploration 16, 1978.
        """
        stacks = self._by_group(resample(traces.samples, self._positions) * self._live).sum(axis=1)
        power = abs(hilbert(stacks.astype(float))) ** 2
        return float((power**2).mean() / (power.mean() ** 2 + 1e-300))

    def _powers(self, traces: Traces, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the signal and of the noise [window, frequency] in the stacks along `positions`."""
        live = self._live
        if traces.mute is not None:
            live = live * ~covers(traces.mute, traces.axis.start + traces.axis.interval * positions)
        fold, parts = self._by_group(live), self._by_group(resample(traces.samples, positions) * live)
        parts /= np.maximum(fold.sum(axis=1, keepdims=True), _GROUPS)
        spectra = fft.rfft(parts[..., self._windows] * self._taper)  # [supergather, group, window, frequency]
        stack, own = abs(spectra.sum(axis=1)) ** 2, (abs(spectra) ** 2).sum(axis=1)
        stack, own = (ndimage.gaussian_filter1d(each.mean(axis=0), 1.0) for each in (stack, own))
        # Less one standard deviation of its estimate, or the root would find signal in any noise.
        chance = own / np.sqrt(3.5 * len(spectra))
        signal = np.maximum(stack - own - chance, 0) / self._across
        return signal, np.maximum(stack - (stack - own).clip(0) / self._across, 0)
