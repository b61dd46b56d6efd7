"""Named designs to start from."""

from typing import Any

from hpcseis.errors import InputError
from hpcseis.synthetic.design import Design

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

# name: (what it is, how it differs from the defaults of `Design`)
PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "line": ("A clean 2D line: flat, dipping, domed, faulted and point reflectors", _LINE),
    "patch": ("A small, clean 3D survey with dip, a dome and a fault", _PATCH),
}


def preset(name: str, **changes: Any) -> Design:
    """A named design, with any of its keys changed."""
    if name not in PRESETS:
        raise InputError(f"there is no preset {name!r}", f"Use one of: {', '.join(PRESETS)}.")
    return Design.model_validate(PRESETS[name][1] | changes)
