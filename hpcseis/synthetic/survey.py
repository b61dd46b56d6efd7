"""A synthetic land survey with a known answer, modelled shot by shot."""

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces, receivers, sources
from hpcseis.survey.velocity import Profile, VelocityModel
from hpcseis.synthetic import rays
from hpcseis.synthetic.bad_channels import FAULTS, BadChannels
from hpcseis.synthetic.design import SurveyDesign
from hpcseis.synthetic.layout import Acquisition
from hpcseis.synthetic.near_surface import StationTroubles
from hpcseis.synthetic.waves import Waves
from hpcseis.synthetic.weathering import Weathering

_SOURCES, _RECEIVERS, _JITTER, _NOISE, _HILLS, _CHANNELS, _FAULTS, _SPOILING = range(
    8
)  # streams of random numbers
_BLOCK_SAMPLES = 250_000  # modelled at once


class SyntheticSurvey:
    """The shots, velocity and true image of a design. A shot depends only on the design and its number.

    `SyntheticSurvey(design.clean())` is the twin without noise or near surface.
    """

    def __init__(self, design: SurveyDesign) -> None:
        self.design = design
        self.axis = TimeAxis(design.interval, design.samples)
        self.layout = Acquisition(design)
        self.below_sources = StationTroubles(design, self.layout.shots, self._random(_SOURCES))
        self.below_receivers = StationTroubles(design, len(self.layout.receivers), self._random(_RECEIVERS))
        self.weathering = Weathering(design, self._random(_HILLS))
        self._channels = BadChannels(design, len(self.layout.receivers), self._random(_CHANNELS))
        self._waves = Waves(design)
        self._across = design.dimensions - 2  # below a line, nothing changes across it
        self._surfaces = self._make_surfaces()
        turn = np.radians(design.fault_angle) * self._across
        self._fault = np.array(
            [np.cos(turn), np.sin(turn), np.cos(turn) * (design.fault_at - 0.5) * design.size[0]]
        )
        self._points = np.zeros((len(design.points), 4))
        for row, point in zip(self._points, design.points, strict=True):
            row[:2], row[2] = (np.array(point.at) - 0.5) * design.size, design.depth(point.time)
            row[3] = point.strength * self._point_width(row[2]) ** (design.dimensions - 1)
        middle = self.axis.end / 2
        self._scale = float(self.rms_velocity(middle)) ** 2 * middle / design.velocity

    def shot(self, number: int) -> Traces:
        """One source gather, counted from 0."""
        headers = self.layout.headers(number)
        for name, points in zip(("source_z", "receiver_z"), self._ends(headers), strict=True):
            headers[name] = (self.design.elevation + self.weathering.height(points)).round(3)
        jitter, noise = self._jitter(number), self._random(_NOISE, number)
        samples = np.empty((len(headers), self.axis.samples), np.float32)
        block = max(1, _BLOCK_SAMPLES // self.axis.samples)
        for first in range(0, len(headers), block):
            rows = slice(first, first + block)
            samples[rows] = self._model(headers[rows], jitter[rows], noise)
        faults = self.true_faults(number)
        for row in np.flatnonzero(faults != np.zeros((), FAULTS)):
            self._channels.spoil(samples[row], faults[row], [self.design.seed, _SPOILING, number, int(row)])
        return Traces(samples, headers, self.axis)

    def true_statics(self, headers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Seconds [trace] by which the source's end, and the receiver's, delay a vertical ray.

        Taking them out moves the stations to the design's `elevation`, with rock in place of the soil.
        """
        down, up = (self.weathering.delay(points) for points in self._ends(headers))
        return (
            down + self.below_sources.statics[headers["source"]],
            up + self.below_receivers.statics[headers["receiver"]],
        )

    def true_onsets(self, shot: int) -> np.ndarray:
        """Seconds [channel] from the shot to the first break. The air wave is none."""
        return np.minimum(*self._first_arrivals(self.layout.headers(shot), self._jitter(shot)))

    def true_faults(self, shot: int) -> np.ndarray:
        """Flags [channel] with the fields spikes, bursts, hum, noisy, reversed and dead."""
        return self._channels.faults(self.layout.headers(shot)["receiver"], self._random(_FAULTS, shot))

    def traces(self) -> Traces:
        """Every shot, for a survey that fits in memory."""
        shots = [self.shot(number) for number in range(self.layout.shots)]
        headers = np.concatenate([shot.headers for shot in shots])
        return Traces(np.vstack([shot.samples for shot in shots]), headers, self.axis)

    def rms_velocity(self, times: ArrayLike) -> np.ndarray:
        """At two-way vertical times: v0 sqrt((exp(k t) - 1) / (k t))."""
        growth = np.maximum(self.design.gradient * np.asarray(times, float), 1e-12)
        return self.design.velocity * np.sqrt(np.expm1(growth) / growth)

    def velocity(self) -> VelocityModel:
        """The exact RMS velocity, as 21 picks."""
        times = np.linspace(0, self.axis.end, 21)
        return VelocityModel(Profile(tuple(times.tolist()), tuple(self.rms_velocity(times).tolist())))

    def true_image(self, canvas: Canvas | None = None, bins: ArrayLike | None = None) -> np.ndarray:
        """Samples [bin, sample]: the wavelet times each reflector's strength, at its vertical time.

        The default is every bin of `layout.canvas()`.
        """
        canvas = canvas or self.layout.canvas()
        x, y = self.layout.local(canvas.centres(np.arange(canvas.bins) if bins is None else bins)).T[
            :, :, None
        ]
        y = y * self._across
        depth, slope_x, slope_y, dome, curve_x, curve_y, side, strength = self._surfaces.T
        depths = depth + slope_x * x + slope_y * y - dome * np.exp(-curve_x * x**2 - curve_y * y**2)
        beyond = np.where(x * self._fault[0] + y * self._fault[1] >= self._fault[2], 1, -1)
        sizes = strength * ((side * beyond >= 0) & (depths > 0))

        px, py, pz, _ = self._points.T
        spots = np.exp(-np.pi * ((x - px) ** 2 + (y - py) ** 2) / self._point_width(pz) ** 2)
        sizes = np.hstack([sizes, spots * [point.strength for point in self.design.points]])
        depths = np.hstack([depths.clip(0), np.broadcast_to(pz, spots.shape)])
        v0, k = self.design.velocity, self.design.gradient
        arrivals = np.full((*depths.shape, rays.COLUMNS), -1.0)
        arrivals[..., rays.TIME] = 2 * (np.log1p(k * depths / v0) / k if k else depths / v0)
        arrivals[..., rays.AMPLITUDE] = sizes
        return self._waves.to_samples(self._waves.of_arrivals(arrivals))

    def _model(self, headers: np.ndarray, jitter: np.ndarray, noise: np.random.Generator) -> np.ndarray:
        design, waves = self.design, self._waves
        ends, delay = np.hstack(self._ends(headers)), jitter
        if design.relief or design.weathering:
            delay = jitter + self.weathering.delay(ends[:, :2]) + self.weathering.delay(ends[:, 2:])

        def recorded(arrivals: np.ndarray, derivative: float) -> np.ndarray:
            down, up = (arrivals[..., ray : ray + 2] for ray in (rays.SOURCE_RAY, rays.RECEIVER_RAY))
            arrivals[..., rays.TIME] += self.below_sources.delays(headers["source"], down) + delay[:, None]
            arrivals[..., rays.TIME] += self.below_receivers.delays(headers["receiver"], up)
            arrivals[..., rays.AMPLITUDE] *= self._scale
            return waves.of_arrivals(arrivals, derivative)

        arrivals = np.zeros((len(ends), 2 * len(self._surfaces), rays.COLUMNS))
        rays.reflections(ends, self._surfaces, self._fault, design.velocity, design.gradient, arrivals)
        spectra = recorded(arrivals, 0.0)
        if design.points:
            arrivals = np.zeros((len(ends), len(self._points), rays.COLUMNS))
            line = design.dimensions == 2
            rays.diffractions(ends, self._points, line, design.velocity, design.gradient, arrivals)
            spectra += recorded(arrivals, 0.5 if line else 1.0)
        self.below_sources.colour(spectra, headers["source"][:1], waves.frequencies)
        self.below_receivers.colour(spectra, headers["receiver"], waves.frequencies)
        if design.noise:
            spectra += waves.noise(len(ends), noise)
        samples = waves.to_samples(spectra)
        if design.ground_roll:
            samples += waves.ground_roll(headers["offset"])
        if design.first_breaks:
            samples += waves.first_breaks(headers["offset"], *self._first_arrivals(headers, jitter))
        if design.air_wave:
            samples += waves.air_wave(headers["offset"])
        return samples

    def _first_arrivals(self, headers: np.ndarray, jitter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        direct, refracted = self.weathering.first_arrivals(*self._ends(headers))
        refracted += self.below_sources.statics[headers["source"]] + jitter
        refracted += self.below_receivers.statics[headers["receiver"]]
        return direct, refracted.clip(0)

    def _ends(self, headers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.layout.local(sources(headers)), self.layout.local(receivers(headers))

    def _jitter(self, shot: int) -> np.ndarray:
        return self.design.jitter * self._random(_JITTER, shot).standard_normal(self.layout.channels)

    def _make_surfaces(self) -> np.ndarray:
        """Rows as `rays` describes them. A faulted reflector is two surfaces, one on either side."""
        rows = []
        curve = self.design.dome_radius**-2
        for reflector in self.design.reflectors:
            slope, direction = np.tan(np.radians(reflector.dip)), np.radians(reflector.dip_direction)
            slopes = slope * np.cos(direction), slope * np.sin(direction) * self._across
            for side in (-1, 1) if reflector.throw else (0,):
                depth = self.design.depth(reflector.time) + reflector.throw * (side > 0)
                rows.append(
                    [depth, *slopes, reflector.dome, curve, curve * self._across, side, reflector.strength]
                )
        return np.array(rows, float).reshape(-1, 8)

    def _point_width(self, depth: np.ndarray) -> np.ndarray:
        return (self.design.velocity + self.design.gradient * depth) / self.design.middle_frequency / 2

    def _random(self, stream: int, shot: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.design.seed, stream, shot])
