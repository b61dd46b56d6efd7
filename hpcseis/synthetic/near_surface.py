"""What the ground just below each station does to the waves that pass through it."""

import numpy as np

from hpcseis.methods.spectrum import delayed
from hpcseis.synthetic.design import SurveyDesign


class StationTroubles:
    """Random properties of the sources, or of the receivers. Neighbours are independent.

    All are drawn whether they are used or not, so switching one effect on leaves the others as they were.
    """

    def __init__(self, design: SurveyDesign, stations: int, random: np.random.Generator) -> None:
        self._design = design
        normal = random.standard_normal((5, stations), np.float32)
        uniform = random.random((2, stations), np.float32)
        self.statics = design.statics * normal[0]
        self._raypath = design.raypath_statics * normal[1:4].T
        self._dispersion = design.dispersion * normal[4]
        self._echo = design.second_arrival * (0.5 + 0.5 * uniform[0])
        self._echo_delay = design.second_arrival_delay * (0.5 + uniform[1])

    def delays(self, stations: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """Seconds [trace, arrival] for rays [trace, arrival, 2] that leave stations [trace].

        A ray u is the horizontal part of its unit vector. The delay is static + a . u + b |u|^2: a dipping
        base of the weathering gives the part that changes sign with azimuth, and its thickness the other.
        """
        u = rays / 0.5  # 1 at 30 degrees
        terms = np.concatenate([u, (u**2).sum(axis=-1, keepdims=True)], axis=-1) / np.sqrt(2)
        return self.statics[stations, None] + np.einsum("tac,tc->ta", terms, self._raypath[stations])

    def colour(self, spectra: np.ndarray, stations: np.ndarray, frequencies: np.ndarray) -> None:
        """Give spectra [trace, frequency] the dispersion and second arrival of their stations, or station."""
        if self._design.dispersion:
            growth = (frequencies / self._design.top_frequency) ** 2
            spectra *= delayed(frequencies * growth, self._dispersion[stations, None])
        if self._design.second_arrival:
            spectra *= 1 + self._echo[stations, None] * delayed(frequencies, self._echo_delay[stations, None])
