"""What SEG-Y headers say of a vibrator's sweep, and of whether the records are correlated with it."""

import struct
from dataclasses import dataclass

import numpy as np

from hpcseis.formats.input.files import Files
from hpcseis.formats.segy.layout import opened
from hpcseis.formats.segy.words import Word, put

# The bytes of each unsigned 16-bit word, in the binary header and in a trace header.
_WORDS = {
    "correlated": (3249, 125),
    "first": (3233, 127),
    "last": (3235, 129),
    "length": (3237, 131),
    "law": (3239, 133),
    "rise": (3243, 135),
    "fall": (3245, 137),
    "taper": (3247, 139),
    "channel": (3241, 0),
}
_NO, _YES = 1, 2


@dataclass(frozen=True)
class StatedSweep:
    """Whatever the headers leave out is None, or 0 for the tapers."""

    correlated: bool | None
    frequencies: tuple[float, float] | None  # Hz
    length: float | None  # s
    linear: bool
    tapers: tuple[float, float]  # s
    cosine: bool
    pilot_channel: int | None


def stated_sweep(files: Files) -> StatedSweep:
    """Each word comes from the first file's binary header, or else from its first trace."""
    layout = files.layouts[0]
    trace = files.words(layout, layout.read_headers(0, 1))
    words = {name: int(trace.at(Word(byte, "uint16"))[0]) for name, (_, byte) in _WORDS.items()}
    if layout.container == "segy":
        with opened(layout.path) as descriptor, open(descriptor, "rb", closefd=False) as file:
            file.seek(layout.label_bytes)
            head = file.read(3600)
        for name, (byte, _) in _WORDS.items():
            words[name] = struct.unpack_from(f"{layout.order}H", head, byte - 1)[0] or words[name]
    return StatedSweep(
        correlated={_NO: False, _YES: True}.get(words["correlated"]),
        frequencies=(words["first"], words["last"]) if words["first"] != words["last"] else None,
        length=words["length"] / 1000 or None,
        linear=words["law"] in (0, 1),
        tapers=(words["rise"] / 1000, words["fall"] / 1000),
        cosine=words["taper"] == 2,
        pilot_channel=words["channel"] or None,
    )


def marked_header(head: bytes) -> bytes:
    """Big-endian file headers that say the records are correlated."""
    byte = _WORDS["correlated"][0]
    return head[: byte - 1] + struct.pack(">H", _YES) + head[byte + 1 :]


def mark_traces(records: np.ndarray) -> None:
    """Likewise for big-endian records uint8[trace, byte], in place."""
    put(records, Word(_WORDS["correlated"][1], "int16"), _YES, slice(None))
