"""How a rank's memory is shared out."""

import resource
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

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


def high_water(process: int | str) -> int:
    """The most memory that a process has held, in bytes; 0 where Linux does not say."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def peak_bytes() -> int:
    """Of this process. On Linux, `ru_maxrss` starts from the size of whichever program started it."""
    unit = 1 if sys.platform == "darwin" else 1024
    return high_water("self") or unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
