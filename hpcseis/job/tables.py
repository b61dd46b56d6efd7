"""The tables of a job file that are not steps or input."""

from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from hpcseis.errors import InputError
from hpcseis.options import Options
from hpcseis.parallel.budget import Budget
from hpcseis.parallel.imaging.split import Split
from hpcseis.survey.canvas import Canvas

MOST_BINS = 100_000_000


class CanvasOptions(Options):
    """The grid of the image. What is left out is set to cover the midpoints at their natural bin size."""

    origin: tuple[float, float] | None = None
    """Map position (x, y) of the centre of the first bin."""
    azimuth: Annotated[float, Field(ge=-360, le=360)] | None = None
    """Direction of the first axis, degrees clockwise from north. The second is 90 degrees to its left."""
    spacing: tuple[PositiveFloat, PositiveFloat] | None = None
    """Bin size along each axis, in the survey's unit."""
    shape: tuple[PositiveInt, PositiveInt] | None = None
    """Bins along each axis; [n, 1] for a line."""

    def fit(self, natural: Canvas) -> Canvas:
        """The canvas, given the one that the geometry suggests."""
        azimuth = natural.azimuth if self.azimuth is None else self.azimuth
        spacing = self.spacing or natural.spacing
        frame = Canvas(self.origin or natural.origin, azimuth, spacing, (1, 1))
        corners = frame.to_local(natural.corner_centres)
        low = np.zeros(2) if self.origin else corners.min(axis=0)
        span = np.clip((corners.max(axis=0) - low) / spacing, 0, 1e15)
        shape = self.shape or (int(span[0] + 1.5), 1 if natural.shape[1] == 1 else int(span[1] + 1.5))
        if not self.origin and (self.shape or shape[1] == 1):  # centre it on the survey
            low = (
                corners.mean(axis=0)
                - np.where([bool(self.shape), True], np.subtract(shape, 1), span) * spacing / 2
            )
        if shape[0] * shape[1] > MOST_BINS:
            raise InputError(
                f"the canvas has {shape[0]:,} x {shape[1]:,} bins, and the limit is {MOST_BINS:,}",
                "give a larger spacing or a smaller shape, and check the origin and the unit",
                place="[canvas]",
            )
        x, y = frame.to_map(low).tolist()
        return Canvas((x, y), azimuth, spacing, shape)


class OutputOptions(Options):
    """Where the results go."""

    directory: str = Field("out", min_length=1, pattern=r"^[^\x00]*$")
    """Receives the results, report.html, run.log and the checkpoints. Relative to the job file."""


class RunOptions(Options):
    """How the job uses the machine. None of this changes the result, so it may differ between runs."""

    checkpoint_seconds: PositiveFloat = 600.0
    """Time between checkpoints, s. One is also written at the end of every pass."""
    memory_mb: float = Field(Budget.memory_mb, ge=1)
    """Memory for each rank, MB. The program itself takes up to 400 of them, however few are given."""
    split: Split = "auto"
    """How ranks share an image: by input traces, by canvas tiles, or both. `auto` fits it to the memory."""
    round_mb: float = Field(Budget.round_mb, gt=0, le=1000)
    """The most that a rank receives in one round of a transpose, MB."""
    keep_steps: bool = True
    """Keep the traces after every step, so that a changed parameter reruns only that step and later ones.
    Without it, traces are stored once for each pass and removed as soon as no step needs them."""

    @property
    def budget(self) -> Budget:
        return Budget(self.memory_mb, self.round_mb)
