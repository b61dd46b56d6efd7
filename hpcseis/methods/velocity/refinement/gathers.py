"""Image gathers at sparse places: where they lie, which traces make each of their classes, and their sum."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from hpcseis.errors import InputError
from hpcseis.execution.executor import Executor, Rows, Store, in_blocks
from hpcseis.execution.sums import Sums
from hpcseis.methods.conditioning import ramp
from hpcseis.methods.migration.fold import FoldMap
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.moveout import reflection_points
from hpcseis.methods.spectrum import Band
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.lateral import Places
from hpcseis.survey.traces import State, Traces, azimuths, receivers, sources
from hpcseis.survey.velocity import VelocityModel

MOST_PLACES = 200
_BINS_TO_A_PLACE = 24  # at least, by default: this keeps all rounds together cheaper than one image
_RINGS = {2: 32, 3: 14}  # ranges of offset, on a line and in 3D
_SECTORS = 8  # of azimuth over half a turn, in the outer rings
_UNIT = 4096  # traces that one unit of a sweep migrates


@dataclass(frozen=True)
class Sampling:
    """The band of the reflections, on the coarsest axis that holds it."""

    recorded: TimeAxis
    period: float
    top: float  # Hz

    @classmethod
    def of(cls, axis: TimeAxis, band: Band) -> "Sampling":
        # Ground roll may set the peak of the spectrum far below the reflections.
        hertz = float(np.clip(band.high / 3, band.peak, 2.5 * band.peak))
        if axis.end * hertz < 4:
            raise InputError("the record is too short to refine velocities on", "leave this step out")
        return cls(axis, 1 / hertz, min(band.high, 2.1 * hertz))

    @property
    def _lengths(self) -> tuple[int, int]:
        """Of the transform, before and after resampling."""
        axis = self.recorded
        size = fft.next_fast_len(axis.samples + int(2 * self.period / axis.interval), real=True)
        return size, min(size, fft.next_fast_len(math.ceil(size * axis.interval * 2.3 * self.top), real=True))

    @property
    def axis(self) -> TimeAxis:
        ratio = self._lengths[0] / self._lengths[1]
        samples = int((self.recorded.samples - 1) / ratio) + 1
        return TimeAxis(self.recorded.interval * ratio, samples, self.recorded.start)

    def apply(self, gather: Traces) -> Traces:
        """Traces in that band, under a slow gain that keeps loud ones from ruling the sum."""
        (size, coarse), axis = self._lengths, self.axis
        samples = np.where(gather.is_live[:, None], gather.samples, np.float32(0))
        samples /= np.maximum(abs(samples).max(axis=1, keepdims=True), 1e-30)
        hertz = fft.rfftfreq(size, self.recorded.interval)[: coarse // 2 + 1]
        weights = (ramp(hertz * self.period / 0.6) * ramp(4 * (1 - hertz / self.top))).astype(np.float32)
        samples = fft.irfft(fft.rfft(samples, size)[:, : len(hertz)] * weights, coarse)[:, : axis.samples]
        power = smoothed(samples**2, 16 * self.period / axis.interval)
        # Without the floor, the faint tails of the filter would become events wherever a trace is silent.
        samples = samples / np.sqrt(power + 0.1 * power.mean(axis=1, keepdims=True) + 1e-30)
        return replace(replace(gather, axis=axis).with_samples(samples), mute=None)


def smoothed(power: np.ndarray, window: float) -> np.ndarray:
    """A running mean of values that are not negative, under a triangle `window` samples wide at its foot."""
    for _ in range(2):
        power = ndimage.uniform_filter1d(power, 2 * int(window / 4) + 1)
    return abs(power)


def lattice(geometry: Geometry, spacing: float | None) -> np.ndarray:
    """How many places lie along each axis of the survey's canvas."""
    canvas = geometry.canvas()
    sides = (np.array(canvas.shape) - 1) * canvas.spacing
    if spacing is None:
        long = sides[sides > 0]
        most = np.clip(canvas.bins / _BINS_TO_A_PLACE, 3, MOST_PLACES // 2)
        spacing = max(geometry.max_offset / 8, (long.prod() / most) ** (1 / max(len(long), 1)))
        return np.rint(sides / spacing).clip(1, most).astype(int)
    counts = np.rint(0.8 * sides / spacing).clip(1, 1e6).astype(int)
    if counts.prod() > MOST_PLACES:
        cause = f"a spacing of {spacing:g} gives more than {MOST_PLACES} places"
        raise InputError(cause, "give a larger spacing, or leave it out")
    return counts


def places(geometry: Geometry, fold: FoldMap, spacing: float | None) -> np.ndarray:
    """Bins of the survey's canvas, in a lattice over the part that has the offsets to measure velocity."""
    assert fold.counts is not None
    canvas, cells = fold.canvas, np.array(fold.shape)
    power = ndimage.gaussian_filter((fold.counts @ fold.offsets**2).reshape(fold.shape), 1.5)
    steps = []
    for axis, count in enumerate(lattice(geometry, spacing)):
        # The ends of a survey lack long offsets, and the aperture that a migration needs.
        total = np.r_[0, np.cumsum(power.sum(axis=1 - axis))]
        low, high = np.interp(np.array([0.04, 0.96]) * total[-1], total, np.linspace(0, 1, cells[axis] + 1))
        steps.append(low + (high - low) * (np.arange(count) + 0.5) / count)
    shares = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2).clip(0, 0.9999)
    cover = power[*(shares * cells).astype(int).T]
    i, j = (shares[cover >= 0.3 * np.percentile(cover, 75)] * canvas.shape).astype(int).T
    return np.unique(j * canvas.shape[0] + i)


@dataclass(frozen=True)
class Surroundings:
    """Tells which classes have reflection points all around each place.

    Where a class ends within a Fresnel zone of the place, its migrated events are cut short and come early.
    Long offsets end first, so near the edges of a survey that would pass for velocity and eta.
    """

    where: Places
    model: VelocityModel
    radius: float

    @classmethod
    def of(cls, where: Places, model: VelocityModel, farthest: float, sampling: Sampling) -> "Surroundings":
        """With the Fresnel zone at a depth of half the `farthest` offset, where moveout says most."""
        times = sampling.axis.from_zero().times
        speeds = model.rms.at(where.points, times).mean(axis=0)
        at = min(int(np.searchsorted(np.maximum.accumulate(speeds * times), farthest)), len(times) // 2)
        return cls(
            where, model, speeds[at] / 2 * math.sqrt(max(times[at], sampling.period) * sampling.period)
        )

    def moments(self, headers: np.ndarray) -> np.ndarray:
        """[trace, place, 3]: a Gaussian weight, and that times the way to the reflection point, in radii."""
        way = (reflection_points(headers, self.model)[:, None] - self.where.points) / self.radius
        if (direction := self.where.direction) is not None:
            way = (way @ direction)[..., None] * direction
        weight = np.exp(-0.5 * (way**2).sum(axis=2, keepdims=True).clip(max=100))
        return np.concatenate([weight, weight * way], axis=2)

    @staticmethod
    def weights(moments: np.ndarray) -> np.ndarray:
        """From 0 to 1, of summed `moments`. The centroid is 0.8 radii off at an edge, 0.3 a radius in."""
        off_centre = np.hypot(moments[..., 1], moments[..., 2]) / moments[..., 0]
        return ramp((0.55 - off_centre) / 0.3).astype(np.float32)


@dataclass(frozen=True)
class Classes:
    """The traces in classes of similar offset and, in 3D, azimuth. Each class gives one trace of a gather."""

    store: Store  # an ensemble for each class, and perhaps a last one of traces that are not live
    offsets: np.ndarray  # [class, (east, north)]: its rms offset along its mean azimuth
    cover: np.ndarray  # [place, class]: see `Surroundings`

    @classmethod
    def of(
        cls,
        executor: Executor,
        traces: Store,
        geometry: Geometry,
        sampling: Sampling,
        around: Surroundings,
        share: float,
    ) -> "Classes":
        rings = _RINGS[geometry.dimensions]
        none = rings * _SECTORS

        def key(headers: np.ndarray) -> np.ndarray:
            live = headers["state"] == State.LIVE
            ring = np.nan_to_num(_distance(headers) / geometry.max_offset * rings + 1e-3).clip(0, rings - 1)
            sectors = np.minimum(ring // 1 + 1, _SECTORS) if geometry.dimensions == 3 else 1
            # The small turn keeps the edges of sectors off the axes, where many traces lie.
            turn = np.nan_to_num((azimuths(headers) - geometry.azimuth + 7.3) % 180 / 180)
            return np.where(live, ring.astype(int) * _SECTORS + (turn * sectors).astype(int), none)

        small = executor.traces("band", traces.sizes, sampling.axis, traces.keys)

        def resample(number: int, sums: Sums) -> None:
            gather = traces.ensemble(number)
            small.write_ensemble(number, sampling.apply(gather))
            live = gather.headers[gather.is_live]
            squares, double = _distance(live) ** 2, np.radians(2 * azimuths(live))
            terms = np.column_stack([squares, squares * np.cos(double), squares * np.sin(double)])
            np.add.at(sums.array("moments", (none, 3)), key(live), terms)
            nearby = sums.array("nearby", (none, len(around.where.points), 3))
            for rows in in_blocks(len(live), _UNIT):
                np.add.at(nearby, key(live[rows]), around.moments(live[rows]))

        sums = executor.sweep("band", traces.sizes, resample, [small], share / 2)
        store = executor.regroup("classes", small, key, share / 2)
        executor.discard(small)
        filled = store.keys[store.keys < none]
        squares, cosine, sine = sums["moments"][filled].T
        offset, azimuth = np.sqrt(squares / store.sizes[: len(squares)]), np.arctan2(sine, cosine) / 2
        offsets = offset[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        return cls(store, offsets, around.weights(sums["nearby"][filled]).T)

    @property
    def _units(self) -> list[tuple[int, range]]:
        """A class, and some of its rows."""
        starts = self.store.starts
        return [
            (number, range(starts[number] + block.start, starts[number] + block.stop))
            for number in range(len(self.offsets))
            for block in in_blocks(int(self.store.sizes[number]), _UNIT)
        ]

    def migrate(self, executor: Executor, migrator: Migrator, bins: np.ndarray, share: float) -> Rows:
        """The parts of the gathers at `bins`, for `gathers` to add up."""
        units, shape = self._units, (len(bins), migrator.image_axis.samples)
        parts = executor.rows("gathers", {"parts": ((len(units), *shape), np.float32)})

        def add(unit: int, sums: Sums) -> None:
            rows, image = units[unit][1], np.zeros(shape, np.float32)
            for first in rows[:: migrator.block]:
                block = self.store.read(first, min(first + migrator.block, rows.stop))
                migrator.add(migrator.prepare(block), bins, image)
            parts.put("parts", np.array([unit]), image[None])

        executor.sweep("gathers", np.array([len(rows) for _, rows in units]), add, [parts], share)
        return parts

    def gathers(self, parts: Rows) -> np.ndarray:
        """[place, class, time]"""
        total: dict[int, np.ndarray] = {}
        for unit, (number, _) in enumerate(self._units):
            total[number] = total.get(number, 0) + parts.take("parts", np.array([unit]))[0]
        return np.stack(list(total.values()), axis=1)


def _distance(headers: np.ndarray) -> np.ndarray:
    return np.hypot(*(receivers(headers) - sources(headers)).T)
