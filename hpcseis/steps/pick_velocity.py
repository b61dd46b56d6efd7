"""`pick_velocity`"""

from pathlib import Path

import numpy as np
from pydantic import Field

from hpcseis.formats.hdf5.checkpoint_file import Values
from hpcseis.formats.picks.velocity_text import format_picks
from hpcseis.methods.spectrum import Band
from hpcseis.methods.velocity.driver import Spectra, scan_survey
from hpcseis.methods.velocity.picking import PickedVelocity, model_of
from hpcseis.methods.velocity.semblance import STRETCH_LIMIT, Scan, Supergathers
from hpcseis.methods.velocity.stated import carried_fields, carried_numbers
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report import velocity as pictures
from hpcseis.report.content import Section
from hpcseis.report.velocity_panels import semblance_panels
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.survey.velocity import VelocityModel


class PickVelocity(SurveyStep):
    """Pick RMS velocities automatically on the semblance of supergathers, and use them in all later steps.

    The picks are smooth and give a positive interval velocity. They replace the RMS velocity of the job's
    [velocity] table from here on. Its eta, azimuthal terms and vp_vs shape the scan, and stay in force.
    The traces stay as they are.
    """

    changes_data = False
    supplies_velocity = True

    file: OutputName = "velocity.txt"
    """The table of picks, relative to the output directory. A later job can name it as its velocity file."""
    spacing: float | None = Field(None, gt=0)
    """The distance between supergathers. By default about a third of the largest offset."""
    min_velocity: float | None = Field(None, ge=10)
    """The slowest velocity tried, in the survey's unit per second. By default the offsets set it."""
    max_velocity: float | None = Field(None, ge=10)
    """The fastest velocity tried. By default that of basement, or the fastest that shows any moveout."""
    stretch_limit: float = Field(STRETCH_LIMIT, ge=1.05, le=3)
    """The largest ratio of moveout time to zero-offset time. A higher one lets first breaks in."""

    def check(self, setup: Setup) -> None:
        setup.require_offsets()
        setup.require_recorded_times()
        self._supergathers(setup)
        # The band is not known yet. The widest one refuses only what every band would.
        nyquist = setup.axis.nyquist
        self._scan(setup, Band(0, nyquist / 2, nyquist))

    def seconds(self, setup: Setup) -> float:
        return 1.0 + 2e-4 * len(self._supergathers(setup).centres) * setup.axis.samples

    def disk(self, setup: Setup) -> int:
        return 1000 * setup.axis.samples * len(self._supergathers(setup).centres)

    def _supergathers(self, setup: Setup) -> Supergathers:
        return Supergathers.spread_over(setup.geometry, self.spacing, setup.model)

    def _scan(self, setup: Setup, band: Band) -> Scan:
        geometry, limits = setup.geometry, (self.min_velocity, self.max_velocity)
        far, units = geometry.max_offset, geometry.units
        return Scan(setup.axis, band, far, units, limits, self.stretch_limit, setup.model)

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        setup = stage.setup
        supergathers, scan = self._supergathers(setup), self._scan(setup, stage.band)
        spectra = scan_survey(stage, traces, supergathers, scan)
        picked: list[PickedVelocity] = []  # on rank 0, which draws it

        def pick_all() -> Values:
            picked.append(spectra.pick())
            # Rounded as in the file, so that a job that reads the file makes the same image.
            points, times, values = picked[0].points, picked[0].p_times, picked[0].values
            return {"points": points.round(2), "times": times.round(6), "values": values.round(2)}

        values = stage.world.on_leader(pick_all)
        model = self.supplied_velocity(values, setup)

        def write(path: Path) -> None:
            points, times = values["points"], values["times"]
            columns = {"velocity": values["values"]}
            columns |= {name: field.at(points, times) for name, field in carried_fields(model).items()}
            places = points if len(points) > 1 else None
            table = format_picks(places, times, columns, setup.geometry.units, carried_numbers(model))
            path.write_text(table, encoding="utf-8")

        stage.export_file(self.file, write)
        return Result(lambda: _describe(picked[0], spectra, supergathers, model, setup), values=values)

    def supplied_velocity(self, values: Values, setup: Setup) -> VelocityModel:
        return model_of(values["points"], values["times"], values["values"], setup.geometry, setup.model)


def _describe(
    picked: PickedVelocity, spectra: Spectra, supergathers: Supergathers, model: VelocityModel, setup: Setup
) -> Section:
    geometry, peaks, unit = setup.geometry, picked.trend_peaks, f"{setup.geometry.units}/s"
    sizes, scan = [each.traces for each in picked.spectra], picked.scan
    facts = [
        ("Supergathers", f"{len(sizes)}, of about {np.median(sizes):.0f} traces"),
        ("Searched", f"{scan.velocities[0]:.0f} to {scan.velocities[-1]:.0f} {unit}"),
        ("Peaks found", f"{len(peaks.times)}, from {peaks.times[0]:.3g} to {peaks.times[-1]:.3g} s"),
        ("Automatic picks", f"{picked.values.min():.0f} to {picked.values.max():.0f} {unit}"),
    ]
    if carried := [*carried_fields(model), *carried_numbers(model)]:
        facts.append(("Kept as the job states them", ", ".join(carried)))
    section = Section("", facts, figures=[semblance_panels(picked, geometry.units)])
    if model.rms.lateral:
        section.figures.append(
            pictures.field("Picked RMS velocity", model.rms, unit, geometry, None, setup.axis)
        )
    if np.isinf(supergathers.radius):
        section.warnings.append("there are no midpoint gathers to speak of, so the picks assume flat layers")
    section.warnings += spectra.doubts(picked)
    return section
