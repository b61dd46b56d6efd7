"""What deconvolution, inverse Q filtering and the adaptive migration each give back of the top octave.

The line is the `wide_band` preset with a minimum-phase source, a Q of 100, and noise. Each station rings,
and delays and disperses the wavelet. The truth is the image of the same earth without any of that.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, signal

import hpcseis
from benchmarks.common import Row
from hpcseis.methods.wavelet.phase import minimum_phase
from hpcseis.survey.traces import ENDS, Traces

Q, REFERENCE, NOISE = 100.0, 60.0, 0.03
BAND, TOP, LOW = (8, 15, 160, 190), (80, 95, 160, 190), (8, 15, 40, 50)
SEEDS = 3


def _recorded(traces: Traces, rng: np.random.Generator) -> Traces:
    axis, size = traces.axis, 4 * traces.axis.samples
    hertz = fft.rfftfreq(size, axis.interval)
    slowing = 1 + np.log(REFERENCE / hertz.clip(hertz[1])) / (np.pi * Q)
    spectra = traces.samples @ np.exp(-np.pi * hertz * axis.times[:, None] * (1 / Q + 2j * slowing))
    spectra *= np.exp(1j * minimum_phase(np.log(np.interp(hertz, BAND, [0, 1, 1, 0]) + 1e-3)))
    for end in ENDS:
        shape = (traces.headers[end].max() + 1, 1)
        echo = rng.uniform(0.1, 0.4, shape) * np.exp(-2j * np.pi * hertz * rng.uniform(0.004, 0.016, shape))
        spectra /= (1 + echo)[traces.headers[end]]
    samples = fft.irfft(spectra)[:, : axis.samples]
    return traces.with_samples(samples + NOISE * samples.std() * rng.normal(size=samples.shape))


def _compared(image: np.ndarray, truth: np.ndarray, axis: hpcseis.TimeAxis) -> tuple[float, float]:
    """The top octave's correlation with the truth, and the level of its true part over the low band's."""
    found, inner = [], slice(len(truth) // 5, -len(truth) // 5)
    for corners in (TOP, LOW):
        got, wanted = (hpcseis.bandpass(each[inner], axis, corners) for each in (image, truth))
        analytic = signal.hilbert(got)  # one phase and one shift are free
        best = max(abs(np.vdot(np.roll(analytic, shift, 1), wanted)) for shift in range(-12, 13))
        found.append((best / np.linalg.norm(got) / np.linalg.norm(wanted), best / np.vdot(wanted, wanted)))
    return found[0][0], 20 * np.log10(found[0][1] / found[1][1])


def measure() -> Iterator[Row]:
    scores: dict[str, list[tuple[float, float]]] = {}
    for seed in range(SEEDS):
        keys = {"seed": seed, "corners": BAND, "noise": 0}
        troubled, velocity = hpcseis.synthetic_survey("wide_band", **keys)
        clean, _ = hpcseis.synthetic_survey("wide_band", **keys, statics=0, dispersion=0)
        canvas, raw = hpcseis.natural_canvas(clean.headers), _recorded(troubled, np.random.default_rng(seed))
        truth = hpcseis.migrate(clean, canvas, velocity)
        shaped = hpcseis.decon(hpcseis.inverse_q(raw, Q, reference_frequency=REFERENCE, max_gain=30)[0])
        plain, both = (hpcseis.migrate_adaptive(each, canvas, velocity) for each in (raw, shaped))
        images = {
            "Plain": plain.pilot,
            "`inverse_q` and `decon`": both.pilot,
            "Adaptive alone": plain.image,
            "Both": both.image,
        }
        for name, image in images.items():
            scores.setdefault(name, []).append(_compared(image, truth, raw.axis))
    for name, values in scores.items():
        correlation, level = np.mean(values, axis=0)
        yield Row(f"{name}: likeness of the top octave", correlation, "of the truth")
        yield Row(f"{name}: level of the top octave", level, "dB on the truth")
