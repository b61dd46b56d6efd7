"""Which step wrote each file of an output directory, so that nobody else's file is replaced or trusted."""

import json
from itertools import count
from pathlib import Path

from xxhash import xxh3_64_hexdigest

from hpcseis.formats.disk import atomic, shared

FILE_NAME = ".outputs.json"
FORMAT_VERSION = 1


class OutputRegister:
    """For one rank, which holds the directory's lock."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._files: dict[str, tuple[str, str]] = {}  # the writer, and the mark of what it wrote
        try:
            stored = json.loads((directory / FILE_NAME).read_text(encoding="utf-8"))["files"]
            self._files = {name: (writer, mark) for name, (writer, mark) in stored.items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass  # then every file counts as someone else's

    def is_from(self, name: str, writer: str) -> bool:
        return (self.directory / name).is_file() and self._entry(name)[0] == writer

    def is_foreign(self, name: str) -> bool:
        """Whether the file exists, and is not as a step left it."""
        return (path := self.directory / name).is_file() and _mark(path) != self._entry(name)[1]

    def make_room(self, name: str) -> Path | None:
        """Call this before writing a file. A foreign one is moved aside, and its new path returned."""
        path = self.directory / name
        self._set(name, "", self._entry(name)[1])
        if not self.is_foreign(name):
            return None
        names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
        kept = next(each for each in names if not each.exists())
        shared.rename(path, kept)
        return kept

    def add(self, name: str, writer: str) -> None:
        self._set(name, writer, _mark(self.directory / name))

    def _entry(self, name: str) -> tuple[str, str]:
        return self._files.get(str(Path(name)), ("", ""))

    def _set(self, name: str, writer: str, mark: str) -> None:
        if self._entry(name) != (writer, mark):
            self._files[str(Path(name))] = writer, mark
            text = json.dumps({"format_version": FORMAT_VERSION, "files": self._files}, indent=1)
            atomic.write_text(self.directory / FILE_NAME, text)


def _mark(path: Path) -> str:
    """The size and a digest, which survive a copy of the folder. Of a large file, 64 parts are digested."""
    size, seen = path.stat().st_size, []
    with path.open("rb") as file:
        for position in range(0, size, max(size // 64, 1 << 16)):
            file.seek(position)
            seen.append(file.read(1 << 16))
    return f"{size} {xxh3_64_hexdigest(b''.join(seen))}"
