"""`migrate`"""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from hpcseis.errors import InputError
from hpcseis.formats.hdf5.station_operators import write_operators
from hpcseis.formats.segy.image_file import ImageFile
from hpcseis.methods.migration.adaptive.correlation import correlation_record
from hpcseis.methods.migration.adaptive.driver import COSTS, NULL_SHARE, Adaptation, positions
from hpcseis.methods.migration.adaptive.modes import design_for
from hpcseis.methods.migration.adaptive.wiener import PREWHITENING, FilterDesign
from hpcseis.methods.migration.auto import PAIR_NOTE, AutoSum
from hpcseis.methods.migration.choice import SumChoice
from hpcseis.methods.migration.driver import Migrating, count_fold
from hpcseis.options import JobPath
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report.content import Section
from hpcseis.steps.base import Forecast, OutputName, Result
from hpcseis.steps.images import slices_of
from hpcseis.steps.migrate import adaptive_figures as figures
from hpcseis.steps.migrate.conventional import Conventional
from hpcseis.steps.safeguards import add_findings
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage


class Migrate(Conventional):
    """Kirchhoff prestack time migration, in 2D or 3D, onto the canvas.

    It takes traces without NMO. A zero-phase reflection images as zero phase with its own polarity. The
    adaptive modes first match the traces in phase to a pilot image, which restores high frequencies that
    small time errors would cancel in the sum.
    """

    adaptive: Literal["off", "pair", "station"] = "off"
    """One phase operator for each source and each receiver ("station", recommended), or for each pair of
    input trace and image trace ("pair", which also paints the pilot onto noise)."""
    pilot: JobPath | None = None
    """An earlier SEG-Y image on the same canvas and time axis. By default the step makes its own."""
    operator_length: PositiveFloat | None = None
    """The whole length (s) of the Wiener filter. By default about one and a half dominant periods."""
    prewhitening: float = Field(PREWHITENING, ge=1e-6, le=1)
    """The white noise that steadies the Wiener filter, as a share of the trace's power."""
    iterations: int = Field(1, ge=1, le=10)
    """Adaptive migrations. Each one after the first takes the last image as its pilot."""
    pilot_file: OutputName = "pilot.sgy"
    """Where the step's own pilot is kept: the conventional image, always in time."""
    operators_file: OutputName = "operators.h5"
    """The HDF5 file of the operators of "station"."""

    @property
    def changes(self) -> tuple[str, ...]:  # type: ignore[override]
        own = ("station operators no longer copy the pilot's errors, and are judged on held-out traces",)
        return super().changes + own * (self.adaptive == "station")

    def outputs(self) -> list[str]:
        names = super().outputs()
        if self._makes_pilot:
            names.append(self.pilot_file)
        if self.adaptive == "station":
            names.append(self.operators_file)
        return names

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if self.adaptive == "off":
            # The other keys are harmless, and let one job be run both ways with --set.
            if self.pilot:
                raise InputError(
                    "`pilot` has no effect without `adaptive`", 'set adaptive = "station", or remove it'
                )
            return
        self._design(self.image_sum(setup), period=1.0)
        if self.pilot:
            ImageFile(self.pilot).check(setup.canvas, self.time_axis(setup))

    def seconds(self, setup: Setup) -> float:
        return super().seconds(setup) * self._migrations

    def forecast(self, setup: Setup, power: np.ndarray | None) -> Forecast:
        plain = super().forecast(setup, power)
        if self.adaptive != "pair" or self.summation == "direct":
            return plain
        work = self._makes_pilot * plain.work + self.iterations * COSTS["pair"][1] * self._contributions(
            setup
        )
        return replace(plain, work=work, notes=[*(f"pilot: {line}" for line in plain.notes), PAIR_NOTE])

    def disk(self, setup: Setup) -> int:
        """Adapting adds the first and the latest pilot, the pilot's file and beams, and the correlations."""
        if self.adaptive == "off":
            return super().disk(setup)
        summation = self.image_sum(setup)
        record = correlation_record(self._design(summation, period=1.0)).itemsize
        images = replace(summation.shape, layers=1).bytes * (2.1 + min(self.iterations, 2))
        return (
            super().disk(setup) + int(images) + setup.dataset.traces * record * (self.adaptive == "station")
        )

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        setup = stage.setup
        fold = count_fold(stage, traces, setup.geometry, setup.velocity, self.image_sum(setup).migrator.lift)
        summation = self.image_sum(setup, fold, stage.band.high)
        if (
            stage.world.rank % 2
        ):  # on a first run, the other ranks meanwhile compile the filters and the nodes
            summation.migrator.compile_sum()
        if self.summation == "auto":
            assert stage.power is not None
            choice = SumChoice(summation, stage.power, len(traces))
            summation = replace(summation, auto=AutoSum(choice, setup.geometry.units, stage.log))
        run = self._run_conventional if self.adaptive == "off" else self._run_adaptive
        result = run(stage, traces, summation)
        if summation.auto:
            summation.auto.close(stage)
        return result

    def _run_conventional(self, stage: Stage, traces: TraceStore, summation: Migrating) -> Result:
        summed = summation.sum(stage, "migration", traces, share=0.98)
        assert isinstance(summed, ImageStore)
        image = self.deliver(stage, summed)
        return Result(lambda: self.section(stage.setup, summation, image), image)

    def _run_adaptive(self, stage: Stage, traces: TraceStore, summation: Migrating) -> Result:
        setup, migrator, band = stage.setup, summation.migrator, stage.band
        units, places = setup.geometry.units, positions(setup.geometry)
        design, one = self._design(summation, band.period), (0.98 - NULL_SHARE) / self._migrations
        first = self._first_pilot(stage, traces, replace(summation, classes=None), one)
        power = stage.power
        assert power is not None
        adaptation = Adaptation(traces, setup.geometry, summation, self.adaptive, design, power)
        summed, test, operators, findings = adaptation.run(stage, first, self.iterations, one)
        assert isinstance(summed, ImageStore)
        stage.log(f"null test: traces without signal reproduce {test.share:z.0%} of the pilot")
        image = self.deliver(stage, summed)
        if found := operators:
            stage.export_file(
                self.operators_file,
                lambda path: write_operators(path, found, places, setup.axis.interval, units),
            )

        def describe() -> Section:
            section = self.section(setup, summation, image)
            interval = (migrator.bank.axis if self.adaptive == "pair" else setup.axis).interval
            section.facts += [
                ("Adaptive", f"by {self.adaptive}, {1e3 * (design.taps - 1) * interval:.3g} ms operators"),
                ("Pilot", self.pilot.name if self.pilot else f"the conventional image, in {self.pilot_file}"),
                ("Null test", f"{test.share:z.0%} of the pilot is drawn from noise"),
            ]
            if test.warning:
                section.warnings.append(test.warning + ('; use adaptive = "station"' if not found else ""))
            cuts = slices_of({"pilot": first, "image": summed})
            if self.pilot and not cuts["pilot"].inline.any():
                section.warnings.append(
                    "the middle of the pilot is empty, so the image is conventional there"
                )
            same_scale = self.adaptive == "station" and self._makes_pilot
            section.figures += figures.comparison(cuts["pilot"], cuts["image"], units, band, same_scale)
            section.figures.append(figures.null_figure(test, found, interval))
            if found:
                section.figures.append(figures.delay_maps(found, places, interval, power, units))
            add_findings(section, findings)
            return section

        return Result(describe, image)

    def _first_pilot(self, stage: Stage, traces: TraceStore, plain: Migrating, share: float) -> ImageStore:
        if self.pilot:  # copied, which finds a bad sample before any migration and lays it out by tile
            given = ImageFile(self.pilot)
            return stage.map_image("pilot", plain.shape, lambda bins, _: given.read(bins))[0]
        pilot = plain.sum(stage, "migration", traces, share)
        assert isinstance(pilot, ImageStore)
        stage.export_image(self.pilot_file, pilot, datum=self.datum)
        return pilot

    def _design(self, summation: Migrating, period: float) -> FilterDesign:
        return design_for(self.adaptive, summation.migrator, period, self.operator_length, self.prewhitening)

    @property
    def _makes_pilot(self) -> bool:
        return self.adaptive != "off" and self.pilot is None

    @property
    def _migrations(self) -> float:
        """The step's rough time, in conventional migrations."""
        return (self.pilot is None) + self.iterations * sum(COSTS[self.adaptive])
