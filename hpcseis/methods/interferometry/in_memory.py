"""Raypath interferometry on traces in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcseis.execution.in_memory import InMemory, in_gathers, in_order_of
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.flow import Flow
from hpcseis.methods.interferometry.functions import SurfaceFunctions
from hpcseis.methods.interferometry.settings import Settings
from hpcseis.methods.spectrum import Band
from hpcseis.options import refusal
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.horizon import Horizon
from hpcseis.survey.traces import Traces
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
    executor, store = InMemory(), in_gathers(traces)
    period = Band.of_survey(executor, store).period
    design = Design(chosen, Geometry.of(traces.headers), traces.axis, model, period, horizons)
    design.check()
    result = Flow(executor, design).run(store)
    return Corrected(in_order_of(traces, result.store), result.functions, *result.semblances.T)
