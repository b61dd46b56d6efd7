"""Field statics: time shifts that put every source and receiver on one flat datum.

With surface elevations z, shot depth d and the replacement velocity V, these times are added:

    source:    -(z_source - d - datum) / V
    receiver:  -(z_receiver - datum) / V - w

The weathering delay w is zero, unless buried shots measure it as their uphole time less d / V. That is
the uphole method, which takes the shots to lie below the weathering.
"""

import numpy as np

from hpcseis.survey.lateral import Places
from hpcseis.survey.traces import State


def elevation_statics(
    headers: np.ndarray, datum: float, velocity: float, vp_vs: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Seconds to add to each trace for its source and for its receiver, whose leg may be a shear leg."""
    charge = headers["source_z"].astype(float) - headers["source_depth"]
    geophone = headers["receiver_z"].astype(float)
    return (datum - charge) / velocity, (datum - geophone) * (vp_vs or 1) / velocity


def weathering_at_shots(headers: np.ndarray, velocity: float, sources: int) -> np.ndarray:
    """[(sum of delays, count), source station] over live traces with an uphole time. Parts add up."""
    live = headers["state"] == State.LIVE
    known = headers[live & (headers["uphole"] > 0) & (headers["source_depth"] > 0)]
    delays = known["uphole"].astype(float) - known["source_depth"] / velocity
    return np.array([np.bincount(known["source"], weights, sources) for weights in (delays, None)], float)


def weathering_at_receivers(
    at_shots: np.ndarray, sources: np.ndarray, receivers: np.ndarray, direction: np.ndarray | None
) -> np.ndarray:
    """The delay at each receiver [station, (x, y, ...)], between the shots that measured it."""
    measured = at_shots[1] > 0
    rows, weights = Places(sources[measured, :2], direction).weights(receivers[:, :2])
    return ((at_shots[0, measured] / at_shots[1, measured])[rows] * weights).sum(axis=1)
