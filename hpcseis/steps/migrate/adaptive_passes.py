"""The passes that an adaptive migration adds to its sums: finding station operators, and the null test."""

import numpy as np

from hpcseis.formats.hdf5.checkpoint_file import RowFile
from hpcseis.methods.migration.adaptive import null, station
from hpcseis.methods.migration.adaptive.beams import BeamGrid, form_beams
from hpcseis.methods.migration.adaptive.correlation import BLOCK, correlate, empty_moments
from hpcseis.methods.migration.adaptive.demigration import Demigrator
from hpcseis.methods.migration.adaptive.modes import Adapted, null_sums
from hpcseis.methods.migration.adaptive.null import NullTest
from hpcseis.methods.migration.adaptive.station import ByEnd, StationOperators
from hpcseis.methods.migration.adaptive.wiener import FilterDesign
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.sums import Sums
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.stage import Stage
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import ENDS, State

_BLOCKS_AT_ONCE = 16  # of correlations, in one turn's unit
_HEADERS_AT_ONCE = 16_384
_NULL_BINS_AT_ONCE = 1024


def positions(geometry: Geometry) -> ByEnd:
    return dict(zip(ENDS, (geometry.sources, geometry.receivers), strict=True))


def correlation_record(design: FilterDesign) -> np.dtype:
    """What is kept of each trace. One that is not live has station 0 and adds nothing to it."""
    return np.dtype([*((side, "<i4") for side in ENDS), ("spectra", "<c8", (2, design.frequencies))])


def find_operators(
    stage: Stage,
    name: str,
    traces: TraceStore,
    migrator: Migrator,
    design: FilterDesign,
    pilot: ImageStore,
    share: float,
) -> StationOperators:
    """Collective. It reads the traces once; the turns after that read only their short correlations."""
    grid = BeamGrid.fitting(migrator.canvas, migrator.image_axis, migrator.model, stage.band.period)
    beams = _form_beams(stage, f"{name}.beams", grid, pilot, migrator, 0.1 * share)
    places = {
        side: migrator.fold.canvas.to_local(points[:, :2])
        for side, points in positions(stage.setup.geometry).items()
    }
    blocks, record = -(-len(traces) // BLOCK), correlation_record(design)
    store = stage.rows(f"{name}.correlations", {"blocks": ((blocks, BLOCK), record)})

    def read_beams(cells: np.ndarray) -> np.ndarray:
        with spent("reading"):
            return beams.take("beams", cells)

    demigrator = Demigrator(migrator, grid, read_beams)

    def correlate_block(block: int, sums: Sums) -> None:
        if not sums:
            sums.update(empty_moments(places, design))
        live = traces.read(block * BLOCK, min((block + 1) * BLOCK, len(traces))).live()
        rows = np.zeros(BLOCK, record)
        if len(live):
            rows["spectra"][: len(live)] = correlate(live, demigrator.predict(live.headers), design, sums)
            for side in ENDS:
                rows[side][: len(live)] = live.headers[side]
        with spent("writing"):
            store.write("blocks", block, rows[None])

    moments = stage.sweep(f"{name}.correlations", np.ones(blocks), correlate_block, [store], 0.8 * share)

    def add_up(turn: int, side: str, operators: StationOperators) -> np.ndarray:
        def add(unit: int, sums: Sums) -> None:
            if not sums:
                sums.keep("targets", np.zeros(operators.spectra[side].shape, complex))
            with spent("reading"):
                rows = store.read(
                    "blocks", unit * _BLOCKS_AT_ONCE, min((unit + 1) * _BLOCKS_AT_ONCE, blocks)
                ).ravel()
            station.add_targets(sums["targets"], side, rows, rows["spectra"], operators)

        units = np.ones(-(-blocks // _BLOCKS_AT_ONCE))
        return stage.sweep(f"{name}.turn-{turn}", units, add, share=0.1 * share / len(station.TURNS))[
            "targets"
        ]

    operators = station.estimate(places, migrator.fold.max_offset, moments, design, add_up)
    stage.discard(beams, store)
    return operators


def _form_beams(
    stage: Stage, name: str, grid: BeamGrid, pilot: ImageStore, migrator: Migrator, share: float
) -> RowFile:
    patches, beams = grid.patches(), stage.rows(name, {"beams": ((grid.cells, *grid.beam_shape), np.float32)})

    def form(unit: int, _: Sums) -> None:
        formed = form_beams(grid, patches[unit], pilot.read, migrator.model)
        with spent("writing"):
            beams.write("beams", patches[unit].start, formed)

    stage.sweep(name, np.array([len(patch) for patch in patches]), form, [beams], share)
    return beams


def run_null_test(
    stage: Stage, traces: TraceStore, adapted: Adapted, pilot: ImageStore, share: float
) -> NullTest:
    """Collective."""
    migrator, rows = adapted.migrator, _null_sample(stage, traces)
    bins, block = null.sample_bins(migrator.canvas), migrator.block
    units = [
        (row, bin_) for row in range(0, len(rows), block) for bin_ in range(0, len(bins), _NULL_BINS_AT_ONCE)
    ]

    def compare(unit: int, sums: Sums) -> None:
        row, bin_ = units[unit]
        sample = traces.take(rows[row : row + block])
        sums.add("likeness", null_sums(adapted, sample, bins[bin_ : bin_ + _NULL_BINS_AT_ONCE], pilot.read))

    sums = stage.sweep("null", np.ones(len(units)), compare, share=share)
    return NullTest.of(len(rows), sums["likeness"], migrator.image_axis)


def _null_sample(stage: Stage, traces: TraceStore) -> np.ndarray:
    """Rows of the store. A survey whose few live traces the draw misses gets the first of them."""

    def draw(unit: int, sums: Sums) -> None:
        start = unit * _HEADERS_AT_ONCE
        headers = traces.headers(start, min(start + _HEADERS_AT_ONCE, len(traces)))
        live = np.flatnonzero(headers["state"] == State.LIVE)
        drawn = live[null.in_sample(headers[live], len(traces))]
        sums.keep(f"rows {unit}", start + (drawn if len(drawn) else live[:1]))

    sums = stage.sweep("null.sample", np.ones(-(-len(traces) // _HEADERS_AT_ONCE)), draw)
    return np.sort(np.concatenate(list(sums.values())))
