"""One module per step: its parameters, the order of traces that it needs, and its figures."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcseis.steps.base import Step

# Each `op`, with the module of this package and the class that define it, in the order of a usual flow.
# Only the steps of a job are imported.
STEPS = {
    "denoise": "denoise:Denoise",
    "correlate": "wavelet.correlate:Correlate",
    "first_breaks": "first_breaks.step:FirstBreaksStep",
    "resample": "wavelet.resample:Resample",
    "bandpass": "conditioning:Bandpass",
    "gain": "conditioning:Gain",
    "agc": "conditioning:Agc",
    "mute": "mute:Mute",
    "fan_filter": "fan_filter:FanFilter",
    "inverse_q": "wavelet.inverse_q:InverseQ",
    "decon": "wavelet.decon:Decon",
    "apply_decon": "wavelet.decon:ApplyDecon",
    "amplitudes": "wavelet.amplitudes:Amplitudes",
    "heal": "heal:Heal",
    "pick_velocity": "pick_velocity:PickVelocity",
    "statics": "statics.step:StaticsStep",
    "interferometry": "interferometry.step:Interferometry",
    "apply_surface_functions": "interferometry.apply:ApplySurfaceFunctions",
    "refine_velocity": "refine_velocity:RefineVelocity",
    "nmo": "nmo:Nmo",
    "stack": "stack:Stack",
    "migrate": "migrate.step:Migrate",
    "write": "write:Write",
}


def step_class(op: str) -> "type[Step]":
    step: type[Step] = resolve_name(f"{__name__}.{STEPS[op]}")
    return step
