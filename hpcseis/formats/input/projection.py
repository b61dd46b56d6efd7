"""Longitudes and latitudes as map positions."""

import numpy as np


def in_degrees(values: np.ndarray, angle: str) -> np.ndarray:
    """`angle` is the unit of the values: "degrees", "arc_seconds" or "dms"."""
    if angle != "dms":
        return values / 3600 if angle == "arc_seconds" else values
    degrees, rest = np.divmod(abs(values), 10000)  # DDDMMSS.ss
    return np.sign(values) * (degrees + rest // 100 / 60 + rest % 100 / 3600)


def utm_zone(longitude: np.ndarray, latitude: np.ndarray) -> int:
    """The zone that most of these places lie in; negative in the south."""
    zone = int((np.median(longitude) + 180) // 6) % 60 + 1
    return zone if np.median(latitude) >= 0 else -zone


def utm(longitude: np.ndarray, latitude: np.ndarray, zone: int) -> tuple[np.ndarray, np.ndarray]:
    """Easting and northing in metres on WGS 84, by Krueger's series to third order (good to a millimetre)."""
    n = 1 / (2 * 298.257223563 - 1)
    eccentricity = 2 * np.sqrt(n) / (1 + n)
    sine = np.sin(np.radians(latitude.clip(-89.9, 89.9)))
    turn = np.radians(((longitude - (6 * abs(zone) - 183) + 180) % 360 - 180).clip(-60, 60))
    conformal = np.sinh(np.arctanh(sine) - eccentricity * np.arctanh(eccentricity * sine))
    sphere = np.arctan2(conformal, np.cos(turn)) + 1j * np.arctanh(np.sin(turn) / np.hypot(1, conformal))
    terms = n / 2 - 2 * n**2 / 3 + 5 * n**3 / 16, 13 * n**2 / 48 - 3 * n**3 / 5, 61 * n**3 / 240
    plane = sphere + sum(term * np.sin(2 * order * sphere) for order, term in enumerate(terms, 1))
    plane *= 0.9996 * 6378137 / (1 + n) * (1 + n**2 / 4)
    return 500_000 + plane.imag, plane.real + (1e7 if zone < 0 else 0)
