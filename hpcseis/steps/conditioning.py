"""`bandpass`, `agc` and `gain`: steps that treat each trace alone, before or after imaging."""

from dataclasses import replace

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods import conditioning
from hpcseis.steps.base import GatherStep
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import Traces


class Bandpass(GatherStep):
    """Keep a band of frequencies with a zero-phase filter whose flanks are sine-squared."""

    on_images = True
    ffts = 2.0

    corners: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
    """Low cut, low pass, high pass and high cut (Hz). [0, 0, 60, 80] cuts only high frequencies."""

    def check(self, setup: Setup) -> None:
        conditioning.check_corners(self.corners, setup.axis)

    def warnings(self, setup: Setup) -> list[str]:
        nyquist = setup.axis.nyquist
        if self.corners[2] < nyquist < self.corners[3]:
            return [f"the high flank is cut short at the Nyquist frequency of {nyquist:g} Hz"]
        return []

    def process(self, traces: Traces, setup: Setup, sums: Sums) -> np.ndarray:
        return conditioning.bandpass(traces.samples, traces.axis, self.corners)


class Agc(GatherStep):
    """Automatic gain control: divide each sample by the rms of a window around it.

    Muted samples stay zero and do not count. A later `migrate` makes no correction for spreading.
    """

    on_images = True
    keeps_scale = False
    ffts = 5.0

    window: PositiveFloat
    """The window's whole length (s)."""

    def check(self, setup: Setup) -> None:
        conditioning.check_window(self.window, setup.axis)
        # No record is ten times shorter than a window that was meant in seconds.
        if self.window > max(10.0, 10 * setup.axis.interval * setup.axis.samples):
            raise InputError(
                f"the AGC window of {self.window:g} s is far longer than the record",
                f"give it in seconds: {self.window:g} ms is {self.window / 1000:g}",
            )

    def after(self, setup: Setup) -> Setup:
        return replace(setup, gained=True)

    def process(self, traces: Traces, setup: Setup, sums: Sums) -> np.ndarray:
        return conditioning.agc(traces.samples, traces.axis, self.window)


class Gain(GatherStep):
    """Multiply by a power of time and by an exponential, then if wanted balance the traces.

    After a gain that grows with time, a later `migrate` makes no correction for spreading.
    """

    on_images = True
    keeps_scale = False
    ffts = 1.0

    power: float = Field(2.0, ge=-8, le=8)
    """Of the time since the shot (s). 1 undoes spreading at constant velocity; 2 suits most land data."""
    db_per_second: float = 0.0
    """Exponential gain (dB/s), against absorption."""
    balance: bool = False
    """Afterwards scale each trace to an rms of 1."""

    def check(self, setup: Setup) -> None:
        conditioning.gain_curve(setup.axis, self.power, self.db_per_second)

    def after(self, setup: Setup) -> Setup:
        return replace(setup, gained=setup.gained or self.power > 0 or self.db_per_second > 0)

    def process(self, traces: Traces, setup: Setup, sums: Sums) -> np.ndarray:
        return conditioning.gain(traces.samples, traces.axis, self.power, self.db_per_second, self.balance)
