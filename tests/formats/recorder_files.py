"""Builds SEG-2 and SEG-D files byte by byte, and shares no code with the readers."""

import json
import struct

import numpy as np

from hpcseis.commands.scan import InputScan
from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from tests.formats.field_files import copy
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
