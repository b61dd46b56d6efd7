"""What a synthetic survey is made from: layout, geology, wavelet and near surface."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from hpcseis.errors import InputError
from hpcseis.options import Options
from hpcseis.rounding import nearest

MOST_STATIONS = 10_000_000
MOST_SHOT_SAMPLES = 100_000_000

Share = Annotated[float, Field(ge=0, le=1)]
_EFFECTS = (
    *("noise", "ground_roll", "first_breaks", "air_wave"),
    *("jitter", "statics", "raypath_statics", "second_arrival", "dispersion", "relief", "weathering"),
    *("spikes", "bursts", "hum", "noisy", "reversed", "dead"),
)


class Reflector(Options):
    """A plane, which may be domed and may be offset by the fault."""

    time: PositiveFloat
    """Two-way vertical time (s) below the middle of the survey, without dome and throw."""
    strength: float = 1.0
    """Its amplitude in the true image."""
    dip: float = Field(0.0, ge=-60, le=60)
    """Degrees."""
    dip_direction: float = 0.0
    """Where it deepens, in degrees to the left of the receiver lines. A 2D line sees the part along it."""
    dome: NonNegativeFloat = 0.0
    """Height (distance) of a Gaussian dome below the middle of the survey."""
    throw: float = 0.0
    """How much deeper (distance) it lies beyond the fault."""


class Point(Options):
    """A diffractor: a patch of reflector half a wavelength across."""

    time: PositiveFloat
    """Two-way vertical time (s)."""
    at: tuple[float, float] = (0.5, 0.5)
    """Position as shares of the survey's length and width."""
    strength: float = 1.0
    """Its amplitude in the true image."""


class SurveyDesign(Options):
    """Everything that decides a synthetic survey. Distances are in `units`."""

    seed: int = Field(1, ge=0)
    """Decides every random value."""
    units: Literal["m", "ft"] = "m"
    """The unit of distance. Changing it converts nothing."""
    size: tuple[PositiveFloat, NonNegativeFloat] = (2000.0, 0.0)
    """Length along the receiver lines, and width across them. A width of 0 gives a 2D line."""
    origin: tuple[float, float] = (500_000.0, 5_600_000.0)
    """Map position of the first receiver."""
    azimuth: float = 90.0
    """Of the receiver lines, in degrees clockwise from north. Further lines lie to the left."""
    receiver_spacing: float = Field(10.0, ge=0.1)
    """Along a receiver line."""
    source_spacing: float = Field(40.0, ge=0.1)
    """Along the 2D line, or along a source line."""
    receiver_line_spacing: float = Field(120.0, ge=0.1)
    """Between receiver lines, in 3D."""
    source_line_spacing: float = Field(120.0, ge=0.1)
    """Between source lines, in 3D. They cross the receiver lines at right angles."""
    patch: tuple[PositiveInt, PositiveInt] = (120, 8)
    """Live channels on each line, and live lines. The patch rolls with the shot and stops at the edges."""
    bin_size: float | None = Field(None, ge=0.05)
    """Of the true image. By default half the spacing of the receivers, and in 3D of the sources."""

    interval: float = Field(0.002, ge=1e-5, le=0.1)
    """Between samples (s)."""
    samples: int = Field(501, ge=16, le=100_000)
    """In each trace."""
    frequency: PositiveFloat = 35.0
    """Peak (Hz) of the zero-phase Ricker wavelet."""
    corners: tuple[NonNegativeFloat, PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """Four frequencies (Hz) of a flat, wide-band wavelet to use instead."""

    velocity: float = Field(2000.0, ge=10, le=1e5)
    """At the surface (distance a second)."""
    gradient: float = Field(0.6, ge=0, le=10)
    """Growth of velocity with depth (1/s)."""
    reflectors: tuple[Reflector, ...] = (Reflector(time=0.3), Reflector(time=0.55), Reflector(time=0.8))
    """A list of tables, such as [{time=0.4, dip=10}, {time=0.7, throw=20}]."""
    points: tuple[Point, ...] = ()
    """A list of tables, such as [{time=0.5, at=[0.3, 0.5]}]."""
    dome_radius: float = Field(400.0, ge=0.1, le=1e8)
    """Where a dome has 1/e of its height."""
    fault_at: float = 0.6
    """Where the vertical fault crosses the middle of the survey, as a share of its length."""
    fault_angle: float = 0.0
    """Degrees by which the fault is turned to the left from the direction of the source lines, in 3D."""

    noise: NonNegativeFloat = 0.0
    """Rms of random noise in the wavelet's band. A reflector of strength 1 at mid-record has amplitude 1."""
    ground_roll: NonNegativeFloat = 0.0
    """Amplitude of dispersive ground roll, in the same measure, one wavelength from the source."""
    ground_roll_velocity: float = Field(600.0, ge=10, le=1e5)
    """Its phase velocity at its peak frequency."""
    jitter: NonNegativeFloat = 0.0
    """Rms (s) of a delay that differs on every trace."""
    statics: NonNegativeFloat = 0.0
    """Rms (s) of each source's and each receiver's delay."""
    raypath_statics: NonNegativeFloat = 0.0
    """Rms (s), at 30 degrees from vertical, of a station's delay that changes with ray angle and azimuth."""
    second_arrival: float = Field(0.0, ge=0, lt=1)
    """Largest strength of an echo below each station, relative to the first arrival."""
    second_arrival_delay: PositiveFloat = 0.016
    """Its mean delay (s). Stations have from half to one and a half times this."""
    dispersion: NonNegativeFloat = 0.0
    """Rms (s) of a station's delay at the top of the band. It grows with the square of frequency."""

    elevation: float = Field(0.0, ge=-1e5, le=1e5)
    """Mean height of the ground. Time zero of the true image and of the velocity lies at this level."""
    relief: float = Field(0.0, ge=0, le=1e4)
    """Rms height of hills."""
    weathering: float = Field(0.0, ge=0, le=1e4)
    """Mean thickness of a layer of slow soil below the ground."""
    weathering_change: Share = 0.3
    """Rms change of that thickness from place to place, as a share of it."""
    weathering_velocity: float = Field(800.0, ge=10, le=1e5)
    """Of the soil. The rock below it has `velocity`."""
    hill_length: float | None = Field(None, ge=0.1)
    """Longest wavelength of the hills and of the soil's thickness. By default the survey's length."""
    first_breaks: NonNegativeFloat = 0.0
    """Amplitude of the direct and the refracted wave, one wavelength from the source."""
    first_break_wavelet: Literal["causal", "zero_phase"] = "causal"
    """A damped sine that starts at the arrival time, or as for vibroseis the wavelet that peaks there."""
    air_wave: NonNegativeFloat = 0.0
    """Amplitude of the sound of the shot, one wavelength from the source."""

    spikes: Share = 0.0
    """Share of traces with one to three wild samples."""
    bursts: Share = 0.0
    """Share of traces with a burst of noise a few periods long."""
    hum: Share = 0.0
    """Share of receivers that pick up the mains and its odd harmonics."""
    mains: PositiveFloat = 50.0
    """Its frequency (Hz)."""
    noisy: Share = 0.0
    """Share of receivers whose noise drowns the reflections."""
    reversed: Share = 0.0
    """Share of receivers that are wired the wrong way round."""
    dead: Share = 0.0
    """Share of receivers that record zeros."""

    @property
    def dimensions(self) -> int:
        return 3 if self.size[1] else 2

    @property
    def top_frequency(self) -> float:
        """Above this the wavelet has less than 4% of its peak amplitude."""
        return self.corners[3] if self.corners else 2.5 * self.frequency

    @property
    def middle_frequency(self) -> float:
        return (self.corners[1] + self.corners[2]) / 2 if self.corners else self.frequency

    @property
    def receiver_counts(self) -> tuple[int, int]:
        """Stations on a line, and lines."""
        length, width = self.size
        return int(length / self.receiver_spacing + 1.001), int(width / self.receiver_line_spacing + 1.001)

    @property
    def source_steps(self) -> tuple[float, float]:
        """Between sources, along and across the receiver lines."""
        return self.source_line_spacing if self.dimensions == 3 else self.source_spacing, self.source_spacing

    @property
    def source_counts(self) -> tuple[int, int]:
        along = int((self.size[0] - self.receiver_spacing / 2) / self.source_steps[0] + 1.001)
        return along, max(1, int(nearest(np.array(self.size[1] / self.source_spacing))))

    @property
    def live_counts(self) -> tuple[int, int]:
        """The patch, no larger than the spread."""
        return min(self.patch[0], self.receiver_counts[0]), min(self.patch[1], self.receiver_counts[1])

    def depth(self, time: float) -> float:
        """At a two-way vertical time."""
        k = self.gradient
        return self.velocity * (float(np.expm1(k * time / 2)) / k if k else time / 2)

    def clean(self) -> Self:
        """The same survey with reflections alone, recorded on flat ground without a near surface."""
        return self.model_copy(update=dict.fromkeys(_EFFECTS, 0.0))

    @model_validator(mode="after")
    def _layout_fits(self) -> Self:
        if max(map(abs, (*self.origin, *self.size))) > 1e8:
            raise InputError("origin or size is off any map", "keep them within 100,000,000")
        if self.size[0] < self.receiver_spacing or 0 < self.size[1] < self.receiver_line_spacing:
            cause = "size must hold two receivers, and in 3D two receiver lines"
            raise InputError(cause, "raise size, or lower the spacings")
        if max(a * b for a, b in (self.receiver_counts, self.source_counts)) > MOST_STATIONS:
            cause = f"there would be more than {MOST_STATIONS:,} sources or receivers"
            raise InputError(cause, "lower size, or raise the spacings")
        if self.live_counts[0] * self.live_counts[1] * self.samples > MOST_SHOT_SAMPLES:
            cause = f"there would be more than {MOST_SHOT_SAMPLES:,} samples in one shot"
            raise InputError(cause, "lower patch or samples")
        return self

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.corners and not self.corners[0] < self.corners[1] <= self.corners[2] < self.corners[3]:
            raise InputError("corners must increase", "give four frequencies such as [4, 12, 170, 210]")
        if self.top_frequency > (nyquist := 0.5 / self.interval):
            cause = (
                f"the wavelet reaches {self.top_frequency:g} Hz, and the Nyquist frequency is {nyquist:g} Hz"
            )
            raise InputError(cause, "lower frequency or corners, or shorten interval")
        record = self.interval * self.samples
        if record * self.middle_frequency < 2:
            raise InputError("the record is shorter than two periods of the wavelet", "raise samples")
        times = [item.time for item in self.reflectors] + [item.time for item in self.points]
        if (latest := max([record, *times])) * self.gradient > 20 or latest > 1e4:
            cause = f"the velocity would be absurd at {latest:g} s"
            raise InputError(cause, "give times in seconds, or lower gradient")
        for name in ("jitter", "statics", "raypath_statics", "dispersion", "second_arrival_delay"):
            if getattr(self, name) > record / 4 and (self.second_arrival or name != "second_arrival_delay"):
                raise InputError(f"{name} is more than a quarter of the record", "give it in seconds")
        if self.weathering and self.weathering_velocity >= self.velocity:
            raise InputError(
                "the soil is no slower than the rock", "lower weathering_velocity below velocity"
            )
        if self.weathering / self.weathering_velocity + self.relief / self.velocity > record / 4:
            cause = "the soil and the hills would delay the waves by more than a quarter of the record"
            raise InputError(cause, "lower weathering or relief, or raise samples")
        if self.hum and self.mains >= 0.4 / self.interval:
            raise InputError("the mains lie above the recorded band", "lower mains, or shorten interval")
        for reflector in self.reflectors:
            # The foot of a sharper dome would focus its reflection, which one ray cannot describe.
            if self.depth(reflector.time) * reflector.dome > 0.5 * self.dome_radius**2:
                raise InputError(f"the dome at {reflector.time:g} s is too sharp", "raise dome_radius")
        return self
