"""`decon` and `apply_decon`"""

from functools import partial

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.executor import filter_gathers
from hpcseis.formats.hdf5.decon_operators import DeconOperators, read_decon_operators, write_decon_operators
from hpcseis.methods.wavelet.deconvolution import DeconSettings, deconvolve
from hpcseis.options import JobPath
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report.content import Section
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.steps.wavelet import describe
from hpcseis.survey.stations import match_stations
from hpcseis.survey.traces import ENDS, End, Traces


class Decon(DeconSettings, SurveyStep):
    """Deconvolution. With no keys it is surface-consistent and spiking.

    The operators are designed on reflections, clear of first breaks and ground roll. Frequencies that hold
    only noise are not lifted. Takes traces without NMO.
    """

    ffts = 8.0

    file: OutputName | None = None
    """An HDF5 file of the operators for `apply_decon`, relative to the output directory."""

    def check(self, setup: Setup) -> None:
        setup.require_recorded_times()
        self.check_against(setup.axis)
        if self.design == "surface" and not setup.geometry.has_coordinates:
            raise InputError(
                "operators by station need coordinates, and the input has none",
                'give the geometry in [input], or set design = "trace"',
            )
        if self.file and self.design == "trace":
            raise InputError("operators of single traces are not saved", "leave out `file` or `design`")

    def warnings(self, setup: Setup) -> list[str]:
        if setup.wavelet == "zero" and self.phase == "minimum":
            return [
                "`correlate` left a zero-phase wavelet, whose phase this step will spoil: set "
                "minimum_phase = true "
                'there, or phase = "zero" here'
            ]
        return []

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        geometry = stage.setup.geometry
        out, found = deconvolve(stage, traces, geometry, stage.band.period, self)
        if self.file and found.terms:
            operators = DeconOperators(
                found.inverse,
                {"source": geometry.sources[:, :2], "receiver": geometry.receivers[:, :2]},
                {"source": found.terms.source, "receiver": found.terms.receiver},
            )
            stage.export_file(
                self.file, partial(write_decon_operators, operators=operators, units=geometry.units)
            )
        return Result(lambda: describe.decon(traces, out, found, geometry), out)


class ApplyDecon(SurveyStep):
    """Apply the operators that `decon` saved in an earlier job to other traces of the same stations.

    Stations are matched by position. The time axis may differ.
    """

    operators: JobPath
    """The HDF5 file that `decon` wrote, relative to the job file."""

    def check(self, setup: Setup) -> None:
        setup.require_recorded_times()
        setup.geometry.require_coordinates()
        self._matched(setup)

    def warnings(self, setup: Setup) -> list[str]:
        return [
            f"{count:,} {end}s have no operator, and get only that of the mean wavelet"
            for end, rows in self._matched(setup)[1].items()
            if (count := int((rows < 0).sum()))
        ]

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        saved, rows = self._matched(stage.setup)
        terms = {end: saved.terms[end][rows[end]] * (rows[end] >= 0)[:, None] for end in ENDS}

        def change(live: Traces) -> np.ndarray:
            source, receiver = (terms[end][live.headers[end]] for end in ENDS)
            return saved.inverse.apply(live.samples, live.axis, source + receiver)

        out = filter_gathers(stage, traces, change, 1.0)
        facts = [
            (f"{end.title()}s matched", f"{(rows[end] >= 0).sum():,} of {len(rows[end]):,}") for end in ENDS
        ]
        geometry, length = stage.setup.geometry, 1 / (2 * saved.inverse.step)
        return Result(lambda: Section("", facts, figures=describe.record(traces, out, geometry, length)), out)

    def _matched(self, setup: Setup) -> tuple[DeconOperators, dict[End, np.ndarray]]:
        saved, geometry = read_decon_operators(self.operators), setup.geometry
        try:
            return saved, {
                end: match_stations(points, saved.positions[end], geometry.max_offset, end, "operators")
                for end, points in zip(ENDS, (geometry.sources, geometry.receivers), strict=True)
            }
        except InputError as fault:
            raise fault.locate(self.operators) from None
