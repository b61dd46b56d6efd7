"""The order of an adaptive migration's work: match the traces to a pilot, test that on noise, and sum."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcseis.execution.executor import Executor, Rows, Scope, Store, in_blocks
from hpcseis.execution.image import Image
from hpcseis.execution.sums import Sums
from hpcseis.methods.migration.adaptive import null, station
from hpcseis.methods.migration.adaptive.beams import BeamGrid, form_beams
from hpcseis.methods.migration.adaptive.correlation import BLOCK, correlate, correlation_record
from hpcseis.methods.migration.adaptive.demigration import Demigrator
from hpcseis.methods.migration.adaptive.modes import Adapted, adapt, null_sums
from hpcseis.methods.migration.adaptive.null import NullTest
from hpcseis.methods.migration.adaptive.station import ByEnd, StationOperators
from hpcseis.methods.migration.adaptive.wiener import FilterDesign
from hpcseis.methods.migration.driver import Migrating
from hpcseis.methods.moveout import reflection_points
from hpcseis.methods.safeguard import structure
from hpcseis.methods.safeguard.cycle_skips import find_skips
from hpcseis.methods.safeguard.findings import Findings
from hpcseis.methods.safeguard.held_out import Verdict, add_samples, is_held_out, judged_regions
from hpcseis.methods.safeguard.regions import Regions
from hpcseis.methods.safeguard.witnesses import Witnesses
from hpcseis.methods.spectrum import Band
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import ENDS, State

# Rough times, in conventional migrations: of finding the operators, and of the adaptive sum.
COSTS = {"off": (0.0, 0.0), "station": (0.3, 1.05), "pair": (0.0, 5.0)}
NULL_SHARE = 0.02  # of the step's time

_BLOCKS_AT_ONCE = 16  # of correlations, in one turn's unit
_MIDPOINT_REGION = 1 / 8  # of the largest offset
_HEADERS_AT_ONCE = 16_384
_NULL_BINS_AT_ONCE = 1024


def positions(geometry: Geometry) -> ByEnd:
    return dict(zip(ENDS, (geometry.sources, geometry.receivers), strict=True))


@dataclass(frozen=True)
class Adaptation:
    """The adaptive migration of one survey."""

    traces: Store
    geometry: Geometry
    plain: Migrating  # the conventional sum
    mode: str
    design: FilterDesign
    power: np.ndarray  # the spectrum of the traces

    @property
    def period(self) -> float:
        return Band.from_power(self.power, self.traces.axis.interval).period

    def run(
        self, executor: Executor, first: Image, iterations: int, share: float = 0.0
    ) -> tuple[Image, NullTest, StationOperators | None, Findings]:
        """Each iteration takes the last image as its pilot. `share` is that of one conventional migration."""
        finding, summing = (share * cost for cost in COSTS[self.mode])
        image, findings = first, Findings(self.geometry, self.period)
        for number in range(1, iterations + 1):
            name, pilot, operators, last = f"adaptive-{number}", image, None, number == iterations
            if self.mode == "station":
                operators, verdict = self._find_operators(Scope(executor, name), pilot, finding)
                which = f" in iteration {number}" if iterations > 1 else ""
                findings.stages.append(replace(verdict, stage=verdict.stage + which))
            adapted = adapt(self.plain.migrator, self.design, pilot.read, operators)
            if last:
                test = self._null_test(executor, adapted, pilot)
            work = replace(self.plain, classes=self.plain.classes if last else None, adapted=adapted)
            image = work.sum(executor, name, self.traces, summing)
            if pilot is not first:
                executor.discard(pilot)
        if operators:
            findings.doubtful = self._doubtful_steps(executor, operators)
        findings.moved = self._moved(executor, first, image)
        return image, test, operators, findings

    def _find_operators(
        self, executor: Executor, pilot: Image, share: float
    ) -> tuple[StationOperators, Verdict]:
        """It reads the traces once; the turns after that read only their short correlations."""
        migrator, design = self.plain.migrator, self.design
        grid = BeamGrid.fitting(migrator.canvas, migrator.image_axis, migrator.model, self.period)
        beams = self._form_beams(executor, grid, pilot, 0.1 * share)
        demigrator = Demigrator(migrator, grid, lambda cells: beams.take("beams", cells))
        places = {
            end: migrator.fold.canvas.to_local(xyz[:, :2]) for end, xyz in positions(self.geometry).items()
        }
        blocks, record = in_blocks(len(self.traces), BLOCK), correlation_record(design)
        stored = executor.rows("correlations", {"blocks": ((len(blocks), BLOCK), record)})

        cells = Regions(self.geometry, _MIDPOINT_REGION * self.geometry.max_offset)
        counts = {end: len(places[end]) for end in ENDS} | {"midpoint": len(cells)}

        def correlate_block(unit: int, sums: Sums) -> None:
            width = design.taps + design.frequencies
            moments = {side: sums.array(side, (count, width)) for side, count in counts.items()}
            live, rows = self.traces.take(np.array(blocks[unit])).live(), np.zeros(BLOCK, record)
            if len(live):
                some, held = rows[: len(live)], is_held_out(live.headers)
                some["midpoint"] = cells.of(reflection_points(live.headers, migrator.model))
                some["fitted"], some["held_out"] = ~held, held
                for end in ENDS:
                    some[end] = live.headers[end]
                correlate(live, demigrator.predict(live.headers), design, some, moments)
            stored.put("blocks", np.array([unit]), rows[None])

        moments = executor.sweep("correlations", np.ones(len(blocks)), correlate_block, [stored], 0.7 * share)
        units, each = in_blocks(len(blocks), _BLOCKS_AT_ONCE), 0.2 * share / len(station.TURNS)

        def records(unit: int) -> np.ndarray:
            return stored.take("blocks", np.array(units[unit])).ravel()

        def add_up(turn: int, side: str, spectra: ByEnd) -> np.ndarray:
            def add(unit: int, sums: Sums) -> None:
                if not sums:
                    sums.keep("targets", np.zeros(spectra[side].shape, complex))
                station.add_targets(sums["targets"], side, records(unit), spectra)

            return executor.sweep(f"turn-{turn}", np.ones(len(units)), add, share=each)["targets"]

        operators, *states = station.estimate(places, migrator.fold.max_offset, moments, design, add_up)
        verdict = self._judge(executor, records, len(units), cells.centres, states)
        executor.discard(beams, stored)
        if verdict.failed.any():
            stations = positions(self.geometry)
            operators = operators.weakened({end: verdict.kept(stations[end][:, :2]) for end in ENDS})
        return operators, verdict

    def _judge(
        self,
        executor: Executor,
        records: Callable[[int], np.ndarray],
        units: int,
        midpoints: np.ndarray,
        states: list[ByEnd],
    ) -> Verdict:
        """The agreement of held-out traces with the pilot, in the two `states` of the operators."""
        regions = judged_regions(self.geometry)

        def judge(unit: int, sums: Sums) -> None:
            held = (rows := records(unit))[rows["held_out"] & (rows["scale"] > 0)]
            before, after = (station.agreements(held, spectra) for spectra in states)
            add_samples(sums, regions, midpoints[held["midpoint"]], before, after, np.ones(len(held)))

        sums = executor.sweep("held-out", np.ones(units), judge)
        return Verdict.of("The correction by station", regions, sums)

    def _doubtful_steps(self, executor: Executor, operators: StationOperators) -> np.ndarray:
        """An operator is too short to be moved by a cycle, so a skip is reported and not unwrapped."""
        delays = np.concatenate([operators.delays(end, self.power) for end in ENDS])
        witnesses = Witnesses(self.traces, self.geometry, self.plain.migrator.model, self.period)
        shifts = -np.nan_to_num(delays) * self.traces.axis.interval
        return find_skips(executor, witnesses, shifts, unwrap=False).doubtful

    def _moved(self, executor: Executor, pilot: Image, image: Image) -> structure.Moved:
        regions, canvas, period = structure.mapped_regions(self.geometry), image.canvas, self.period
        bins = null.sample_bins(canvas)
        units = in_blocks(len(bins), _NULL_BINS_AT_ONCE)

        def compare(unit: int, sums: Sums) -> None:
            some = bins[units[unit]]
            old, new = pilot.read(some), image.read(some)
            structure.add_sections(
                sums, regions, canvas.centres(some), old, new, period / image.axis.interval
            )

        sums = executor.sweep("moved", np.ones(len(units)), compare)
        return structure.Moved.of_sections(regions, sums, period)

    def _form_beams(self, executor: Executor, grid: BeamGrid, pilot: Image, share: float) -> Rows:
        patches, model = grid.patches(), self.plain.migrator.model
        beams = executor.rows("beams", {"beams": ((grid.cells, *grid.beam_shape), np.float32)})

        def form(unit: int, _: Sums) -> None:
            beams.put("beams", np.array(patches[unit]), form_beams(grid, patches[unit], pilot.read, model))

        executor.sweep("beams", np.array([len(patch) for patch in patches]), form, [beams], share)
        return beams

    def _null_test(self, executor: Executor, adapted: Adapted, pilot: Image) -> NullTest:
        migrator, rows = adapted.migrator, self._null_sample(executor)
        bins = null.sample_bins(migrator.canvas)
        units = [
            (rows[some], bins[others])
            for some in in_blocks(len(rows), migrator.block)
            for others in in_blocks(len(bins), _NULL_BINS_AT_ONCE)
        ]

        def compare(unit: int, sums: Sums) -> None:
            sums.add(
                "likeness", null_sums(adapted, self.traces.take(units[unit][0]), units[unit][1], pilot.read)
            )

        sums = executor.sweep("null", np.ones(len(units)), compare, share=NULL_SHARE)
        return NullTest.of(len(rows), sums["likeness"], migrator.image_axis)

    def _null_sample(self, executor: Executor) -> np.ndarray:
        """Rows of the store. A survey whose few live traces the draw misses gets the first of them."""
        blocks = in_blocks(len(self.traces), _HEADERS_AT_ONCE)

        def draw(unit: int, sums: Sums) -> None:
            headers = self.traces.headers(blocks[unit].start, blocks[unit].stop)
            live = np.flatnonzero(headers["state"] == State.LIVE)
            drawn = live[null.in_sample(headers[live], len(self.traces))]
            sums.keep(f"rows {unit}", blocks[unit].start + (drawn if len(drawn) else live[:1]))

        return np.sort(
            np.concatenate(list(executor.sweep("null.sample", np.ones(len(blocks)), draw).values()))
        )
