"""The sampling of a trace."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class TimeAxis:
    """Evenly spaced samples.

    Args:
        interval: Between samples, s.
        samples: How many a trace has.
        start: The time of the first: the recording delay, which may be negative.
    """

    interval: float
    samples: int
    start: float = 0.0

    @property
    def times(self) -> np.ndarray:
        return self.start + self.interval * np.arange(self.samples)

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return self.start + self.interval * (self.samples - 1)

    @property
    def nyquist(self) -> float:
        return 0.5 / self.interval

    def from_zero(self, interval: float | None = None, end: float | None = None) -> "TimeAxis":
        """The axis of an image: it starts at time 0, and by default has this interval and end."""
        interval = interval or self.interval
        return TimeAxis(interval, max(1, int((self.end if end is None else end) / interval + 1e-6) + 1))
