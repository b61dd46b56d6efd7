"""What goes wrong between the ground and the recorder."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hpcseis.synthetic.design import SurveyDesign

OF_TRACES = ("spikes", "bursts")
OF_RECEIVERS = ("hum", "noisy", "reversed", "dead")
FAULTS = np.dtype([(name, bool) for name in OF_TRACES + OF_RECEIVERS])

# Least and greatest sizes. A reflector of strength 1 at mid-record has amplitude 1.
_SPIKE, _BURST_RMS, _HUM, _NOISE_RMS = (30, 1000), (10, 40), (2, 10), (4, 12)
_HARMONICS = {1: 1.0, 3: 0.3, 5: 0.1}  # of the mains, with their relative sizes


class BadChannels:
    """A receiver has its faults in every shot. Spikes and bursts strike traces at random."""

    def __init__(self, design: SurveyDesign, receivers: int, random: np.random.Generator) -> None:
        self._design = design
        self._receivers = np.zeros(receivers, FAULTS)
        for name in OF_RECEIVERS:
            self._receivers[name] = random.random(receivers, np.float32) < getattr(design, name)

    def faults(self, receivers: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """FAULTS [trace] of a shot into these receiver stations. A dead trace has no other fault."""
        faults = self._receivers[receivers]
        for name in OF_TRACES:
            faults[name] = random.random(len(faults)) < getattr(self._design, name)
        faults[faults["dead"]] = tuple(name == "dead" for name in OF_TRACES + OF_RECEIVERS)
        return faults

    def spoil(self, trace: np.ndarray, faults: np.void, seed: list[int]) -> None:
        """Give one trace its faults, in place. Each kind has random numbers of its own."""
        design = self._design
        times, period = design.interval * np.arange(len(trace)), 1 / design.middle_frequency
        spikes, bursts, hum, noisy = (np.random.default_rng([*seed, kind]) for kind in range(4))
        if faults["reversed"]:
            trace *= -1
        if faults["spikes"]:
            for place in spikes.integers(len(trace), size=spikes.integers(1, 4)):
                trace[place] += spikes.choice([-1, 1]) * _size(spikes, _SPIKE)
        if faults["bursts"]:
            envelope = np.exp(
                -(((times - bursts.uniform(0, times[-1])) / (bursts.uniform(1, 3) * period)) ** 2)
            )
            trace += _size(bursts, _BURST_RMS) * envelope * self._rumble(bursts, len(trace))
        if faults["hum"]:
            size, frequency = _size(hum, _HUM), design.mains * (1 + hum.uniform(-0.002, 0.002))
            for harmonic, share in _HARMONICS.items():
                if harmonic * frequency < 0.4 / design.interval:  # the recorder's anti-alias filter
                    trace += size * share * np.sin(2 * np.pi * (harmonic * frequency * times + hum.random()))
        if faults["noisy"]:
            trace += _size(noisy, _NOISE_RMS) * self._rumble(noisy, len(trace))
        if faults["dead"]:
            trace[:] = 0

    def _rumble(self, random: np.random.Generator, samples: int) -> np.ndarray:
        """Noise of rms 1 that reaches from 0 Hz to somewhere within or above the wavelet's band."""
        highest = random.uniform(0.5, 2) * self._design.middle_frequency
        noise = gaussian_filter1d(
            random.standard_normal(samples), 1 / (2 * np.pi * highest * self._design.interval)
        )
        return noise / noise.std()


def _size(random: np.random.Generator, limits: tuple[float, float]) -> float:
    return float(np.exp(random.uniform(*np.log(limits))))
