"""From picks in a file's own units to checked fields in the survey's."""

from collections.abc import Callable

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.input.coordinates import FOOT
from hpcseis.formats.picks.columns import Picks
from hpcseis.formats.picks.places import Placed
from hpcseis.formats.picks.units import velocity_units
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.lateral import LateralField, Places
from hpcseis.survey.velocity import Field, Profile

METRES = {"m/s": 1.0, "ft/s": FOOT, "km/s": 1000.0, "kft/s": 1000 * FOOT}
SLOWEST, FASTEST = 10.0, 20_000.0  # m/s; far beyond any soil or rock
FASTEST_RMS = 8_000.0  # m/s; faster than the crust, so such numbers are in another unit
ETA_RANGE = (-0.3, 1.0)
MAX_VALUES = 2**22  # held for one field

Fault = Callable[[int, str, str], InputError]


def check_values(name: str, values: np.ndarray, fault: Fault, metres: float | None = None) -> None:
    """Refuse what no rock has. `metres` is the size of a velocity's unit in m/s, where that is known."""
    if name.startswith("eta"):
        # The cross term is a difference of anellipticities, and is as often negative as positive.
        low, high = (-ETA_RANGE[1], ETA_RANGE[1]) if name == "eta_cross" else ETA_RANGE
        rule, fix = f"from {low:g} to {high:g}", "give it as a fraction, such as 0.1, not in per cent"
    elif metres is None:
        low, high, rule, fix = np.finfo(float).tiny, np.inf, "above 0", "correct the pick or remove it"
    else:
        low, high = SLOWEST / metres, FASTEST / metres
        rule, fix = f"from {low:.5g} to {high:.5g}", 'correct the pick, or set `unit`, such as "km/s"'
    if len(wrong := np.flatnonzero(~((values >= low) & (values <= high)))):
        row = wrong[0] // values[0].size
        raise fault(row, f"the {name} value {values.flat[wrong[0]]:g} is not {rule}", fix)


def velocity_scale(picks: Picks, name: str, stated: str | None, geometry: Geometry) -> tuple[float, str]:
    """What turns a file's velocities into the survey's unit, and a few words on that."""
    values, own = picks.columns[name], f"{geometry.units}/s"
    check_values(name, values, picks.fault)
    named = picks.stated(name, velocity_units)
    if len(named) > 1 and not stated:
        cause = f"its titles name {' and '.join(sorted(named))}, and the velocities may be in either"
        raise InputError(cause, "set `unit`, or give the unit in the column's heading", file=picks.path)
    in_file = named.pop() if len(named) == 1 else None
    unit = stated or in_file or own
    why = "as the job says" if stated else "as the file says" if in_file else "the survey's unit"
    if stated and in_file not in (None, stated):
        why += f", though the file says {in_file}"
    if not (stated or in_file) and own == "m/s" and FASTEST_RMS < np.percentile(values, 90) < FASTEST / FOOT:
        if not geometry.units_stated:
            cause = f"{values.max():g} is too fast for m/s, and the traces do not say what their unit is"
            fix = 'set units = "ft" in [input] if the survey is in feet, or else unit = "ft/s" in [velocity]'
            raise picks.fault(int(values.argmax()) // values[0].size, cause, fix)
        unit, why = "ft/s", "too fast for m/s"
    check_values(name, values, picks.fault, METRES[unit])
    converted = "" if unit == own else f", converted to {own}"
    return METRES[unit] / METRES[own], f"velocities in {unit} ({why}){converted}"


def make_field(picks: Picks, placed: Placed, times: np.ndarray, values: np.ndarray) -> Field:
    """Join picks into functions of time, one for each place, on one set of times.

    `values` is [pick], or [trace, time] for a volume.
    """
    if values.ndim == 2:
        table = values[np.unique(placed.place, return_index=True)[1]]
        if len(wrong := np.flatnonzero((values != table[placed.place]).any(axis=1))):
            fix = "put x and y at bytes 181 and 185, inline and crossline at 189 and 193, or the CDP at 21"
            raise picks.fault(wrong[0], "this trace differs from another at the same location", fix)
        if len(table) == 1:
            return Profile(tuple(times.tolist()), tuple(table[0].tolist()))
        return LateralField(Places(placed.points, placed.direction), times, table)
    order = np.argsort(placed.place, kind="stable")
    place, times, values = placed.place[order], times[order], values[order]
    same = np.diff(place) == 0
    repeated = (np.diff(times) == 0) & (np.diff(values) == 0)
    if len(wrong := np.flatnonzero(same & (np.diff(times) <= 0) & ~repeated)):
        before, row = order[wrong[0]], order[wrong[0] + 1]
        cause = "the time {:g} is not later than the {:g} before it".format(
            *picks.columns["time"][[row, before]]
        )
        fix = "sort each function by time. If the table has several, head or name their location columns"
        raise picks.fault(row, cause, fix)
    if len(placed.points) == 1:
        return Profile(tuple(times.tolist()), tuple(values.tolist()))
    knots = np.unique(times)
    if len(knots) * len(placed.points) > MAX_VALUES:
        if 32 * len(placed.points) > MAX_VALUES:
            cause = f"it has {len(placed.points):,} locations, and the limit is {MAX_VALUES // 32:,}"
            raise InputError(cause, "keep every second or tenth function", file=picks.path)
        knots = np.unique(np.quantile(times, np.linspace(0, 1, MAX_VALUES // len(placed.points))))
    breaks = np.flatnonzero(~same) + 1
    functions = zip(np.split(times, breaks), np.split(values, breaks), strict=True)
    table = np.array([np.interp(knots, *function) for function in functions])
    return LateralField(Places(placed.points, placed.direction), knots, table)


def knots_of(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """The map points and the times at which a field was given."""
    if isinstance(field, LateralField):
        return field.places.points[:: 1 + len(field.places) // 2000], field.times
    return np.zeros((1, 2)), np.array(field.times if isinstance(field, Profile) else [0.0])


def doubts(rms: Field, geometry: Geometry) -> list[str]:
    """Warnings about velocities that can be used, but are probably not what was meant."""
    points, times = knots_of(rms)
    values, found = rms.at(points, times), []
    if (falling := np.diff(values**2 * times, axis=1) < 0).any():
        found.append(
            f"the velocity falls so fast after {times[falling.any(axis=0).argmax()]:.3g} s that no interval "
            "velocity gives it. Check the picks there."
        )
    if geometry.units == "m" and values.max() > FASTEST_RMS:
        found.append(f'{values.max():.0f} m/s is faster than the crust. For ft/s, set unit = "ft/s".')
    if geometry.units == "ft" and values.min() > 1400 and values.max() < 5000 and times[-1] > 1:
        found.append(f'{values.max():.0f} ft/s is slow for P waves. For m/s, set unit = "m/s".')
    return [f"Warning: {doubt}" for doubt in found]
