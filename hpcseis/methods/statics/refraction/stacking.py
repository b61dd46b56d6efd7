"""Whether statics make the reflections stack better, judged on a few supergathers and without a velocity."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.conditioning import ramp
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.residual import apply_shifts
from hpcseis.methods.velocity.semblance import Scan
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State, midpoints

_SUPERGATHERS, _TRACES = 16, 120
_PERIODS = 80  # of the records that are stacked: what lies deeper tells no more of the statics


class StackTest:
    def __init__(self, geometry: Geometry) -> None:
        self.geometry, canvas = geometry, geometry.canvas()
        points = canvas.to_local(midpoints(geometry.sample))
        points = points[np.lexsort(points.T[::-1])]
        self.canvas, self.flat = canvas, np.array([1.0, geometry.dimensions == 3]) / canvas.spacing
        self.centres = points[((np.arange(_SUPERGATHERS) + 0.5) * len(points) / _SUPERGATHERS).astype(int)]
        bins = _TRACES * canvas.bins / geometry.gather_sizes.sum()
        self.reach = float(np.clip((bins if geometry.dimensions == 2 else np.sqrt(bins)) / 2, 1, 4)) + 0.013

    def members(self, headers: np.ndarray, first_row: int, breaks: np.ndarray) -> np.ndarray:
        """[trace, (supergather, row, first break)] of those among some rows of a store that the test uses."""
        points = self.canvas.to_local(midpoints(headers)) * self.flat
        centres = self.centres * self.flat
        inside = (abs(points[:, :1] - centres[:, 0]) < self.reach) & (
            abs(points[:, 1:] - centres[:, 1]) < self.reach
        )
        rows, which = np.nonzero(inside & (headers["state"] == State.LIVE)[:, None])
        return np.column_stack([which, first_row + rows, np.nan_to_num(breaks[rows])])

    def strengths(
        self,
        executor: Executor,
        store: Store,
        members: np.ndarray,
        band: Band,
        statics: Sequence[Callable[[np.ndarray], np.ndarray]],
    ) -> np.ndarray:
        """How strongly each of the `statics` stacks [statics, supergather], where anything can be stacked.

        Each time of each supergather is stacked at the velocity that suits it best. First breaks are muted,
        since they were fitted.
        """
        axis = store.axis
        count = min(axis.samples, int((_PERIODS * band.period - min(axis.start, 0)) / axis.interval))
        axis, shape = TimeAxis(axis.interval, count, axis.start), (len(statics), _SUPERGATHERS)
        try:
            scan = Scan(axis, band, self.geometry.max_offset, self.geometry.units)
        except InputError:
            return np.zeros((len(statics), 0))
        scan.velocities = scan.velocities[::2]  # the best of them is wanted, not its value

        def measure(unit: int, sums: Sums) -> None:
            mine = members[members[:, 0] == unit]
            mine = mine[:: len(mine) // (2 * _TRACES) + 1]
            if len(mine) < 8:
                return
            gather = store.take(mine[:, 1].astype(np.int64))
            after = (axis.times - mine[:, 2:]) / scan.period
            gather = replace(gather, samples=gather.samples[:, :count] * ramp(after / 1.5 - 1.5), axis=axis)
            for version, shifts in enumerate(each(gather.headers) for each in statics):
                support = scan.spectrum(apply_shifts(gather, shifts - shifts.mean())).support
                sums.array("power", shape)[version, unit] = (support.max(axis=1).clip(0) ** 2).sum()

        power = executor.sweep("stack test", np.ones(_SUPERGATHERS), measure, share=0.05).array(
            "power", shape
        )
        return np.sqrt(power[:, power.all(axis=0)])


def gain_of(after: np.ndarray, before: np.ndarray) -> tuple[float, float]:
    """The ratio of two rows of `strengths`, and its standard error; NaN without two supergathers."""
    if len(before) < 2:
        return np.nan, np.nan
    gain = after.sum() / before.sum()
    return float(gain), float((after - gain * before).std(ddof=1) * np.sqrt(len(before)) / before.sum())
