"""Refraction statics of a whole survey.

The mean curve of time over offset gives the branches (`branches`), the picks give delay times and velocities
(`delays`), and those give layers and statics (`layers`). The result is judged by picks that were not fitted
and by the stack (`stacking`). The picks lie in rows on shared disk, and ranks add up sums over blocks of
them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcseis.execution.executor import Executor, Rows, Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.first_breaks.offsets import OffsetClasses, blocks_of_gathers, tally_by_offset
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.field import elevation_statics
from hpcseis.methods.statics.refraction import layers as ground
from hpcseis.methods.statics.refraction.branches import Branches, NoRefractor, find_branches
from hpcseis.methods.statics.refraction.delays import PICK, SIZES, DelayModel, usual_size
from hpcseis.methods.statics.refraction.layers import Layers
from hpcseis.methods.statics.refraction.stacking import StackTest
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import frame
from hpcseis.survey.traces import State, receivers, sources

_TURNS = 4  # of the meshes and the receivers' details
_SPARE = 10  # one pick in so many is not fitted
_WORST_MISFIT = 0.25  # periods. Statics that are no better than this would not stack.
_LEAST_COVER = 0.5  # of the receivers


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


@dataclass(frozen=True, eq=False)
class Refraction:
    """Statics to a datum: from the near surface if that is `accepted`, and otherwise from elevations
    alone."""

    datum: float
    replacement_velocity: float | None  # None if nothing gives one; then no trace is moved
    gathers: np.ndarray  # their numbers in the headers
    near_surface: NearSurface | None = None
    reason: str = ""  # why it is not accepted
    stack_gain: float = np.nan  # over elevation statics

    @property
    def accepted(self) -> bool:
        return self.near_surface is not None and not self.reason

    def ends(self, headers: np.ndarray, vp_vs: float | None = None) -> np.ndarray:
        """Seconds to add [(source, receiver), trace]."""
        velocity, found = self.replacement_velocity, self.near_surface
        if velocity is None:
            return np.zeros((2, len(headers)))
        shifts = np.array(elevation_statics(headers, self.datum, velocity, vp_vs))
        if found is not None and self.accepted:
            shot, placed = np.searchsorted(self.gathers, headers["gather"]), headers["receiver"] >= 0
            at = found.at_shots
            layers = Layers(at.elevation[shot], at.thickness[:, shot], at.slowness[:, shot], at.replaced)
            depth, uphole = headers["source_depth"].astype(float), headers["uphole"]
            # Within the weathering, the uphole time measures what lies above the charge.
            timed = (uphole > 0) & (depth > 0) & (depth < layers.thickness[0])
            below = np.where(
                timed, layers.gained(velocity) - uphole + depth / velocity, layers.gained(velocity, depth)
            )
            shifts[0] -= placed * (below + found.triggers[shot])
            shifts[1] -= placed * found.at_receivers.gained(velocity)[headers["receiver"]]
        return shifts


def default_datum(geometry: Geometry) -> float:
    """The usual elevation of the receivers, so that the statics stay small."""
    return float(np.round(np.median(geometry.receivers[:, 2]))) + 0.0


class _Frame:
    """Coordinates along and across the receiver lines, from the corner of the stations."""

    def __init__(self, geometry: Geometry) -> None:
        self._axes = frame(geometry.azimuth)
        local = np.vstack([geometry.sources, geometry.receivers])[:, :2] @ self._axes
        self._corner, self.extent = local.min(axis=0), np.ptp(local, axis=0) * [1, geometry.dimensions == 3]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points[:, :2] @ self._axes - self._corner


def estimate_refraction(
    executor: Executor,
    store: Store,
    geometry: Geometry,
    picks: Callable[[np.ndarray], np.ndarray],
    band: Band,
    datum: float | None = None,
    replacement_velocity: float | None = None,
    weathering_velocity: float | None = None,
) -> Refraction:
    """`picks(headers)` gives the columns `time`, `quality` and `expected` for the traces of some gathers."""
    local, test, count = _Frame(geometry), StackTest(geometry), len(store.sizes)
    bounds = blocks_of_gathers(store)
    rows = executor.rows("picks", {"picks": ((len(store),), PICK)})

    def gather_picks(unit: int, sums: Sums) -> None:
        headers = store.headers(bounds[unit], bounds[unit + 1])
        given, block = picks(headers), np.zeros(len(headers), PICK)
        live = (headers["state"] == State.LIVE) & (headers["receiver"] >= 0)
        used = live & np.isfinite(given["time"])
        block["ends"] = np.stack([local(sources(headers)), local(receivers(headers))], axis=1)
        block["time"], block["weight"] = np.where(used, given["time"], 0), np.where(used, given["quality"], 0)
        block["buried"] = np.column_stack([headers["source_depth"], headers["uphole"]]).clip(0)
        block["shot"], block["receiver"] = np.searchsorted(store.keys, headers["gather"]), headers["receiver"]
        block["spare"] = (3 * headers["source"] + headers["receiver"]) % _SPARE == 0
        rows.put("picks", np.arange(bounds[unit], bounds[unit + 1]), block)
        shots, first = np.unique(block["shot"][live], return_index=True)
        known = np.column_stack([block["ends"][:, 0], headers["source_z"], block["buried"]])
        sums.array("shots", (count, 5))[shots] = known[live][first]
        offsets, times = abs(headers["offset"][used]), (block["time"] + block["buried"][:, 1])[used]
        sums.add("curve", tally_by_offset(offsets, times))
        sums.array("live", len(geometry.receivers))[:] += np.bincount(
            block["receiver"][live], minlength=len(geometry.receivers)
        )
        if len(members := test.members(headers, bounds[unit], given["expected"])):
            sums.keep(f"members {unit:09}", members)

    sums = executor.sweep("gather picks", np.diff(bounds), gather_picks, [rows], 0.03)
    curve = OffsetClasses.of(sums["curve"])
    counts, offsets, times = curve.counts, curve.centres, curve.means[0]
    # Ground roll may set the peak of the spectrum below the reflections.
    period = 1 / float(np.clip(np.sqrt(band.peak * band.high / 3), band.peak, 1.6 * band.peak))
    result = Refraction(default_datum(geometry) if datum is None else datum, replacement_velocity, store.keys)
    try:
        branches = find_branches(offsets, times, counts, period, 0.3048 if geometry.units == "ft" else 1.0)
        found = _solve(executor, rows, bounds, geometry, branches, sums["shots"], period, weathering_velocity)
    except NoRefractor as failure:
        far = np.flatnonzero((counts > 0) & (times > 0) & (offsets > 0))[-1:]
        guess = float(f"{(offsets[far] / times[far])[0]:.3g}") if len(far) else None
        return replace(result, replacement_velocity=replacement_velocity or guess, reason=str(failure))
    executor.discard(rows)
    layers = found.at_receivers
    velocity = replacement_velocity or float(f"{1 / np.median(layers.slowness[layers.replaced]):.3g}")
    result = replace(result, replacement_velocity=velocity, near_surface=found)
    cover = found.picked.sum() / max(np.count_nonzero(sums["live"]), 1)
    if cover < _LEAST_COVER:
        return replace(result, reason=f"only {cover:.0%} of the receivers have refracted picks")
    if not found.misfit <= _WORST_MISFIT * period or found.outliers > 0.25:
        reason = (
            f"picks that were not fitted miss the model by {1e3 * found.misfit:.1f} ms, and "
            f"{found.outliers:.0%} "
            f"of them by over half the dominant period of {1e3 * period:.0f} ms"
        )
        return replace(result, reason=reason)
    members = np.vstack([np.zeros((0, 3)), *(value for _, value in sorted(sums.part("members ").items()))])
    versions = [replace(result, near_surface=None), result]
    gain, error = test.gain(
        executor, store, members, band, [lambda h, v=v: v.ends(h).sum(axis=0) for v in versions]
    )
    weaker = gain < 0.98 - min(error, 0.05)
    reason = f"they make the stack {1 - gain:.0%} weaker than elevation statics do" if weaker else ""
    return replace(result, stack_gain=gain, reason=reason)


def _solve(
    executor: Executor,
    rows: Rows,
    bounds: np.ndarray,
    geometry: Geometry,
    branches: Branches,
    shots: np.ndarray,
    period: float,
    weathering_velocity: float | None,
) -> NearSurface:
    """`shots` is [gather, (along, across, elevation, depth, uphole time)]."""
    local = _Frame(geometry)
    stations, spacing = local(geometry.receivers), geometry.receiver_spacing or 1.0
    model = DelayModel.start(branches, local.extent, spacing, len(stations), period)

    def sweep(name: str, work: Callable[[np.ndarray, Sums], None]) -> Sums:
        def block(unit: int, sums: Sums) -> None:
            work(rows.take("picks", np.arange(bounds[unit], bounds[unit + 1])), sums)

        return executor.sweep(name, np.diff(bounds), block, share=0.01)

    def fit(picks: np.ndarray, sums: Sums) -> None:
        model.add(model.residuals(picks), len(shots), sums, meshes=meshes)

    for number in range(2 * _TURNS + 1):
        meshes = number % 2 == 0 and number < 2 * _TURNS
        sums = sweep(f"delays {number}", fit)
        if sums["fitted"].sum() < 20:
            raise NoRefractor("too few picks lie beyond the direct wave")
        if number < 2 * _TURNS:
            model = model.updated(sums, meshes=meshes)
    picked, (weight, errors) = sums["receivers"][0] > 0.5, sums["shots"]
    delays, triggers = np.zeros((2, len(shots)))
    if (timed := weight > 0).any() and picked.any():
        delays[timed], triggers[timed] = ground.split_errors(
            errors[timed], shots[timed, :2], model.details[picked], stations[picked], spacing
        )

    def direct_wave(picks: np.ndarray, sums: Sums) -> None:
        assert branches.direct
        block = model.residuals(picks)
        picks, offsets = block.picks[block.direct], block.offsets[block.direct]
        left = picks["time"] - triggers[picks["shot"]] - branches.direct.at(offsets)
        weights = (
            picks["weight"]
            * offsets
            / (1 + (left / (0.15 * branches.direct.slowness * offsets + model.scatter)) ** 4)
        )
        for station in (picks["shot"], len(shots) + picks["receiver"]):
            size = len(shots) + len(stations)
            sums.add("soil", [np.bincount(station, weights * values, size) for values in (left, offsets)])

    places = np.vstack([shots[:, :2], stations])
    if weathering_velocity:
        soil, origin = np.full(len(places), 1 / weathering_velocity), "given"
    elif branches.direct and (seen := sweep("direct wave", direct_wave)["soil"])[1].any():
        radius = max(branches.direct.far * 0.7, 2 * spacing)
        soil, origin = (
            branches.direct.slowness + ground.smoothed(places, seen[0], seen[1], places, radius),
            "direct wave",
        )
    elif slowness := ground.soil_from_upholes(model, shots[:, :2], shots[:, 3], shots[:, 4]):
        soil, origin = np.full(len(places), slowness), "uphole times"
    else:
        soil, origin = np.full(len(places), ground.assumed_soil(model)), "assumed"
    spare = sums["spare"] if sums["spare"].sum() >= 5 else sums["fitted"]
    return NearSurface(
        branches,
        Layers.under(model, stations, geometry.receivers[:, 2], model.details, soil[len(shots) :]),
        Layers.under(model, shots[:, :2], shots[:, 2], delays, soil[: len(shots)]),
        triggers,
        picked,
        origin,
        usual_size(spare),
        usual_size(sums["fitted"]),
        float(spare[period / 2 < SIZES].sum() / spare.sum()),
    )
