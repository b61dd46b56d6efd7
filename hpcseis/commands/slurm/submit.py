"""Checking a job, and handing its batch script to SLURM."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from hpcseis.commands.slurm import queue
from hpcseis.commands.slurm.script import Site
from hpcseis.errors import HpcseisError, InputError
from hpcseis.execution.communicator import ALONE
from hpcseis.flow.pipeline import Pipeline
from hpcseis.formats.disk import atomic
from hpcseis.job.job import Job
from hpcseis.parallel.mpi import lock

SCRIPT = "job.sbatch"
_MOST_SCANNED = 2 * 10**9  # bytes of input whose headers one process on a login node reads in seconds
# sbatch lets the user's variables outrank a script's options. These would undo what the script relies on.
_OVERRIDES = {"ARRAY_INX", "ERROR", "NO_REQUEUE", "TIMELIMIT", "WAIT"}


def check(job: Job, site: Site) -> None:
    """Refuse now what would otherwise fail after hours in the queue."""
    if "\\" in str(job.output.resolve()):
        cause = f"SLURM cannot write its log into {job.output.resolve()}, because of the backslash"
        raise job.document.fault(("output", "directory"), cause, "choose a directory without one")
    if site.memory_mb and site.memory_mb < job.run.memory_mb:
        raise job.document.fault(
            ("run", "memory_mb"),
            f"the job may use {job.run.memory_mb:g} MB for each rank, and the site profile asks SLURM for "
            f"only {site.memory_mb}",
            "lower this, or raise memory_mb in the profile",
        )
    try:
        size = sum(path.stat().st_size for path in job.input.paths() if path.exists())
    except InputError as error:
        raise error.locate(job.document.path, job.document.name(("input", "files"))) from None
    if size <= _MOST_SCANNED:
        Pipeline.of(job, ALONE)


def submit(script: str, name: str, directory: Path) -> int:
    """Queue `script` for the job whose output is `directory`, and return SLURM's number for it."""
    if not shutil.which("sbatch"):
        fix = "submit from a login node, or use `hpcseis run JOB -n RANKS`; --dry-run prints the script"
        raise InputError("this machine has no sbatch", fix)
    is_new = not directory.exists()
    try:
        # Held so that neither a live run nor a second `submit` gets the directory too.
        with lock.hold(directory):
            _refuse_a_second(directory)
            number, cluster = _sbatch(script, directory)
            atomic.write_text(directory / queue.RECORD, queue.record(number, name, cluster))
            atomic.write_text(directory / SCRIPT, script)
    except OSError as error:
        fix = "mend that, and look at `squeue --me` before you submit again"
        raise HpcseisError(error.strerror or str(error), fix, file=error.filename) from None
    except InputError:
        if is_new and directory.is_dir() and not any(directory.iterdir()):
            directory.rmdir()
        raise
    return number


def _refuse_a_second(directory: Path) -> None:
    earlier = queue.submission(directory, queue.LONG_PAUSES)
    if earlier and earlier.queued:
        raise InputError(
            f"this job has been submitted already: SLURM job {earlier.number} {earlier.state}",
            f"wait for it, or end it with `scancel {earlier.number}`",
            file=directory,
        )
    if earlier and earlier.queued is None:
        raise HpcseisError(
            f"this job may still be queued: SLURM job {earlier.number} {earlier.state}",
            f"submit again when `squeue` answers. If you know that the job has gone, remove {queue.RECORD}",
            file=directory,
        )


def _sbatch(script: str, directory: Path) -> tuple[int, str]:
    """The job's number, and its cluster's name where there are several."""
    # SLURM looks for patterns such as %j in the whole path of the log, its folder included.
    log = f"{str(directory.resolve()).replace('%', '%%')}/slurm-%j.log"
    options = re.findall(r"^#SBATCH --([a-z-]+)", script, re.MULTILINE)
    left_out = {f"SBATCH_{name.upper().replace('-', '_')}" for name in (*options, *_OVERRIDES)}
    answer = subprocess.run(
        ["sbatch", "--parsable", f"--output={log}"],
        input=script,
        cwd=directory,
        env={name: value for name, value in os.environ.items() if name not in left_out},
        capture_output=True,
        text=True,
        errors="replace",
    )
    found = re.search(r"^(\d+)(?:;(\S+))?$", answer.stdout, re.MULTILINE)
    if answer.returncode or not found:
        said = (answer.stderr or answer.stdout).replace("sbatch: error: ", "").strip().splitlines()
        raise InputError(
            f"SLURM refused the job: {'; '.join(said)}",
            "check partition, account, nodes, tasks, memory_mb and time in the site profile against `sinfo`",
        )
    return int(found[1]), found[2] or ""
