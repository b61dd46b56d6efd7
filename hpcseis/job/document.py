"""The job file as TOML, before anything is validated. `status` needs no more, so this stays light."""

import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text

MOST_BYTES = 1_000_000
Place = Sequence[str | int]  # the keys and list positions that lead to a value

_HINTS = (
    ("[\u00a0\u2007\u202f\u3000]", "type the spaces of this line again: one of them is a no-break space"),
    (r'"[^"]*\\', "write paths with forward slashes, or between 'single quotes'"),
    ("[\u201c\u201d\u2018\u2019\u201e]", 'replace the curly quotes by plain "double quotes"'),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write numbers with a decimal point"),
    (
        r"=.*(?<![\w\"./])\.\d|=.*\d\.(?![\w])",
        "put a digit on both sides of a decimal point, as in 0.5 or 2.0",
    ),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in small letters"),
    (r"^\s*\[\s*step\s*\]", "start every step with [[step]], in double brackets"),
    (r"=\s*[^\W\d]", 'put text between "double quotes"'),
)


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    tables: dict[str, Any]
    settings: tuple[str, ...] = ()  # each KEY=VALUE that overrides the file

    @classmethod
    def read(cls, path: Path, settings: Sequence[str] = ()) -> "Document":
        text = read_text(path, MOST_BYTES)
        try:
            tables = tomllib.loads(text)
            _refuse_code_page(path, tables)
        except tomllib.TOMLDecodeError as error:
            raise _syntax_error(path, text, str(error)) from None
        except InputError:
            raise
        except (RecursionError, ValueError):
            raise InputError(
                "this is not a job file", "`hpcseis init FILE...` writes one", file=path
            ) from None
        for setting in settings:
            _override(tables, setting)
        return cls(path, text, tables, tuple(settings))

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent

    @property
    def output(self) -> Path:
        table = self.tables.get("output", {})
        directory = table.get("directory", "out") if isinstance(table, dict) else None
        if not isinstance(directory, str) or not directory or "\0" in directory:
            raise self.fault(("output", "directory"), "this is no folder's name", 'write directory = "out"')
        return self.folder / os.path.expanduser(directory)  # noqa: PTH111 - leaves an unknown ~name as it is

    def fault(self, place: Place, cause: str, fix: str) -> InputError:
        return InputError(cause, fix, file=self.path, place=self.name(place))

    def name(self, place: Place) -> str:
        """Such as "line 12, step 2 (heal), velocity"."""
        keys = [part for part in place if isinstance(part, str)]
        if not keys:
            return ""
        number = place[1] if keys[0] == "step" and len(place) > 1 and isinstance(place[1], int) else None
        if number is None:
            words = [".".join(keys) if len(keys) > 1 else keys[0]]
        else:
            step = self.tables["step"][number]
            op = step.get("op") if isinstance(step, dict) else None
            words = [f"step {number + 1}" + (f" ({op})" if isinstance(op, str) else ""), *keys[1:2]]
        line = self._line(keys, number or 0)
        return ", ".join([f"line {line}", *words] if line else words)

    def _line(self, keys: list[str], occurrence: int) -> int | None:
        lines = self.text.split("\n")
        title = re.compile(rf"\s*(\[+\s*{re.escape(keys[0])}\s*\]|{re.escape(keys[0])}\s*=)")
        starts = [number for number, line in enumerate(lines) if title.match(line)]
        if occurrence >= len(starts):
            return None
        for number in range(starts[occurrence] + 1, len(lines)) if len(keys) > 1 else ():
            if re.match(rf"\s*{re.escape(keys[1])}\s*=", lines[number]):
                return number + 1
            if re.match(r"\s*\[+[a-z]", lines[number]):
                break
        return starts[occurrence] + 1


def _refuse_code_page(path: Path, tables: dict[str, Any]) -> None:
    """A legacy code page may garble comments, but not the name of a file."""
    text = read_text(path, MOST_BYTES, legacy="\ufffd")
    if "\ufffd" in text and tomllib.loads(text) != tables:
        lines = enumerate(text.split("\n"), 1)
        line = next((number for number, each in lines if "\ufffd" in each.partition("#")[0]), 1)
        cause = "a setting holds letters in a code page that cannot be told from the file"
        raise InputError(cause, "save the job as UTF-8", file=path, place=f"line {line}")


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    cause, _, where = message.partition(" (at ")
    found = re.match(r"line (\d+)", where)
    line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line))
    return InputError(
        f"this is not valid TOML: {cause[:1].lower()}{cause[1:]}" + (f": {line}" if line else ""),
        next(hints, "write each setting once, as key = value, under its [table]; close quotes and brackets"),
        file=path,
        place=where.rstrip(")"),
    )


def _override(tables: dict[str, Any], setting: str) -> None:
    """`run.memory_mb=500`, `step.2.velocity=3000` (from 1) or `migrate.max_dip=45` (every such step)."""

    def fault(cause: str) -> InputError:
        fix = "write TABLE.KEY=VALUE, OP.KEY=VALUE or step.NUMBER.KEY=VALUE, as in run.memory_mb=4000"
        return InputError(cause, fix, place=f"--set {setting}")

    key, equals, text = setting.partition("=")
    first, *rest = key.strip().split(".")
    steps = tables.get("step")
    steps = [step for step in steps if isinstance(step, dict)] if isinstance(steps, list) else []
    if first == "step" and rest:
        first = rest.pop(0)
        targets = [step for number, step in enumerate(steps, 1) if first in (str(number), step.get("op"))]
    elif first in ("input", "velocity", "canvas", "output", "run"):
        targets = [tables.setdefault(first, {})]
    else:
        targets = [step for step in steps if step.get("op") == first]
    if not equals or not rest:
        raise fault("this is no setting")
    if not targets:
        raise fault(f"the job has no table or step {first}")
    for target in targets:
        for name in rest[:-1]:
            target = target.setdefault(name, {}) if isinstance(target, dict) else None
        if not isinstance(target, dict):
            raise fault(f"{key.rpartition('.')[0]} is not a table")
        target[rest[-1]] = setting_value(text)


def setting_value(text: str) -> Any:
    """The VALUE of `--set KEY=VALUE`: TOML, or else text whose quotes the shell has taken away."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def stray_boolean(given: Any, read: Any) -> str | None:
    """The first "true" or "false", at any depth of a `given` value, that validation has `read` as 1 or 0."""
    if isinstance(given, bool):
        return None if isinstance(read, bool) else str(given).lower()
    if isinstance(given, dict):
        fields = read if isinstance(read, dict) else getattr(read, "__dict__", {})
        pairs = [(value, fields.get(key, value)) for key, value in given.items()]
    elif isinstance(given, list) and isinstance(read, list | tuple):
        pairs = list(zip(given, read, strict=False))
    else:
        return None
    return next(filter(None, (stray_boolean(*pair) for pair in pairs)), None)
