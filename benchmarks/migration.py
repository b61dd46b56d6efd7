"""The direct Kirchhoff sum on one core, beside PyLops and beside the machine's own limit."""

import warnings
from collections.abc import Callable, Iterator

import numba
import numpy as np
from pylops.waveeqprocessing import Kirchhoff

from benchmarks.common import Row, cpu_seconds
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.kernels.lanes import LANES, aligned_zeros, load, store
from hpcseis.methods.migration.in_memory import migrator_for
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces, make_headers
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel

AXIS = TimeAxis(0.004, 1000)
RMS = Profile((0.0, 4.0), (2000.0, 4000.0))
ISOTROPIC = VelocityModel(RMS)
VTI = VelocityModel(RMS, Profile.constant(0.1))
SLOW_AXIS = Orthorhombic(30.0, Profile((0.0, 4.0), (1900.0, 3800.0)), *map(Profile.constant, (0.06, 0.02)))
ORTHORHOMBIC = VelocityModel(RMS, VTI.eta, SLOW_AXIS)
NO_LIMITS = {"max_dip": 90.0, "stretch_limit": 1e3}  # PyLops has none, so both then sum the same samples
ROUNDS = 2


def grid(xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2).astype(float)


class Survey:
    """Every source into every receiver, with noise for samples."""

    def __init__(self, sources: np.ndarray, receivers: np.ndarray, canvas: Canvas) -> None:
        self.stations, self.canvas = (sources, receivers), canvas
        headers = make_headers(np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1)))
        samples = np.random.default_rng(0).standard_normal((len(headers), AXIS.samples), np.float32)
        self.traces = Traces(samples, headers, AXIS)
        centres = canvas.centres(np.arange(canvas.bins))
        slowness = 1 / RMS.at(centres, AXIS.times)
        distances = [np.linalg.norm(ends[:, None] - centres, axis=2)[..., None] for ends in self.stations]
        self.legs = [
            np.stack([np.hypot(AXIS.times / 2, d * slowness).astype("f4") for d in end]) for end in distances
        ]

    def contributions(self) -> int:
        """Pairs of a trace and an image sample whose time was recorded."""
        return sum(int((down + up < AXIS.end).sum()) for down in self.legs[0] for up in self.legs[1])

    def ours(self, model: VelocityModel, **settings: float) -> Callable[[], None]:
        """Filters, traveltimes and the anti-aliased sum."""
        migrator = migrator_for(self.traces, self.canvas, model, **settings)
        bins, image = np.arange(self.canvas.bins), np.zeros((self.canvas.bins, AXIS.samples), np.float32)

        def work() -> None:
            for first in range(0, len(self.traces), migrator.block):
                migrator.add(migrator.prepare(self.traces[first : first + migrator.block]), bins, image)

        return work

    def pylops(self) -> Callable[[], object]:
        """The sum alone: its traveltime tables are made beforehand, and it has no anti-aliasing."""
        numba.set_num_threads(1)
        # With its tables given, PyLops only counts the image points, so a line of them serves in 3D too.
        x = np.arange(self.canvas.bins, dtype=float)
        ends = [np.zeros((2, len(end))) for end in self.stations]
        tables = tuple(np.ascontiguousarray(legs.reshape(len(legs), -1).T) for legs in self.legs)
        spike = np.array([0, 1, 0], np.float32)
        options = {"mode": "byot", "trav": tables, "engine": "numba", "dtype": "float32"}
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            operator = Kirchhoff(AXIS.times, x, AXIS.times, *ends, 2000.0, spike, 1, **options)
        return lambda: operator.rmatvec(self.traces.samples.ravel())


@kernel
def _multiply_add(trace: np.ndarray, image: np.ndarray, rounds: int) -> None:
    """One load, multiply and add per contribution: contiguous, in whole vectors, from the first cache."""
    for count in range(rounds):
        weight, shift = np.float32(1 / (count + 1)), count % LANES
        for sample in range(0, len(image), LANES):
            store(image, sample, load(image, sample) + weight * load(trace, sample + shift))


def _seconds(*jobs: Callable[[], object]) -> list[float]:
    """The best time of each job. They take turns, so that a busy spell of the machine slows all alike."""
    rounds = [[cpu_seconds(job, repeats=1) for job in jobs] for _ in range(ROUNDS)]
    return list(np.min(rounds, axis=0))


def measure() -> Iterator[Row]:
    shots, stations = grid(np.array([200, 800]), np.array([200, 800])), np.arange(12) * 50 + 225
    patch = Survey(shots, grid(stations, np.arange(4) * 250 + 125), Canvas((0, 0), 90, (25, 25), (40, 40)))
    # A load waits for a recent store whose address ends alike, so the two arrays get fixed places.
    both, rounds = aligned_zeros(2560 + LANES), 1_000_000
    image, trace = both[:1024], both[1536:]
    pylops, ours, vti, orthorhombic, usual, limit = _seconds(
        patch.pylops(),
        *(patch.ours(model, **NO_LIMITS) for model in (ISOTROPIC, VTI, ORTHORHOMBIC)),
        patch.ours(ISOTROPIC),
        lambda: _multiply_add(trace, image, rounds),
    )
    rate, best = patch.contributions() / ours, rounds * len(image) / limit
    yield Row("3D migration, anti-aliased", pylops / ours, "x PyLops", at_least=5)
    yield Row("3D migration, anti-aliased", rate / 1e6, "million contributions/s")
    yield Row("3D migration with the default dip and stretch limits", pylops / usual, "x PyLops")
    yield Row("One load, multiply and add per contribution", best / 1e6, "million contributions/s")
    yield Row("3D migration's share of that limit", 100 * rate / best, "%")
    yield Row("VTI migration time", vti / ours, "x isotropic", at_most=1.3)
    yield Row("Orthorhombic migration time", orthorhombic / ours, "x isotropic", at_most=1.6)

    on_line = [grid(np.arange(0, 3000, step), np.zeros(1)) for step in (250, 50)]
    line = Survey(*on_line, Canvas((0, 0), 90, (25, 25), (120, 1)))
    pylops, ours = _seconds(line.pylops(), line.ours(ISOTROPIC, **NO_LIMITS))
    yield Row("2D migration of a line of 120 bins, filters included", pylops / ours, "x PyLops")
