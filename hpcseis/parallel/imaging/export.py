"""An image on shared disk, written as SEG-Y."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcseis.formats.segy import segy_out
from hpcseis.parallel.export import export
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.workspace import Workspace
from hpcseis.rounding import ceil_div


def export_image(
    space: Workspace,
    path: Path,
    image: ImageStore,
    units: str,
    text: Sequence[str] = (),
    offsets: np.ndarray | None = None,
    azimuths: np.ndarray | None = None,
    ties: segy_out.Ties | None = None,
) -> None:
    """Collective. With `offsets` for the image's layers, each bin is written as a gather of them."""
    canvas, axis, depth = image.canvas, image.axis, image.shape.depth
    layers = 1 if offsets is None else len(offsets)
    header = segy_out.file_header(
        axis,
        units,
        text,
        canvas=canvas,
        depth=depth,
        ensemble_traces=layers,
        vector=azimuths is not None,
        ties=ties,
    )
    step = space.budget.rows(image.shape.row_bytes)

    def encode(unit: int) -> tuple[np.ndarray, np.ndarray]:
        bins = np.arange(unit * step, min((unit + 1) * step, canvas.bins))
        samples = image.read(bins) if offsets is None else image.read_layers(bins)
        records = segy_out.image_records(canvas, axis, bins, samples, offsets, azimuths, depth, ties)
        return bins[0] * layers + np.arange(len(records)), records

    size = canvas.bins * layers * segy_out.record_bytes(axis)
    export(space, path, header, size, ceil_div(canvas.bins, step), encode)
