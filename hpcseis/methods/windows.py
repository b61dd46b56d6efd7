"""Least-squares comparison of traces in short overlapping time windows."""

from collections.abc import Iterable

import numpy as np

from hpcseis.methods.kernels.jit import kernel
from hpcseis.rounding import ceil_div

_LARGEST_SCALE = 2.0  # an estimate that needs more than this is fitting something else
TINY = np.float32(1e-30)


class Windows:
    """Tapered windows down traces [trace, sample], about `length` samples wide at half height."""

    def __init__(self, samples: int, length: float) -> None:
        self._hop = max(1, round(length / 2))
        self._count = ceil_div(samples, self._hop) + 1

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Sums of first * second [trace, window]. Window k is centred on sample k times half the length."""
        sums = np.zeros((len(first), self._count + 3), np.float32)
        _sum_hops(_packed(first), _packed(second), self._hop, sums)
        return sums[:, 1:-2] + sums[:, 2:-1] + 0.4 * (sums[:, :-3] + sums[:, 3:])

    def fit(self, estimate: np.ndarray, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[trace, window]: the scale with which `estimate` best fits `traces`, and their correlation."""
        shared = self.products(estimate, traces)
        own, other = self.products(estimate, estimate) + TINY, self.products(traces, traces) + TINY
        return np.clip(shared / own, 0, _LARGEST_SCALE), shared / np.sqrt(own) / np.sqrt(other)

    def ratio(
        self, first: np.ndarray, second: np.ndarray, neighbours: Iterable[np.ndarray] = ()
    ) -> np.ndarray:
        """[trace, window]: the energy of `first` over that of `second`, pooled with any neighbours."""
        energies = np.stack([self.products(first, first), self.products(second, second)])
        pooled = energies + sum(energies[:, rows] * (rows >= 0)[:, None] for rows in neighbours)
        return pooled[0] / (pooled[1] + 1e-6 * pooled[0] + TINY)

    def agreement(self, traces: np.ndarray, neighbours: Iterable[np.ndarray]) -> np.ndarray:
        """[trace, window]: 1 where a trace equals its neighbours (rows, or -1), and -1 where it opposes them.

        For a plane wave it is the cosine of the phase step. Without a neighbour it is 0.
        """
        energy = self.products(traces, traces)
        total, votes = np.zeros((2, *energy.shape), np.float32)
        for rows in neighbours:
            present = (rows >= 0)[:, None]
            total += present * (2 * self.products(traces, traces[rows]) / (energy + energy[rows] + TINY))
            votes += present
        return total / np.maximum(votes, 1)

    def scaled(self, traces: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The traces times `scales` [trace, window], which change linearly from one window to the next."""
        result = np.empty(traces.shape, np.float32)
        _scale(_packed(traces), _packed(scales), self._hop, result)
        return result


def _packed(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


@kernel
def _sum_hops(first: np.ndarray, second: np.ndarray, hop: int, sums: np.ndarray) -> None:
    """Sums over each run of `hop` samples go to `sums`, from its third column on."""
    count = first.shape[1]
    for row in range(len(first)):
        for start in range(0, count, hop):
            total = np.float32(0)
            for k in range(np.uint64(start), np.uint64(min(start + hop, count))):
                total += first[row, k] * second[row, k]
            sums[row, 2 + start // hop] = total


@kernel
def _scale(traces: np.ndarray, scales: np.ndarray, hop: int, result: np.ndarray) -> None:
    count = traces.shape[1]
    for row in range(len(traces)):
        for window, start in enumerate(range(0, count, hop)):
            scale = scales[row, window]
            step = (scales[row, window + 1] - scale) / np.float32(hop)
            for k in range(np.uint64(start), np.uint64(min(start + hop, count))):
                result[row, k] = traces[row, k] * scale
                scale += step
