"""Raypath interferometry on traces in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcseis.errors import InputError
from hpcseis.methods.interferometry.bench import MemoryBench, MemoryStore, Store
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.flow import Flow
from hpcseis.methods.interferometry.functions import SurfaceFunctions
from hpcseis.methods.interferometry.settings import Settings
from hpcseis.methods.spectrum import Band
from hpcseis.options import refusal
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.horizon import Horizon
from hpcseis.survey.traces import State, Traces
from hpcseis.survey.velocity import VelocityModel


@dataclass(frozen=True)
class Corrected:
    """What `interferometry` returns."""

    traces: Traces
    functions: SurfaceFunctions
    semblance: np.ndarray  # of the input, and after each iteration
    held_out_semblance: np.ndarray  # the same for the traces that were left out of the estimate


def interferometry(
    traces: Traces, model: VelocityModel, horizons: Sequence[Horizon] = (), **settings: Any
) -> Corrected:
    """Remove near-surface effects that depend on station, raypath and azimuth from traces without NMO.

    `settings` are the keys of the job step, such as `flow="published"` or `gate=(0.4, 2.0)`. The traces
    come back in their own order, with their own headers.
    """
    try:
        chosen = Settings(**settings)
    except ValidationError as error:
        raise refusal(error) from None
    store, geometry = _checked(traces), Geometry.of(traces.headers)
    # The geometry's sample, unlike every nth trace, is the same in any order of the traces.
    some = np.isin(
        *(
            each["gather"].astype(np.int64) << 32 | each["receiver"]
            for each in (traces.headers, geometry.sample)
        )
    )
    period = Band.of(traces[some].live().samples, traces.axis.interval).period
    design = Design(chosen, geometry, traces.axis, model, period, horizons)
    design.check()
    outcome = Flow(MemoryBench(), design).run(store)
    return Corrected(_in_order_of(traces, outcome.store), outcome.functions, *outcome.semblances.T)


def _checked(traces: Traces) -> MemoryStore:
    """The traces, with `index` counting through them."""
    samples, headers = np.asarray(traces.samples, np.float32), traces.headers.copy()
    if samples.shape != (len(headers), traces.axis.samples):
        cause = f"the samples have shape {samples.shape}, not {(len(headers), traces.axis.samples)}"
        raise InputError(
            cause, "give one row for each header and one column for each sample of the time axis"
        )
    live = headers[traces.is_live]
    if not all(np.isfinite(live[name]).all() for name in ("sx", "sy", "gx", "gy", "offset")):
        raise InputError(
            "a live trace has a coordinate or an offset that is not finite", "leave that trace out"
        )
    headers["index"] = np.arange(len(headers))
    headers["state"][traces.is_live & ~np.isfinite(samples).all(axis=1)] = State.NOT_FINITE
    return MemoryStore.of(Traces(samples, headers, traces.axis))


def _in_order_of(traces: Traces, store: Store) -> Traces:
    assert isinstance(store, MemoryStore)
    return traces.with_samples(store.traces.samples.take(np.argsort(store.traces.headers["index"]), axis=0))
