"""The sample formats of SEG-Y, and how to tell IBM floats from IEEE floats."""

from typing import NamedTuple

import numpy as np


class SampleFormat(NamedTuple):
    name: str
    kind: str  # as NumPy spells it; "ibm" and "gain" are decoded here
    size: int  # bytes


IBM, IEEE = 1, 5
FORMATS = {
    IBM: SampleFormat("ibm", "ibm", 4),
    2: SampleFormat("int32", "i", 4),
    3: SampleFormat("int16", "i", 2),
    IEEE: SampleFormat("float32", "f", 4),
    6: SampleFormat("float64", "f", 8),
    7: SampleFormat("int24", "i", 3),
    8: SampleFormat("int8", "i", 1),
    9: SampleFormat("int64", "i", 8),
    10: SampleFormat("uint32", "u", 4),
    11: SampleFormat("uint16", "u", 2),
    12: SampleFormat("uint64", "u", 8),
    15: SampleFormat("uint24", "u", 3),
    16: SampleFormat("uint8", "u", 1),
}
CODES = {form.name: code for code, form in FORMATS.items()}

# An IBM float is its 24-bit fraction times the entry for its first byte: a sign and a power of 16.
_IBM_SCALE = np.outer([1, -1], 16.0 ** (np.arange(128) - 70)).ravel()


def decode(raw: np.ndarray, code: int, order: str) -> np.ndarray:
    """Bytes uint8[row, byte] as numbers [row, value] at full precision. `order` is ">" or "<".

    IBM floats are converted here because segyio misreads unnormalised ones, which old recorders write.
    """
    form = FORMATS[code]
    if form.kind == "ibm":
        words = raw.view(f"{order}u4").astype(np.uint32)
        return _IBM_SCALE[words >> 24] * (words & 0xFFFFFF)
    if form.size == 3:
        triples = raw.reshape(len(raw), raw.shape[1] // 3, 3)
        wide = np.zeros((*triples.shape[:2], 4), np.uint8)
        wide[..., :3] = triples if order == ">" else triples[..., ::-1]
        return wide.view(f">{form.kind}4")[..., 0] >> 8
    return raw.view(f"{order}{form.kind}{form.size}")


def float_format(words: np.ndarray, declared: int) -> int:
    """IBM or IEEE, whichever these 32-bit words really are; `declared` unless the evidence is clear.

    The third hexadecimal digit of an IBM float leads its fraction, so it follows Benford's law in base 16
    and is 0 only when unnormalised. In an IEEE float it is the last bit of the exponent and three bits of
    the fraction, so Benford's law in base 2 appears twice over, and 8.5% of the digits are 0.
    """
    words = np.unique(words[(words & 0xFFFFFF) != 0])
    counts = np.bincount((words >> 20) & 15, minlength=16)
    if len(words) < 16:
        return declared
    zeros = np.clip(counts[0] / len(words), 1e-9, 1 - 1e-9)
    as_ibm = np.r_[zeros, (1 - zeros) * np.log2(1 + 1 / np.arange(1, 16)) / 4]
    as_ieee = np.tile(np.log2(1 + 1 / np.arange(8, 16)) / 2, 2)
    for_ieee = counts @ np.log(as_ieee / as_ibm)
    if declared == IBM:
        return IEEE if zeros > 0.02 and for_ieee > 3 else IBM
    # IEEE values within a narrow range have no such zeros either, so ask for a wide range.
    wide = len(np.unique((words >> 24) & 127)) >= 3 and counts[1:].all()
    return IBM if counts[0] == 0 and len(words) >= 500 and wide and for_ieee < -20 else IEEE


def plausible_share(words: np.ndarray) -> float:
    """The share of these 32-bit words that are zero or IEEE floats of an ordinary size."""
    exponent = (words >> 23) & 255
    return float(np.mean((words == 0) | ((exponent > 67) & (exponent < 187)))) if words.size else 0.0
