"""A checksum of a file that can be added up from pieces, in any order and on any number of ranks.

    checksum = sum over i of word[i] * weight[i]   (modulo 2^64)

`word[i]` is the file's i-th 32-bit word and `weight[i]` an odd pseudo-random number. The sum is linear, so
the ranks can add up what they mean to write, however it is cut, and compare that with what they read back in
long runs. One wrong word always changes it, and so, but for a chance of about 2^-32, does any other damage.
"""

import os
from functools import cache

import numpy as np

from hpcseis.formats.disk import client_cache

MODULUS = 1 << 64
_WORDS = 1 << 15  # in a block. All blocks share one table of weights, times a factor of their own.
_READ = 1 << 22  # bytes at once


@cache
def _weights() -> np.ndarray:
    return np.random.default_rng(0).integers(MODULUS, size=_WORDS, dtype=np.uint64) | np.uint64(1)


def checksum(data: np.ndarray, position: int) -> int:
    """What these bytes add to the checksum of a file in which they lie at `position`."""
    before, after = position % 4, -(position + len(data)) % 4
    if before or after:
        data = np.pad(data, (before, after))
    words, total = data.view("<u4"), 0
    block, first = divmod(position // 4, _WORDS)
    while len(words):
        some, words = words[: _WORDS - first], words[_WORDS - first :]
        total += (2 * block + 1) * int(some.astype(np.uint64) @ _weights()[first : first + len(some)])
        block, first = block + 1, 0
    return total % MODULUS


def checksum_on_disk(descriptor: int, start: int, stop: int) -> int:
    """The same of a range of a file, which is read from the disk if it has been synced."""
    total = 0
    client_cache.forget(descriptor, start, stop - start)
    for position in range(start, stop, _READ):
        data = os.pread(descriptor, min(_READ, stop - position), position)
        total += checksum(np.frombuffer(data, np.uint8), position)
    client_cache.forget(descriptor, start, stop - start)  # a result is not read again
    return total % MODULUS
