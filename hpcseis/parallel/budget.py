"""How a rank's memory is shared out."""

from dataclasses import dataclass

PROGRAM_MB = 400
"""Set aside for Python, the libraries, compiled kernels and figures."""


@dataclass(frozen=True)
class Budget:
    memory_mb: float = 2000.0
    round_mb: float = 32.0

    @property
    def working(self) -> int:
        """Bytes for data."""
        return int(1e6 * max(self.memory_mb - PROGRAM_MB, self.memory_mb / 4))

    @property
    def image(self) -> int:
        """Bytes for image tiles, which leaves room for the buffers of a transpose."""
        return int(0.6 * self.working)

    @property
    def chunk(self) -> int:
        """Bytes that are read or written at once. A transpose holds several copies of them."""
        return min(self.working // 20, 16_000_000)

    @property
    def round(self) -> int:
        """Bytes that a rank receives in one round of a transpose."""
        return min(self.working // 20, int(1e6 * self.round_mb))

    def rows(self, row_bytes: int) -> int:
        """How many rows make a chunk."""
        return max(1, self.chunk // row_bytes)
