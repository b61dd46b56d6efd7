"""Least-squares comparison of traces in short overlapping time windows."""

from collections.abc import Sequence

import numpy as np

_LARGEST_SCALE = 2.0  # an estimate that needs more than this is fitting something else
TINY = np.float32(1e-30)


class Windows:
    """Tapered windows down traces [trace, sample], about `length` samples wide at half height."""

    def __init__(self, samples: int, length: float) -> None:
        self._hop = max(1, round(length / 2))
        self._hops = samples // self._hop  # whole ones; a shorter one follows
        later = (np.arange(self._hop, dtype=np.float32) + 0.5) / self._hop
        self._blend = np.stack([1 - later, later])

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Sums of first * second [trace, window]. Window k is centred where hop k starts."""
        whole, shape = self._hops * self._hop, (len(first), self._hops, self._hop)
        padded = np.zeros((len(first), self._hops + 5), np.float32)
        padded[:, 2:-3] = np.einsum(
            "thk,thk->th", first[:, :whole].reshape(shape), second[:, :whole].reshape(shape)
        )
        padded[:, -3] = np.einsum("tk,tk->t", first[:, whole:], second[:, whole:])
        return padded[:, 1:-2] + padded[:, 2:-1] + 0.4 * (padded[:, :-3] + padded[:, 3:])

    def fit(self, estimate: np.ndarray, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[trace, window]: the scale with which `estimate` best fits `traces`, and their correlation."""
        shared = self.products(estimate, traces)
        own, other = self.products(estimate, estimate) + TINY, self.products(traces, traces) + TINY
        return np.clip(shared / own, 0, _LARGEST_SCALE), shared / np.sqrt(own) / np.sqrt(other)

    def agreement(self, traces: np.ndarray, neighbours: Sequence[np.ndarray]) -> np.ndarray:
        """[trace, window]: 1 where a trace equals its neighbours (rows, or -1), and -1 where it opposes them.

        For a plane wave it is the cosine of the phase step. A trace with no neighbour agrees.
        """
        energy = self.products(traces, traces)
        shared, total = np.full((2, *energy.shape), TINY)
        for rows in neighbours:
            present = (rows >= 0)[:, None]
            shared += 2 * self.products(traces, traces[rows]) * present
            total += (energy + energy[rows]) * present
        return shared / total

    def scaled(self, traces: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The traces times `scales` [trace, window], which change linearly from one window to the next."""
        blended = np.stack([scales[:, :-1], scales[:, 1:]], axis=-1).reshape(-1, 2) @ self._blend
        return traces * blended.reshape(len(traces), -1)[:, : traces.shape[1]]
