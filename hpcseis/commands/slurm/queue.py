"""Which SLURM job works on an output directory, and where it stands in the queue.

Only the standard library is imported, so that `status` stays quick.
"""

import json
import os
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcseis.errors import printable

RECORD = "slurm.json"
_VERSION = 1
BRIEF_PAUSES = (0.5,)  # seconds between calls of squeue, which fails while the controller is busy
LONG_PAUSES = (1.0, 2.0, 4.0, 8.0)
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}


@dataclass(frozen=True)
class Submission:
    """The job that was last submitted for a directory."""

    number: int
    queued: bool | None  # waiting or running; None if SLURM does not say
    state: str  # in words


def record(number: int, name: str, cluster: str) -> str:
    """The text of the file RECORD."""
    return json.dumps({"version": _VERSION, "job": number, "name": name, "cluster": cluster}) + "\n"


def log_file(directory: Path, number: int) -> Path:
    return directory / f"slurm-{number}.log"


def queue_state(output_directory: Path) -> str | None:
    """One line on the directory's SLURM job, or None if none was submitted. Never raises."""
    found = submission(output_directory)
    if found is None:
        return None
    return f"SLURM job {found.number} {found.state}; its log is {log_file(output_directory, found.number)}"


def submission(directory: Path, pauses: Sequence[float] = BRIEF_PAUSES) -> Submission | None:
    """None if no job was submitted. A failed call of squeue is made again after each of the `pauses`."""
    try:
        saved = json.loads((directory / RECORD).read_bytes())
        if saved["version"] != _VERSION:
            return None
        number, name, cluster = int(saved["job"]), saved["name"], saved["cluster"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    columns = "State:|,Name:|,RestartCnt:|,TimeUsed:|,TimeLimit:|,Reason:|"
    command = ["squeue", "--noheader", "--all", "--states=all", f"--jobs={number}", f"--Format={columns}"]
    command += [f"--clusters={cluster}"] if cluster else []
    try:
        lines = _ask(command, pauses)
    except OSError as error:
        return Submission(
            number, None, printable(f"cannot be looked up from here ({error.strerror or error})")
        )
    for line in lines:
        fields = [field.strip() for field in line.split("|")]
        if len(fields) >= 6 and fields[1] == name:  # numbers are used again
            return _describe(number, fields[0], *fields[2:6])
    return Submission(number, False, "has left the queue")


def _ask(command: list[str], pauses: Sequence[float]) -> list[str]:
    """The lines of squeue's answer. Raises OSError if there is none."""
    # The user's own defaults for squeue, such as SQUEUE_PARTITION, would hide the job.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("SQUEUE_") and name != "SLURM_CLUSTERS"
    }
    for pause in (0, *pauses):
        time.sleep(pause)
        try:
            answer = subprocess.run(
                command, env=environment, capture_output=True, text=True, errors="replace", timeout=10
            )
        except FileNotFoundError:
            raise OSError("this machine has no squeue") from None
        except subprocess.TimeoutExpired:
            reason = "squeue does not answer"
            continue
        if not answer.returncode or "Invalid job id" in answer.stderr:
            return answer.stdout.splitlines()
        reason = answer.stderr.strip().rpartition("\n")[2] or "squeue fails"
    raise OSError(reason)


def _describe(number: int, state: str, restarts: str, used: str, limit: str, reason: str) -> Submission:
    words = state.lower().replace("_", " ")
    if state in _ENDED:
        return Submission(number, False, f"has ended ({words})")
    if state == "RUNNING":
        words += f" ({used} of {limit})"
    elif state == "PENDING" and reason != "None":
        words += f" ({reason})"
    if restarts != "0":
        words += ", requeued " + ("once" if restarts == "1" else f"{restarts} times")
    return Submission(number, True, f"is {words}")
