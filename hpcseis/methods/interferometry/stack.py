"""The stack by reflection point, from which come the structure pilot and the semblance.

A cell's row holds two planes: the traces of the estimate, then those held out of it. A plane is the sum of
the traces, then its fold and the sum of their squares, each for blocks of HOP samples. It covers the whole
record, so that harm outside the gate shows too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcseis.execution.image import ImageShape
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.flatten import Flattening
from hpcseis.methods.interferometry.sliding import HOP
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.stacking import add_to_bins
from hpcseis.rounding import ceil_div, nearest
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]  # of each trace: its cell, whether it is held out, its row

# Terms are rounded to this step, far below any noise, so that single precision adds them exactly. The
# stack is then the same bit for bit in any order, and iterating has no rounding differences to amplify.
_STEP = np.float32(2.0**-9)


def block_count(samples: int) -> int:
    return ceil_div(samples, HOP)


def plane_width(samples: int) -> int:
    return block_count(samples) * (HOP + 2)


def split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Planes [..., column] as sums [..., sample], fold [..., block] and power [..., block]."""
    blocks = rows.shape[-1] // (HOP + 2)
    return rows[..., : blocks * HOP], rows[..., blocks * HOP : -blocks], rows[..., -blocks:]


def block_means(values: np.ndarray) -> np.ndarray:
    """Of each HOP samples along the last axis."""
    return np.add.reduceat(values, np.arange(0, values.shape[-1], HOP), axis=-1, dtype=float) / HOP


def cells_of(headers: np.ndarray, design: Design) -> np.ndarray:
    return nearest(design.places(headers)) @ [1, design.cells.shape[0]]


@dataclass(frozen=True)
class Stacker:
    """The `Summation` of live traces into cells. `view` gives the balanced samples that are stacked."""

    design: Design
    view: Callable[[Traces], np.ndarray]
    block: int = 256

    @cached_property
    def shape(self) -> ImageShape:
        axis = self.design.axis
        return ImageShape(self.design.cells, TimeAxis(axis.interval, plane_width(axis.samples)), layers=2)

    @property
    def line(self) -> bool:
        return self.design.line

    @property
    def reach(self) -> float:
        design, ratio = self.design, self.design.model.vp_vs or 1.0
        return design.geometry.max_offset * abs(ratio / (1 + ratio) - 0.5) + max(design.cells.spacing)

    @property
    def working_bytes(self) -> int:
        return 8 * 4 * self.shape.axis.samples * self.block

    def cost(self, headers: np.ndarray, bins: np.ndarray) -> np.ndarray:
        tile_of = self.shape.tiling.tile_of
        return tile_of(cells_of(headers, self.design))[:, None] == tile_of(bins)

    def prepare(self, traces: Traces) -> Terms:
        design, headers = self.design, traces.headers
        flattening = Flattening(headers, design, traces.mute, gated=False)
        rows = np.zeros((len(headers), plane_width(design.axis.samples)), np.float32)
        _fill(flattening.apply(self.view(traces)), flattening.live, rows)
        return cells_of(headers, design), design.is_held_out(headers), rows

    def add(self, prepared: Terms, bins: np.ndarray, image: np.ndarray) -> None:
        """`image` [plane, cell, column] holds the ascending cell numbers `bins`."""
        cells, held_out, rows = prepared
        add_to_bins(np.where(held_out, -1, cells), rows, bins, image[0])
        add_to_bins(np.where(held_out, cells, -1), rows, bins, image[1])


@kernel
def _fill(flat: np.ndarray, live: np.ndarray, rows: np.ndarray) -> None:
    blocks = rows.shape[1] // (HOP + 2)
    weights, per_step = np.zeros(blocks * HOP, np.float32), np.float32(1 / _STEP)
    for row in range(len(rows)):
        out, trace, mute = rows[row], flat[row], live[row]
        for k in range(len(trace)):
            weights[k] = mute[k]
            out[k] = np.rint(trace[k] * mute[k] * per_step) * _STEP
        for block in range(blocks):
            fold = power = np.float32(0)
            for k in range(HOP):
                at = np.uint64(block * HOP) + np.uint64(k)
                fold += weights[at]
                power += out[at] * out[at]
            out[blocks * HOP + block] = np.rint(fold * per_step / HOP) * _STEP
            out[blocks * (HOP + 1) + block] = np.rint(power * per_step / HOP) * _STEP


def coherence_sums(planes: np.ndarray) -> np.ndarray:
    """Summable [cell, (estimate, held out), (products, powers), block] of [cell, plane, column].

    Their ratio is the semblance without each trace's product with itself, which is 0 for noise at any
    fold. A held-out trace is multiplied by the traces of the estimate only.
    """
    (total, fold, power), (held, _, held_power) = split(planes[:, 0]), split(planes[:, 1])

    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        shape = (*fold.shape, HOP)
        return np.einsum("ijk,ijk->ij", first.reshape(shape), second.reshape(shape)) / HOP

    sums = [
        [dot(total, total) - power, np.maximum(fold - 1, 0) * power],
        [dot(held, total), fold * held_power],
    ]
    return np.array(sums, float).transpose(2, 0, 1, 3)
