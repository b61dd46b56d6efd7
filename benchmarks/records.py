"""Field records and wave-equation lines, conditioned for the benchmarks that judge a method on them.

They are not part of the project. Where ../shared/data does not lie beside the checkout, there are none.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import hpcseis
from hpcseis.execution.in_memory import in_gathers, in_order_of
from hpcseis.survey.traces import make_headers

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Records:
    name: str
    traces: hpcseis.Traces
    model: hpcseis.VelocityModel
    window: tuple[float, float]  # the zero-offset times of the reflections

    @property
    def judged(self) -> np.ndarray:
        times = self.traces.axis.times
        return (times > self.window[0]) & (times < self.window[1])


def _model(times: np.ndarray, values: np.ndarray) -> hpcseis.VelocityModel:
    return hpcseis.VelocityModel(hpcseis.Profile(tuple(times), tuple(values)))


def _levelled(traces: hpcseis.Traces, corners: tuple[int, ...], window: float) -> hpcseis.Traces:
    filtered = hpcseis.bandpass(traces.samples, traces.axis, corners)
    return traces.with_samples(hpcseis.agc(filtered, traces.axis, window))


def field_lines() -> Iterator[Records]:
    for name, file, corners, window in (
        ("East Texas", "east-texas/east_texas.sgy", (10, 15, 55, 70), (0.8, 2.5)),
        ("Loma Blanca", "loma-blanca/loma_blanca_sh.sgy", (25, 35, 120, 150), (0.13, 0.4)),
    ):
        if _present(path := DATA / file):
            traces = _levelled(hpcseis.read_traces(path), corners, window[1] / 5)
            yield Records(name, traces, _model(*np.loadtxt(path.with_name("velocity.txt")).T), window)


def field_patches() -> Iterator[Records]:
    if _present(path := DATA / "soda-lakes/soda_lakes.sgy"):
        traces = _levelled(hpcseis.read_traces(path), (60, 90, 220, 300), 0.06)
        yield Records(
            "Soda Lakes", traces, _model(np.array([0.063, 0.154]), np.array([1720, 1820])), (0.055, 0.2)
        )


def wave_equation_lines() -> Iterator[Records]:
    """Elastic records of shots 40 m apart into geophones 10 m apart, without their ground roll."""
    model = _model(np.array([0.02, 0.38, 0.98]), np.array([2010, 2221, 2661]))
    for kind, ground_roll in (("frozen", 1500.0), ("weathered", 1100.0)):
        if not _present(path := DATA / f"full-wave/{kind}-1.npz"):
            continue
        stored = np.load(path)
        places = (15 + 40.0 * stored["shot"], 10.0 * stored["receiver"])
        headers = make_headers(*(np.column_stack([x, 0 * x]) for x in places))
        samples = (stored["counts"] * stored["scale"]).astype(np.float32)
        traces = hpcseis.Traces(samples, headers, hpcseis.TimeAxis(0.002, samples.shape[1]))
        shots = in_gathers(_levelled(traces, (10, 18, 60, 80), 0.25))
        for number in range(len(shots.sizes)):
            shot = shots.ensemble(number)
            quiet = hpcseis.fan_filter(shot.samples, shot.headers["offset"], shot.axis, ground_roll)
            shots.write_ensemble(number, shot.with_samples(hpcseis.agc(quiet, shot.axis, 0.25)))
        levelled = in_order_of(traces, shots)
        if kind == "weathered":  # its long delays are beyond any method that compares reflections
            levelled = hpcseis.refraction_statics(traces, hpcseis.first_breaks(traces)).apply(levelled)
        yield Records(f"Wave equation, {kind}", levelled, model, (0.25, 0.85))


def _present(path: Path) -> bool:
    if not path.exists():
        print(f"note: {path} is absent, so its rows are left out", file=sys.stderr)
    return path.exists()
