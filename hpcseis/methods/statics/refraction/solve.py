"""From the picks on shared disk to the layers under each station.

Ranks add up sums over blocks of picks. What a rank holds grows with the stations, not with the traces.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcseis.execution.executor import Executor, Rows
from hpcseis.execution.sums import Sums
from hpcseis.methods.first_breaks.offsets import OffsetClasses
from hpcseis.methods.statics.refraction import layers as ground
from hpcseis.methods.statics.refraction.branches import Branches, NoRefractor, find_branches
from hpcseis.methods.statics.refraction.delays import SIZES, DelayModel, usual_size
from hpcseis.methods.statics.refraction.layers import Layers
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import frame

_TURNS = 4  # of the meshes and the receivers' details


@dataclass(frozen=True, eq=False)
class NearSurface:
    """The layers that the picks give, and how well they explain them."""

    branches: Branches
    at_receivers: Layers
    at_shots: Layers  # of each gather
    triggers: np.ndarray  # seconds by which each gather is late
    picked: np.ndarray  # whether each receiver has refracted picks
    soil: str  # where the velocity of the weathering comes from
    misfit: float  # of the picks that were not fitted, s
    fitted_misfit: float
    outliers: float  # the share of the former that miss by more than half a period


class Frame:
    """Coordinates along and across the receiver lines, from the corner of the stations."""

    def __init__(self, geometry: Geometry) -> None:
        self._axes = frame(geometry.azimuth)
        local = np.vstack([geometry.sources, geometry.receivers])[:, :2] @ self._axes
        self._corner, self.extent = local.min(axis=0), np.ptp(local, axis=0) * [1, geometry.dimensions == 3]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points[:, :2] @ self._axes - self._corner


@dataclass(frozen=True)
class StoredPicks:
    """A `PICK` for each trace, and what is known of them as a whole."""

    rows: Rows
    bounds: np.ndarray  # the first row of each block of whole gathers, and the end
    curve: OffsetClasses  # with the mean time in each
    shots: np.ndarray  # [gather, (along, across, elevation, depth, uphole time)]

    def sweep(self, executor: Executor, name: str, work: Callable[[np.ndarray, Sums], None]) -> Sums:
        def block(unit: int, sums: Sums) -> None:
            work(self.rows.take("picks", np.arange(*self.bounds[unit : unit + 2])), sums)

        return executor.sweep(name, np.diff(self.bounds), block, share=0.01)


def solve_near_surface(
    executor: Executor,
    picks: StoredPicks,
    geometry: Geometry,
    period: float,
    weathering_velocity: float | None,
) -> NearSurface:
    """Raises `NoRefractor` where the picks show none."""
    curve, shots, local = picks.curve, picks.shots, Frame(geometry)
    metres = 0.3048 if geometry.units == "ft" else 1.0
    branches = find_branches(curve.centres, curve.means[0], curve.counts, period, metres)
    if branches.direct and branches.direct.far < 2 * np.median(shots[:, 3]):
        branches = replace(branches, direct=None)  # such steep rays may have begun below the weathering
    stations, spacing = local(geometry.receivers), geometry.receiver_spacing or 1.0
    model = DelayModel.start(branches, curve, shots[:, 3:], local.extent, spacing, len(stations), period)

    def fit(block: np.ndarray, sums: Sums) -> None:
        model.add(model.residuals(block), len(shots), sums, meshes=meshes)

    for number in range(2 * _TURNS + 1):
        meshes = number % 2 == 0 and number < 2 * _TURNS
        sums = picks.sweep(executor, f"delays {number}", fit)
        if sums["fitted"].sum() < 20:
            raise NoRefractor("too few picks lie beyond the direct wave")
        if number < 2 * _TURNS:
            model = model.updated(sums, meshes=meshes)
    picked, (weight, errors) = sums["receivers"][0] > 0.5, sums["shots"]
    # The ground above a shot within the refractor does not delay it, so all of its error is its own.
    delays, triggers = np.zeros(len(shots)), errors.copy()
    if (shallow := model.in_weathering(shots[:, :2], *shots[:, 3:].T)).any() and picked.any():
        known = np.where(weight > 0, errors, np.nan)[shallow]
        delays[shallow], triggers[shallow] = ground.split_errors(
            known, shots[shallow, :2], model.details[picked], stations[picked], spacing
        )
    places = np.vstack([shots[:, :2], stations])
    direct, lag = _direct_wave(executor, picks, model, triggers, places, spacing)
    if weathering_velocity:
        soil, origin = np.full(len(places), 1 / weathering_velocity), "given"
    elif direct is not None:
        soil, origin = direct, "direct wave"
    elif slowness := ground.soil_from_upholes(model, shots[:, :2], *shots[:, 3:].T):
        soil, origin = np.full(len(places), slowness), "uphole times"
    else:
        soil, origin = np.full(len(places), ground.assumed_soil(model)), "assumed"
    spare = sums["spare"] if sums["spare"].sum() >= 5 else sums["fitted"]
    return NearSurface(
        branches,
        Layers.under(model, stations, geometry.receivers[:, 2], model.details - lag / 2, soil[len(shots) :]),
        Layers.under(model, shots[:, :2], shots[:, 2], delays - lag / 2, soil[: len(shots)]),
        triggers,
        picked,
        origin,
        usual_size(spare),
        usual_size(sums["fitted"]),
        float(spare[period / 2 < SIZES].sum() / spare.sum()),
    )


def _direct_wave(
    executor: Executor,
    stored: StoredPicks,
    model: DelayModel,
    triggers: np.ndarray,
    places: np.ndarray,
    spacing: float,
) -> tuple[np.ndarray | None, float]:
    """The slowness of the weathering at `places`, which are those of the shots and then the receivers.

    With it, the direct wave's time at the shot. All picks lag by that much, and it is no delay in the ground.
    """
    if (direct := model.branches.direct) is None:
        return None, 0.0

    def measure(picks: np.ndarray, sums: Sums) -> None:
        block = model.residuals(picks)
        picks, x = block.picks[block.direct], block.distances[block.direct]
        t = picks["time"] - triggers[picks["shot"]]
        weights = picks["weight"] / (
            1 + ((t - direct.at(x)) / (0.15 * direct.slowness * x + model.scatter)) ** 4
        )
        terms = weights * np.array([x**0, x, x * x, t, x * t])
        for station in (picks["shot"], len(triggers) + picks["receiver"]):
            sums.add("moments", [np.bincount(station, each, len(places)) for each in terms])

    moments = stored.sweep(executor, "direct wave", measure)["moments"]
    count, sx, sxx, st, sxt = moments.sum(axis=1)
    if not sxx:
        return None, 0.0
    lag, spread = direct.intercept, count * sxx - sx**2
    if lag and spread > 0.05 * sx**2:
        lag = float(np.clip((sxx * st - sx * sxt) / spread, -abs(lag), abs(lag)))
    radius = max(0.7 * direct.far, 2 * spacing)
    return ground.smoothed(places, moments[4] - lag * moments[1], moments[2], places, radius), lag
