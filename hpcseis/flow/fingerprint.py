"""Short digests that tell whether a checkpoint came from these very inputs and parameters."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from xxhash import xxh3_128, xxh3_128_hexdigest

from hpcseis.errors import InputError
from hpcseis.execution.communicator import own_range
from hpcseis.formats.disk import atomic
from hpcseis.formats.disk.text import read_bytes
from hpcseis.job.job import Job
from hpcseis.methods.velocity.stated import carried_fields, carried_numbers
from hpcseis.options import Options
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.stopwatch import spent
from hpcseis.steps.base import Written
from hpcseis.survey.lateral import LateralField
from hpcseis.survey.velocity import Field, Profile, VelocityModel

Stamps = dict[Path, list[int]]

_PIECE = 1 << 28  # bytes of a file that one rank digests
_TURN = 4  # pieces for each rank between looks at the stop signal


def digest(*parts: Any) -> str:
    return xxh3_128_hexdigest(json.dumps(parts, sort_keys=True, default=repr).encode())[:16]


def paths_in(value: Any) -> Iterator[Path]:
    """Every file that some options name."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Options | dict | list | tuple):
        for part in dict(value).values() if isinstance(value, Options | dict) else value:
            yield from paths_in(part)


def essence(value: Any, contents: Mapping[Path, str]) -> Any:
    """What decides the result: files by their content, and nothing that is at its default or names an output.

    So neither a job that has been moved nor a release with more keys changes a fingerprint.
    """
    if isinstance(value, Options):
        fields = type(value).model_fields
        return {
            key: essence(part, contents)
            for key, part in value
            if not isinstance(part, Written) and part != fields[key].get_default(call_default_factory=True)
        }
    if isinstance(value, dict):
        return {key: essence(part, contents) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [essence(part, contents) for part in value]
    return contents.get(value, value.name) if isinstance(value, Path) else value


def stated_moveout(model: VelocityModel | None) -> dict[str, Any]:
    """What a model says beyond its RMS velocity, which a step that picks velocities takes over."""
    if model is None:
        return {}
    # The slow velocity is kept in its ratio to the fast one.
    fields = carried_fields(model) | ({"velocity": model.rms} if model.orthorhombic else {})
    return carried_numbers(model) | {name: _field_digest(field) for name, field in fields.items()}


def _field_digest(field: Field) -> str:
    assert isinstance(field, Profile | LateralField)
    points = field.places.points if isinstance(field, LateralField) else ()
    parts = (np.asarray(part, float).tobytes() for part in (points, field.times, field.values))
    return xxh3_128_hexdigest(b"".join(parts))


def stamp(path: Path) -> list[int]:
    """Changes whenever the file is written."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def inputs_of(job: Job) -> list[Path]:
    """Every file that a job reads, but for its own."""
    others = paths_in([job.velocity, *(step for _, step in job.steps)])
    return list(dict.fromkeys([*job.input.paths(), *job.input.side_paths(), *others]))


def stamps_of(job: Job) -> Stamps:
    """Taken before any input is read. A missing file is left to its reader, which has the better message."""
    with suppress(OSError, InputError):
        return {path: stamp(path) for path in inputs_of(job)}
    return {}


def refuse_changed(stamps: Stamps) -> None:
    """A file that was edited between being read and being digested would vouch for the wrong work."""
    for path, before in stamps.items():
        if stamp(path) != before:
            raise InputError("this file changed while the job was starting", "run it again", file=path)


def file_digests(world: World, paths: list[Path], memory: Path) -> dict[Path, str]:
    """A digest of every byte of each file. Those in `memory` whose stamp is unchanged are not read again."""

    def recall() -> tuple[dict[str, list[int]], dict[str, str]]:
        for path in paths:
            read_bytes(path, 0, part=True)  # names a file that is missing or unreadable
        stamps, known = {str(path): stamp(path) for path in paths}, {}
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(memory.read_text(encoding="utf-8"))
            if stored["checksum"] == digest(stored["files"]):
                known = {
                    name: found for name, (then, found) in stored["files"].items() if then == stamps.get(name)
                }
        return stamps, known

    stamps, known = world.on_leader(recall)
    pieces = [
        (name, at) for name in stamps if name not in known for at in range(0, stamps[name][0] + 1, _PIECE)
    ]
    found: dict[str, str] = {}
    for start in range(0, len(pieces), _TURN * world.size):
        turn = pieces[start : start + _TURN * world.size]
        with spent("reading"):
            mine = [_digest_piece(*turn[number]) for number in own_range(len(turn), world)]
        for (name, _), each in zip(
            turn, (d for theirs in world.allgather(mine) for d in theirs), strict=True
        ):
            found[name] = digest(found.get(name), each)
        world.stop_if_asked()
    known |= found
    if found:
        files = {name: [stamps[name], known[name]] for name in stamps}
        text = json.dumps({"format_version": 1, "files": files, "checksum": digest(files)})
        world.on_leader(lambda: atomic.write_text(memory, text))
    return {Path(name): each for name, each in known.items()}


def _digest_piece(name: str, start: int) -> str:
    total = xxh3_128()
    with Path(name).open("rb") as file:
        for at in range(start, start + _PIECE, 1 << 20):
            if not (data := os.pread(file.fileno(), 1 << 20, at)):
                break
            total.update(data)
    return total.hexdigest()
