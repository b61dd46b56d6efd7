"""Named designs to start from."""

from typing import Any

from hpcseis.errors import InputError
from hpcseis.synthetic.design import SurveyDesign

_LINE: dict[str, Any] = {
    "reflectors": [
        {"time": 0.25},
        {"time": 0.42, "strength": -0.8, "dip": 6},
        {"time": 0.72, "dome": 70},
        {"time": 0.85, "throw": 35},
    ],
    "points": [{"time": 0.55, "at": [0.3, 0.5]}],
}
_PATCH: dict[str, Any] = {
    "size": [800, 480],
    "azimuth": 70,
    "receiver_spacing": 20,
    "source_spacing": 20,
    "receiver_line_spacing": 80,
    "source_line_spacing": 100,
    "patch": [41, 7],
    "interval": 0.004,
    "samples": 176,
    "frequency": 30,
    "dome_radius": 260,
    "fault_angle": 20,
    "reflectors": [
        {"time": 0.25},
        {"time": 0.38, "strength": -0.8, "dip": 6, "dip_direction": 30},
        {"time": 0.56, "dome": 30, "throw": 25},
    ],
}
_WEATHERING: dict[str, Any] = {"noise": 0.2, "statics": 0.004, "raypath_statics": 0.003}
_WIDE_BAND: dict[str, Any] = {"corners": [4, 12, 170, 210], "dispersion": 0.0025, "noise": 0.1}
_DEMO: dict[str, Any] = {
    **_PATCH,
    "size": [900, 500],
    "source_spacing": 50,
    "receiver_line_spacing": 100,
    "source_line_spacing": 100,
    "patch": [36, 6],
    "bin_size": 25,
    "frequency": 35,
    "samples": 166,
    "noise": 0.06,
    "ground_roll": 5,
    "ground_roll_velocity": 700,
    "statics": 0.005,
    "raypath_statics": 0.003,
    "dispersion": 0.002,
}
_FIELD: dict[str, Any] = {
    "size": [3360, 2400],
    "azimuth": 70,
    "receiver_spacing": 20,
    "source_spacing": 40,
    "receiver_line_spacing": 200,
    "source_line_spacing": 160,
    "patch": [100, 8],
    "bin_size": 40,
    "samples": 1000,
    "dome_radius": 900,
    "fault_angle": 20,
    "reflectors": [
        {"time": 0.45},
        {"time": 0.7, "strength": -0.8, "dip": 2, "dip_direction": 30},
        {"time": 1.0, "dip": 5, "dip_direction": 30, "throw": 20},
        {"time": 1.35, "strength": -0.9, "dip": 2, "dome": 80, "throw": 30},
        {"time": 1.7, "dome": 90, "throw": 40},
    ],
    **_WEATHERING,
    "ground_roll": 15,
    "ground_roll_velocity": 700,
    "dispersion": 0.002,
}
_BAD_CHANNELS = {"spikes": 0.01, "bursts": 0.02, "hum": 0.03, "noisy": 0.02, "reversed": 0.02, "dead": 0.01}
_RAW: dict[str, Any] = {
    "elevation": 300,
    "relief": 6,
    "weathering": 20,
    "first_breaks": 30,
    "noise": 0.1,
    "ground_roll": 10,
    "ground_roll_velocity": 450,
    "statics": 0.001,
    **_BAD_CHANNELS,
}
_HAMMER: dict[str, Any] = {
    **_RAW,
    "size": [142, 0],
    "receiver_spacing": 2,
    "source_spacing": 4,
    "patch": [48, 1],
    "interval": 0.00025,
    "samples": 1000,
    "frequency": 120,
    "velocity": 1600,
    "gradient": 2,
    "reflectors": [{"time": 0.06}, {"time": 0.1, "strength": -0.8, "dip": 5}, {"time": 0.16, "throw": 4}],
    "relief": 0.6,
    "weathering": 3,
    "weathering_velocity": 450,
    "ground_roll_velocity": 220,
    "air_wave": 10,
    "statics": 0.0002,
}

# name: (what it is, how it differs from the defaults of `Design`)
PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "line": ("A clean 2D line: flat, dipping, domed, faulted and point reflectors", _LINE),
    "patch": ("A small, clean 3D survey with dip, a dome and a fault", _PATCH),
    "ground_roll": (
        "The line with ground roll, static jitter and noise",
        {**_LINE, "ground_roll": 15, "jitter": 0.002, "noise": 0.1},
    ),
    "weathering": (
        "The line with station statics, raypath statics, a second arrival and noise",
        {**_LINE, **_WEATHERING, "second_arrival": 0.4},
    ),
    "wide_band": ("The line with a wavelet of 8 to 190 Hz and dispersion", {**_LINE, **_WIDE_BAND}),
    "demo": (
        "The survey of `hpcseis demo`: raw 3D records with ground roll, statics and dispersion",
        {**_RAW, **_DEMO},
    ),
    "raw": ("The line as raw records: hills of slow soil, first breaks and bad channels", {**_LINE, **_RAW}),
    "raw_patch": ("A small 3D survey as raw records", {**_DEMO, **_RAW, "raypath_statics": 0.002}),
    "hammer": ("A short line of raw hammer records at 0.25 ms, with an air wave", _HAMMER),
    "field": ("A million traces of 1,000 samples (4.3 GB) with the same troubles, dip and a fault", _FIELD),
}


def preset_keys(name: str) -> dict[str, Any]:
    if name not in PRESETS:
        raise InputError(f"there is no preset `{name}`", f"use one of: {', '.join(PRESETS)}")
    return dict(PRESETS[name][1])


def preset(name: str, **changes: Any) -> SurveyDesign:
    """A named design, with any of its keys changed."""
    return SurveyDesign.model_validate(preset_keys(name) | changes)
