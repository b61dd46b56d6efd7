"""Which SLURM job works on an output directory, and where it stands in the queue.

Only the standard library is imported, so that `status` stays quick.
"""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

RECORD = "slurm.json"
_VERSION = 1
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
    queued: bool  # waiting or running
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


def submission(directory: Path) -> Submission | None:
    try:
        saved = json.loads((directory / RECORD).read_bytes())
        if saved["version"] != _VERSION:
            return None
        number, name, cluster = int(saved["job"]), saved["name"], saved["cluster"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    columns = "State:|,Name:|,RestartCnt:|,TimeUsed:|,TimeLimit:|,Reason:|"
    command = ["squeue", "--noheader", "--states=all", f"--jobs={number}", f"--Format={columns}"]
    command += [f"--clusters={cluster}"] if cluster else []
    try:
        answer = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return Submission(number, False, "cannot be looked up from here")
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return Submission(number, False, "cannot be looked up from here")
    for line in answer.stdout.splitlines():
        fields = [field.strip() for field in line.split("|")]
        if len(fields) >= 6 and fields[1] == name:  # numbers are used again
            return _describe(number, fields[0], *fields[2:6])
    return Submission(number, False, "has left the queue")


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
