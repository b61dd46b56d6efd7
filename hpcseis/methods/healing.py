"""Wavefront healing: re-record the wavefield above an imaginary uniform layer, by Huygens' construction.

After D. C. Henley, "Wavefront healing operators for improving reflection coherence", CREWES, 2000. For
output trace n and its neighbours k = -1..1 (3 points) or -2..2 (5 points) along the line,

    th_k = |x[n+k] - x[n]| / v
    tr   = the fewest whole samples longer than the outermost th at the nominal spacing
    tv_k = sqrt(tr^2 - th_k^2),    w_k = tv_k / tr
    out[n](t) = sum_k w_k * in[n+k](t - tv_k) / sum_k w_k

Downward continuation reads t + tv_k. A neighbour beyond the radius tr has no weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.errors import InputError
from hpcseis.methods.interpolation import TAPS, shift
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.radial import usual_spacing
from hpcseis.survey.axis import TimeAxis

FEWEST_TRACES = 2
_SAME_PLACE = 0.02  # of the spacing


@dataclass(frozen=True)
class Healing:
    """The operator, and how often it is applied."""

    velocity: float
    points: int = 3
    steps: int = 1
    direction: Literal["up", "down"] = "up"
    keep_time: bool = True  # take the weighted mean delay out again
    fill: bool = False  # rebuild traces that are not live from their neighbours

    def __post_init__(self) -> None:
        if not 0 < self.velocity < np.inf:
            raise InputError(
                f"the healing velocity {self.velocity:g} is not positive",
                "give a velocity of at least the trace spacing over the sample interval",
            )
        if self.points not in (3, 5) or self.steps < 1 or self.direction not in ("up", "down"):
            raise InputError(
                f"cannot heal with {self.points} points, {self.steps} steps and direction {self.direction!r}",
                'give 3 or 5 points, 1 step or more, and direction "up" or "down"',
            )

    @property
    def halo(self) -> int:
        """How many bins beyond its edges a tile of an image needs."""
        return self.steps * (self.points // 2)

    def radius(self, spacing: float, interval: float) -> int:
        """The wavefront's radius tr in samples."""
        # Rounded coordinates must not turn a whole number of samples into slightly less.
        return int(1.001 * (self.points // 2) * spacing / self.velocity / interval) + 1

    def weights(self, distances: ArrayLike, spacing: float, interval: float) -> np.ndarray:
        """The weights w_k of neighbours at these distances, before they are scaled to sum to 1."""
        radius = self.radius(spacing, interval) * interval * self.velocity
        return np.sqrt(1 - np.minimum(np.asarray(distances, float) / radius, 1) ** 2)

    def check(self, spacing: float, axis: TimeAxis) -> None:
        if not spacing / self.velocity * (self.points // 2) < axis.samples * axis.interval:
            raise InputError(
                f"at a velocity of {self.velocity:g} the wavefront takes longer than the whole record "
                f"to reach traces {spacing:g} apart",
                f"give the velocity in distance per second; {stable_velocity(spacing, axis.interval):g} "
                "is stable",
            )

    def warnings(self, spacing: float, interval: float) -> list[str]:
        """What a user should know about this operator on traces `spacing` apart."""
        stable = stable_velocity(spacing, interval)
        if self.steps > 1 and self.velocity * interval <= spacing:
            return [
                f"{self.steps} steps at a velocity of {self.velocity:g} break the stability condition "
                f"velocity * interval > spacing ({spacing:.4g}), so each step loses high frequencies. "
                f"A velocity of {stable:g} or more meets it; {3 * stable:g} is a good choice."
            ]
        if self.weights(self.points // 2 * spacing, spacing, interval) < 0.25:
            return [
                f"At a velocity of {self.velocity:g} the wavefront barely reaches the outermost of the "
                f"{self.points} points, which then have little weight. Try {3 * stable:g}."
            ]
        return []


def stable_velocity(spacing: float, interval: float) -> float:
    """The lowest velocity of three figures that meets the condition velocity * interval > spacing."""
    limit = spacing / interval
    unit = 10 ** (np.floor(np.log10(limit)) - 2)
    return float((np.floor(limit / unit * 1.001) + 1) * unit)


def heal(
    samples: np.ndarray,
    positions: ArrayLike,
    axis: TimeAxis,
    velocity: float,
    *,
    points: int = 3,
    steps: int = 1,
    direction: Literal["up", "down"] = "up",
    keep_time: bool = True,
    live: ArrayLike | None = None,
    fill: bool = False,
) -> np.ndarray:
    """Wavefront healing: smooth jitter and short gaps out of one line of traces, by Huygens' construction.

        out[n](t) = sum_k w_k * in[n+k](t - tv_k) / sum_k w_k
        tv_k = sqrt(tr^2 - (|x[n+k] - x[n]| / velocity)^2),   w_k = tv_k / tr

    The radius tr is the fewest whole samples that reach the outermost neighbour. After D. C. Henley,
    "Wavefront healing operators for improving reflection coherence", CREWES, 2000.

    Args:
        samples: A gather or section [trace, sample], in any order.
        positions: Of each trace along the line, such as signed offsets.
        axis: Their sampling.
        velocity: Of the imaginary layer, m/s or ft/s. Start at three times trace spacing / sample interval.
        points: Traces in each sum, 3 or 5.
        steps: How often the operator is applied.
        direction: "up" delays events, and "down" is its mirror image in time.
        keep_time: Take the mean delay out again. Without it the operator is the published one.
        live: Which traces have any weight. By default the finite ones.
        fill: Rebuild the other traces from their neighbours. Without it they come back unchanged.

    Returns:
        Healed samples, as float32.
    """
    healing = Healing(velocity, points, steps, direction, keep_time, fill)
    samples, positions = np.asarray(samples, np.float32), np.asarray(positions, float)
    usable = np.isfinite(samples).all(axis=-1) if live is None else np.asarray(live, bool)
    if samples.shape != (len(positions), axis.samples) or usable.shape != positions.shape:
        raise InputError(
            f"the traces have shape {samples.shape}, not {(len(positions), axis.samples)}",
            "give traces as [trace, sample], with one position and one live flag each",
        )
    if len(positions) < FEWEST_TRACES:
        return samples.copy()
    if not np.isfinite(positions).all() or not (spacing := usual_spacing(positions)):
        raise InputError("the traces have no distinct, finite positions", "give each its signed offset")
    line = np.argsort(positions, kind="stable")
    return heal_lines(samples, positions[:, None], [line], usable, axis, healing, spacing)[0]


def heal_lines(
    samples: np.ndarray,
    places: np.ndarray,
    lines: Sequence[np.ndarray],
    live: np.ndarray,
    axis: TimeAxis,
    healing: Healing,
    spacing: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Heal a gather along each of `lines`, which list rows in order; `places` is [trace, coordinate].

    Returns the traces, and which are live now. The neighbour of a trace is the mean of all live traces at
    the next place, so repeated offsets give the same result in any order.
    """
    healing.check(spacing, axis)
    count, half = len(samples), healing.points // 2
    rows = np.concatenate([np.zeros(0, int), *lines])
    line = np.repeat(np.arange(len(lines)), [len(members) for members in lines])
    moved = np.ones(len(rows), bool)
    moved[1:] = np.linalg.norm(np.diff(places[rows], axis=0), axis=1) > _SAME_PLACE * spacing
    moved[1:] |= np.diff(line) != 0
    station, starts = np.cumsum(moved) - 1, np.flatnonzero(moved)
    shared = np.flatnonzero(np.diff(starts, append=len(rows)) > 1)
    groups = [rows[station == number] for number in shared]
    source = rows[starts]  # the row that speaks for each station; means follow the gather's own rows
    source[shared] = count + np.arange(len(shared))

    wanted = station[:, None] + np.arange(-half, half + 1)
    near = np.clip(wanted, 0, len(starts) - 1)
    apart = np.linalg.norm(places[rows[starts[near]]] - places[rows[starts[station]], None], axis=-1)
    apart[(near != wanted) | (line[starts[near]] != line[:, None])] = np.inf
    # At high velocity the radius is wide enough to span a skip or the gap of a split spread.
    apart[apart > (2 * half + 0.5) * spacing] = np.inf
    neighbours, distances = np.zeros((count, healing.points), int), np.full((count, healing.points), np.inf)
    neighbours[rows], distances[rows] = source[near], apart
    neighbours[:, half], distances[:, half] = np.arange(count), 0

    for _ in range(healing.steps):
        if groups:
            means = [samples[g[live[g]]].sum(axis=0) / max(live[g].sum(), 1) for g in groups]
            samples, live = np.vstack([samples, *means]), np.append(live, [live[g].any() for g in groups])
        samples, live = _step(samples, live, neighbours, distances, spacing, axis.interval, healing)
    return samples, live


def heal_image(
    image: np.ndarray, spacing: tuple[float, float], axis: TimeAxis, healing: Healing
) -> np.ndarray:
    """Heal an image [inline, crossline, sample] along both axes; `spacing` is that of a `Canvas`.

    Empty bins have no weight. A tile with `healing.halo` bins of its neighbours around it comes out
    exactly as it does in the whole image.
    """
    samples = np.asarray(image, np.float32).reshape(-1, axis.samples)
    live = np.asarray(samples.any(axis=1))
    bins, taps = np.arange(len(samples))[:, None], np.arange(healing.points) - healing.points // 2
    passes = []
    for size, stride, apart in zip(image.shape[1::-1], (1, image.shape[1]), spacing, strict=True):
        if size > 1:
            healing.check(apart, axis)
            reached = bins // stride % size + taps
            inside = (reached >= 0) & (reached < size)
            passes.append((bins + taps * stride * inside, np.where(inside, abs(taps) * apart, np.inf), apart))
    for neighbours, distances, apart in passes * healing.steps:
        samples, live = _step(samples, live, neighbours, distances, apart, axis.interval, healing)
    return samples.reshape(image.shape)


def _step(
    samples: np.ndarray,
    live: np.ndarray,
    neighbours: np.ndarray,
    distances: np.ndarray,
    spacing: float,
    interval: float,
    healing: Healing,
) -> tuple[np.ndarray, np.ndarray]:
    """One step for each row of `neighbours` [trace, point], whose middle column is the trace itself."""
    count = len(neighbours)
    weights = healing.weights(distances, spacing, interval) * live[neighbours]
    if not healing.fill:
        weights *= live[:count, None]
    delays = weights * healing.radius(spacing, interval)
    total = weights.sum(axis=1)
    reached = total > 0
    weights[reached] /= total[reached, None]
    if healing.keep_time:
        delays -= (weights * delays).sum(axis=1, keepdims=True)
    advances = -delays if healing.direction == "up" else delays
    whole = np.floor(advances)
    # A spike that is delayed by a fraction of a sample spells out the weights that interpolate there.
    spikes = np.zeros((weights.size, TAPS), np.float32)
    spikes[:, TAPS // 2 - 1] = weights.ravel()
    taps = shift(spikes, (advances - whole).ravel()).reshape(*weights.shape, TAPS)
    healed = np.empty((count, samples.shape[1]), np.float32)
    _sum_neighbours(
        np.require(samples, np.float32, ["C", "W"]),
        np.where(weights > 0, neighbours, -1),
        whole.astype(np.int64) - (TAPS // 2 - 1),
        taps,
        healed,
    )
    healed[~reached] = samples[:count][~reached]
    return healed, reached


@kernel
def _sum_neighbours(
    samples: np.ndarray, neighbours: np.ndarray, firsts: np.ndarray, taps: np.ndarray, healed: np.ndarray
) -> None:
    """healed[n, k] = sum over m, j of taps[n, m, j] * samples[neighbours[n, m], k + firsts[n, m] + j]."""
    count = samples.shape[1]
    padded = np.empty(count + TAPS, np.float32)
    for row in range(len(healed)):
        result = healed[row]
        for k in range(count):
            result[k] = 0
        for point in range(neighbours.shape[1]):
            if neighbours[row, point] < 0:
                continue
            first, weights = firsts[row, point], taps[row, point]
            low = min(max(-first, 0), len(padded))
            high = max(min(count - first, len(padded)), low)
            for k in range(low):
                padded[k] = 0
            for k in range(high, len(padded)):
                padded[k] = 0
            source, inner = samples[neighbours[row, point], max(first, 0) :], padded[low:high]
            for k in range(len(inner)):
                inner[k] = source[k]
            for k in range(count):
                total = result[k]
                for tap in range(TAPS):
                    total += padded[k + tap] * weights[tap]
                result[k] = total
