"""`bandpass`, `agc`, `gain` and `mute`: steps that treat each trace alone, before or after imaging."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods import conditioning
from hpcseis.steps.base import GatherStep
from hpcseis.steps.setup import Setup
from hpcseis.survey import mute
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


class Mute(GatherStep):
    """Zero each trace before or after a time that depends on its distance from the source.

    The time is read from `offsets` and `times`, linear between them and constant beyond, plus the distance
    over `velocity` if that is given. What is muted stays zero through all later steps, and counts in no fold.
    """

    on_images = True
    ffts = 1.0
    changes = ("mutes now survive later filters, and count in the migration's fold",)

    times: tuple[float, ...] = Field((0.0,), min_length=1)
    """The mute's time (s) at each of `offsets`."""
    offsets: tuple[NonNegativeFloat, ...] = Field((0.0,), min_length=1)
    """Ascending distances from the source."""
    velocity: PositiveFloat | None = None
    """Of a straight mute, such as one along the first breaks."""
    side: Literal["top", "bottom"] = "top"
    """Which part of the trace is zeroed."""
    taper: NonNegativeFloat = 0.02
    """The time (s) over which the kept part rises to full strength."""

    def check(self, setup: Setup) -> None:
        if len(self.times) != len(self.offsets) or (np.diff(self.offsets) <= 0).any():
            raise InputError(
                f"the mute's offsets {list(self.offsets)} are not ascending with one time each",
                "give for example offsets = [0, 2000] and times = [0.05, 1.1]",
            )
        if not self.model_fields_set & {"times", "velocity"}:
            raise InputError("the mute has neither times nor a velocity", "give either, or both")
        if self.velocity or len(self.offsets) > 1:
            if setup.image:
                raise InputError(
                    "this mute depends on offset, and an image has none",
                    "put it before `stack` or `migrate`, or give a single time",
                )
            setup.require_offsets()
        distances = np.zeros(1) if setup.image else np.abs(setup.geometry.sample["offset"])
        if len(distances) and not self._muted(np.ones(setup.axis.samples), distances[::8], setup).any():
            raise InputError(
                f"the mute leaves nothing of the traces, which run from {setup.axis.start:g} to "
                f"{setup.axis.end:g} s",
                "give times in seconds and the velocity in distance per second, and check `side`",
            )
        if self.taper > setup.axis.interval * setup.axis.samples:
            raise InputError(f"the taper of {self.taper:g} s is longer than the record", "give it in seconds")

    def after(self, setup: Setup) -> Setup:
        return replace(setup, mute_windows=setup.mute_windows + 1)

    def apply(self, gather: Traces, setup: Setup, sums: Sums) -> Traces:
        # A sample that lies on the mute's time is kept, however that time was rounded.
        times, slack = self._times(np.abs(gather.headers["offset"])), 1e-4 * gather.axis.interval
        window = (
            mute.window(-np.inf, times - slack) if self.side == "top" else mute.window(times + slack, np.inf)
        )
        return super().apply(replace(gather, mute=mute.joined(gather.mute, window)), setup, sums)

    def process(self, traces: Traces, setup: Setup, sums: Sums) -> np.ndarray:
        return self._muted(traces.samples, np.abs(traces.headers["offset"]), setup)

    def _times(self, distances: np.ndarray) -> np.ndarray:
        return np.interp(distances, self.offsets, self.times) + distances / (self.velocity or np.inf)

    def _muted(self, samples: np.ndarray, distances: np.ndarray, setup: Setup) -> np.ndarray:
        return conditioning.mute(samples, setup.axis, self._times(distances), self.side, self.taper)
