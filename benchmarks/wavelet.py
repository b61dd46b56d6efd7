"""The wavelet's steps against one FFT there and back of the same traces."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import hpcseis
from benchmarks.common import Row, cpu_seconds, fft_seconds
from hpcseis.survey.traces import Traces
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey


def measure() -> Iterator[Row]:
    survey = SyntheticSurvey(
        preset("line", size=(6000, 0), patch=(240, 1), samples=2000, interval=0.002, noise=0.2)
    )
    shots = [survey.shot(number) for number in range(100)]
    axis, headers = survey.axis, np.concatenate([shot.headers for shot in shots])
    traces = Traces(np.vstack([shot.samples for shot in shots]), headers, axis)
    # Shot by shot, as the traces are filtered: the whole survey does not fit the processor's cache.
    baseline = fft_seconds(shots[50].samples) * len(traces) / len(shots[50])

    def by_shot(function: Callable[..., object], *settings: object) -> None:
        for shot in shots:
            function(shot.samples, axis, *settings)

    for what, work, limit in (
        ("`correlate`", partial(by_shot, hpcseis.correlate, [8, 80], 2.5, 0.25), 3),
        ("`resample` to 4 ms", partial(by_shot, hpcseis.resample, 0.004), 3),
        ("`decon`", partial(hpcseis.decon, traces), 10),
        ("`inverse_q`", partial(hpcseis.inverse_q, traces, 60), 15),
        ("`amplitudes`", partial(hpcseis.amplitudes, traces, survey.velocity()), None),
    ):
        yield Row(
            f"{what}, on 100 shots of 240 x 2000", cpu_seconds(work, 2) / baseline, "x FFT", at_most=limit
        )
