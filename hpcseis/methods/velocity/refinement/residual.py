"""Residual moveout: how migrated gathers would lie under another model, and how flat they are.

Migration has taken dip out of a gather. Putting back the moveout of a flat reflector therefore gives a
midpoint gather without dip, on which any trial model costs one NMO (S. M. Deregowski's loop). That is exact
only near the model of the migration, so the driver migrates again after each update.

Every fourth class is *held out*: no fit sees it, and its agreement with the others measures flatness.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from hpcseis.methods.conditioning import ramp
from hpcseis.methods.interpolation import resample
from hpcseis.methods.moveout import Moveout, time_flat_reflectors
from hpcseis.methods.traveltime import ETA, Medium, p_times
from hpcseis.methods.velocity.refinement.gathers import Classes, smoothed
from hpcseis.methods.velocity.refinement.update import Update, VelocityTable
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.lateral import brackets
from hpcseis.survey.traces import make_headers
from hpcseis.survey.velocity import VelocityModel

_PHASE_ERROR = 0.15  # radians: what even a noiseless class is trusted to
_INDEPENDENT = 12  # classes share stations, so no more than this many count as independent


@dataclass(frozen=True, eq=False)
class GatherFrame:
    """What the gathers of all rounds share."""

    start: VelocityTable  # at the places, and the P times of the gathers' samples
    offsets: np.ndarray  # [class, (east, north)]
    cover: np.ndarray  # [place, class]: weights
    axis: TimeAxis
    period: float
    knots: np.ndarray  # P times
    stretch_limit: float

    @classmethod
    def of(
        cls,
        model: VelocityModel,
        points: np.ndarray,
        classes: Classes,
        axis: TimeAxis,
        period: float,
        stretch_limit: float,
    ) -> "GatherFrame":
        times = p_times(model, axis.times)
        count = int(np.clip(axis.end / (2.5 * period), 6, 20))
        knots = (times[-1] * np.linspace(0, 1, count + 1)[1:] ** 1.25).round(6)
        start = VelocityTable.of(model, points, times)
        return cls(start, classes.offsets, classes.cover, axis, period, knots, stretch_limit)

    @property
    def held_out(self) -> np.ndarray:
        """By class. Each run of four is shifted, so that no azimuth is held out at every offset."""
        number = np.arange(len(self.offsets))
        return (number + number // 8) % 4 == 1

    @property
    def hats(self) -> np.ndarray:
        """[time, knot]: the weights that interpolate between knots."""
        lower, upper, share = brackets(self.knots, self.start.times)
        eye = np.eye(len(self.knots), dtype=np.float32)
        return (eye[lower] * (1 - share[:, None]) + eye[upper] * share[:, None]).astype(np.float32)


@dataclass(frozen=True)
class Flatness:
    """How well the classes of the gathers correlate, as sums in cells [place, knot]."""

    agreed: np.ndarray
    possible: np.ndarray

    @property
    def value(self) -> float:
        return float(self.agreed.sum() / (self.possible.sum() + 1e-30))

    @property
    def by_place(self) -> np.ndarray:
        return self.agreed.sum(axis=1) / (self.possible.sum(axis=1) + 1e-30)

    @property
    def is_real(self) -> bool:
        """Whether it is three standard deviations of its cells' scatter above that of noise."""
        return self.exceeds(Flatness(0 * self.agreed, self.possible), 0.0, 3.0)

    def exceeds(self, other: "Flatness", margin: float, deviations: float) -> bool:
        """Whether it is higher by the share `margin`, and by so many `deviations` of the cells' scatter."""
        gain = self.value - other.value
        cells = self.agreed - self.value * self.possible - (other.agreed - other.value * other.possible)
        chance = np.sqrt((cells**2).sum()) / (self.possible.sum() + 1e-30)
        return bool(gain > max(margin * abs(other.value), deviations * chance))


class ResidualGathers:
    """The gathers [place, class, time] of one migration, which `model` made."""

    def __init__(self, frame: GatherFrame, gathers: np.ndarray, model: VelocityModel) -> None:
        self.frame, self._hats = frame, frame.hats
        self._samples = frame.period / frame.axis.interval  # in a period
        self._held = frame.held_out.astype(np.float32)
        start, east_north = frame.start, frame.offsets.T
        depths = start.columns["velocity"] * np.maximum(start.times, 1e-6) / 2
        # The mute follows the starting model in all rounds, so that all are judged on the same samples.
        self.tangents = (np.hypot(*east_north)[:, None] / (2 * depths[:, None])).astype(np.float32)
        """[place, class, time]: of the angle of a straight ray."""
        self.widest = math.sqrt(frame.stretch_limit**2 - 1)
        double = 2 * np.arctan2(*east_north)
        self.harmonics = np.stack([np.ones(len(double)), np.cos(double), np.sin(double)]).astype(np.float32)
        self.mute = cache(self._mute)
        self.sensitivity = cache(self._sensitivity)

        # The migration has divided by the number of classes, and has raised the shallow ones.
        # Weak reflections count as much as strong ones, but silence is not raised to their level.
        count = self.mute(1.0).sum(axis=1)
        gathers = gathers * (count * np.sqrt(frame.axis.times, dtype=np.float32))[:, None]
        power = smoothed((gathers**2 * self.mute(1.0)).sum(axis=1) / (count + 1e-3), 8 * self._samples)
        self.levelled = gathers / np.sqrt(power + 0.1 * power.mean() + 1e-30)[:, None]
        self.amplitudes = np.sqrt(smoothed(self.levelled**2, 6 * self._samples))

        points, share = start.points[:, None], 1 / (1 + (model.vp_vs or 1.0))
        ends = (points + part * frame.offsets for part in (share - 1, share))
        moveout = Moveout(make_headers(*(end.reshape(-1, 2) for end in ends)), frame.axis, model, math.inf)
        self._recorded = moveout.undo(self.levelled.reshape(-1, frame.axis.samples))

        # How far an event moves up, in samples, for a unit of ln V and of eta. A reflector keeps its
        # recorded time, so that is the change of moveout over the slope of recorded time with image time.
        here = VelocityTable.of(model, start.points, start.times)
        times, small = self._positions(here), 0.01
        slope = np.maximum(np.gradient(times, axis=2), 0.3)
        faster = self._positions(here.updated(Update({"velocity": np.full((1, 1), small)}), np.zeros(1)))
        self._moves = np.stack([faster - times, self._positions(here, small) - times]) / (small * slope)

    def _mute(self, opening: float) -> np.ndarray:
        """Weights [place, class, time] that keep angles up to the share `opening` of the widest."""
        return (
            ramp(8 * (1 - self.tangents / (opening * self.widest))).astype(np.float32)
            * self.frame.cover[..., None]
        )

    def _positions(self, table: VelocityTable, more_eta: float = 0.0) -> np.ndarray:
        columns, frame = table.columns, self.frame
        fast, eta = columns["velocity"], columns.get("eta", 0.0)
        rows = [table.times / 2, fast**-2.0, eta, columns.get("slow", fast) ** -2.0]
        rows += [columns.get("eta_slow", eta), columns.get("eta_cross", 0.0)]
        values = np.stack(np.broadcast_arrays(*rows), axis=1).astype(np.float32)
        values[:, ETA::2] += more_eta
        azimuth = math.radians(table.fast_azimuth or 0)
        positions = np.empty(self.tangents.shape, np.float32)
        for place, out in enumerate(positions):
            medium = Medium(
                values[place, None], math.sin(azimuth), math.cos(azimuth), float(table.vp_vs or 1)
            )
            time_flat_reflectors(medium, frame.offsets, 0.0, float(frame.axis.interval), out)
        return positions

    def corrected(self, update: Update, opening: float = 1.0) -> np.ndarray:
        """The muted gathers [place, class, time], as the start with this update would have migrated them."""
        positions = self._positions(self.frame.start.updated(update, self.frame.knots))
        flat = resample(self._recorded, positions.reshape(self._recorded.shape))
        return flat.reshape(positions.shape) * self.mute(opening)

    def flatness(self, gathers: np.ndarray) -> Flatness:
        """Of the held-out classes of muted gathers, with the stack of the others."""
        stack, held = (1 - self._held) @ gathers, gathers[:, self.frame.held_out]
        agreed = (stack * held.sum(axis=1)) @ self._hats
        possible = np.sqrt(stack**2 @ self._hats) * np.sqrt(held**2 @ self._hats).sum(axis=1)
        return Flatness(agreed.astype(float), possible.astype(float))

    def overall(self, gathers: np.ndarray) -> Flatness:
        """Of all pairs of classes. It scatters half as much as `flatness`, but a fit flatters it."""
        powers = gathers**2 @ self._hats
        own = powers.sum(axis=1, dtype=float)
        total = gathers.sum(axis=1) ** 2 @ self._hats
        return Flatness(total - own, np.sqrt(powers).sum(axis=1, dtype=float) ** 2 - own)

    def _pairs(self, gathers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stack of the fitted classes; the sum of their products in pairs, and the most it could be."""
        fitted = 1 - self._held
        stack, own = fitted @ gathers, fitted @ gathers**2
        return stack, stack**2 - own, (fitted @ abs(gathers)) ** 2 - own

    def support(self, gathers: np.ndarray) -> np.ndarray:
        """[place, knot]: how well the fitted classes line up."""
        return self._pairs(gathers)[1] @ self._hats

    def _sensitivity(self, opening: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean [place, 6, time] and covariance [place, time, 6, 6] over the classes, and their number.

        The six are the moves for ln V and for eta, each times 1, cos 2a and sin 2a of the azimuth a.
        """
        weights = self.amplitudes * self.mute(opening) * (1 - self._held[:, None])
        weights /= weights.sum(axis=1, keepdims=True) + 1e-20
        mean = np.concatenate([self.harmonics @ (weights * each) for each in self._moves], axis=1)
        products = (self.harmonics[:, None] * self.harmonics).reshape(9, -1)
        places, _, times = weights.shape
        second = np.empty((places, times, 2, 3, 2, 3))
        for a, b in ((0, 0), (0, 1), (1, 1)):
            block = (products @ (weights * self._moves[a] * self._moves[b])).swapaxes(1, 2)
            second[:, :, a, :, b] = second[:, :, b, :, a] = block.reshape(places, times, 3, 3)
        first = mean.swapaxes(1, 2).astype(float)
        covariance = second.reshape(places, times, 6, 6) - first[..., None] * first[..., None, :]
        return mean, covariance.astype(np.float32), 1 / ((weights**2).sum(axis=1) + 1e-3)

    def normal_equations(self, update: Update, opening: float) -> tuple[np.ndarray, np.ndarray]:
        """The matrix [place, knot, 6, 6] and right side [place, knot, 6] of a Gauss-Newton step.

        Each class is taken as the stack, shifted in time. The shifts are fitted by the six moves, and
        weighted by the inverse variance that the coherence of the gather gives them.
        """
        gathers = self.corrected(update, opening) * (1 - self._held[:, None])
        mean, covariance, count = self.sensitivity(opening)
        stack, agreed, possible = self._pairs(gathers)
        window = 4 * self._samples
        agreed, possible = (ndimage.gaussian_filter1d(each, window / 5) for each in (agreed, possible))
        coherence = (agreed / (possible + 1e-3) - 1 / count).clip(1e-4, 1) ** 2
        variance = _PHASE_ERROR**2 + (1 - coherence) / (2 * coherence)
        power = smoothed(stack**2, 2 * window) + 0.05 * (stack**2).mean() + 1e-20
        weight = np.minimum(count, _INDEPENDENT) / (variance * power * 2 * self._samples)
        slope = ndimage.correlate1d(stack, np.array([-1, 9, -45, 0, 45, -9, 1]) / 60)
        moved = np.concatenate([self.harmonics @ (gathers * each) for each in self._moves], axis=1)
        right = ((mean * stack[:, None] - moved) * (weight * slope)[:, None]) @ self._hats
        spread = self._hats.T * (weight * slope**2)[:, None]
        matrix = spread @ covariance.reshape(*stack.shape, 36)
        return matrix.reshape(len(stack), -1, 6, 6).astype(float), right.swapaxes(1, 2).astype(float)
