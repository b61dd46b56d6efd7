"""Surface-consistent amplitudes: a gain for each station, and a correction for spreading."""

import numpy as np
from scipy import fft

from hpcseis.errors import warn
from hpcseis.execution.executor import Executor, Store, filter_gathers
from hpcseis.execution.in_memory import InMemory, in_gathers, in_order_of
from hpcseis.methods.moveout import Moveout, reflection_points
from hpcseis.methods.spectrum import Band
from hpcseis.methods.wavelet.decomposition import SpectrumMeter, Terms, decompose
from hpcseis.methods.wavelet.phase import even_length
from hpcseis.methods.wavelet.reflections import Reflections
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel


def spreading_gain(traces: Traces, model: VelocityModel | None) -> np.ndarray:
    """Newman's V(t0)^2 t / V(0)^2 [trace, sample], which without a velocity is the time t."""
    times = np.maximum(traces.axis.times, traces.axis.interval).astype(np.float32)
    if model is None:
        return times[None]
    points = reflection_points(traces.headers, model)
    rms = model.rms.at(points, np.r_[0, traces.axis.times] / ((1 + (model.vp_vs or 1)) / 2))
    growth = np.broadcast_to(((rms[:, 1:] / rms[:, :1]) ** 2).astype(np.float32), traces.samples.shape)
    at = Moveout(traces.headers, traces.axis, model).zero_offset_samples()
    return np.take_along_axis(growth, at, axis=1) * times


def balance(
    executor: Executor,
    gathers: Store,
    geometry: Geometry,
    period: float,
    model: VelocityModel | None,
    spreading: bool,
    gate: tuple[float, float] | None,
) -> tuple[Store, Reflections, Terms]:
    reflections = Reflections.find(executor, gathers, geometry.max_offset, period, gate)
    band = reflections.signal(fft.rfftfreq(even_length(gathers.axis.samples), gathers.axis.interval)) + 1e-6
    meter = SpectrumMeter(reflections, (band / band.sum()).astype(np.float32)[:, None], 0.0)
    terms = decompose(executor, gathers, geometry, meter, np.ones(1), 0.5)

    def change(traces: Traces) -> np.ndarray:
        scaled = traces.samples * np.exp(-terms.of(traces.headers)).astype(np.float32)
        return scaled * spreading_gain(traces, model) if spreading else scaled

    return filter_gathers(executor, gathers, change, 0.4), reflections, terms


def amplitudes(
    traces: Traces,
    model: VelocityModel | None = None,
    *,
    spreading: bool = True,
    gate: tuple[float, float] | None = None,
) -> Traces:
    """Balance sources and receivers, and leave the change of amplitude with offset and place.

        log rms(trace) = mean + source + receiver + offset + midpoint
        out = trace * exp(-source - receiver) * V(t0)^2 t / V(0)^2

    After M. T. Taner and F. Koehler, "Surface consistent corrections", Geophysics 46, 1981, and P. Newman,
    "Divergence effects in a layered earth", Geophysics 38, 1973.

    Args:
        traces: Without NMO or AGC.
        model: The velocity for the spreading. Without it, velocity is taken to be constant.
        spreading: Whether to correct for it. If so, give `spreading=False` to `migrate`.
        gate: The first and last recorded time that is measured, s. Source noise is left out in any case.

    Returns:
        The traces in their own order. What a job would warn of is a Python warning here.
    """
    executor, gathers = InMemory(), in_gathers(traces)
    period = Band.of_survey(executor, gathers).period
    out, reflections, terms = balance(
        executor, gathers, Geometry.of(traces.headers), period, model, spreading, gate
    )
    warn([*reflections.warnings, *terms.warnings])
    return in_order_of(traces, out)
