"""What SEG-D trace headers say, for many traces at once.

Each has 20 bytes and then extensions of 32. The first extension is standard. The others are the maker's own
before revision 3, and say their type in their last byte from then on.
"""

import numpy as np

from hpcseis.formats.recorders import headers
from hpcseis.formats.recorders.segd_record import BLOCK, SOURCE_BLOCKS

HEADER = 20
PLAIN, WIDE, SERCEL, FAIRFIELD, CONTINUOUS = range(5)  # whose extensions follow the first

# By sensor type: a hydrophone, then four directions of geophones and four of accelerometers.
_SENSORS = np.full(256, headers.SEISMIC)
_SENSORS[1:10] = (
    headers.PRESSURE,
    *2 * [headers.VERTICAL, headers.INLINE, headers.CROSSLINE, headers.CROSSLINE],
)


def whole(raw: np.ndarray, at: int, size: int, *, signed: bool = False) -> np.ndarray:
    """The big-endian integer of `size` bytes at this offset in each row."""
    values = raw[:, at : at + size] @ 256 ** np.arange(size - 1, -1, -1)
    return values - (raw[:, at] > 127) * 256**size if signed else values


def decimal(raw: np.ndarray, at: int, size: int) -> np.ndarray:
    """Likewise in binary-coded decimal; 0 where it is none."""
    high, low = np.divmod(raw[:, at : at + size], 16)
    return (10 * high + low) @ 100 ** np.arange(size - 1, -1, -1) * (np.maximum(high, low).max(1) < 10)


def set_numbers(raw: np.ndarray) -> np.ndarray:
    return np.where(raw[:, 3] == 255, whole(raw, 15, 2), decimal(raw, 3, 1))


def describe(fields: np.ndarray, raw: np.ndarray, dialect: int) -> None:
    """Enter headers uint8[trace, byte] in FIELDS that hold what their record and channel set say."""
    blocks = [raw[:, at : at + BLOCK] for at in range(HEADER, raw.shape[1], BLOCK)]
    codes, fields["channel"] = fields["trace_code"], decimal(raw, 4, 2)
    seismic = codes == headers.SEISMIC
    if blocks:
        first = blocks[0]
        for name, short, long in (("receiver_line", 0, 10), ("receiver_point", 3, 15)):
            number = whole(first, short, 3, signed=True)  # all ones if it stands further on, with a fraction
            fields[name] = np.where(number == -1, whole(first, long, 5, signed=True) / 65536, number)
        fields["receiver_index"] = first[:, 6]
        codes[seismic] = _SENSORS[first[seismic, 20]]
        if dialect == WIDE:
            fields["channel"] = np.where(raw[:, 4] == 255, whole(first, 21, 3), fields["channel"])
    codes[seismic & ((raw[:, 11] == 1) | (raw[:, 11] == 2))] = headers.DEAD  # rolled off, or zeroed
    if dialect == WIDE:
        for block in blocks[:0:-1]:
            rows = (block[:, 31] >= SOURCE_BLOCKS.start) & (block[:, 31] < SOURCE_BLOCKS.stop)
            if rows.any():
                for name, at in (("source_line", 3), ("shot_point", 8)):
                    fields[name][rows] = whole(block[rows], at, 5, signed=True) / 65536
                fields["source_index"][rows] = block[rows, 13]
    elif dialect == SERCEL and len(blocks) > 1:
        _put_position(fields, "receiver", *blocks[1][:, :16].copy().view(">f8").T)
        fields["receiver_elevation"] = blocks[1][:, 16:20].copy().view(">f4")[:, 0]
    elif dialect in (FAIRFIELD, CONTINUOUS) and len(blocks) > 4:
        _put_position(fields, "receiver", *_fairfield_position(blocks[4]))
        if dialect == FAIRFIELD:
            _put_position(fields, "source", *_fairfield_position(blocks[1]))
            fields["source_line"], fields["shot_point"] = (whole(blocks[1], at, 4) for at in (0, 4))
            fields["source_index"], fields["record"] = blocks[1][:, 8], whole(blocks[3], 12, 4)


def _fairfield_position(block: np.ndarray) -> np.ndarray:
    """The final x and y, or else the planned ones."""
    planned, final = np.reshape([whole(block, at, 4, signed=True) / 10 for at in (9, 13, 17, 21)], (2, 2, -1))
    return np.where(final.any(0), final, planned)


def _put_position(fields: np.ndarray, end: str, x: np.ndarray, y: np.ndarray) -> None:
    given = (x != 0) | (y != 0)
    fields[f"{end}_x"], fields[f"{end}_y"] = np.where(given, x, np.nan), np.where(given, y, np.nan)
