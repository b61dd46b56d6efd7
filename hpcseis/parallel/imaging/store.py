"""An image on shared disk."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcseis.execution.image import Image, ImageShape
from hpcseis.formats.hdf5.checkpoint_file import RowFile, Values
from hpcseis.parallel.stopwatch import spent


@dataclass(frozen=True)
class ImageStore(Image):
    file: RowFile
    shape: ImageShape
    filled: np.ndarray | None = None  # for a partial image, the tiles that hold anything yet

    def read_layers(self, bins: np.ndarray) -> np.ndarray:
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
