"""How far apart the nodes, and the traces of a group, may lie at one recorded time.

It is worked out on the isochron of a zero-offset trace in the mean velocity. Interpolation between nodes a
distance D apart errs for two reasons, whose squares add:

- The weights change along the isochron, most of all in the tapers of dip and aperture.
- A trace at a distance s from its group's centre turns in phase from node to node, by

      2 pi f (1 + Vp/Vs) s D / (V R)     radians, on an isochron of radius R.

Where velocity rises so fast that the isochron turns back under itself, the part beyond the turn is lost.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcseis.methods.migration.bank import low_pass
from hpcseis.methods.migration.curves import APERTURE_TAPER
from hpcseis.methods.migration.factorised.interpolators import PHASES, TAPS, lateral_error, lateral_taps
from hpcseis.methods.migration.migrator import Migrator

_ANGLES = np.radians(np.arange(0.25, 90, 0.5))  # dips along the isochron
_PLACES = 96  # distances at which the interpolation is tried
_SHIFTS = np.array([0.125, 0.375, 0.625, 0.875])  # of the nodes, in spacings
_TURNS = np.linspace(0.2, 2.0, 46)  # rms radians a node, at the highest frequency


def _smooth_step(position: np.ndarray) -> np.ndarray:
    inside = np.clip(position, 0, 1)
    return inside * inside * (3 - 2 * inside)


@dataclass(frozen=True)
class Isochron:
    migrator: Migrator
    time: float  # recorded
    hertz: np.ndarray  # parts of the band of equal power
    farthest: float  # that a bin lies from a midpoint
    half_offset: float  # of the wider traces

    @cached_property
    def _velocities(self) -> np.ndarray:
        return self.migrator.mean_velocity(self.time * np.cos(_ANGLES))

    @property
    def velocity(self) -> float:
        """At the bottom."""
        return float(self._velocities[0])

    @property
    def radius(self) -> float:
        return self.velocity * self.time / (1 + self.migrator.vp_vs)

    @cached_property
    def _distances(self) -> np.ndarray:
        return self.radius * self._velocities / self.velocity * np.sin(_ANGLES)

    @cached_property
    def _weights(self) -> np.ndarray:
        """[frequency, angle], with the anti-alias filters."""
        settings, cosine = self.migrator.settings, np.cos(_ANGLES)
        weights = cosine / self._velocities**2
        if settings.max_dip < 90:
            full, none = np.cos(np.radians(settings.dip_taper)) ** 2
            weights *= _smooth_step((cosine**2 - none) / max(full - none, 1e-7))
        if settings.aperture:
            weights *= _smooth_step((1 - self._distances / settings.aperture) / APERTURE_TAPER)
        slope = (1 + self.migrator.vp_vs) * np.sin(_ANGLES) / self._velocities
        delay = (
            slope * self.migrator.fold.trace_spacing[: settings.dimensions - 1].min() * settings.anti_alias
        )
        return weights * low_pass(self.hertz[:, None] * delay, 0.5)

    @cached_property
    def _areas(self) -> np.ndarray:
        """How many image samples each angle feeds, in proportion."""
        ring = self._distances ** (self.migrator.settings.dimensions - 2)
        return ring * (self._distances <= self.farthest)

    @cached_property
    def _energies(self) -> np.ndarray:
        """Shares [frequency, angle] of the image's energy."""
        energies = self._weights**2 * self._areas
        return energies / (energies.sum() or 1)

    @cached_property
    def _deep(self) -> np.ndarray:
        """Which angles lie farther out than all before them."""
        return self._distances >= np.maximum.accumulate(self._distances)

    @property
    def turns_back(self) -> bool:
        """Whether the isochron does so before the taper has ended it."""
        weights = self._weights.max(axis=0)
        return bool(weights[self._deep][-1] > 0.02 * weights[0])

    @property
    def extent(self) -> float:
        """The farthest distance that takes anything."""
        return float(self._distances[self._weights.any(axis=0)].max(initial=self._distances[0]))

    def taper_error(self, spacing: float) -> float:
        """The squared relative error for a single trace."""
        distances, deep = self._distances[self._deep], self._weights[:, self._deep]
        outer = min(self.farthest, self.extent + 2 * spacing, distances[-1])
        places = (np.arange(_PLACES) + 0.5) * outer / _PLACES
        position = places[:, None] / spacing + _SHIFTS
        taps = lateral_taps()[np.rint(position % 1 * PHASES).astype(int)]
        nodes = abs((np.floor(position) - _SHIFTS)[..., None] + np.arange(TAPS) - (TAPS // 2 - 1)) * spacing
        areas = places ** (self.migrator.settings.dimensions - 2)
        areas /= np.interp(places, distances, np.cos(_ANGLES[self._deep])).clip(0.2)
        error = energy = 0.0
        for weights in deep:
            exact = np.interp(places, distances, weights)
            found = (taps * np.interp(nodes, distances, weights)).sum(axis=-1)
            error += float(((found - exact[:, None]) ** 2).mean(axis=1) @ areas)
            energy += float(exact**2 @ areas)
        return float(error / max(energy, 1e-300) + self._energies[:, ~self._deep].sum())

    @cached_property
    def _turn_errors(self) -> np.ndarray:
        """The squared relative error along all axes for each of _TURNS, without the taps' own floor."""
        errors = lateral_error(_TURNS[:, None] * self.hertz / self.hertz[-1]) @ self._energies.sum(axis=1)
        errors = np.maximum.accumulate((errors - errors.min()) * (np.arange(len(errors)) >= errors.argmin()))
        return errors * (self.migrator.settings.dimensions - 1)

    def spread(self, spacing: float, error: float) -> float:
        """The rms spread s that a group may have for this relative error in all. 0 if no group will do."""
        left = error**2 - self.taper_error(
            spacing / math.sqrt(1 - min(self.half_offset / self.radius, 0.7) ** 2)
        )
        if left <= 0:
            return 0.0
        turn = np.interp(left, self._turn_errors, _TURNS) * math.sqrt(self.migrator.settings.dimensions - 1)
        per_square = 2 * math.pi * self.hertz[-1] * (1 + self.migrator.vp_vs) / (self.velocity * self.radius)
        return float(turn / (per_square * spacing))
