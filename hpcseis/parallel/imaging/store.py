"""An image on shared disk."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcseis.formats.hdf5.checkpoint_file import RowFile, Shapes, Values
from hpcseis.parallel.imaging.tiling import Tiling
from hpcseis.parallel.stopwatch import spent
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas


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
    def arrays(self) -> Shapes:
        return {"image": ((self.canvas.bins, self.layers, self.axis.samples), np.float32)}

    def to_values(self) -> Values:
        return asdict(self)

    @classmethod
    def from_values(cls, values: Values) -> "ImageShape":
        grid = values["canvas"]
        canvas = Canvas(tuple(grid["origin"]), grid["azimuth"], tuple(grid["spacing"]), tuple(grid["shape"]))
        return cls(**{**values, "canvas": canvas, "axis": TimeAxis(**values["axis"])})


@dataclass(frozen=True)
class ImageStore:
    """Any rank may read any bins. Whole tiles are the quickest."""

    file: RowFile
    shape: ImageShape
    filled: np.ndarray | None = None  # for a partial image, the tiles that hold anything yet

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

    def read_layers(self, bins: np.ndarray) -> np.ndarray:
        """[bin, layer, sample]"""
        bins = np.asarray(bins)
        if self.filled is None:
            return self._take(bins)
        layers = np.zeros((len(bins), self.shape.layers, self.axis.samples), np.float32)
        filled = self.filled[self.shape.tiling.tile_of(bins)]
        layers[filled] = self._take(bins[filled])
        return layers

    def _take(self, bins: np.ndarray) -> np.ndarray:
        with spent("reading"):
            return self.file.take("image", self.shape.tiling.row_of(bins))

    def write_tile(self, tile: int, samples: np.ndarray) -> None:
        """`samples` [bin, sample] or [bin, layer, sample] are in the order of `Tiling.bins`."""
        with spent("writing"):
            rows = samples.reshape(-1, self.shape.layers, self.axis.samples)
            self.file.write("image", self.shape.tiling.starts[tile], rows)

    def to_values(self) -> Values:
        return {"layout": self.file.layout(), "shape": self.shape.to_values()}

    @classmethod
    def from_values(cls, path: Path, values: Values) -> "ImageStore":
        return cls(RowFile.from_layout(path, values["layout"]), ImageShape.from_values(values["shape"]))
