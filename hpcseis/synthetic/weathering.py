"""Hills of slow soil on top of the model: their long delays, and the first breaks that reveal them."""

import numpy as np

from hpcseis.synthetic.design import SurveyDesign

_WAVES = 24  # cosines in a random surface
_SHORTEST = 1 / 12  # of their wavelengths, as a share of the longest
_THINNEST = 0.2  # of the mean thickness


class _Surface:
    """A smooth random function of local position [..., 2], with mean 0 and rms 1 over the survey."""

    def __init__(self, design: SurveyDesign, random: np.random.Generator) -> None:
        lengths = (design.hill_length or max(design.size)) * _SHORTEST ** np.linspace(0, 1, _WAVES)
        turns = random.uniform(0, 2 * np.pi, _WAVES) * (design.dimensions - 2)
        self._wavenumbers = 2 * np.pi / lengths * np.array([np.cos(turns), np.sin(turns)])
        self._phases = random.uniform(0, 2 * np.pi, _WAVES)
        self._sizes, self._mean = lengths / lengths[0], 0.0
        shares = np.stack(np.meshgrid(np.linspace(-0.5, 0.5, 101), np.linspace(-0.5, 0.5, 31)), axis=-1)
        values = self(shares * design.size)
        self._sizes, self._mean = self._sizes / values.std(), float(values.mean() / values.std())

    def __call__(self, points: np.ndarray) -> np.ndarray:
        waves = np.cos((points[..., None] * self._wavenumbers).sum(axis=-2) + self._phases)
        return (waves * self._sizes).sum(axis=-1) - self._mean


class Weathering:
    """Soil of velocity V1 and thickness h over rock of velocity V0, as functions of local position.

    The model below begins at the design's `elevation`. The ground lies `height` above that level, so a ray
    of horizontal slowness p that passes a station is late by

        h sqrt(1 / V1^2 - p^2) + (height - h) sqrt(1 / V0^2 - p^2)

    Reflections are given the vertical delay, p = 0, which is the station's static.
    """

    def __init__(self, design: SurveyDesign, random: np.random.Generator) -> None:
        self._design = design
        self._hills, self._soil = _Surface(design, random), _Surface(design, random)

    def height(self, points: np.ndarray) -> np.ndarray:
        """Of the ground, above the design's `elevation`."""
        return self._design.relief * self._hills(points)

    def thickness(self, points: np.ndarray) -> np.ndarray:
        """Of the soil."""
        design = self._design
        return design.weathering * np.maximum(1 + design.weathering_change * self._soil(points), _THINNEST)

    def delay(self, points: np.ndarray, slowness: np.ndarray | float = 0.0) -> np.ndarray:
        """Seconds, one way, for rays of this horizontal `slowness`."""
        soil, rock = (
            np.sqrt(np.maximum(velocity**-2 - np.square(slowness), 0))
            for velocity in (self._design.weathering_velocity, self._design.velocity)
        )
        return self.thickness(points) * (soil - rock) + self.height(points) * rock

    def first_arrivals(self, sources: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times of the direct wave in the soil, infinite if there is none, and of the wave in the rock.

        The second dives, since velocity grows with depth: t = (2 / k) asinh(k x / 2 V0).
        """
        design, distance = self._design, np.linalg.norm(receivers - sources, axis=-1)
        bend = np.maximum(design.gradient * distance / (2 * design.velocity), 1e-9)
        slowness = 1 / (design.velocity * np.hypot(1, bend))
        refracted = distance / design.velocity * np.arcsinh(bend) / bend
        refracted += self.delay(sources, slowness) + self.delay(receivers, slowness)
        direct = distance / design.weathering_velocity
        return direct if design.weathering else np.full_like(direct, np.inf), refracted
