"""`fan_filter`"""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.fan import FEWEST_TRACES, Fan, estimate_noise, large_enough
from hpcseis.methods.receiver_lines import signed_offsets
from hpcseis.report.content import Section
from hpcseis.steps.base import GatherStep, OutputName
from hpcseis.steps.lines import LineSource, check_lines, count_lines, describe_lines, on_one_line, split_lines
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import Traces


class FanFilter(GatherStep):
    """Remove ground roll and other noise that radiates from the source, with a radial-trace fan filter.

    The noise is estimated along each receiver line of each shot and subtracted from the original traces.
    """

    examples = 3
    ffts = 25.0

    max_velocity: PositiveFloat
    """Removes source noise slower than this (distance a second): offset over time at the top of its cone."""
    min_velocity: NonNegativeFloat = 0.0
    """Leaves what is slower than this (distance a second)."""
    corner: PositiveFloat | None = None
    """Of the low-pass filter along the rays (Hz). By default 0.35 of each shot's prevailing frequency."""
    origin: tuple[float, float] = (0.0, 0.0)
    """The fan's apex: signed offset (2D only) and time (s)."""
    least_squares: bool = True
    """Fit the estimate to the traces in short windows. Needed for aliased noise."""
    noise_file: OutputName | None = None
    """A SEG-Y file for the removed noise, relative to the output directory."""
    lines: LineSource = "coordinates"
    """Whether receiver lines are found from the coordinates or read from the headers or SPS files."""

    @property
    def fan(self) -> Fan:
        return Fan(self.max_velocity, self.min_velocity, self.corner, self.origin, self.least_squares)

    def check(self, setup: Setup) -> None:
        check_lines(setup, self.lines)
        setup.require_recorded_times()
        self.fan.check(setup.axis)
        if self.origin[0] and not on_one_line(setup, self.lines):
            raise InputError(
                "the origin has an offset, but a shot with several receiver lines has no one signed offset",
                f"give origin = [0, {self.origin[1]:g}]",
            )
        reach = self.max_velocity * (setup.axis.end - self.origin[1])
        if reach < setup.geometry.receiver_spacing:
            units = setup.geometry.units
            raise InputError(
                f"at max_velocity = {self.max_velocity:g} the fan spreads only {reach:.3g} {units}, "
                "less than from one receiver to the next",
                f"give the velocity in {units}/s",
            )

    def removed_file(self) -> str | None:
        return self.noise_file

    def process(self, traces: Traces, setup: Setup, sums: Sums) -> np.ndarray:
        lines = split_lines(traces.headers, setup, self.lines)
        if on_one_line(setup, self.lines):
            offsets = traces.headers["offset"].astype(float)
        else:
            offsets = signed_offsets(traces.headers, lines)
        lines = [line for line in lines if large_enough(offsets[line])]
        count_lines(sums, traces.is_live, lines)
        noise, corner = estimate_noise(traces.samples, offsets, lines, traces.axis, self.fan)
        filtered = np.subtract(traces.samples, noise, out=noise)
        if corner is not None:
            before, after = (
                np.einsum("tk,tk->", each, each, dtype=float) for each in (traces.samples, filtered)
            )
            sums.add("corner", [corner, corner**2])
            sums.add("kept", after / before if before else 1.0)
        return filtered

    def describe(self, examples: list[tuple[Traces, Traces]], sums: Sums, setup: Setup) -> Section:
        section = super().describe(examples, sums, setup)
        if count := sums.count("processed"):
            mean, square = sums["corner"] / count
            spread = np.sqrt(max(square - mean**2, 0))
            chosen = "" if self.corner else f", automatic, varying by {spread:.1f} Hz rms between shots"
            section.facts += [
                ("Corner", f"{mean:.1f} Hz{chosen}"),
                ("Energy removed from the average shot", f"{max(1 - float(sums['kept']) / count, 0):.0%}"),
            ]
        describe_lines(section, sums, setup, self.lines, FEWEST_TRACES)
        return section
