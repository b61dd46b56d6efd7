"""The one traveltime function, shared by NMO, migration and demigration.

A leg runs from a station to a point at horizontal distance d and vertical one-way time h. It takes

    s = (d / V)^2,   t^2 = h^2 + s - 2 eta s^2 / (h^2 + (1 + 2 eta) s)

(the Alkhalifah-Tsvankin equation), with the RMS velocity V and the effective eta of that point. In an
orthorhombic medium both depend on the leg's azimuth a from the fast axis:

    1 / V^2 = cos^2(a) / Vfast^2 + sin^2(a) / Vslow^2
    eta = eta_fast cos^2(a) + eta_slow sin^2(a) - eta_cross sin^2(a) cos^2(a)

With one Vp/Vs throughout, a shear leg follows the path of the P leg and takes Vp/Vs times as long. A
trace's time is therefore `source leg + vp_vs * receiver leg`, with `vp_vs = 1` for P waves. Image times
are the zero-offset times of the recorded wave, so converted waves are imaged in PS time.

The `inline` functions are plain arithmetic: they take numbers or vectors of lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcseis.methods.kernels.jit import inline
from hpcseis.survey.velocity import VelocityModel

# Rows of Medium.table. VERTICAL is the one-way P time, and a SLOWNESS is 1 / V^2.
VERTICAL, SLOWNESS2, ETA, SLOWNESS_SLOW, ETA_SLOW, ETA_CROSS = range(6)

_TINY = 1e-18  # keeps 0 / 0 out of the point at the station itself


class Medium(NamedTuple):
    """A velocity model at some points and image times, in the form that kernels take."""

    table: np.ndarray  # float32 [point, row, time]; one point serves all where nothing varies laterally
    fast_east: float  # the fast axis as a unit vector
    fast_north: float
    vp_vs: float  # 1 for P waves


def p_times(model: VelocityModel, times: np.ndarray) -> np.ndarray:
    """The two-way P times, against which the model is given, of these image times."""
    return np.asarray(times, float) * 2 / (1 + (model.vp_vs or 1.0))


def sample_medium(model: VelocityModel, points: np.ndarray, times: np.ndarray) -> Medium:
    """The model at map points [point, 2] and image times. Times before zero count as zero."""
    when = p_times(model, np.maximum(times, 0.0))
    slowness = 1 / np.square(model.rms.at(points, when))
    eta = 0.0 if model.eta is None else model.eta.at(points, when)
    rows: list[Any] = [when[None] / 2, slowness, eta, slowness, eta, 0.0]
    azimuth = 0.0
    if (extra := model.orthorhombic) is not None:
        rows[SLOWNESS_SLOW] = 1 / np.square(extra.slow.at(points, when))
        rows[ETA_SLOW] = extra.eta_slow.at(points, when)
        rows[ETA_CROSS] = extra.eta_cross.at(points, when)
        azimuth = math.radians(extra.fast_azimuth)
    table = np.empty((max(len(np.atleast_2d(row)) for row in rows), len(rows), len(when)), np.float32)
    for index, row in enumerate(rows):
        table[:, index] = row
    return Medium(table, math.sin(azimuth), math.cos(azimuth), float(model.vp_vs or 1))


@inline
def leg_time(vertical: Any, distance2: Any, slowness2: Any, eta: Any) -> Any:
    """The P time of one leg, from its one-way vertical time, its squared distance and 1 / V^2.

    An `eta` of None is zero without the cost of a division.
    """
    sideways = distance2 * slowness2
    hyperbola = vertical * vertical + sideways + _TINY
    if eta is None:
        return math.sqrt(hyperbola)
    excess = (eta + eta) * sideways
    return math.sqrt(hyperbola - excess * sideways / (hyperbola + excess))


@inline
def off_axis(east: Any, north: Any, fast_east: float, fast_north: float) -> Any:
    """The squared sine of the angle between a leg and the fast axis."""
    across = east * fast_north - north * fast_east
    return across * across / (east * east + north * north + _TINY)


@inline
def at_azimuth(
    sine2: float, fast: Any, eta_fast: Any, slow: Any, eta_slow: Any, eta_cross: Any
) -> tuple[Any, Any]:
    """1 / V^2 and eta of a leg. Where both axes are alike, they are exactly those of the fast axis."""
    eta = eta_fast + (eta_slow - eta_fast) * sine2 - eta_cross * (sine2 * (1 - sine2))
    return fast + (slow - fast) * sine2, eta


@inline
def from_station(vertical: Any, slowness2: Any, lift: float, replacement2: float) -> tuple[Any, Any]:
    """Vertical time and 1 / V^2 as seen from a station that lies `lift` seconds above the datum.

    The layer between the two, of squared velocity `replacement2`, is added to the RMS velocity or taken
    out of it by Dix's rule. That is ill-conditioned just under a low station, so V may only halve or double.
    """
    below = max(vertical + lift, 1e-6)
    change = 1 + (replacement2 * slowness2 - 1) * lift / below
    return below, slowness2 / min(max(change, 0.25), 4.0)


@inline
def conversion_share(vertical: Any, offset2: Any, slowness2: Any, vp_vs: float) -> Any:
    """How far from source to receiver a flat reflector is met: a half for P waves, more for converted ones.

    It iterates Snell's law for straight rays, starting from the deep limit vp_vs / (1 + vp_vs).
    """
    spread = (vp_vs * vp_vs - 1) * offset2 * slowness2 / (vertical * vertical + 1e-12)
    ratio = math.sqrt(vp_vs * vp_vs + spread * (vp_vs / (1 + vp_vs)) ** 2)
    for _ in range(3):
        share = ratio / (1 + ratio)
        ratio = math.sqrt(vp_vs * vp_vs + spread * share * share)
    return ratio / (1 + ratio)


@inline
def moveout_time(vertical: Any, offset2: Any, slowness2: Any, eta: Any, vp_vs: float) -> Any:
    """The time of a flat reflector at a squared offset."""
    if vp_vs == 1:
        return 2 * leg_time(vertical, offset2 * 0.25, slowness2, eta)
    share = conversion_share(vertical, offset2, slowness2, vp_vs)
    down = leg_time(vertical, offset2 * share * share, slowness2, eta)
    return down + vp_vs * leg_time(vertical, offset2 * (1 - share) * (1 - share), slowness2, eta)
