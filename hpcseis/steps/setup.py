"""What a step knows of its job before it sees a trace."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from hpcseis.errors import InputError
from hpcseis.execution.image import ImageShape
from hpcseis.formats.input.dataset import Dataset
from hpcseis.parallel.budget import Budget
from hpcseis.parallel.imaging.split import Split
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.velocity import VelocityModel


@dataclass(frozen=True)
class Setup:
    """The velocity and the canvas are here only for a step that says it uses them."""

    dataset: Dataset
    geometry: Geometry
    output: Path
    budget: Budget
    split: Split = "auto"
    model: VelocityModel | None = None
    grid: Canvas | None = None
    # What earlier steps have made of the data:
    image: ImageShape | None = None  # the step's input is this image, not traces
    moved_out: bool = False  # NMO has been applied
    gained: bool = False  # a gain has taken the place of the spreading correction
    datum: float | None = None  # statics have moved all stations to this elevation
    mute_windows: int = 0  # in the mute of each trace
    resampled: TimeAxis | None = None  # the traces are on this axis, not the input's
    wavelet: Literal["zero", "minimum"] | None = None  # `correlate` has left one of this phase
    # The tables of earlier steps that this one uses, by name. They are there only while it runs.
    tables: Mapping[str, Any] = field(default_factory=dict)

    @property
    def axis(self) -> TimeAxis:
        return self.image.axis if self.image else self.resampled or self.dataset.axis

    @property
    def data_bytes(self) -> int:
        """The size of the step's input on disk."""
        if self.image:
            return self.image.bytes
        return self.dataset.traces * (4 * self.axis.samples + 120)

    @property
    def velocity(self) -> VelocityModel:
        if self.model is None:
            raise InputError(
                "this step needs a velocity, and the job gives none",
                'add a [velocity] table, or put a step with op = "pick_velocity" before this one',
            )
        return self.model

    @property
    def canvas(self) -> Canvas:
        self.geometry.require_coordinates()
        assert self.grid is not None, "the step has to set uses_canvas"
        return self.grid

    def require_offsets(self) -> None:
        if not self.geometry.has_offsets:
            raise InputError(
                "this step needs offsets, and the input has neither offsets (byte 37) nor coordinates",
                "give SPS files or a header map in [input]; `hpcseis scan` shows what the headers hold",
            )

    def require_recorded_times(self) -> None:
        if self.moved_out:
            raise InputError(
                "this step takes traces without NMO, and an earlier step has applied it",
                'remove that step, or undo it first with op = "nmo" and inverse = true',
            )
