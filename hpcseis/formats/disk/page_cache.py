"""Keeps data that will not be read again from filling the operating system's cache.

Its pages then serve the next file at once, and push out nothing that is still wanted.
"""

import os
from contextlib import suppress

_WINDOW = 32 << 20  # bytes behind the newest access that stay cached


class DropBehind:
    """Follows one reader or writer through a file. It is advice only, and never changes what is read."""

    def __init__(self) -> None:
        self._low = self._named = self._high = 0

    def passed(self, descriptor: int, low: int, high: int) -> None:
        """These bytes have just been read or written."""
        if low > self._high + _WINDOW or high < self._low:
            _drop(descriptor, self._low, self._high)
            self._low, self._named, self._high = low, low, high
        self._high = max(self._high, high)
        if self._high - self._named > 2 * _WINDOW:
            # Every page is named twice, since the first time only starts it on its way to the disk.
            _drop(descriptor, self._low, self._high - _WINDOW)
            self._low, self._named = self._named, self._high - _WINDOW


def _drop(descriptor: int, low: int, high: int) -> None:
    if high > low and hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, low, high - low, os.POSIX_FADV_DONTNEED)
