"""`hpcseis.refraction_statics`"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.errors import InputError
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.methods.first_breaks.in_memory import FirstBreaks
from hpcseis.methods.first_breaks.summary import COLUMNS
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.refraction.driver import estimate_refraction
from hpcseis.methods.statics.refraction.solve import NearSurface
from hpcseis.methods.statics.residual import apply_shifts
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces


@dataclass(frozen=True, eq=False)
class RefractionStatics:
    """Shifts in the order of the traces, and the verdict on them."""

    shifts: np.ndarray  # seconds that are added to each trace's times
    accepted: bool  # otherwise they are elevation statics
    reason: str  # why not
    datum: float
    replacement_velocity: float | None
    misfit: float  # of picks that were not fitted, s
    stack_gain: float  # the strength of the stack over that with elevation statics; NaN if not measured
    near_surface: NearSurface | None

    def apply(self, traces: Traces) -> Traces:
        """Shift the same traces, or a filtered version of them."""
        if len(traces) != len(self.shifts):
            cause = f"the statics are for {len(self.shifts):,} traces, not {len(traces):,}"
            raise InputError(cause, "give the traces that they were estimated on")
        return apply_shifts(traces, self.shifts)


def refraction_statics(
    traces: Traces,
    picks: FirstBreaks | ArrayLike,
    *,
    datum: float | None = None,
    replacement_velocity: float | None = None,
    weathering_velocity: float | None = None,
    units: str = "m",
) -> RefractionStatics:
    """Model the weathering from first breaks, and find the shifts that replace it and reach a flat datum.

    Refracted picks are fitted by delay times a and a slowness s that are smooth in place:

        t = a(source) + a(receiver) + integral of s along the path + g(offset) + trigger error

    Weathering of velocity V0 is then h = a / sqrt(1 / V0^2 - s^2) thick, and a station at elevation z is
    shifted by -h / V0 - (z - h - datum) / replacement_velocity. A second refractor is used where the picks
    show one. After L. W. Gardner, "An areal plan of mapping subsurface structure by refraction shooting",
    Geophysics 4, 1939. If spare picks or the stack speak against the model, h is taken as 0.

    Args:
        traces: Without NMO. They may have been filtered since they were picked.
        picks: From `first_breaks`, or a time in seconds for each trace, NaN where there is none.
        datum: The elevation to which all stations are moved. By default the median of the receivers'.
        replacement_velocity: Between the base of the weathering and the datum. By default the refractor's.
        weathering_velocity: By default from the direct wave, or else from uphole times.
        units: "m" or "ft".

    Returns:
        `.shifts` in seconds by trace, and `.apply(traces)`. If not `.accepted`, they are elevation statics
        and `.reason` says why. `.misfit` and `.stack_gain` are the evidence.
    """
    times = np.asarray(picks.time if isinstance(picks, FirstBreaks) else picks, float)
    if times.shape != (len(traces),):
        cause = f"the picks have shape {times.shape}, and there are {len(traces):,} traces"
        raise InputError(cause, "give one time for each trace, and NaN where there is no pick")
    speeds = {"replacement_velocity": replacement_velocity, "weathering_velocity": weathering_velocity}
    for name, speed in speeds.items():
        if speed is not None and not 10 <= speed < math.inf:
            raise InputError(f"{name} is {speed}", f"give it in {units}/s")
    if not math.isfinite(datum or 0):
        raise InputError(f"datum is {datum}", "give an elevation")
    table = np.zeros(len(times), COLUMNS)
    table["time"], table["quality"], table["expected"] = times, 1, times
    if isinstance(picks, FirstBreaks):
        table["quality"], table["expected"] = picks.quality, picks.expected
    executor, store, geometry = InMemory(), in_gathers(traces), Geometry.of(traces.headers, units)
    band = Band.of_survey(executor, store)
    found = estimate_refraction(
        executor, store, geometry, lambda headers: table[headers["index"]], band, datum, *speeds.values()
    )
    return RefractionStatics(
        found.shifts(traces.headers),
        found.accepted,
        found.reason,
        found.datum,
        found.replacement_velocity,
        found.near_surface.misfit if found.near_surface else math.nan,
        found.stack_gain,
        found.near_surface,
    )
