"""Adaptive migration of a survey that fits in memory, for notebooks and scripts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hpcseis.errors import InputError
from hpcseis.methods.migration.adaptive import null, station
from hpcseis.methods.migration.adaptive.beams import BeamGrid, form_beams
from hpcseis.methods.migration.adaptive.correlation import BLOCK, correlate, empty_moments
from hpcseis.methods.migration.adaptive.demigration import Demigrator
from hpcseis.methods.migration.adaptive.modes import Summer, adapt, design_for, null_sums
from hpcseis.methods.migration.adaptive.null import NullTest
from hpcseis.methods.migration.adaptive.station import StationOperators
from hpcseis.methods.migration.adaptive.wiener import PREWHITENING, FilterDesign
from hpcseis.methods.migration.in_memory import migrator_for
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.spectrum import Band
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import ENDS, Traces, receivers, sources
from hpcseis.survey.velocity import VelocityModel


@dataclass(frozen=True)
class AdaptiveImage:
    """The result of an adaptive migration. Images are float32 [bin, sample]."""

    image: np.ndarray
    pilot: np.ndarray  # the first one: the conventional image, unless one was given
    null_test: NullTest  # of the last iteration
    operators: StationOperators | None  # for "station"; rows follow the headers' `source` and `receiver`


def migrate_adaptive(
    traces: Traces,
    canvas: Canvas,
    model: VelocityModel,
    axis: TimeAxis | None = None,
    *,
    mode: Literal["station", "pair"] = "station",
    pilot: np.ndarray | None = None,
    operator_length: float | None = None,
    prewhitening: float = PREWHITENING,
    iterations: int = 1,
    **settings: Any,
) -> AdaptiveImage:
    """Kirchhoff migration in which traces are first matched in phase to a pilot image.

    `mode` gives one operator to each "station", or to each "pair" of input trace and image trace. `pilot` is
    an image [bin, sample] on the same canvas and axis; by default it is the conventional migration. Each
    further iteration takes the last image as its pilot. `operator_length` is in seconds. `axis` and
    `settings` are those of `migrate`.
    """
    if mode not in ("station", "pair"):
        raise InputError(f"mode is {mode!r}", 'give "station" or "pair"')
    if iterations < 1:
        raise InputError(f"iterations is {iterations}", "give 1 or more")
    migrator = migrator_for(traces, canvas, model, axis, **settings)
    traces = traces.live()
    sample = traces[null.in_sample(traces.headers, len(traces))]
    band = Band.of(sample.samples, traces.axis.interval)
    design = design_for(mode, migrator, band.period, operator_length, prewhitening)
    first = image = _sum(migrator, migrator, traces) if pilot is None else _checked(pilot, migrator)

    for _ in range(iterations):
        read = image.__getitem__
        operators = station_operators(traces, migrator, image, design, band) if mode == "station" else None
        adapted = adapt(migrator, design, read, operators)
        image = _sum(adapted, migrator, traces)
    bins = null.sample_bins(canvas)
    sums = sum(null_sums(adapted, block, bins, read) for block in _blocks(sample, migrator.block))
    return AdaptiveImage(
        image, first, NullTest.of(len(sample), np.asarray(sums), migrator.image_axis), operators
    )


def station_operators(
    traces: Traces, migrator: Migrator, pilot: np.ndarray, design: FilterDesign, band: Band
) -> StationOperators:
    """The operators that best match live traces to a pilot [bin, sample]."""
    grid = BeamGrid.fitting(migrator.canvas, migrator.image_axis, migrator.model, band.period)
    beams = np.concatenate(
        [form_beams(grid, patch, pilot.__getitem__, migrator.model) for patch in grid.patches()]
    )
    demigrator = Demigrator(migrator, grid, beams.__getitem__)
    places: station.ByEnd = {}
    for side, ends in zip(ENDS, (sources, receivers), strict=True):
        # Station numbers that are not in use stand at the first trace, and have no say.
        points = migrator.fold.canvas.to_local(ends(traces.headers))
        places[side] = np.tile(points[0], (traces.headers[side].max() + 1, 1))
        places[side][traces.headers[side]] = points
    moments = empty_moments(places, design)
    correlations = np.concatenate(
        [
            correlate(block, demigrator.predict(block.headers), design, moments)
            for block in _blocks(traces, BLOCK)
        ]
    )

    def add_up(turn: int, side: str, operators: StationOperators) -> np.ndarray:
        targets = np.zeros(operators.spectra[side].shape, complex)
        station.add_targets(targets, side, traces.headers, correlations, operators)
        return targets

    return station.estimate(places, migrator.fold.max_offset, moments, design, add_up)


def _blocks(traces: Traces, size: int) -> Iterator[Traces]:
    return (traces[first : first + size] for first in range(0, len(traces), size))


def _sum(summer: Summer, migrator: Migrator, traces: Traces) -> np.ndarray:
    image = np.zeros((migrator.canvas.bins, migrator.image_axis.samples), np.float32)
    for block in _blocks(traces, migrator.block):
        summer.add(summer.prepare(block), np.arange(len(image)), image)
    return image


def _checked(pilot: np.ndarray, migrator: Migrator) -> np.ndarray:
    pilot, wanted = np.asarray(pilot, np.float32), (migrator.canvas.bins, migrator.image_axis.samples)
    if pilot.shape != wanted:
        raise InputError(
            f"the pilot is {pilot.shape}, not {wanted}", "use an image on the same canvas and axis"
        )
    if not np.isfinite(pilot).all():
        raise InputError("the pilot holds NaN or infinite samples", "set them to zero")
    return pilot
