"""Refraction statics of a whole survey.

The mean curve of time over offset gives the branches (`branches`), the picks give delay times and velocities
(`delays`), and those give layers and statics (`layers`). The result is judged by picks that were not fitted
and by the stack (`stacking`).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.first_breaks.offsets import OffsetClasses, blocks_of_gathers, tally_by_offset
from hpcseis.methods.first_breaks.windows import FASTEST
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.field import elevation_statics
from hpcseis.methods.statics.refraction.branches import NoRefractor
from hpcseis.methods.statics.refraction.delays import PICK
from hpcseis.methods.statics.refraction.layers import Layers
from hpcseis.methods.statics.refraction.solve import Frame, NearSurface, StoredPicks, solve_near_surface
from hpcseis.methods.statics.refraction.stacking import StackTest, gain_of
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State, receivers, sources

_SPARE = 10  # one pick in so many is not fitted
_WORST_MISFIT = 0.25  # periods. Statics that are no better than this would not stack.
_LEAST_COVER = 0.5  # of the receivers
_BETTER_PICKS = "Look at the picks in the report, and give better ones with `picks` in `first_breaks`"


@dataclass(frozen=True, eq=False)
class Refraction:
    """Statics to a datum: from the near surface if that is `accepted`, and otherwise from elevations."""

    datum: float
    replacement_velocity: float | None  # None if nothing gives one; then no trace is moved
    gathers: np.ndarray  # their numbers in the headers
    near_surface: NearSurface | None = None
    reason: str = ""  # why it is not accepted
    fix: str = _BETTER_PICKS
    stack_gain: float = np.nan  # over elevation statics

    @property
    def accepted(self) -> bool:
        return self.near_surface is not None and not self.reason

    def shifts(self, headers: np.ndarray) -> np.ndarray:
        """Seconds to add to each trace."""
        return self.ends(headers).sum(axis=0)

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
    test = StackTest(geometry)
    stored, live, members = _store_picks(executor, store, geometry, picks, test)
    # Ground roll may set the peak of the spectrum below the reflections.
    period = 1 / float(np.clip(np.sqrt(band.peak * band.high / 3), band.peak, 1.6 * band.peak))
    result = Refraction(default_datum(geometry) if datum is None else datum, replacement_velocity, store.keys)
    try:
        found = solve_near_surface(executor, stored, geometry, period, weathering_velocity)
        velocity = 1 / np.median(found.at_receivers.slowness[found.at_receivers.replaced])
        result = replace(result, near_surface=found, reason=_doubt(found, live, period))
    except NoRefractor as failure:
        offset, time = stored.curve.centres[-1], stored.curve.means[0, -1]
        velocity = offset / time if time > 0 else 0.0
        fix = failure.fix if stored.curve.counts.sum() >= len(store) / 10 else _BETTER_PICKS
        result = replace(result, reason=str(failure), fix=fix)
    executor.discard(stored.rows)
    if not (velocity := replacement_velocity or _rounded(velocity)):
        return result
    result = replace(result, replacement_velocity=velocity)

    # Picks that follow ground roll give far too low a velocity, which would spoil elevation statics too.
    fastest, velocities = FASTEST[geometry.units], [velocity]
    while not replacement_velocity and 2.5 * velocities[-1] < fastest:
        if len(velocities) == 4 or geometry.receivers[:, 2].std() / velocities[-1] < period / 20:
            break
        velocities.append(_rounded(2.5 * velocities[-1]))
    versions = [replace(result, near_surface=None, replacement_velocity=each) for each in velocities]
    versions += [result] if result.accepted else []
    if len(versions) == 1:
        return result
    strengths = test.strengths(executor, store, members, band, [each.shifts for each in versions])
    best = 0
    for other in range(1, len(velocities)):
        gain, error = gain_of(strengths[other], strengths[best])
        best = other if gain > 1 + 2 * error else best
    if result.accepted:
        gain, error = gain_of(strengths[-1], strengths[best])
        result = replace(result, stack_gain=gain)
        if not gain < 1 - np.clip(1.5 * error, 0.01, 0.07):
            return result
        result = replace(
            result, reason=f"they make the stack {1 - gain:.0%} weaker than elevation statics do"
        )
    return replace(result, replacement_velocity=velocities[best])


def _rounded(velocity: float) -> float:
    return float(f"{velocity:.3g}")


def _doubt(found: NearSurface, live: np.ndarray, period: float) -> str:
    """What the picks themselves have against the model, if anything. `live` counts each receiver's traces."""
    if (cover := found.picked.sum() / max(np.count_nonzero(live), 1)) < _LEAST_COVER:
        return f"only {cover:.0%} of the receivers have refracted picks"
    if not found.misfit <= _WORST_MISFIT * period or found.outliers > 0.25:
        return (
            f"picks that were not fitted miss the model by {1e3 * found.misfit:.1f} ms, and "
            f"{found.outliers:.0%} of them by over half the dominant period of {1e3 * period:.0f} ms"
        )
    return ""


def _store_picks(
    executor: Executor,
    store: Store,
    geometry: Geometry,
    picks: Callable[[np.ndarray], np.ndarray],
    test: StackTest,
) -> tuple[StoredPicks, np.ndarray, np.ndarray]:
    """With them, the number of live traces of each receiver, and the members of the stack test."""
    local, bounds = Frame(geometry), blocks_of_gathers(store)
    rows = executor.rows("picks", {"picks": ((len(store),), PICK)})

    def work(unit: int, sums: Sums) -> None:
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
        sums.array("shots", (len(store.sizes), 5))[shots] = known[live][first]
        distances = np.hypot(headers["offset"], block["buried"][:, 0])
        sums.add("curve", tally_by_offset(distances[used], block["time"][used]))
        sums.add("live", np.bincount(block["receiver"][live], minlength=len(geometry.receivers)))
        if len(members := test.members(headers, bounds[unit], given["expected"])):
            sums.keep(f"members {unit:09}", members)

    sums = executor.sweep("gather picks", np.diff(bounds), work, [rows], 0.03)
    members = np.vstack([np.zeros((0, 3)), *(value for _, value in sorted(sums.part("members ").items()))])
    return StoredPicks(rows, bounds, OffsetClasses.of(sums["curve"]), sums["shots"]), sums["live"], members
