"""Images on the canvas, and the sums that make them."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from hpcseis.execution.tiling import Tiling
from hpcseis.rounding import ceil_div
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


class WholeBlocks(ABC):
    """The base of a `Summation` in which the traces of a block bear on each other.

    Its blocks therefore follow from the store alone, and are never cut or thinned. Each is an ensemble, or an
    even part of one that has more than `block` traces. The work on a block comes in `pieces`.
    """

    @property
    @abstractmethod
    def block(self) -> int: ...

    @property
    @abstractmethod
    def pieces(self) -> int: ...

    @abstractmethod
    def add_piece(
        self, prepared: Any, piece: int, bins: np.ndarray, image: np.ndarray, rows: np.ndarray
    ) -> None:
        """Add one piece to the `bins`, which are those `rows` of `image` [layer, row, sample]."""

    def add(self, prepared: Any, bins: np.ndarray, image: np.ndarray) -> None:
        for piece in range(self.pieces):
            self.add_piece(prepared, piece, bins, image, np.arange(len(bins)))

    def edges(self, starts: np.ndarray) -> np.ndarray:
        """The first row of each block and the end of the last, given those of the ensembles."""
        sizes = np.diff(starts)
        parts = ceil_div(sizes, self.block)
        owner = np.repeat(np.arange(len(sizes)), parts)
        within = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
        return np.append(starts[owner] + within * sizes[owner] // parts[owner], starts[-1])

    def rows_of_pieces(self, block: range) -> list[int]:
        """A ledger counts rows of the store, so each piece goes by one row of its block."""
        return [block.start + len(block) * piece // self.pieces for piece in range(self.pieces)]
