"""The output directory, and the small file in it that says how far the job is. Standard library only."""

import json
import zlib
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from hpcseis.errors import InputError
from hpcseis.formats.disk import atomic, shared

FORMAT_VERSION = 1
CHECKPOINTS = "checkpoints"
LOG = "run.log"
REPORT = "report.html"
STATUS = "status.json"
OWN_FILES = (CHECKPOINTS, LOG, REPORT, STATUS, ".lock", ".outputs.json")


@dataclass
class JobStatus:
    """What the last run knew. The checkpoints alone decide what is redone; this is for people and scripts."""

    state: str = "not started"  # or running, stopped, failed, finished
    done: float = 0.0  # the share of the job that is safely on disk
    step: str = ""  # the one in hand
    folder: str = ""  # of that step's checkpoints
    steps: list[str] = field(default_factory=list)
    finished_steps: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)  # of all steps
    job: str = ""  # the name of its file
    ranks: int = 0
    units: str = "m"
    message: str = ""
    updated: str = ""
    tables: str = ""  # a digest of the job file's settings
    fingerprint: str = ""  # of all steps with their inputs
    seconds: dict[str, float] = field(default_factory=dict)  # rank 0's time by activity, over all runs
    format_version: int = FORMAT_VERSION

    @classmethod
    def read(cls, output: Path) -> "JobStatus":
        try:
            stored = json.loads(shared.read_bytes(output / STATUS))
            newer = stored["format_version"] > FORMAT_VERSION
            blank = cls()
            values = {each.name: stored.get(each.name, getattr(blank, each.name)) for each in fields(cls)}
            state = cls(**{name: type(getattr(blank, name))(value) for name, value in values.items()})
        except (OSError, ValueError, KeyError, TypeError):
            return cls()
        if newer:
            raise InputError(
                f"this file has format version {state.format_version}, and this hpcseis reads up to version "
                f"{FORMAT_VERSION}",
                "use the newer hpcseis that wrote it, or start again with `run --fresh`",
                file=output / STATUS,
            )
        return state

    def write(self, output: Path) -> None:
        atomic.write_text(output / STATUS, json.dumps(asdict(self), indent=1))


def settings_digest(tables: dict[str, object]) -> str:
    """Changes with any setting of a job file that bears on its result."""
    bearing = {name: table for name, table in tables.items() if name not in ("run", "output")}
    return f"{zlib.crc32(json.dumps(bearing, sort_keys=True, default=str).encode()):08x}"
