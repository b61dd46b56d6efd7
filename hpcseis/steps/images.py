"""What the steps that make an image have in common."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from hpcseis.errors import InputError
from hpcseis.execution.image import ImageShape
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.report import plots
from hpcseis.report.content import Figure, Section
from hpcseis.report.slices import Slices, take_slices
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import midpoints


def is_line(setup: Setup) -> bool:
    """Whether a 2D survey is imaged on one line, across which its midpoints may stray."""
    return setup.geometry.dimensions == 2 and setup.canvas.shape[1] == 1


def check_reach(setup: Setup, reach: float) -> None:
    """Refuse a canvas that lies farther than `reach` from every midpoint."""
    canvas, geometry = setup.canvas, setup.geometry
    if not len(geometry.sample):
        raise InputError("no trace is live", "`hpcseis scan` says why traces are left out")
    points = midpoints(geometry.sample)
    local = canvas.to_local(points)
    half = np.multiply(canvas.shape, canvas.spacing) / 2
    gap = np.maximum(abs(local + np.divide(canvas.spacing, 2) - half) - half, 0)
    # Midpoints that the sample lacks lie between its own, and those of a crooked line stray from it.
    slack = 0.0
    if len(points) < setup.dataset.traces and len(distinct := np.unique(points, axis=0)) > 1:
        slack = 3 * KDTree(distinct).query(distinct, [2])[0].max()
    if is_line(setup):
        gap[:, 1] = np.maximum(gap[:, 1] - geometry.max_offset, 0)
    if (nearest := np.hypot(*gap.T).min()) > reach + slack:
        (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
        raise InputError(
            f"no trace reaches the canvas: it lies {nearest:,.0f} {geometry.units} from the nearest midpoint",
            f"move [canvas] over the midpoints (x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f}), "
            "or remove that table to cover them all",
        )


def image_facts(shape: ImageShape, units: str) -> list[tuple[str, str]]:
    canvas, axis, unit = shape.canvas, shape.axis, units if shape.depth else "s"
    sides = 1 if canvas.shape[1] == 1 else 2
    bins, size = (
        " x ".join(f"{value:g}" for value in pair[:sides]) for pair in (canvas.shape, canvas.spacing)
    )
    x, y = canvas.origin
    return [
        ("Canvas", f"{bins} bins of {size} {units}, from ({x:.2f}, {y:.2f}) at azimuth {canvas.azimuth:.2f}"),
        (
            "Depth axis" if shape.depth else "Time axis",
            f"0 to {axis.end:g} {unit} every {axis.interval:g} {unit}",
        ),
    ]


def slices_of(images: Mapping[str, ImageStore]) -> dict[str, Slices]:
    """Images on one canvas, all cut where the first is."""
    slices: dict[str, Slices] = {}
    for name, image in images.items():
        at = next(iter(slices.values())).at if slices else None
        slices[name] = take_slices(image.read, image.canvas, image.axis, at)
    return slices


def change_figure(before: ImageStore, after: ImageStore, units: str, one_gain: bool) -> Figure:
    slices = slices_of({"Before": before, "After": after})
    if one_gain:
        slices["Difference"] = slices["Before"] - slices["After"]
    return plots.images("The image", "", slices, units, depth=after.shape.depth, one_gain=one_gain)


def image_section(title: str, image: ImageStore, units: str) -> Section:
    slices = slices_of({title: image})
    figure = plots.images(title, "", slices, units, depth=image.shape.depth)
    section = Section("", image_facts(image.shape, units), figures=[figure])
    if not any(cut is not None and cut.any() for cut in (slices[title].inline, slices[title].crossline)):
        section.warnings.append(
            "the middle of the image is empty: check the canvas, the velocity and the limits of this step"
        )
    return section
