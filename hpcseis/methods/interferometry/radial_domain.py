"""A station's azimuth bins as radial traces, for the published flow and its variants."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcseis.methods.interferometry.grid import RayGrid
from hpcseis.methods.interferometry.sliding import apply_operators, window_count
from hpcseis.methods.moveout import Moveout
from hpcseis.methods.radial import Rays
from hpcseis.survey.traces import End, Traces
from hpcseis.survey.velocity import VelocityModel


@dataclass(frozen=True)
class RadialDomain:
    """The radial traces are closer together than the surface functions, so that they alias nothing."""

    grid: RayGrid
    parameters: np.ndarray  # [radial trace], signed and ascending
    min_fold: int
    stretch_limit: float

    def bins(self, headers: np.ndarray, rows: np.ndarray, end: End) -> Iterator[tuple[int, np.ndarray]]:
        """The azimuth bins that hold enough of these rows to be transformed, each with its rows."""
        return self.grid.filled_bins(headers, rows, end, self.min_fold)

    def forward(self, flat: np.ndarray, headers: np.ndarray, end: End) -> np.ndarray:
        """[radial trace, sample] of one bin's traces after NMO."""
        return Rays(self.grid.reach).forward(flat, self.grid.bin_of(headers, end)[1], self.parameters)

    def inverse(self, radial: np.ndarray, headers: np.ndarray, end: End) -> np.ndarray:
        return Rays(self.grid.reach).inverse(radial, self.grid.bin_of(headers, end)[1], self.parameters)

    def places(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The direction [radial trace] and ray [radial trace, window] in the grid, for one azimuth bin."""
        return self.grid.places(number, self.parameters, window_count(len(self.grid.reach)))

    def correct(
        self, traces: Traces, end: End, filters: np.ndarray, model: VelocityModel | None
    ) -> np.ndarray:
        """One bin's traces, with `filters` [direction, ray, tap] applied to their radial traces.

        Only the change goes back through the inverse transform and inverse NMO. So what the stretch mute
        hides is kept, and so is the detail between the rays.
        """
        assert model is not None
        headers = traces.headers
        moveout = Moveout(headers, traces.axis, model, self.stretch_limit)
        radial = self.forward(moveout.apply(traces.samples), headers, end)
        places = self.places(self.grid.bin_of(headers[:1], end)[0][0])
        change = self.inverse(apply_operators(radial, filters, *places) - radial, headers, end)
        return traces.samples + moveout.undo(change * (moveout.live > 0)) * (traces.samples != 0)
