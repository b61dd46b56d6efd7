"""MPI-parallel land seismic imaging.

The names below are the public API, described in docs/python-api.md. Each is imported on first use, so that
the command line starts quickly. All other modules are internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "Canvas": "survey.canvas",
    "InputError": "errors",
    "Profile": "survey.velocity",
    "Rays": "methods.radial",
    "TimeAxis": "survey.axis",
    "Traces": "survey.traces",
    "VelocityModel": "survey.velocity",
    "agc": "methods.conditioning",
    "amplitudes": "methods.wavelet.amplitudes",
    "bandpass": "methods.conditioning",
    "correlate": "methods.wavelet.correlation",
    "decon": "methods.wavelet.deconvolution",
    "denoise": "methods.denoise.in_memory",
    "fan_filter": "methods.fan",
    "first_breaks": "methods.first_breaks.in_memory",
    "heal": "methods.healing",
    "interferometry": "methods.interferometry.in_memory",
    "inverse_nmo": "methods.moveout",
    "inverse_q": "methods.wavelet.absorption",
    "make_headers": "survey.traces",
    "migrate": "methods.migration.in_memory",
    "migrate_adaptive": "methods.migration.adaptive.in_memory",
    "natural_canvas": "survey.in_memory",
    "nmo": "methods.moveout",
    "pick_velocity": "methods.velocity.driver",
    "read_traces": "formats.input.in_memory",
    "refraction_statics": "methods.statics.refraction.in_memory",
    "resample": "methods.wavelet.resampling",
    "refine_velocity": "methods.velocity.refinement.driver",
    "residual_statics": "methods.statics.driver",
    "synthetic_survey": "synthetic.in_memory",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
