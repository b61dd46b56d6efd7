"""The two interpolators that take a group's partial image from its nodes to the bins."""

from functools import cache

import numpy as np

TAPS = 6  # nodes along each axis from which a bin is interpolated
PHASES = 1024  # places between two nodes that have taps of their own
PREFILTER_REACH = 6
BEND = 1 / 25  # of the spline; see `prefilter`
SPLINE_BAND = 0.28  # cycles a sample up to which the spline errs by under 1%
_WAVENUMBER = 0.8  # radians a node, rms, to which the taps are fitted


def _covariance(lag: np.ndarray) -> np.ndarray:
    """Of a signal with a Gaussian spectrum, and a smooth part, whose errors would add up along both axes."""
    return np.exp(-((_WAVENUMBER * lag) ** 2) / 2) + 10 * np.exp(-((0.3 * _WAVENUMBER * lag) ** 2) / 2)


@cache
def lateral_taps() -> np.ndarray:
    """Weights [phase, tap], fitted by least squares. Phase 0 is on tap TAPS/2 - 1."""
    nodes, places = np.arange(TAPS) - (TAPS // 2 - 1), np.arange(PHASES + 1) / PHASES
    among, between = (_covariance(nodes[:, None] - each) for each in (nodes, places))
    return np.ascontiguousarray(np.linalg.solve(among, between).T, np.float32)


def lateral_error(wavenumbers: np.ndarray) -> np.ndarray:
    """The mean squared error of the taps for Gaussian spectra of these rms radians a node."""
    taps, nodes = lateral_taps()[PHASES // 16 :: PHASES // 8].astype(float), np.arange(TAPS) - (TAPS // 2 - 1)
    places, k = np.arange(1, 16, 2) / 16, np.asarray(wavenumbers)[..., None, None]
    among = np.exp(-((k * (nodes[:, None] - nodes)) ** 2) / 2) * (taps.T @ taps)
    between = np.exp(-((k * (places[:, None] - nodes)) ** 2) / 2) * taps
    return np.maximum(1 + (among.sum(axis=(-2, -1)) - 2 * between.sum(axis=(-2, -1))) / len(places), 0)


@cache
def prefilter() -> np.ndarray:
    """The taps [lag] of the symmetric filter that turns samples into the coefficients c of a cubic spline.

    At a fraction f = 1 - g between two of them, with second differences d, the spline is

        g (c0 + d0 (g^2 / 6 + BEND)) + f (c1 + d1 (f^2 / 6 + BEND))

    A BEND of 0 is the B-spline. A little of it cancels most of the error near the top of the band.
    """
    angle, f = np.linspace(0, np.pi, 128)[:, None], np.arange(0.5, 16) / 16
    second, g = 2 * np.cos(angle) - 2, 1 - f
    early, late = (each * (1 + second * (each**2 / 6 + BEND)) for each in (g, f))
    response = (early * np.cos(angle * f) + late * np.cos(angle * g)).mean(axis=1, keepdims=True)
    weight = np.where(angle < 2.4 * np.pi * SPLINE_BAND, 1.0, 0.01)
    lags = np.arange(PREFILTER_REACH + 1)
    waves = np.where(lags, 2, 1) * np.cos(angle * lags)
    return np.linalg.lstsq(weight * response * waves, weight[:, 0])[0].astype(np.float32)
