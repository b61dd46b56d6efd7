"""Migration of a survey that fits in memory, for notebooks and scripts."""

from typing import Any

import numpy as np

from hpcseis.errors import InputError
from hpcseis.methods.migration.fold import FoldMap
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.migration.settings import MigrationSettings
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel


def migrator_for(
    traces: Traces, canvas: Canvas, model: VelocityModel, axis: TimeAxis | None = None, **settings: Any
) -> Migrator:
    """The migrator of these traces, with their own fold, spacing and number of dimensions."""
    broken = np.flatnonzero(traces.is_live & ~np.isfinite(traces.samples).all(axis=1))
    if len(broken):
        raise InputError(
            f"trace {broken[0]} holds samples that are not finite",
            "mend it, or set the state in its header to State.NOT_FINITE",
        )
    geometry = Geometry.of(traces.headers, dimensions=settings.get("dimensions"))
    chosen = MigrationSettings(**{**settings, "dimensions": geometry.dimensions})
    fold = FoldMap.of(geometry)
    image_axis = axis or traces.axis.from_zero()
    return Migrator(canvas, traces.axis, image_axis, model, chosen, fold.filled(fold.count(traces.headers)))


def migrate(
    traces: Traces, canvas: Canvas, model: VelocityModel, axis: TimeAxis | None = None, **settings: Any
) -> np.ndarray:
    """The Kirchhoff prestack time migration of `traces`, as float32 [bin, sample].

    `axis` is that of the image; by default it starts at 0 and has the input's interval and end. `settings`
    are the fields of `MigrationSettings`, such as `max_dip=45.0`.
    """
    migrator = migrator_for(traces, canvas, model, axis, **settings)
    image = np.zeros((canvas.bins, migrator.image_axis.samples), np.float32)
    bins = np.arange(canvas.bins)
    for first in range(0, len(traces), migrator.block):
        migrator.add(migrator.prepare(traces[first : first + migrator.block]), bins, image)
    return image
