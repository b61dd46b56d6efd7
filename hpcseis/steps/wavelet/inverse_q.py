"""`inverse_q`"""

from hpcseis.methods.wavelet.absorption import QSettings, compensate
from hpcseis.methods.wavelet.reflections import check_gate
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.base import Result, SurveyStep
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.steps.wavelet import describe


class InverseQ(QSettings, SurveyStep):
    """Compensate for absorption, in phase and amplitude. With no keys, Q is estimated from the data.

    Frequencies that hold only noise are not lifted. Takes traces without NMO, and goes before `decon`.
    """

    ffts = 6.0

    def check(self, setup: Setup) -> None:
        setup.require_recorded_times()
        check_gate(self.gate, setup.axis)

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        geometry = stage.setup.geometry
        out, found = compensate(stage, traces, geometry.max_offset, stage.band.period, self)
        return Result(lambda: describe.inverse_q(traces, out, found, geometry), out)
