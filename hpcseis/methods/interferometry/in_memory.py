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
from hpcseis.methods.safeguard.structure import Moved
from hpcseis.methods.safeguard.witnesses import picks_in_memory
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
    warnings: tuple[str, ...] = ()  # of the safeguards
    moved: Moved | None = None  # the structure


def interferometry(
    traces: Traces,
    model: VelocityModel,
    horizons: Sequence[Horizon] = (),
    *,
    first_breaks: np.ndarray | None = None,
    **settings: Any,
) -> Corrected:
    """Raypath interferometry: remove near-surface effects that depend on station, raypath and azimuth.

        function(station, raypath, azimuth) = taper * (sum of correlations of its traces with a pilot)^power

    Each trace is filtered to undo the functions of its source and its receiver. After D. C. Henley, "3D or
    not 3D, that is the question: raypath interferometry in 3D processing", CREWES, 2015.

    Args:
        traces: Without NMO.
        model: The velocity for NMO and for the raypaths.
        horizons: On which the traces are flattened while the pilot is made. The default pilot needs none.
        first_breaks: The picked time of each trace as it stands, or NaN. They help to find cycle skips.
        **settings: The keys of the job step, such as `flow="published"` or `gate=(0.4, 2.0)`.
            `hpcseis steps interferometry` explains each.

    Returns:
        `.traces` in their own order, with their own headers; the `.functions`; `.semblance` and
        `.held_out_semblance`, of the input and after each iteration; the safeguards' `.warnings`; and
        `.moved.seconds`, how far events moved at `.moved.points`.
    """
    try:
        chosen = Settings(**settings)
    except ValidationError as error:
        raise refusal(error) from None
    executor, store = InMemory(), in_gathers(traces)
    period = Band.of_survey(executor, store).period
    design = Design(chosen, Geometry.of(traces.headers), traces.axis, model, period, horizons)
    design.check()
    result = Flow(executor, design).run(store, picks_in_memory(first_breaks, traces))
    corrected, found, (used, held) = in_order_of(traces, result.store), result.findings, result.semblances.T
    return Corrected(corrected, result.functions, used, held, found.warnings, found.moved)
