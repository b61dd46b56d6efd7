"""Text files in the encodings of editors, Windows and spreadsheets. It loads without NumPy."""

import codecs
import stat
from pathlib import Path

from hpcseis.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


def read_bytes(path: Path, limit: int, *, part: bool = False) -> bytes:
    """A whole file of at most `limit` bytes, or with `part` the first `limit` bytes of any file."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is not a file", "name a file, not a folder or a device", file=path)
        if status.st_size > limit and not part:
            cause = f"it has {status.st_size:,} bytes, and a text file may have at most {limit:,}"
            raise InputError(cause, "check that this is the file you meant, or thin it out", file=path)
        with path.open("rb") as file:
            return file.read(min(limit, status.st_size))
    except FileNotFoundError:
        fix = "check the name. Paths in a job are relative to the job file"
        raise InputError("no such file", fix, file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", "check its permissions", file=path) from None


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero byte in each of its ASCII characters.
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 20 * low.count(0) < len(low):
            return name
    return "utf-8"


def is_binary(path: Path) -> bool:
    """Whether a file is neither text nor one of the workbooks and archives that users take for it."""
    start = read_bytes(path, 4096, part=True)
    return _encoding(start) == "utf-8" and b"\0" in start.rstrip(b"\0") and not start.startswith(_PACKED)


def start_of_text(path: Path) -> str | None:
    """The first lines of a text file; None for any other file, and for one that cannot be read."""
    try:
        start = read_bytes(path, 512, part=True)
        if b"\0\0\0\0" in start or start.startswith(_PACKED):
            return None
        start = read_bytes(path, 65536, part=True)
    except InputError:
        return None
    text = start.decode(_encoding(start), "replace").rstrip("\0").replace("\ufeff", "")
    return None if "\0" in text else text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES, legacy: str | None = None) -> str:
    """The text of a file, with newlines as line ends and without byte-order marks.

    Bytes that are not UTF-8 or UTF-16 are read as Windows-1252. Another code page then changes accented
    letters only, never a number. Where letters matter, give a `legacy` character to stand for those bytes.
    """
    data = read_bytes(Path(path), limit)
    if data.startswith(_PACKED):
        fix = "unpack it, or save the sheet as CSV"
        raise InputError("this is a workbook or an archive, not text", fix, file=path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            cause, place = f"the {encoding.upper()} text is damaged or cut short", f"byte {error.start}"
            raise InputError(cause, "save it again as UTF-8", file=path, place=place) from None
        # Byte by byte, so that one stray character does not garble the UTF-8 around it.
        text = data.decode("utf-8", errors="surrogateescape")
        text = text.translate(dict.fromkeys(_WINDOWS, legacy) if legacy else _WINDOWS)
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("this is a binary file, not text", "check that it is the file you meant", file=path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
