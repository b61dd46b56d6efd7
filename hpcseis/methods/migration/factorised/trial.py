"""A trial of the planned zones on noise, which makes them finer or direct until they are accurate.

The plan rests on the isochron of a zero-offset trace. That misses what a velocity gradient does to wide
offsets at steep dips, where the traveltime hardly changes with image time. So a few traces of a typical block
are summed both ways, onto a line of bins from their midpoints outwards.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from hpcseis.methods.migration.factorised.groups import middles
from hpcseis.methods.migration.factorised.stages import GroupedZone
from hpcseis.methods.migration.factorised.summation import Factorised
from hpcseis.methods.migration.factorised.zones import TURNS_BACK, Planner, Zone, onsets
from hpcseis.methods.migration.self_check import QUIET, WINDOWS
from hpcseis.survey.canvas import Canvas

_ALLOWED = 0.021  # rms, in each window of the self-check
_FLOOR = 0.01  # that the two sums differ by on any nodes, since they read the traces at other places
_PARTS = 4  # of a window, which count alike, so that a loud surface hides nothing below it
_TRACES, _BLOCKS, _BINS = 128, 4, 96
_GRID = 2048, 256  # from which the bins are taken
_TURN = 25.0  # degrees from the survey's axis, along which the anti-alias filters would hide the most
_MUTE_TAPER = 0.1  # of the time of the onset


def verified(planner: Planner, zones: list[Zone]) -> list[Zone]:
    """The zones, refined until every window is accurate: first the one that gains the most for its cost."""
    zones, trial = list(zones), _Trial(planner, zones)
    errors = {number: trial.errors(number, zone) for number, zone in enumerate(zones) if zone.factorised}
    while errors and (total := np.sum(list(errors.values()), axis=0)).max() > _ALLOWED**2:
        window = total.argmax()
        share = 0.85 if total[window] < (1.5 * _ALLOWED) ** 2 else 0.7
        gains = {
            number: (each[window] - _FLOOR**2 * trial.shares(number)[window])
            / (zones[number].finer(share).cost - zones[number].cost)
            for number, each in errors.items()
        }
        number = max(gains, key=lambda each: gains[each])
        zone, before = zones[number], errors.pop(number)
        zones[number] = zone.finer(share)
        if zones[number].factorised:
            errors[number] = trial.errors(number, zones[number])
            if errors[number][window] > max(share * before[window], _ALLOWED**2):
                zones[number] = zone.direct(TURNS_BACK)
                del errors[number]
    return zones


class _Trial:
    """Energies are by window, as shares of that of the whole direct sum."""

    def __init__(self, planner: Planner, zones: list[Zone]) -> None:
        migrator, survey, line = planner.migrator, planner.migrator.fold.canvas, planner.line
        middle, side = migrator.fold.middle, planner.farthest / _GRID[0]
        origin = tuple(survey.to_map(middle).tolist())
        canvas = Canvas(origin, survey.azimuth + (0 if line else _TURN), (side, side), _GRID)
        patches = replace(planner.patches, migrator=migrator.onto(canvas))
        self.summation = Factorised(patches, zones, planner.content)
        # The bins are closest near the midpoints, where the early zones lie. Their line is slanted.
        along = np.unique((np.linspace(0.05, 1, _BINS) ** 1.5 * (_GRID[0] - 1)).astype(int))
        self.bins = along + (0 if line else _GRID[0] * (along * _GRID[1] // _GRID[0]))
        self.weights = planner.bins_at(along * side) * np.gradient(along)

        blocks, rng = [stations for stations, _ in planner.example], np.random.default_rng(0)
        below = np.cumsum(list(map(len, blocks)))
        chosen = np.unique(np.searchsorted(below, (np.arange(_BLOCKS) + 0.5) / _BLOCKS * below[-1]))
        stations = np.concatenate([blocks[each] for each in chosen])
        shift = middle * (1, not line) - middles(stations).mean(axis=0)
        stations += np.r_[shift, 0, shift, 0]
        self.owners = np.repeat(chosen, [len(blocks[each]) for each in chosen])
        heard = rng.permutation(len(stations))[:_TRACES]
        self.rows = np.full(len(stations), -1)  # of the noise; the other traces only shape the groups
        self.rows[heard] = np.arange(len(heard))

        axis, starts = migrator.bank.axis, onsets(migrator, stations)
        spectrum = planner.content.amplitudes(fft.rfftfreq(axis.samples, axis.interval))
        noise = fft.irfft(fft.rfft(rng.standard_normal((len(heard), axis.samples))) * spectrum, axis.samples)
        noise *= np.clip((axis.times / starts[heard, None] - 1) / _MUTE_TAPER, 0, 1)
        unmuted = np.searchsorted(np.sort(starts), axis.times) / len(starts)
        noise /= np.maximum(unmuted * migrator.fold.typical.sum(), 1)  # as `balance` does
        if migrator.settings.spreading:
            noise *= axis.times * (migrator.mean_velocity(axis.times) / migrator.mean_velocity(0)) ** 2
        noise *= np.clip((migrator.input_axis.end - axis.times) / (8 * axis.interval), 0, 1)
        self.whole = self.summation.block_of(0, stations, noise.astype(np.float32), starts)
        self.few = self.summation.block_of(0, stations[heard], self.whole.filtered, starts[heard])
        energy = self._energy(self._directly(self.few.grouped | self.few.direct))
        self.energy = np.maximum(energy, QUIET**2 * np.median(energy) + 1e-300)
        self.direct = {
            number: self._directly(self.few.grouped & (np.arange(len(zones)) == number))
            for number, zone in enumerate(zones)
            if zone.factorised
        }
        self.groups: dict[int, list[tuple[GroupedZone, np.ndarray]]] = {}

    def shares(self, number: int) -> np.ndarray:
        """Of one zone."""
        return self._relative(self.direct[number])

    def errors(self, number: int, zone: Zone) -> np.ndarray:
        """Of one zone, with the spacing of `zone`."""
        summation, whole = self.summation, self.whole
        if number not in self.groups:
            blocks = (whole.grouped[:, number] & (self.owners == each) for each in np.unique(self.owners))
            self.groups[number] = [
                (GroupedZone(summation.patches, zone, summation.content, whole.stations[own]), self.rows[own])
                for own in blocks
                if own.any()
            ]
        difference = -self.direct[number]
        for groups, rows in self.groups[number]:
            groups.zone = zone
            groups.add(whole.filtered, rows, self.bins, difference, np.arange(len(self.bins)))
        return self._relative(difference)

    def _directly(self, parts: np.ndarray) -> np.ndarray:
        """The direct sum of these `parts` [trace, zone]."""
        image = np.zeros((len(self.bins), self.summation.shape.axis.samples), np.float32)
        if len(traces := np.flatnonzero(parts.any(axis=1))):
            block = replace(self.few, direct=parts)
            self.summation.add_directly(block, traces, self.bins, image, np.arange(len(self.bins)))
        return image

    def _energy(self, image: np.ndarray) -> np.ndarray:
        return np.array([each.sum() for each in np.array_split(self.weights @ image**2, WINDOWS * _PARTS)])

    def _relative(self, image: np.ndarray) -> np.ndarray:
        return (self._energy(image) / self.energy).reshape(WINDOWS, _PARTS).mean(axis=1)
