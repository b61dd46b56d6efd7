"""`amplitudes`"""

from dataclasses import replace
from pathlib import Path

from hpcseis.errors import InputError
from hpcseis.methods.wavelet.amplitudes import balance
from hpcseis.methods.wavelet.reflections import check_gate
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.steps.wavelet import describe


class Amplitudes(SurveyStep):
    """Surface-consistent amplitudes: a gain for each station, and a correction for spreading.

    Use it in place of `agc` to keep the change of amplitude with offset and place. Takes traces without NMO.
    """

    uses_velocity = True
    ffts = 5.0

    spreading: bool = True
    """Correct for spreading, with the job's velocity if it has one. A later `migrate` then does not."""
    gate: tuple[float, float] | None = None
    """The first and last recorded time (s) that is measured. Source noise is left out in any case."""
    file: OutputName | None = None
    """A CSV table of each station's gain, relative to the output directory."""

    def check(self, setup: Setup) -> None:
        setup.require_recorded_times()
        setup.geometry.require_coordinates()
        check_gate(self.gate, setup.axis)
        if self.spreading and setup.gained:
            cause = "an earlier step has gained the traces, so spreading would be corrected twice"
            raise InputError(cause, "remove that step, or set spreading = false")

    def after(self, setup: Setup) -> Setup:
        return replace(setup, gained=setup.gained or self.spreading)

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        setup, period = stage.setup, stage.band.period
        geometry = setup.geometry
        out, reflections, terms = balance(
            stage, traces, geometry, period, setup.model, self.spreading, self.gate
        )

        def write(path: Path) -> None:
            rows = ["kind,x,y,gain_db"]
            for end, (places, values) in describe.by_station(geometry, terms).items():
                gains = -describe.DECIBELS * values[:, 0]
                rows += [
                    f"{end},{x:.2f},{y:.2f},{gain:.2f}" for (x, y, _), gain in zip(places, gains, strict=True)
                ]
            path.write_text("\n".join(rows) + "\n", encoding="utf-8")

        if self.file:
            stage.export_file(self.file, write)
        return Result(lambda: describe.amplitudes(traces, out, reflections, terms, geometry), out)
