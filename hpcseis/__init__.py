"""MPI-parallel land seismic imaging.

The names below are the public API, described in docs/python-api.md. Each is imported on first use, so that
the command line starts quickly. All other modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # type checkers and editors cannot follow the imports on first use
    from hpcseis.errors import InputError as InputError
    from hpcseis.formats.input.in_memory import read_traces as read_traces
    from hpcseis.methods.conditioning import agc as agc
    from hpcseis.methods.conditioning import bandpass as bandpass
    from hpcseis.methods.denoise.in_memory import denoise as denoise
    from hpcseis.methods.fan import fan_filter as fan_filter
    from hpcseis.methods.first_breaks.in_memory import first_breaks as first_breaks
    from hpcseis.methods.healing import heal as heal
    from hpcseis.methods.interferometry.in_memory import interferometry as interferometry
    from hpcseis.methods.migration.adaptive.in_memory import migrate_adaptive as migrate_adaptive
    from hpcseis.methods.migration.in_memory import migrate as migrate
    from hpcseis.methods.moveout import inverse_nmo as inverse_nmo
    from hpcseis.methods.moveout import nmo as nmo
    from hpcseis.methods.radial import Rays as Rays
    from hpcseis.methods.statics.driver import residual_statics as residual_statics
    from hpcseis.methods.statics.refraction.in_memory import refraction_statics as refraction_statics
    from hpcseis.methods.velocity.driver import pick_velocity as pick_velocity
    from hpcseis.methods.velocity.refinement.driver import refine_velocity as refine_velocity
    from hpcseis.methods.wavelet.absorption import inverse_q as inverse_q
    from hpcseis.methods.wavelet.amplitudes import amplitudes as amplitudes
    from hpcseis.methods.wavelet.correlation import correlate as correlate
    from hpcseis.methods.wavelet.deconvolution import decon as decon
    from hpcseis.methods.wavelet.resampling import resample as resample
    from hpcseis.survey.axis import TimeAxis as TimeAxis
    from hpcseis.survey.canvas import Canvas as Canvas
    from hpcseis.survey.in_memory import natural_canvas as natural_canvas
    from hpcseis.survey.traces import Traces as Traces
    from hpcseis.survey.traces import make_headers as make_headers
    from hpcseis.survey.velocity import Profile as Profile
    from hpcseis.survey.velocity import VelocityModel as VelocityModel
    from hpcseis.synthetic.in_memory import synthetic_survey as synthetic_survey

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
