"""What every benchmark shares: its rows, its clock and the FFT baseline."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft


@dataclass(frozen=True)
class Row:
    """One line of the table. `unit` names the peer or baseline, as in "x PyLops"."""

    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        limits = (("at least", self.at_least), ("at most", self.at_most))
        target = ", ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None)
        missed = (self.at_least is not None and self.value < self.at_least) or (
            self.at_most is not None and self.value > self.at_most
        )
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.what} | {value} {self.unit} | {target}{' (missed)' if missed else ''} |"


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of several calls, after one that compiles and fills the caches."""
    work()
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def fft_seconds(samples: np.ndarray) -> float:
    """One single-precision forward and inverse FFT of traces [trace, sample]."""
    samples = np.ascontiguousarray(samples, np.float32)
    return cpu_seconds(lambda: fft.irfft(fft.rfft(samples), samples.shape[1]), repeats=5)
