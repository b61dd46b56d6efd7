"""Images on the canvas, and the sums that make them."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from hpcseis.execution.tiling import Tiling
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces


@dataclass(frozen=True)
class ImageShape:
    """Each bin holds `layers` traces that add up to the image, as the offsets of an image gather do."""

    canvas: Canvas
    axis: TimeAxis
    layers: int = 1
    averaged: bool = False  # the last layer is the fold, by which the others are divided
    depth: bool = False  # the axis is in the survey's unit of length

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling(self.canvas)

    @property
    def row_bytes(self) -> int:
        return 4 * self.layers * self.axis.samples

    @property
    def bytes(self) -> int:
        return self.canvas.bins * self.row_bytes

    @property
    def arrays(self) -> dict[str, tuple[tuple[int, ...], type]]:
        return {"image": ((self.canvas.bins, self.layers, self.axis.samples), np.float32)}

    def to_values(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> "ImageShape":
        grid = values["canvas"]
        canvas = Canvas(tuple(grid["origin"]), grid["azimuth"], tuple(grid["spacing"]), tuple(grid["shape"]))
        return cls(**{**values, "canvas": canvas, "axis": TimeAxis(**values["axis"])})


class Image:
    """Any rank may read any bins. Whole tiles are the quickest."""

    shape: ImageShape

    def read_layers(self, bins: np.ndarray) -> np.ndarray:
        """[bin, layer, sample]"""
        raise NotImplementedError

    @property
    def canvas(self) -> Canvas:
        return self.shape.canvas

    @property
    def axis(self) -> TimeAxis:
        return self.shape.axis

    def read(self, bins: np.ndarray) -> np.ndarray:
        """The image [bin, sample]."""
        layers = self.read_layers(bins)
        if self.shape.averaged:
            return layers[:, :-1].sum(axis=1) / np.maximum(layers[:, -1], 1)
        return layers[:, 0] if self.shape.layers == 1 else layers.sum(axis=1)


class Summation(Protocol):
    """A linear sum of traces into an image, such as a stack or a migration."""

    @property
    def shape(self) -> ImageShape: ...

    @property
    def line(self) -> bool:
        """Whether distance across the canvas is ignored, as it is on a crooked 2D line."""

    @property
    def reach(self) -> float:
        """The farthest that a trace reaches from its midpoint."""

    @property
    def block(self) -> int:
        """How many traces to prepare at once."""

    @property
    def working_bytes(self) -> int:
        """Memory that it needs beside the image."""

    def prepare(self, traces: Traces) -> Any:
        """Whatever is done once to a block of live traces."""

    def add(self, prepared: Any, bins: np.ndarray, image: np.ndarray) -> None:
        """Sum a block into one tile [layer, bin, sample]."""

    def cost(self, headers: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The relative cost [trace, bin] of the tile around each bin."""
