"""`pick_velocity`"""

from pathlib import Path

import numpy as np
from pydantic import Field

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.formats.hdf5.checkpoint_file import Values
from hpcseis.formats.picks.velocity_text import format_picks
from hpcseis.methods.spectrum import Band
from hpcseis.methods.velocity.picking import PickedVelocity, model_of, pick
from hpcseis.methods.velocity.semblance import MOST_TRACES, STRETCH_LIMIT, Scan, Spectrum, Supergathers
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report import velocity as pictures
from hpcseis.report.content import Section
from hpcseis.report.velocity_panels import semblance_panels
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.survey.traces import State
from hpcseis.survey.velocity import VelocityModel

_HEADERS = 100_000  # read at once


class PickVelocity(SurveyStep):
    """Pick RMS velocities automatically on the semblance of supergathers, and use them in all later steps.

    The picks are smooth, isotropic and give a positive interval velocity. They replace the job's
    [velocity] table from here on. The traces stay as they are.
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
        return Supergathers.spread_over(setup.geometry, self.spacing)

    def _scan(self, setup: Setup, band: Band) -> Scan:
        geometry, limits = setup.geometry, (self.min_velocity, self.max_velocity)
        return Scan(setup.axis, band, geometry.max_offset, geometry.units, limits, self.stretch_limit)

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        setup = stage.setup
        supergathers, scan = self._supergathers(setup), self._scan(setup, stage.band)
        members = _members(stage, traces, supergathers)
        shape = len(members), len(scan.times), len(scan.velocities)
        panels = stage.rows("spectra", {"support": (shape, np.float16), "about": ((len(members), 4), float)})

        def analyse(number: int, sums: Sums) -> None:
            spectrum = scan.spectrum(traces.take(members[number]))
            panels.write("support", number, spectrum.support[None])
            panels.write("about", number, np.array([[*spectrum.point, spectrum.traces, spectrum.far]]))

        stage.sweep("scan", np.array([len(rows) for rows in members]), analyse, [panels], share=0.7)
        picked: list[PickedVelocity] = []  # on rank 0, which draws it

        def pick_all() -> Values:
            pairs = zip(*(panels.read(name, 0, len(members)) for name in ("about", "support")), strict=True)
            picked.append(
                pick([Spectrum(each[:2], int(each[2]), each[3], panel) for each, panel in pairs], scan)
            )
            # Rounded as in the file, so that a job that reads the file makes the same image.
            points, times, values = picked[0].points, picked[0].times, picked[0].values
            return {"points": points.round(2), "times": times.round(6), "values": values.round(2)}

        values = stage.world.on_leader(pick_all)

        def write(path: Path) -> None:
            points = values["points"] if len(values["points"]) > 1 else None
            table = format_picks(points, values["times"], values["values"], setup.geometry.units)
            path.write_text(table, encoding="utf-8")

        stage.export_file(self.file, write)
        model = self.supplied_velocity(values, setup)
        return Result(lambda: _describe(picked[0], supergathers, model, setup), values=values)

    def supplied_velocity(self, values: Values, setup: Setup) -> VelocityModel:
        return model_of(values["points"], values["times"], values["values"], setup.geometry)


def _members(stage: Stage, traces: TraceStore, supergathers: Supergathers) -> list[np.ndarray]:
    """The rows of each supergather that has any. They are a small part of the survey, so none is moved."""

    def find(unit: int, sums: Sums) -> None:
        first = unit * _HEADERS
        headers = traces.headers(first, min(first + _HEADERS, len(traces)))
        location = supergathers.location_of(headers)
        rows = np.flatnonzero((location >= 0) & (headers["state"] == State.LIVE))
        sums.keep(str(unit), np.array([first + rows, location[rows]]))

    units = -(-len(traces) // _HEADERS)
    found = stage.sweep("members", np.ones(units), find, share=0.1)
    rows, location = np.hstack([found[str(unit)] for unit in range(units)])
    if not len(rows):
        raise InputError("no supergather holds a live trace", "`hpcseis scan` says why traces are left out")
    members = [rows[location == each] for each in np.unique(location)]
    return [each[:: -(-len(each) // MOST_TRACES)] for each in members]


def _describe(
    picked: PickedVelocity, supergathers: Supergathers, model: VelocityModel, setup: Setup
) -> Section:
    geometry, peaks, unit = setup.geometry, picked.trend_peaks, f"{setup.geometry.units}/s"
    sizes, scan = [each.traces for each in picked.spectra], picked.scan
    facts = [
        ("Supergathers", f"{len(sizes)}, of about {np.median(sizes):.0f} traces"),
        ("Searched", f"{scan.velocities[0]:.0f} to {scan.velocities[-1]:.0f} {unit}"),
        ("Peaks found", f"{len(peaks.times)}, from {peaks.times[0]:.3g} to {peaks.times[-1]:.3g} s"),
        ("Automatic picks", f"{picked.values.min():.0f} to {picked.values.max():.0f} {unit}"),
    ]
    section = Section("", facts, figures=[semblance_panels(picked, geometry.units)])
    if model.rms.lateral:
        section.figures.append(
            pictures.field("Picked RMS velocity", model.rms, unit, geometry, None, setup.axis)
        )
    if np.isinf(supergathers.radius):
        section.warnings.append("there are no midpoint gathers to speak of, so the picks assume flat layers")
    if peaks.errors.min() > 0.05:
        section.warnings.append(
            f"even the clearest reflection leaves the velocity uncertain by {peaks.errors.min():.0%}: "
            "look at the panels, and filter first or give your own velocities"
        )
    return section
