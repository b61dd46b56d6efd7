"""The figure of image gathers."""

import numpy as np

from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.report import plots
from hpcseis.report.content import Figure
from hpcseis.report.raster import Panel, Ruler
from hpcseis.survey.offset_classes import OffsetClasses


def image_gathers(image: ImageStore, classes: OffsetClasses, units: str) -> Figure:
    width, height = image.canvas.shape
    along = np.unique((np.arange(1, 5) * width) // 5)
    across = Ruler(f"Offset ({units})", classes.offsets)
    caption = (
        "Events are flat where the velocity is right. One that bends up towards far offsets was migrated too "
        "slowly, and one that bends down too fast. A hook at the far end alone points to eta."
    )
    if classes.azimuths is not None:
        across = Ruler("Tile, by offset then azimuth", np.arange(1, len(classes) + 1))
        caption += " A wobble among tiles of one offset points to velocity that changes with azimuth."
    down = Ruler(f"Depth ({units})", image.axis.times) if image.shape.depth else Ruler.time(image.axis)
    gathers = image.read_layers(height // 2 * width + along)
    # Classes differ in fold, which would hide the shape of events behind their strength.
    gathers = gathers / np.maximum(gathers.std(axis=2, keepdims=True), 0.2 * gathers.std() + 1e-30)
    inline = f"Inline {height // 2 + 1}, crossline" if height > 1 else "Bin"
    panels = [
        Panel(f"{inline} {i + 1}", gather, across, down) for i, gather in zip(along, gathers, strict=True)
    ]
    return plots.panels("Image gathers", f"{caption} Traces are balanced for display.", panels)
