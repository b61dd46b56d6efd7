"""Station operators must not turn the phase of the whole image."""

import numpy as np

from hpcseis.methods.migration.adaptive.station import _common_phase, _Neighbourhood


def test_agreement_beyond_the_band_does_not_rotate_the_band():
    rng = np.random.default_rng(0)
    phases = rng.normal(0, 0.1, (1, 200, 33))  # the signal's band needs no common phase
    phases[..., 11:14] = rng.uniform(-np.pi, np.pi, (1, 200, 3))  # at its edge stations scatter
    phases[..., 14:] = 2.0  # and above it they agree on nonsense
    common = _common_phase(np.exp(1j * phases), _Neighbourhood(rng.uniform(0, 100, (200, 2)), 500))
    assert abs(np.degrees(np.angle(common[..., :8]))).max() < 3
