"""The gain-ranged sample formats of recorders, which hold an exponent beside a short fraction."""

import numpy as np


def twenty_bit(raw: np.ndarray, order: str, shifts: tuple[int, int, int, int]) -> np.ndarray:
    """Bytes [trace, byte] as mantissa x 2^exponent.

    Ten bytes hold four samples: a word with four 4-bit exponents, each `shifts` bits up, and then four 16-bit
    mantissas in one's complement.
    """
    words = raw.view(f"{order}i2").reshape(len(raw), raw.shape[1] // 10, 5).astype(np.int32)
    exponents, mantissas = (words[..., :1] >> np.array(shifts, np.int32)) & 15, words[..., 1:]
    return ((mantissas + (mantissas < 0)) << exponents).reshape(len(raw), 4 * words.shape[1])


def gain_ranged(raw: np.ndarray, size: int, base: int) -> np.ndarray:
    """Bytes [trace, byte] as fraction x base^exponent, from words of `size` bytes that start with a sign.

    Base 4 has three bits of exponent and a fraction in one's complement. Base 16 has two and a magnitude.
    """
    words, exponent_bits = raw.view(f">u{size}").astype(np.int32), 3 if base == 4 else 2
    bits = 8 * size - 1 - exponent_bits
    negative, fraction = words >> (8 * size - 1) == 1, words & (2**bits - 1)
    fraction = np.where(negative, fraction - (2**bits - 1) if base == 4 else -fraction, fraction)
    return fraction * float(base) ** ((words >> bits) & (2**exponent_bits - 1)) / 2**bits
