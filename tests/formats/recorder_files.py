"""Builds SEG-2 and SEG-D files byte by byte, and shares no code with the readers."""

import json
import struct

import numpy as np

from hpcseis.commands.scan import InputScan
from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from tests.formats.field_files import copy, ibm_words, sample_bytes
from tests.support.jobs import read_segy


def twenty_bits(values, order, shifts):
    """Whole numbers, each of which must fit 15 bits and a power of two."""
    data = b""
    for four in np.pad(values, (0, -len(values) % 4)).astype(int).reshape(-1, 4).tolist():
        powers = [max(abs(value).bit_length() - 15, 0) for value in four]
        words = [v >> p if v >= 0 else ~(-v >> p) for v, p in zip(four, powers, strict=True)]
        data += struct.pack(f"{order}H4h", sum(p << s for p, s in zip(powers, shifts, strict=True)), *words)
    return data


def _strings(strings, order, end):
    texts = [f"{key} {value}".encode("latin-1") + end for key, value in strings.items() if value is not None]
    data = b"".join(struct.pack(f"{order}H", len(text) + 2) + text for text in texts) + b"\0\0"
    return data + bytes(-len(data) % 4)


def seg2_bytes(samples, code=4, order="<", head=None, end=b"\0", **strings):
    """Each keyword is a string of every trace, or a list with one for each. None leaves it out."""
    strings = {"CHANNEL_NUMBER": list(range(1, len(samples) + 1)), "SAMPLE_INTERVAL": 0.001} | strings
    blocks = []
    for number, trace in enumerate(samples):
        own = {key: value[number] if isinstance(value, list) else value for key, value in strings.items()}
        text = _strings(own, order, end)
        if code == 3:
            data = twenty_bits(trace, order, (0, 4, 8, 12))
        else:
            data = np.asarray(trace).astype(order + {1: "i2", 2: "i4", 4: "f4", 5: "f8"}[code]).tobytes()
        sizes = struct.pack(f"{order}HHIIB", 0x4422, 32 + len(text), len(data), len(trace), code)
        blocks.append(sizes.ljust(32, b"\0") + text + data)
    text, count = _strings({"UNITS": "METERS"} | (head or {}), order, end), len(blocks)
    first = struct.pack(f"{order}4HB2sB2s", 0x3A55, 1, 4 * count, count, len(end), end, 1, b"\n")
    pointers = 32 + 4 * count + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    return first.ljust(32, b"\0") + pointers.astype(f"{order}u4").tobytes() + text + b"".join(blocks)


def seg2(path, samples, **more):
    path.write_bytes(seg2_bytes(samples, **more))
    return path


def _bcd(value, size):
    return bytes.fromhex(f"{value:0{2 * size}}") if value < 100**size - 1 else b"\xff" * size


def _block(size, parts):
    block = bytearray(size)
    for byte, data in parts.items():  # counted from 1, as in the standard
        block[byte - 1 : byte - 1 + len(data)] = data
    return bytes(block)


def _station(number):
    return round(number * 65536).to_bytes(5, signed=True)


def segd_samples(values, code):
    """The gain-ranged formats take words as they are to be stored, and the others numbers."""
    if code == 8015:
        return twenty_bits(values, ">", (12, 8, 4, 0))
    if code in (8022, 8042, 8024, 8044):
        return np.asarray(values).astype(">u1" if code % 10 == 2 else ">u2").tobytes()
    if code == 8048:
        return ibm_words(values).astype(">u4").tobytes()
    as_segy = {36: 7, 38: 2, 58: 5, 80: 6}[code % 100]
    return sample_bytes(np.asarray(values)[None], as_segy, "<" if code > 9000 else ">").tobytes()


def segd_bytes(
    sets, revision=2, code=8058, record=12, source=(7, 301.5), maker=18, extended=bytes(32), minor=0
):
    """One record. A set has `samples`, perhaps `kind`, `power`, `start` and `interval` (ms), `extensions`,
    and for each trace `points`, `sensors`, `edits` and `blocks` (the extensions after the first)."""
    wide, descriptors, traces = revision == 3, b"", b""
    for number, each in enumerate(sets, 1):
        samples, kind, power = each["samples"], each.get("kind", 1), each.get("power", 0)
        count, length = np.shape(samples)
        start, interval = each.get("start", 0), each.get("interval", 2)
        end = start + (length - 1) * interval
        if wide:
            times = struct.pack(">iiIf", 1000 * start, round(1000 * end), length, 2.0**power)
            parts = {1: b"\1", 2: number.to_bytes(2), 4: bytes([kind << 4]), 5: times, 21: count.to_bytes(3)}
            descriptors += _block(96, parts | {24: round(1000 * interval).to_bytes(3), 30: b"\3", 32: b"0"})
        else:
            scale = (round(1024 * abs(power)) + 32768 * (power < 0)).to_bytes(2, "little")
            parts = {
                1: b"\1",
                2: _bcd(number, 1),
                3: struct.pack(">HH", start // 2, round(end / 2)),
                7: scale,
            }
            parts |= {9: _bcd(count, 2), 11: bytes([kind << 4, round(np.log2(2 / interval)) << 4])}
            descriptors += _block(32, parts | {13: _bcd(207, 2), 30: b"\3"})
        for n, trace in enumerate(samples):
            own = {key: each[key][n] for key in ("points", "sensors", "edits", "blocks") if key in each}
            point = own.get("points", 101 + n)
            first = {1: (3).to_bytes(3), 4: b"\xff" * 3 if point % 1 else int(point).to_bytes(3), 7: b"\1"}
            first |= {25: length.to_bytes(4), 32: b"@"} if wide else {8: length.to_bytes(3)}
            more = _block(32, first | {16: _station(point), 21: bytes([own.get("sensors", 2)])})
            more = more + own.get("blocks", b"") if each.get("extensions", True) else b""
            parts = {1: _bcd(record, 2), 3: b"\1", 4: _bcd(number, 1), 5: _bcd(n + 1, 2)}
            parts |= {10: bytes([len(more) // 32]), 12: bytes([own.get("edits", 0)]), 18: record.to_bytes(3)}
            traces += _block(20, parts) + more + segd_samples(trace, code)
    shot = _block(32, {4: _station(source[0]), 9: _station(source[1]), 14: b"\1", 32: b"\x15" * wide})
    more = [_block(32, {32: b"\3"}), _block(32, {32: b"\x10"}), shot] if wide else [shot]
    first = {1: _bcd(record, 2), 3: _bcd(code, 2), 11: b"\x21" + _bcd(1000 * (1 + len(more)) + 128, 2)}
    first |= {14: b"\x20\x06\x30" + _bcd(maker, 1), 23: b"\x20", 26: b"\x8f\xff\1" + _bcd(len(sets) + 1, 1)}
    second = {1: record.to_bytes(3), 6: (len(extended) // 32).to_bytes(3 if wide else 2)}
    second |= {11: bytes([revision, minor]), 16 if wide else 14: b"\1"}  # one block of trailer
    general = _block(32, first | {31: b"\xff\2"}) + _block(32, second) + b"".join(more)
    unused = bytes(96 if wide else 32)
    return general + descriptors + unused + extended + b"external".ljust(64) + traces + b"trailer".ljust(32)


def segd(path, *sets, **more):
    path.write_bytes(segd_bytes(sets, **more))
    return path


def read_or_refuse(folder, data):
    """The samples as `write` gives them back, after all that `scan` does; None for a clear refusal."""
    (folder / "a").write_bytes(data)
    try:
        scan = InputScan.of(InputOptions(files=[folder / "a"]))
        json.dumps(scan.facts(), allow_nan=False)
        scan.dataset.files.require_interval()
        samples = read_segy(copy(scan.dataset, folder / "b.sgy"))
    except InputError as error:
        assert error.fix and error.file == str(folder / "a")
        return None
    assert samples.nbytes <= 100 * len(data)
    return samples
