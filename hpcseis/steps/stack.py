"""`stack`"""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from hpcseis.execution.image import ImageShape
from hpcseis.methods.conditioning import unmuted
from hpcseis.methods.interpolation import resample
from hpcseis.methods.moveout import STRETCH_LIMIT, nmo, reflection_points
from hpcseis.methods.stacking import add_to_bins
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.images import check_reach, image_section, is_line
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.survey.traces import Traces, midpoints


class Stack(SurveyStep):
    """Average the traces of each bin of the canvas. NMO is applied first, unless an earlier step has.

    Each sample is divided by the number of traces that are not muted there. Converted waves are binned at
    their conversion points.
    """

    uses_velocity = uses_canvas = True

    file: OutputName = "stack.sgy"
    """The SEG-Y file of the stack, relative to the output directory."""
    stretch_limit: float = Field(STRETCH_LIMIT, gt=1)
    """The largest ratio of a trace's moveout time to its zero-offset time, where this step applies NMO."""

    def check(self, setup: Setup) -> None:
        check_reach(setup, self.image_sum(setup).reach)
        if not setup.moved_out:
            _ = setup.velocity

    def after(self, setup: Setup) -> Setup:
        return replace(setup, image=ImageShape(setup.canvas, setup.axis.from_zero()))

    def image_sum(self, setup: Setup) -> "Stacking":
        return Stacking(setup, self.stretch_limit)

    def disk(self, setup: Setup) -> int:
        return int(3.5 * self.image_sum(setup).shape.bytes)

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        image = stage.sum_image("stack", traces, self.image_sum(stage.setup), share=0.9)
        stage.export_image(self.file, image)
        return Result(lambda: image_section("Stack", image, stage.setup.geometry.units), image)


@dataclass
class Stacking:
    """A stack as a `Summation`: its first layer is the sum, and its second the fold."""

    setup: Setup
    stretch_limit: float = STRETCH_LIMIT

    def __post_init__(self) -> None:
        setup = self.setup
        self.shape = ImageShape(setup.canvas, setup.axis.from_zero(), layers=2, averaged=True)
        self.line = is_line(setup)
        self.converted = setup.model is not None and setup.model.vp_vs is not None
        self.reach = setup.geometry.max_offset / 2 if self.converted else 0.0
        self.block = min(512, setup.budget.rows(4 * setup.axis.samples))
        self.working_bytes = 6 * 4 * self.block * setup.axis.samples

    def bins_of(self, headers: np.ndarray) -> np.ndarray:
        points = reflection_points(headers, self.setup.velocity) if self.converted else midpoints(headers)
        return self.shape.canvas.bin_of(points, line=self.line)

    def prepare(self, traces: Traces) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.setup.moved_out:
            samples, weights = traces.samples, traces.with_samples(np.ones_like(traces.samples)).samples
        else:
            samples, weights = nmo(traces, self.setup.velocity, self.stretch_limit)
        weights = weights * unmuted(samples)  # the input may have been muted elsewhere
        if traces.axis != self.shape.axis:
            at = ((self.shape.axis.times - traces.axis.start) / traces.axis.interval).astype(np.float32)
            samples = resample(samples, at)
            nearest = np.rint(at).astype(int)
            weights = weights[:, nearest.clip(0, traces.axis.samples - 1)] * (nearest >= 0)
        return self.bins_of(traces.headers), samples, np.ascontiguousarray(weights)

    def add(
        self, prepared: tuple[np.ndarray, np.ndarray, np.ndarray], bins: np.ndarray, image: np.ndarray
    ) -> None:
        own, samples, weights = prepared
        add_to_bins(own, samples, bins, image[0])
        add_to_bins(own, weights, bins, image[1])

    def cost(self, headers: np.ndarray, bins: np.ndarray) -> np.ndarray:
        own, tiling = self.bins_of(headers), self.shape.tiling
        return np.where(own < 0, -1, tiling.tile_of(own.clip(0)))[:, None] == tiling.tile_of(bins)
