"""The headers that open a SEG-D record: general header, channel sets, and the maker's extended header.

Offsets count bytes from 0. Revisions 0 to 2 share one layout, and revision 3 has wider fields.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from hpcseis.errors import InputError
from hpcseis.formats.recorders import headers

BLOCK = 32
SERCEL, FAIRFIELD, SMARTSOLO = 13, 20, 61  # manufacturers' codes
SOURCE_BLOCKS = range(0x15, 0x20)  # in revision 3, the last byte of a block gives its type
CONVERT = "convert it to SEG-Y with the recorder's own software"

# Bytes in a sample, and a name. A code that starts with 9 is little-endian.
FORMATS = {
    8015: (2.5, "float20"),
    8022: (1, "quaternary8"),
    8024: (2, "quaternary16"),
    8036: (3, "int24"),
    8038: (4, "int32"),
    8042: (1, "hexadecimal8"),
    8044: (2, "hexadecimal16"),
    8048: (4, "ibm"),
    8058: (4, "float32"),
    8080: (8, "float64"),
}
FORMATS |= {code + 1000: FORMATS[code] for code in (8036, 8038, 8058, 8080)}
_CHANNEL_TYPES = {
    1: headers.SEISMIC,
    2: headers.TIME_BREAK,
    3: headers.UPHOLE,
    4: headers.WATER_BREAK,
    5: headers.TIMING,
    8: headers.SWEEP,  # the source's signature, unfiltered and filtered
    9: headers.SWEEP,
}


def label_bytes(start: bytes) -> int:
    """The length of the tape label that a file may start with."""
    return 128 if start[4:6] == b"SD" and start[6:7].isdigit() and start[7:8] == b"." else 0


def opens_record(block: bytes) -> bool:
    """Is this a first general header block? Its numbers are decimal digits, two to a byte."""
    digits = block.hex()
    numbers = digits[4:8] + digits[20:22] + digits[23:32] + digits[54:56]
    return (
        len(block) >= BLOCK
        and (numbers + digits[:4].replace("ffff", "")).isdigit()
        # A multiplexed format's code is a small number, as much else is, so it needs more evidence.
        and (
            digits[4:6] in ("80", "90") or (int(digits[4:8]) + 8000 in FORMATS and block[22] * block[27] > 0)
        )
        and int(digits[23:26]) <= 366
        and int(digits[26:28]) <= 24
        and block[28] > 0
    )


def decimal(data: bytes, skip: int = 0) -> int:
    """Binary-coded decimal, without its first `skip` digits; 0 where it is none."""
    digits = data.hex()[skip:]
    return int(digits) if digits.isdigit() else 0


def data_bytes(code: int, samples: int) -> int:
    return 10 * ((samples + 3) // 4) if code == 8015 else samples * int(FORMATS[code][0])


@dataclass(frozen=True)
class ChannelSet:
    number: int
    channels: int
    samples: int  # before revision 3 this follows from two times, and may be one short
    interval: float  # s
    factor: float  # that descales the samples to millivolts
    fields: dict[str, float]  # of FIELDS


class Record:
    """`read(offset, count)` gives exactly that many bytes from the start of the record, or raises."""

    def __init__(self, read: Callable[[int, int], bytes]) -> None:
        first = read(0, BLOCK)
        self.code, self.maker, more = decimal(first[2:4]), decimal(first[16:17]), first[11] >> 4
        if self.code < 8000:
            raise InputError(f"this is multiplexed SEG-D (format {self.code:04}), which is not read", CONVERT)
        if self.code not in FORMATS:
            raise InputError(f"SEG-D sample format {self.code} is not read", CONVERT)
        if first[27] > 1:
            cause = f"SEG-D with {decimal(first[27:28])} scan types in a record is not read"
            raise InputError(cause, CONVERT)
        second = read(BLOCK, BLOCK) if more else bytes(BLOCK)
        self.revision, self.is_node = second[10], self.maker == FAIRFIELD and second[10:12] == b"\1\6"
        if self.revision > 3:
            raise InputError(f"SEG-D revision {second[10]}.{second[11]} is not read", CONVERT)
        wide = self.revision == 3
        if not wide and not first[22]:
            raise InputError("the SEG-D general header gives no sample interval", CONVERT)

        def count(short: bytes, long: slice) -> int:
            """A number whose digits are all ones stands in the second block."""
            if short.strip(b"\xff") and not short.hex().isdigit():
                raise InputError("the SEG-D general header is damaged", "copy the file again")
            return decimal(short) if short.strip(b"\xff") else int.from_bytes(second[long])

        more = int.from_bytes(second[22:24]) if wide and more == 15 else more
        sets, size = count(first[28:29], slice(3, 5)), 3 * BLOCK if wide else BLOCK
        skews = count(first[29:30], slice(8, 10) if wide else slice(0))
        extended = count(first[30:31], slice(5, 8 if wide else 7))
        external = count(first[31:32], slice(27, 30) if wide else slice(7, 10 if self.is_node else 9))
        start = BLOCK * (1 + more)
        own = start + sets * size + BLOCK * skews
        self.header_bytes = own + BLOCK * (extended + external)
        self.trailer_bytes = BLOCK * int.from_bytes(second[12 : 16 if wide else 14])

        year = decimal(first[10:11])
        self.fields: dict[str, float] = {
            "record": count(first[:2], slice(0, 3)),
            "year": year + (2000 if year < 75 else 1900),
            "day": decimal(first[11:13], 1),
            **{name: decimal(first[at : at + 1]) for at, name in enumerate(("hour", "minute", "second"), 13)},
        }
        general, descriptors = read(0, start), read(start, sets * size)
        blocks = [general[at : at + BLOCK] for at in range(2 * BLOCK, start, BLOCK)]
        for block in [block for block in blocks if not wide or block[31] in SOURCE_BLOCKS][:1]:
            line, point = (int.from_bytes(block[at : at + 5], signed=True) / 65536 for at in (3, 8))
            self.fields |= {"source_line": line, "shot_point": point, "source_index": block[13]}
        self.is_sercel = self.maker == SERCEL and not wide and extended >= 32
        if self.is_sercel:
            self.fields |= _sercel(read(own, 1024))
        self.is_continuous = self.is_node and extended >= 2 and read(own + BLOCK + 15, 1) == b"\1"
        parts = (descriptors[at : at + size] for at in range(0, len(descriptors), size))
        every = (_wide_set(part) if wide else _set(part, first[22] / 16_000) for part in parts)
        self.sets = [each for each in every if each.channels]


def _set(block: bytes, base_interval: float) -> ChannelSet:
    start, end = (0.002 * count for count in struct.unpack_from(">HH", block, 2))
    interval = base_interval / 2 ** (block[11] >> 4)
    # The power of two has a sign, five whole bits and ten of fraction, and its low byte comes first.
    power = ((block[7] & 127) << 8 | block[6]) / (-1024 if block[7] & 128 else 1024)
    filters = {"alias_filter": 12, "alias_slope": 14, "low_cut": 16, "low_cut_slope": 18}
    fields = {
        "trace_code": _CHANNEL_TYPES.get(block[10] >> 4, headers.OTHER),
        "delay": start,
        "stack": block[29],
        "notch_filter": decimal(block[20:22]) / 10,
        **{name: decimal(block[at : at + 2]) for name, at in filters.items()},
    }
    number = int.from_bytes(block[26:28]) if block[1] == 255 else decimal(block[1:2])
    channels = decimal(block[8:10]) if block[8:10] != b"\xff\xff" else 9999
    return ChannelSet(number, channels, round((end - start) / interval), interval, 2**power, fields)


def _wide_set(block: bytes) -> ChannelSet:
    number, kind, start, _, samples, factor = struct.unpack_from(">HBiiIf", block, 1)
    filters = ("alias_filter", "low_cut", "alias_slope", "low_cut_slope", "notch_filter")
    fields = {
        "trace_code": headers.OTHER if kind == 0x11 else _CHANNEL_TYPES.get(kind >> 4, headers.OTHER),
        "delay": start / 1e6,
        "stack": block[29],
        **dict(zip(filters, struct.unpack_from(">5f", block, 32), strict=True)),
    }
    channels, microseconds = int.from_bytes(block[20:23]), int.from_bytes(block[23:26])
    return ChannelSet(number, channels, samples, microseconds / 1e6, factor or 1, fields)


def _sercel(extended: bytes) -> dict[str, float]:
    """The extended header of the 408 and 428."""
    source, uphole, process, sweep = (int.from_bytes(extended[at : at + 4]) for at in (28, 68, 140, 504))
    x, y, z = struct.unpack_from(">ddf", extended, 572)
    fields = {"uphole": uphole / 1e6 if uphole < 1e6 else 0}
    if source == 2:  # a vibrator, whose records are raw, stacked, or correlated after or before the stack
        fields |= {"correlated": {1: 1, 2: 1, 3: 2, 4: 2}.get(process, 0), "sweep_length": sweep}
    return fields | ({"source_x": x, "source_y": y, "source_elevation": z} if x or y else {})
