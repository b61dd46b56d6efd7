"""Builds SEG-Y and SU files byte by byte, with any fault, and shares no code with the reader."""

import struct

import numpy as np

from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions

BYTES = {
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "shot_point": (17, "i4"),
    "code": (29, "i2"),
    "offset": (37, "i4"),
    "receiver_z": (41, "i4"),
    "source_z": (45, "i4"),
    "z_scalar": (69, "i2"),
    "scalar": (71, "i2"),
    "sx": (73, "i4"),
    "sy": (77, "i4"),
    "gx": (81, "i4"),
    "gy": (85, "i4"),
    "unit": (89, "i2"),
    "uphole": (95, "i2"),
    "delay": (109, "i2"),
    "ns": (115, "u2"),
    "dt": (117, "u2"),
    "alias": (141, "i2"),
    "time_scalar": (215, "i2"),
}
TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
ORIGIN = np.array([512_345.0, 5_678_901.0])


def ibm_words(values, lost_digits=0):
    """IBM floats, unnormalised by that many hexadecimal digits."""
    values = np.asarray(values, float)
    power = -(-np.frexp(values)[1] // 4) + lost_digits
    fraction = (abs(values) / 16.0**power * 2**24).astype(np.int64)
    return np.where(values == 0, 0, (values < 0) * 2**31 + (power + 64) * 2**24 + fraction).astype(np.uint32)


def sample_bytes(samples, code, order):
    if code == 1:
        return ibm_words(samples).astype(f"{order}u4").view(np.uint8)
    if code in (7, 15):
        wide = samples.astype(f"{order}i4").view(np.uint8).reshape(len(samples), -1, 4)
        return (wide[..., 1:] if order == ">" else wide[..., :3]).reshape(len(samples), -1)
    return samples.astype(order + TYPES[code]).view(np.uint8)


def trace_bytes(samples, words, code=5, order=">", extra=0):
    """uint8[trace, byte]. A word's key is a name in BYTES, or (byte, type)."""
    headers = np.zeros((len(samples), 240 * (1 + extra)), np.uint8)
    for key, values in ({"ns": samples.shape[1] % 65536, "dt": 2000} | words).items():
        byte, kind = BYTES.get(key, key)
        values = np.broadcast_to(values if kind[0] == "f" else np.rint(values), len(samples))
        column = values.astype(order + kind).view(np.uint8).reshape(len(samples), -1)
        headers[:, byte - 1 : byte - 1 + column.shape[1]] = column
    return np.c_[headers, sample_bytes(samples, code, order)]


def head_bytes(count, code=5, order=">", binary=None, encoding="cp037"):
    """`binary` maps a byte to (struct format, value)."""
    head = bytearray("C 1 TEST".ljust(3200).encode(encoding) + bytes(400))
    usual = {3217: ("H", 2000), 3221: ("H", count % 65536), 3225: ("H", code), 3255: ("H", 1)}
    for byte, (form, value) in (usual | (binary or {})).items():
        struct.pack_into(order + form, head, byte - 1, value)
    return bytes(head)


def segy(path, samples, words=None, code=5, order=">", binary=None, encoding="cp037", between=b"", extra=0):
    head = head_bytes(samples.shape[1], code, order, binary, encoding)
    path.write_bytes(head + between + trace_bytes(samples, words or {}, code, order, extra).tobytes())
    return path


def su(path, samples, words=None, order="<"):
    path.write_bytes(trace_bytes(samples, words or {}, 5, order).tobytes())
    return path


def noise(traces, samples=50, seed=0):
    return np.random.default_rng(seed).normal(size=(traces, samples)).astype(np.float32)


def grid(xs, ys=(0.0,)):
    return np.array([(x, y) for y in ys for x in xs], float)


def on_map(points, azimuth=90.0, origin=ORIGIN):
    """Local x runs along the azimuth, and y to its left."""
    turned = (points @ [1, 1j]) * np.exp(1j * np.radians(90 - azimuth))
    return origin + np.c_[turned.real, turned.imag]


def shooting(sources, receivers, per_unit=100):
    """The words of every shot into every receiver."""
    shot, station = np.divmod(np.arange(len(sources) * len(receivers)), len(receivers))
    ends = np.c_[sources[shot], receivers[station]]
    return {
        "record": shot + 1,
        "channel": station + 1,
        "code": np.ones(len(shot), int),
        "scalar": np.full(len(shot), -per_unit),
        "offset": np.hypot(*(ends[:, 2:] - ends[:, :2]).T),
        **dict(zip(("sx", "sy", "gx", "gy"), per_unit * ends.T, strict=True)),
    }


def line(shots=4, channels=12, per_unit=100):
    """Shots every 50 m between receivers every 25 m, on the map."""
    ends = grid(12.5 + 50 * np.arange(shots)), grid(25.0 * np.arange(channels))
    return shooting(*(on_map(end, 60) for end in ends), per_unit)


def pick(words, rows):
    return {key: values[rows] if np.ndim(values) else values for key, values in words.items()}


def load(*files, **options):
    return read_survey(InputOptions(files=list(files), **options))


def load_words(folder, words, samples=200, **options):
    return load(segy(folder / "shots.sgy", noise(len(words["record"]), samples), words), **options)


def copy(dataset, path):
    """What the `write` step makes of untouched traces."""
    traces = dataset.read()
    path.write_bytes(dataset.file_header() + dataset.encode(traces.headers, traces.samples).tobytes())
    return path


def noted(dataset, *phrases):
    return any(all(phrase in note for phrase in phrases) for note in dataset.notes)
