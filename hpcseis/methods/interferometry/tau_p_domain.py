"""A station's azimuth bins as tau-p traces, each of which holds one true ray parameter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcseis.methods.interferometry.grid import RayGrid
from hpcseis.methods.interferometry.sliding import HOP, apply_operators, window_count
from hpcseis.methods.tau_p import TauP
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import End, Traces
from hpcseis.survey.velocity import VelocityModel

_DIP_MARGIN = 1.3  # the transform reaches so far beyond the slownesses of flat reflectors
_SILENT = 0.05  # of the pilot's mean amplitude: a window of a tau-p trace with less holds no reflection


@dataclass(frozen=True)
class TauPDomain:
    """The parameters of the grid are slownesses along the surface. Nothing above `top` Hz is changed."""

    grid: RayGrid
    top: float
    min_fold: int

    def bins(self, headers: np.ndarray, rows: np.ndarray, end: End) -> Iterator[tuple[int, np.ndarray]]:
        return self.grid.filled_bins(headers, rows, end, self.min_fold)

    def _transform(
        self, headers: np.ndarray, axis: TimeAxis, end: End
    ) -> tuple[TauP, np.ndarray, np.ndarray]:
        """That of one bin's traces, with the direction [wave] and ray [wave, window] of its plane waves."""
        grid, (numbers, offsets) = self.grid, self.grid.bin_of(headers, end)
        transform = TauP(offsets, axis, _DIP_MARGIN * grid.parameters[-1], self.top, grid.signed_shape[1])
        return transform, *grid.places(numbers[0], transform.slownesses, window_count(transform.size))

    def compare(
        self, traces: Traces, end: End, samples: np.ndarray, pilots: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of `correlate`, from one bin's samples, pilots and weights [trace, window]."""
        transform, directions, rays = self._transform(traces.headers, traces.axis, end)
        window, share = np.divmod(np.arange(traces.axis.samples), HOP)
        share = (share / HOP).astype(np.float32)
        live = weights[:, window] * (1 - share) + weights.take(window + 1, axis=1, mode="clip") * share
        waves, pilot_waves = (transform.slant_stack(each * live, weighted=True) for each in (samples, pilots))
        power = np.zeros((len(waves), rays.shape[1] * HOP), np.float32)
        power[:, HOP // 2 : HOP // 2 + transform.size] = pilot_waves[:, : power.shape[1] - HOP // 2] ** 2
        loudness = np.sqrt(power.reshape(len(waves), -1, HOP).mean(axis=2))
        heard = np.minimum(loudness / (_SILENT * loudness.mean() + 1e-30), 1)
        # Plane waves that repeat the same recorded traces are no further evidence.
        heard *= min(1, weights.sum() / max(heard.sum(), 1))
        return waves, pilot_waves, heard, directions, rays

    def correct(
        self, traces: Traces, end: End, filters: np.ndarray, model: VelocityModel | None
    ) -> np.ndarray:
        """One bin's traces, with `filters` [direction, ray, tap] applied to their plane waves.

        Only the change goes back through the inverse, so whatever the transform does not hold is kept.
        """
        transform, *places = self._transform(traces.headers, traces.axis, end)
        waves = transform.forward(traces.samples)
        change = transform.inverse(apply_operators(waves, filters, *places) - waves)
        return traces.samples + change * (traces.samples != 0)
