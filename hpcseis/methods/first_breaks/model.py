"""The refraction model that guides the picking, and its fit to one shot.

    t = T(offset) + w(offset) (delay at the shot + delay at the receiver) + error of the shot

By reciprocity a shot has the delay of the geophones around it, so what is left is its own error, such as
a wrong trigger. The weight w rises from 0 at the shot to 1 where the wave has crossed the weathering.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hpcseis.execution.sums import Sums
from hpcseis.methods.first_breaks.offsets import OffsetClasses
from hpcseis.methods.first_breaks.spread import weighted_median
from hpcseis.methods.first_breaks.trend import Trend, smooth_curve
from hpcseis.survey.geometry import Geometry

_CLOSE = 0.03  # periods. A shot whose picks fit so well on average is where its headers say.


@dataclass(frozen=True)
class ShotFit:
    """The model's times for one gather, and what the shot needs to explain its picks."""

    times: np.ndarray
    offsets: np.ndarray  # from where the picks place the shot
    error: float  # seconds
    move: complex  # east + i north: the step that explains the picks best
    moved: bool  # whether it explains them so much better that `times` and `offsets` follow it

    def of(self, traces: np.ndarray) -> "ShotFit":
        return replace(self, times=self.times[traces], offsets=self.offsets[traces])


@dataclass(frozen=True, eq=False)
class TimeModel:
    trend: Trend
    classes: OffsetClasses
    scatter: np.ndarray  # of the picks about the model in each class, seconds
    delays: np.ndarray  # of each receiver, seconds
    known: np.ndarray  # the weight of the picks behind each delay
    sources: np.ndarray  # [station, (x, y, ...)]
    receivers: np.ndarray
    period: float

    @classmethod
    def start(cls, trend: Trend, classes: OffsetClasses, geometry: Geometry, period: float) -> "TimeModel":
        """The trend alone."""
        none, scatter = np.zeros(len(geometry.receivers)), np.full(len(classes), period / 2)
        return cls(trend, classes, scatter, none, none, geometry.sources, geometry.receivers, period)

    @cached_property
    def _at_receivers(self) -> np.ndarray:
        """The last is for traces without a station."""
        return np.append(self.delays, 0)

    @cached_property
    def _at_sources(self) -> np.ndarray:
        known = np.flatnonzero(self.known > 0.5)
        if len(known) < 3 or not len(self.sources):
            return np.zeros(len(self.sources) + 1)
        distance, nearest = KDTree(self.receivers[known, :2]).query(self.sources[:, :2], 3)
        weights = 1 / (distance + 0.3 * distance[:, -1:] + 1e-9) ** 2
        return np.append((self.delays[known][nearest] * weights).sum(axis=1) / weights.sum(axis=1), 0)

    @cached_property
    def _crossing(self) -> tuple[float, float]:
        """The trend's time at the shot, and how much later a wave has crossed the weathering twice."""
        far = self.trend.offsets[-1] * np.array([0, 0.3, 0.7])
        start, one, other = self.trend.at(far)
        return start, max(one - 0.75 * (other - one) - start, 1e-6)

    def depth(self, times: np.ndarray) -> np.ndarray:
        """w at these times of the trend."""
        start, crossing = self._crossing
        return ((times - start) / crossing).clip(0, 1) ** 2

    def fit(self, headers: np.ndarray, picks: np.ndarray, weights: np.ndarray) -> ShotFit:
        """The fit to the picks of one gather. A pick without weight may be anything finite."""
        delays = self._at_receivers[headers["receiver"]] + self._at_sources[headers["source"]]
        arms = headers["gx"] - headers["sx"] + 1j * (headers["gy"] - headers["sy"])

        def placed(move: complex) -> tuple[ShotFit, float]:
            offsets = abs(arms - move)
            times = self.trend.at(offsets)
            times += self.depth(times) * delays
            error = weighted_median(picks - times, weights)
            times += error
            misfit = float(weights @ np.minimum(abs(picks - times), 2 * self.period))
            return ShotFit(times, offsets, error, move, bool(move)), misfit

        def step(fit: ShotFit) -> complex:
            slowness = (self.trend.at(fit.offsets * 1.01 + 1e-3) - self.trend.at(fit.offsets * 0.99)) / (
                0.02 * fit.offsets + 1e-3
            )
            slope = (fit.move - arms) / (fit.offsets + 1e-9) * slowness
            columns, left = np.array([slope.real, slope.imag, np.ones(len(arms))]), picks - fit.times
            weighted = columns * (weights / np.hypot(left, 0.1 * self.period))
            normal = weighted @ columns.T
            # What the spread cannot tell, such as a step across a line, stays zero.
            normal += np.diag([1, 1, 0]) * 0.02 * (normal[0, 0] + normal[1, 1]) + 1e-30 * np.eye(3)
            east, north, _ = np.linalg.solve(normal, weighted @ left)
            return fit.move + complex(east, north)

        plain, misfit = placed(0j)
        if weights.sum() < 6 or misfit < _CLOSE * self.period * weights.sum():
            return plain
        move = step(plain)
        fit, least = placed(move)
        if least > 0.8 * misfit and misfit < 0.25 * self.period * weights.sum():
            return replace(plain, move=move)
        apex = placed(arms[np.where(weights > 0.5 * weights.max(), picks, np.inf).argmin()])
        fit, least = min((fit, least), apex, key=lambda tried: tried[1])
        for _ in range(5):
            fit, least = min((fit, least), placed(step(fit)), key=lambda tried: tried[1])
        return fit if least < 0.5 * misfit else replace(plain, move=move)

    def add(
        self, headers: np.ndarray, picks: np.ndarray, weights: np.ndarray, fit: ShotFit, sums: Sums
    ) -> np.ndarray:
        """Add the residuals of one gather to the sums for `updated`, and return their robust weights."""
        classes, left = self.classes.index(fit.offsets), picks - fit.times
        weights = weights / (1 + (left / np.maximum(2 * self.scatter[classes], self.period / 8)) ** 2)
        by_class = sums.array("classes", (4, len(self.classes)))
        for total, values in zip(by_class, (weights, weights * left, weights * abs(left), None), strict=True):
            total += np.bincount(classes, values, len(total))
        depth, by_receiver = (
            self.depth(fit.times - fit.error),
            sums.array("receivers", (2, len(self.delays) + 1)),
        )
        np.add.at(by_receiver[0], headers["receiver"], weights * depth**2)
        np.add.at(by_receiver[1], headers["receiver"], weights * depth * left)
        return weights

    def updated(self, sums: Sums, late: np.ndarray | float = 0.0) -> "TimeModel":
        """Closer to the picks, of which those in each class are about to move by `late` seconds."""
        weight, total, size, count = sums.array("classes", (4, len(self.classes)))
        # Where most traces have no clear arrival, the few that seem to have one are noise or a later wave.
        heard = ((weight / count.clip(1) - 0.15) / 0.25).clip(0, 1) ** 2
        offsets, said = self.classes.centres, heard * weight
        times = self.trend.at(offsets) + heard * total / (said + 0.5) + late * (heard > 0)
        trend = Trend(offsets, smooth_curve(offsets, times, said.clip(0, 50), self.period))
        usual = (1.25 * heard @ size + self.period / 8) / (said.sum() + 1)
        scatter = np.minimum((1.25 * size + usual) / (weight + 1), 2 * usual)
        known, left = sums.array("receivers", (2, len(self.delays) + 1))[:, :-1]
        delays = (self.delays * known + left - known * (heard @ total) / (said.sum() + 1e-9)) / (known + 0.5)
        return replace(self, trend=trend, delays=delays, known=known, scatter=scatter)
