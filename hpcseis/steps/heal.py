"""`heal`"""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.healing import FEWEST_TRACES, Healing, heal_image, heal_lines
from hpcseis.methods.radial import usual_spacing
from hpcseis.report.content import Section
from hpcseis.steps.base import GatherStep
from hpcseis.steps.lines import LineSource, check_lines, count_lines, describe_lines, split_lines
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import State, Traces, receivers

_COPIES = 4  # of a tile with its halo


class Heal(GatherStep):
    """Wavefront healing: smooth static jitter and small gaps out of events by Huygens' construction.

    It works along each shot's receiver lines, or after `stack` or `migrate` along both axes of the image.
    """

    on_images = True
    examples = 3

    velocity: PositiveFloat
    """Velocity of the imaginary layer, m/s or ft/s. High values mix traces; low ones dull the wavelet."""
    points: Literal[3, 5] = 3
    """Traces in the operator. 5 smooths about twice as much in a step."""
    steps: int = Field(1, ge=1, le=100)
    """How often it is applied. More than 1 needs velocity * sample interval > trace spacing."""
    direction: Literal["up", "down"] = "up"
    """Upward continuation delays events; downward is its mirror image."""
    keep_time: bool = True
    """Take the mean delay out again, so that velocities and ties still hold."""
    fill: bool = False
    """Rebuild dead, empty and spiked traces, or an image's empty bins, from their neighbours."""
    lines: LineSource = "coordinates"
    """Whether receiver lines are found from the coordinates or read from the headers or SPS files."""

    @property
    def healing(self) -> Healing:
        return Healing(self.velocity, self.points, self.steps, self.direction, self.keep_time, self.fill)

    def check(self, setup: Setup) -> None:
        if setup.image is None:
            check_lines(setup, self.lines)
        else:
            width, height = (min(size, 2 * self.halo() + 8) for size in setup.image.canvas.shape)
            if (needed := _COPIES * width * height * 4 * setup.axis.samples / 1e6) > setup.budget.memory_mb:
                raise InputError(
                    f"{self.steps} steps need {self.halo()} bins around each tile, and so {needed:,.0f} MB",
                    "raise run.memory_mb, or split the steps over several `heal` steps",
                )
        for spacing in _spacings(setup):
            self.healing.check(spacing, setup.axis)

    def warnings(self, setup: Setup) -> list[str]:
        spacings = _spacings(setup)
        return self.healing.warnings(max(spacings), setup.axis.interval) if spacings else []

    def seconds(self, setup: Setup) -> float:
        return super().seconds(setup) * self.steps / 2

    def halo(self) -> int:
        return self.healing.halo

    def process_image(self, block: np.ndarray, setup: Setup, sums: Sums) -> np.ndarray:
        assert setup.image is not None
        return heal_image(block, setup.image.canvas.spacing, setup.axis, self.healing)

    def apply(self, gather: Traces, setup: Setup, sums: Sums) -> Traces:
        live, places = gather.is_live, receivers(gather.headers)
        # A dead trace keeps its place in the line, but one that the user has excluded is never rebuilt.
        rows = np.flatnonzero(~np.isin(gather.headers["state"], (State.AUXILIARY, State.EXCLUDED)))
        lines = [rows[line] for line in split_lines(gather.headers[rows], setup, self.lines)]
        lines = [line for line in lines if live[line].sum() >= FEWEST_TRACES]
        spacing = _gather_spacing(places, lines, setup.geometry.receiver_spacing)
        if live.any():
            count_lines(sums, live, lines if spacing else [])
        if not spacing:
            return gather
        samples, now_live = heal_lines(
            gather.samples, places, lines, live, gather.axis, self.healing, spacing
        )
        headers = gather.headers.copy()
        headers["state"][now_live] = State.LIVE
        sums.add("spacing", spacing)
        sums.add("rebuilt", now_live.sum() - live.sum())
        return replace(gather, headers=headers).with_samples(samples)

    def describe(self, examples: list[tuple[Traces, Traces]], sums: Sums, setup: Setup) -> Section:
        section, interval = super().describe(examples, sums, setup), setup.axis.interval
        spacings = [float(sums["spacing"] / sums["processed"])] if "spacing" in sums else _spacings(setup)
        for spacing in spacings:
            distances = spacing * np.abs(np.arange(self.points) - self.points // 2)
            weights = self.healing.weights(distances, spacing, interval)
            shares = ", ".join(f"{weight:.2f}" for weight in weights / weights.sum())
            radius = 1000 * interval * self.healing.radius(spacing, interval)
            section.facts.append(
                (
                    f"Operator at {spacing:.4g} {setup.geometry.units}",
                    f"radius {radius:g} ms, weights {shares}",
                )
            )
        if setup.image is None:
            if self.fill:
                section.facts.append(("Traces rebuilt", f"{sums.count('rebuilt'):,}"))
            describe_lines(section, sums, setup, self.lines, FEWEST_TRACES)
        return section


def _spacings(setup: Setup) -> list[float]:
    """The nominal distance between neighbours along each axis that is healed."""
    if setup.image is None:
        return [setup.geometry.receiver_spacing] if setup.geometry.receiver_spacing else []
    canvas = setup.image.canvas
    return sorted({spacing for spacing, size in zip(canvas.spacing, canvas.shape, strict=True) if size > 1})


def _gather_spacing(places: np.ndarray, lines: list[np.ndarray], nominal: float) -> float:
    """The survey's spacing, so that all shots share one radius, unless this spread clearly has another."""
    if not lines:
        return 0.0
    gaps = np.concatenate([np.hypot(*np.diff(places[line], axis=0).T) for line in lines])
    own = usual_spacing(np.cumsum(np.append(0, gaps)))
    return nominal if abs(own - nominal) < 0.3 * nominal else own
