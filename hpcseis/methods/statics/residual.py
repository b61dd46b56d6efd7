"""Surface-consistent residual statics: one time shift for each source and each receiver.

After J. Ronen and J. F. Claerbout, "Surface-consistent residual statics estimation by stack-power
maximization", Geophysics 50, 1985. The NMO-corrected traces of a station are correlated with a pilot
that is stacked from the traces of all other stations, and the station moves to the peak of the sum:

    C(f) = sum over patches and time windows of S(f) * conj(T(f) - S(f))

S is the station's sum in a small patch of midpoint bins, and T the sum of the whole patch. Both are
summed along the dip that stacks best in that patch and window. So the pilot has the fold of a
supergather, yet dip is never taken for statics and structure stays.

Frequencies are weighted by how well the stations agree there already. Large statics leave only low
frequencies coherent, so those lead at first, and no cycles are skipped.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage
from scipy.sparse import csr_array

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.conditioning import ramp
from hpcseis.methods.interpolation import resample, shift
from hpcseis.methods.moveout import STRETCH_LIMIT, Moveout, reflection_points
from hpcseis.methods.safeguard.held_out import is_held_out
from hpcseis.methods.spectrum import Band
from hpcseis.rounding import nearest
from hpcseis.survey import mute
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel

ITERATIONS = 8
JUDGE_GROUPS = 16  # a region has only a few patches, too few to tell a gain from chance
_DAMPING = 0.8  # both ends move at once, and NMO stretches the lags, so a whole step would overshoot
# Heights of a peak, in standard deviations of chance. Noise reaches 3 or 4, since dip and lag are searched.
_DOUBTED, _TRUSTED = 4.0, 6.5
_DIPS = np.linspace(-0.32, 0.32, 17)  # dominant periods a bin
_WHITE = 0.1  # of the greatest power: weaker frequencies are not raised to the level of the rest
_CHUNK = 512


@dataclass(frozen=True)
class Statics:
    """Seconds that are added to the times of each station's traces; rows as in the headers."""

    source: np.ndarray
    receiver: np.ndarray
    warnings: tuple[str, ...] = ()  # of the safeguards, from `residual_statics`

    @staticmethod
    def split(shifts: np.ndarray, sources: int) -> "Statics":
        """From the shifts of all stations, with the sources first."""
        return Statics(shifts[:sources], shifts[sources:])

    @property
    def joined(self) -> np.ndarray:
        """The shifts of all stations, with the sources first."""
        return np.concatenate([self.source, self.receiver])

    def of(self, headers: np.ndarray) -> np.ndarray:
        """The shift of each trace. One without a station stays where it is."""
        placed = (headers["source"] >= 0) & (headers["receiver"] >= 0)
        return np.where(placed, self.source[headers["source"]] + self.receiver[headers["receiver"]], 0.0)

    def apply(self, traces: Traces) -> Traces:
        return apply_shifts(traces, self.of(traces.headers))


def apply_shifts(traces: Traces, seconds: np.ndarray) -> Traces:
    """Delay each live trace by its `seconds`. Other traces are left as they are."""
    moved = traces.is_live & (seconds != 0)
    samples = np.array(traces.samples, np.float32)
    samples[moved] = shift(samples[moved], seconds[moved] / traces.axis.interval)
    return replace(traces, mute=mute.delayed(traces.mute, seconds)).with_samples(samples)


class ResidualStatics:
    """The estimate in parts: sums over patches of midpoints, and an update from their total.

    Stations are numbered with the sources first. Sums of separate patches add up.
    """

    def __init__(
        self,
        stations: tuple[int, int],
        canvas: Canvas,
        axis: TimeAxis,
        model: VelocityModel,
        band: Band,
        *,
        max_shift: float | None = None,
        gate: tuple[float, float] | None = None,
        stretch_limit: float = STRETCH_LIMIT,
    ) -> None:
        self.sources, self.stations = stations[0], sum(stations)
        self.canvas, self.axis, self.model, self.stretch_limit = canvas, axis, model, stretch_limit
        self.gate = check_gate(gate, max_shift, axis)
        self.max_shift = max_shift or min(band.period, (self.gate[1] - self.gate[0]) / 4)
        self._patch = np.array([7, 1] if canvas.shape[1] == 1 else [5, 5])  # bins
        first, last = (round((time - axis.start) / axis.interval) for time in self.gate)
        last = min(last, axis.samples - 1)
        count = last - first + 1
        length = min(count, max(16, round(max(12 * band.period, 8 * self.max_shift) / axis.interval)))
        starts = np.linspace(first, last + 1 - length, 1 + int(np.ceil((count - length) / (0.75 * length))))
        self._windows = np.rint(starts).astype(int)[:, None] + np.arange(length)
        from_end = np.minimum(np.arange(length), np.arange(length)[::-1])
        self._taper = ramp(from_end / (0.2 * length)).astype(np.float32)
        self._size = fft.next_fast_len(length, real=True)
        hertz = fft.rfftfreq(self._size, axis.interval)
        self._band = slice(1, max(3, np.searchsorted(hertz, min(band.high, 3 * band.peak))))
        self._hertz = hertz[self._band]
        self._dips = _DIPS * band.period
        dips = [self._dips if size > 1 else np.zeros(1) for size in self._patch]
        self._steering = [  # for each axis of the canvas: [frequency, dip, bin of the patch]
            np.exp(2j * np.pi * self._hertz[:, None, None] * np.outer(dip, np.arange(size))).astype(
                np.complex64
            )
            for dip, size in zip(dips, self._patch, strict=True)
        ]

    def no_statics(self) -> Statics:
        return Statics(np.zeros(self.sources), np.zeros(self.stations - self.sources))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the sums, which start at zero."""
        count = len(self._hertz)
        return {
            "cross": (self.stations, 2 * count),  # C(f) of each station, real and imaginary parts in turn
            "chance": (self.stations,),  # its variance, were the station unrelated to its pilots
            "size": (2, count),  # the moduli of all terms of C, and their squares
        }

    def _bins(self, headers: np.ndarray) -> np.ndarray:
        """[trace, (i, j)] on the canvas's grid, which goes on beyond its edges."""
        local = self.canvas.to_local(reflection_points(headers, self.model)) / self.canvas.spacing
        return nearest(local) * (self._patch > 1)

    def patch_of(self, headers: np.ndarray) -> np.ndarray:
        """The key that the traces of one patch share."""
        i, j = (self._bins(headers) // self._patch % 2**15).T
        return j * 2**15 + i

    def correlate(self, patch: Traces, shifts: np.ndarray, sums: Sums) -> np.ndarray:
        """Add the live traces of one patch to the sums, as they are when delayed by `shifts` seconds.

        The held-out ones stay out. Returns [(their semblance with the others, the pairs that it rests on),
        group], for `JUDGE_GROUPS` groups of them.
        """
        chunks = (slice(first, first + _CHUNK) for first in range(0, len(patch), _CHUNK))
        spectra = np.concatenate([self._spectra(patch[rows], shifts[rows]) for rows in chunks])
        (i, j), held = (self._bins(patch.headers) % self._patch).T, is_held_out(patch.headers)
        bins = self._patch.prod()
        stacks = _sum_by(np.where(held, bins, i * self._patch[1] + j), bins + 1, spectra)[:bins]
        spectra *= self._along_dip(stacks)[i, j]
        ends = np.concatenate([patch.headers["source"], self.sources + patch.headers["receiver"]])
        judges, spectra, ends = spectra[held], spectra[~held], ends[~np.tile(held, 2)]
        if not len(spectra):
            return np.zeros((2, JUDGE_GROUPS))
        total = spectra.sum(axis=0)
        stations, which = np.unique(ends, return_inverse=True)
        own = _sum_by(which, len(stations), spectra)
        cross = (own * (total - own).conj()).astype(np.complex128)
        size = abs(cross)
        sums["cross"][stations] += cross.sum(axis=1).view(float)
        sums["chance"][stations] += (size**2).sum(axis=(1, 2))
        sums["size"] += [size.sum(axis=(0, 1)), (size**2).sum(axis=(0, 1))]
        products, power, count = (
            np.bincount(patch.headers["source"][held] % JUDGE_GROUPS, each.sum(axis=(1, 2)), JUDGE_GROUPS)
            for each in ((judges * total.conj()).real, abs(judges) ** 2, np.ones((len(judges), 1, 1)))
        )
        return np.array([products / (power * len(spectra) + 1e-30), count * len(spectra)])

    def _spectra(self, traces: Traces, shifts: np.ndarray) -> np.ndarray:
        """[trace, window, frequency] after NMO."""
        muted = mute.delayed(traces.mute, shifts)
        moveout = Moveout(traces.headers, self.axis, self.model, self.stretch_limit, muted)
        late = (shifts / self.axis.interval).astype(np.float32)
        flat = resample(traces.samples, moveout.positions - late[:, None]) * moveout.live
        flat /= np.maximum(abs(flat).max(axis=1, keepdims=True), 1e-30)
        windows = flat[:, self._windows] * self._taper
        # Loud traces and bursts get no extra say, but an empty window is not raised to the level of the rest.
        power = (windows**2).sum(axis=2) / np.maximum(moveout.live[:, self._windows].mean(axis=2), 0.2)
        windows /= np.sqrt(power + 0.05 * power.mean(axis=1, keepdims=True) + 1e-20)[..., None]
        return fft.rfft(windows, self._size)[..., self._band]

    def _along_dip(self, stacks: np.ndarray) -> np.ndarray:
        """Phase factors [i, j, window, frequency] that level the strongest plane in the bins' stacks."""
        along, across = self._steering
        grid = stacks.reshape(*self._patch, *stacks.shape[1:]).transpose(2, 3, 0, 1)
        beams = along @ grid @ across.transpose(0, 2, 1)  # [window, frequency, dip, dip]
        power = (beams.real**2 + beams.imag**2).sum(axis=1)
        # Where all dips stack alike, as with one bin alone, the gentlest wins, not a rounding error.
        steepness = np.add.outer(*(np.linspace(-1, 1, count) ** 2 for count in power.shape[1:]))
        best = (power * (1 - 0.01 * steepness)).reshape(len(power), -1).argmax(axis=1)
        (p, q), windows = np.unravel_index(best, power.shape[1:]), np.arange(len(power))
        # Gentle dips lie between those scanned. Rounded to zero, they would be flattened by statics.
        delays = np.zeros((*self._patch, len(power)))
        for axis, (curves, top) in enumerate([(power[windows, :, q], p), (power[windows, p], q)]):
            if curves.shape[1] > 1:
                dips = np.interp(_refine(curves, top)[0], np.arange(len(self._dips)), self._dips)
                delays += np.indices(delays.shape[:2])[axis, ..., None] * dips
        return np.exp(2j * np.pi * delays[..., None] * self._hertz).astype(np.complex64)

    def update(self, statics: Statics, sums: Sums) -> tuple[Statics, np.ndarray]:
        """Better statics, and how far each station's peak is trusted, from 0 to 1."""
        cross = np.ascontiguousarray(sums["cross"]).view(np.complex128)
        size, squares = ndimage.gaussian_filter1d(sums["size"], 1.0)
        agreed = ndimage.gaussian_filter1d(cross.real.sum(axis=0), 1.0)
        coherence = np.maximum(agreed, 0) / (size + 1e-30)
        weights = (coherence + 0.01) / (size + _WHITE * size.max() + 1e-30)
        count = int(np.clip(np.ceil(8 * self.max_shift * self._hertz[-1]), 4, 400))
        lags = np.linspace(-self.max_shift, self.max_shift, 2 * count + 1)
        waves = weights[:, None] * np.exp(2j * np.pi * np.outer(self._hertz, lags))
        # Of two peaks of nearly one height, the nearer is the likelier.
        prior = 1 - 0.3 * (lags / self.max_shift) ** 2
        curves = ((block @ waves).real for block in np.array_split(cross, 1 + len(cross) // 2048))
        position, height = np.hstack([_refine(each, (each * prior).argmax(axis=1)) for each in curves])
        chance = np.sqrt(sums["chance"] * (squares @ weights**2) / (2 * squares.sum() + 1e-300))
        trust = np.clip((height / (chance + 1e-300) - _DOUBTED) / (_TRUSTED - _DOUBTED), 0, 1)
        late = np.interp(position, np.arange(len(lags)), lags)
        total = statics.joined - _DAMPING * trust * late
        ends = np.split(total, [self.sources])
        for end, weight in zip(ends, np.split(trust, [self.sources]), strict=True):
            # A shift of all stations cannot be seen in the data, and would only move the image.
            end -= weight * (end @ weight) / max(weight @ weight, 1.0)
        return self.limited(total), trust

    def limited(self, shifts: np.ndarray) -> Statics:
        """The statics that `max_shift` allows, from the shifts of all stations."""
        return Statics.split(shifts.clip(-self.max_shift, self.max_shift), self.sources)

    @staticmethod
    def agreement(sums: Sums) -> float:
        """How well the stations agree with their pilots: 1 for identical traces, 0 for noise."""
        return float(sums["cross"][:, ::2].sum() / (sums["size"][0].sum() + 1e-300))


def check_gate(
    gate: tuple[float, float] | None, max_shift: float | None, axis: TimeAxis
) -> tuple[float, float]:
    """The part of the gate that was recorded, which has to be long enough to correlate."""
    asked = gate or (0.0, axis.end)
    first, last = max(asked[0], axis.start, 0.0), min(asked[1], axis.end)
    if last - first < 15 * axis.interval:
        cause = f"the gate from {asked[0]:g} to {asked[1]:g} s holds fewer than 16 recorded samples"
        raise InputError(cause, f"give two rising times between {max(axis.start, 0):g} and {axis.end:g} s")
    if max_shift is not None and not 0 < max_shift <= (last - first) / 4:
        cause = f"max_shift is {max_shift:g} s, but the gate is only {last - first:g} s long"
        raise InputError(cause, "give it in seconds, and at most a quarter of the gate")
    return first, last


def _sum_by(groups: np.ndarray, count: int, spectra: np.ndarray) -> np.ndarray:
    """Sums [group, ...] of the traces. `groups` may go through the traces more than once."""
    traces = np.arange(len(groups)) % len(spectra)
    member = csr_array((np.ones(len(groups), np.float32), (groups, traces)), shape=(count, len(spectra)))
    return (member @ spectra.reshape(len(spectra), -1)).reshape(count, *spectra.shape[1:])


def _refine(curves: np.ndarray, top: np.ndarray) -> np.ndarray:
    """[(position, height), curve] of the peak at sample `top` of each curve, refined by a parabola."""
    top = top.clip(1, curves.shape[1] - 2)
    left, middle, right = np.take_along_axis(curves, top[:, None] + [-1, 0, 1], axis=1).T.astype(float)
    bend = np.maximum(2 * middle - left - right, 1e-4 * abs(middle) + 1e-300)
    return np.array([top + np.clip((right - left) / (2 * bend), -1, 1), middle])
