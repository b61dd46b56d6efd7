"""RMS velocity and anisotropy as functions of position and two-way time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Field(Protocol):
    """One quantity, linear between its picks and constant beyond them."""

    @property
    def lateral(self) -> bool:
        """Whether it changes from place to place."""

    def at(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Values [point, time] at map points [point, 2]; a single row where it is not `lateral`."""


SOUND = {"m": 340.0, "ft": 1115.0}  # its speed in air at 15 degrees Celsius, by unit of distance


@dataclass(frozen=True)
class Profile:
    """A quantity that depends on time alone: linear between its picks, and constant beyond them.

    Args:
        times: Rising two-way times, s.
        values: At each of them.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls((0.0,), (value,))

    @property
    def lateral(self) -> bool:
        return False

    def at(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.values)[None]


@dataclass(frozen=True)
class Orthorhombic:
    """What an orthorhombic medium adds. The model's `rms` and `eta` then hold along the fast axis."""

    fast_azimuth: float  # degrees clockwise from north
    slow: Field
    eta_slow: Field
    eta_cross: Field


@dataclass(frozen=True)
class VelocityModel:
    """All that a traveltime depends on. Fields are those of P waves, against two-way P time.

    Args:
        rms: RMS velocity, such as a `Profile`, in the survey's unit per second.
        eta: The effective anellipticity of Alkhalifah and Tsvankin. By default 0.
        orthorhombic: The terms that depend on azimuth, as velocity analysis gives them.
        vp_vs: Given for converted waves, whose receiver leg is a shear leg.
    """

    rms: Field
    eta: Field | None = None
    orthorhombic: Orthorhombic | None = None
    vp_vs: float | None = None
