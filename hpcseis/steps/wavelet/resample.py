"""`resample`"""

from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat
from scipy import fft

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.wavelet.resampling import KEPT, new_axis, resample
from hpcseis.report.content import Section
from hpcseis.steps.base import GatherStep
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import Traces

_MEASURED = 8  # traces of a gather, for the share of their power that is lost
_MUCH = 0.2


class Resample(GatherStep):
    """Change the sample interval, behind an anti-alias filter, and cut the records to a range of times.

    Frequencies up to 0.8 of the new Nyquist frequency are kept whole. Later steps, checkpoints and written
    files follow the new axis.
    """

    ffts = 2.0

    interval: PositiveFloat | None = None
    """The new sample interval (s)."""
    start: float | None = None
    """The first time (s) to keep."""
    end: float | None = None
    """The last time (s) to keep."""

    def check(self, setup: Setup) -> None:
        if self.interval is None and self.start is None and self.end is None:
            raise InputError("this step is given nothing to do", "give `interval`, `start` or `end`")
        self.after(setup)

    def after(self, setup: Setup) -> Setup:
        return replace(setup, resampled=new_axis(setup.axis, self.interval, self.start, self.end))

    def process(self, traces: Traces, setup: Setup, sums: Sums) -> np.ndarray:
        samples, axis = resample(traces.samples, traces.axis, self.interval, self.start, self.end)
        if axis.interval > traces.axis.interval:
            some = traces.samples[:: len(traces) // _MEASURED + 1].astype(float)
            power = abs(fft.rfft(some)[:, 1:]) ** 2
            above = (
                fft.rfftfreq(traces.axis.samples, traces.axis.interval)[1:] > (1 + KEPT) / 2 * axis.nyquist
            )
            sums.add("lost", (power @ above / power.sum(axis=1).clip(1e-300)).sum())
            sums.add("measured", len(some))
        return samples

    def describe(self, examples: list[tuple[Traces, Traces]], sums: Sums, setup: Setup) -> Section:
        section, new = super().describe(examples, sums, setup), self.after(setup).axis
        for name, axis in (("Before", setup.axis), ("After", new)):
            span = f"from {axis.start:g} to {axis.end:g} s"
            section.facts.append((name, f"{axis.samples:,} samples at {1000 * axis.interval:g} ms, {span}"))
        if measured := sums.count("measured"):
            lost = float(sums["lost"]) / measured
            section.facts.append(("Power above the new band", f"{lost:.1%}"))
            if lost > _MUCH:
                section.warnings.append(
                    f"{lost:.0%} of the traces' power lay above the new Nyquist frequency of "
                    f"{new.nyquist:g} Hz, and is gone: unless that was noise, give a shorter `interval`"
                )
        return section
