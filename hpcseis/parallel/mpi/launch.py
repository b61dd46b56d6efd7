"""Starting ranks, and noticing when someone else has started them wrongly.

Nothing here imports mpi4py or NumPy: it runs before either may load.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from hpcseis.errors import HpcseisError, InputError, Stopped

# The variables in which launchers give the number of tasks and this task's place. mpiexec comes before
# srun, because inside an allocation it starts its own helpers through srun.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("an MPICH-style mpiexec or srun", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_LEFT_BY_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_")
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_INTERACTIVE_STEP = "4294967290"  # the shell that salloc opens is a step, but no launch
_PROBE = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.get_vendor()[0])
try:
    print(next(line.split(None, 5)[5].strip() for line in open("/proc/self/maps") if "/libmpi" in line))
except (OSError, StopIteration):
    print()
"""

started_by_us = False
"""Set in each rank that `launch` starts."""


def one_thread() -> None:
    """One rank per core means one thread per rank. Call this before NumPy loads."""
    for name in _THREAD_COUNTS:
        if not (name == "NUMBA_NUM_THREADS" and "numba" in sys.modules):  # Numba refuses a late change
            os.environ[name] = "1"
    local = os.environ.get("MPI_LOCALNRANKS", "")
    if local.isdigit() and int(local) > cores():
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")  # waiting ranks give up their core


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def under_launcher() -> bool:
    """Whether this process is a rank already. A lone task, such as the shell of `srun --pty`, is not."""
    return started_by_us or _launcher_in_charge()[1] > 1


def is_first_task() -> bool:
    """False in all but one of the copies that a launcher started. It needs no MPI."""
    return _launcher_in_charge()[2] == 0 or not under_launcher()


def check_launcher(world_size: int | None = None) -> None:
    """Refuse a launcher from another MPI. Call this before mpi4py loads, and again with the world's size.

    Such a launcher either makes MPI abort as it starts, or starts separate programs that each take
    themselves for rank 0. So only the launcher's first task raises. The others leave with exit code 0,
    since at any other the launcher may kill the first before it has spoken.
    """
    name, tasks, task = _launcher_in_charge()
    if world_size is None:
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # said better below
        if "PMIX_RANK" not in os.environ or not _is_built_in():
            return
        if tasks <= 1:  # one rank needs no launcher
            for variable in [each for each in os.environ if each.startswith(_LEFT_BY_LAUNCHERS)]:
                del os.environ[variable]
            return
        symptom = "through PMIx, which the built-in MPICH does not speak"
    elif tasks <= 1 or tasks == world_size:
        return
    else:
        symptom = f"but MPI joined only {world_size}"
    if task > 0:
        raise SystemExit(0)
    raise InputError(
        f"this launcher is not from the MPI that hpcseis loads: {name} started {tasks} tasks, {symptom}",
        f"use `hpcseis run JOB -n {tasks}`, which picks the right launcher; with srun, name the library's "
        "interface (--mpi=pmi2 for the built-in MPICH); or install against the site's MPI (docs/clusters.md)",
    )


def _is_built_in() -> bool:
    """Whether mpi4py is going to load the library of the mpich wheel."""
    from importlib import metadata

    try:
        files = metadata.files("mpich") or []
    except metadata.PackageNotFoundError:
        return False
    library = Path(_library()[1])
    return any(Path(file.locate()).resolve() == library for file in files if file.name == library.name)


def _library() -> tuple[str, str]:
    """The vendor and the path of the MPI that mpi4py loads, asked in a process of its own."""
    probe = _ask(sys.executable, "-P", "-c", _PROBE)
    if probe.returncode:
        reason = probe.stderr.strip().rpartition("Error: ")[2].partition("\n")[0]
        fix = "load the site's MPI module, or `pip install mpich`"
        raise HpcseisError(f"MPI does not load: {reason}", fix)
    vendor, path = probe.stdout.splitlines()[-2:]
    return vendor, path


def _launcher_in_charge() -> tuple[str, int, int]:
    """The launcher's name, its number of tasks, and which of them this process is."""
    for name, size, place in _LAUNCHERS:
        if name == "srun" and os.environ.get("SLURM_STEP_ID") == _INTERACTIVE_STEP:
            continue
        with suppress(KeyError, ValueError):
            return name, int(os.environ[size]), int(os.environ.get(place, 0))
    return "", 0, 0


def mpiexec(ranks: int) -> list[str]:
    """The words that start `ranks` ranks of the MPI that mpi4py loads, on any number of cores."""
    vendor, library = _library()
    open_mpi = vendor == "Open MPI"
    for program in _candidates(library, open_mpi):
        version = _ask(program, "--version").stdout
        if open_mpi == any(word in version for word in ("Open MPI", "OpenRTE", "open-mpi")):
            options = ["--oversubscribe", "--allow-run-as-root", "--bind-to", "none"]
            return [program, *(options if open_mpi else []), "-n", str(ranks)]
    raise InputError(
        f"found no mpiexec that belongs to {vendor}",
        "put that MPI's bin folder on the PATH, or start the ranks yourself, as in `srun hpcseis run JOB`",
    )


def _candidates(library: str, open_mpi: bool) -> Iterator[str]:
    """Launchers near the library, then beside this Python, then on the PATH."""
    near = [str(parent / "bin") for parent in Path(library).parents[1:3]] if library else []
    names = ["mpiexec.openmpi"] if open_mpi else ["mpiexec.hydra", "mpiexec.mpich"]
    for folder in (*near, str(Path(sys.executable).parent), *os.get_exec_path()):
        for name in (*names, "mpiexec", "mpirun"):
            if found := shutil.which(name, path=folder):
                yield found


def launch(ranks: int, arguments: Sequence[str], program: str = "hpcseis.cli:main") -> int:
    """Run `hpcseis ARGUMENTS` on `ranks` ranks, and return 0, 2, 75 or 1.

    Stop signals do not go through the launcher, which would kill ranks that are still starting, and after
    SIGTERM all of them. They go down a named pipe to `hpcseis.parallel.mpi.rank`, and the same pipe closing
    tells the ranks that this process has been killed. A second Ctrl-C ends the ranks at once.
    """
    if ranks < 1:
        raise InputError(f"cannot run on {ranks} ranks", "give -n a number of 1 or more")
    with tempfile.TemporaryDirectory(prefix="hpcseis-", ignore_cleanup_errors=True) as folder:
        pipe = Path(folder) / "stop"
        os.mkfifo(pipe, 0o600)
        orders = {
            "program": program,
            "arguments": list(map(str, arguments)),
            "host": socket.gethostname(),
            "pipe": str(pipe),
            "terminals": {stream: os.ttyname(stream) for stream in (1, 2) if os.isatty(stream)},
        }
        # One word of JSON, because launchers give words such as ":" a meaning of their own.
        rank = [sys.executable, "-P", "-m", "hpcseis.parallel.mpi.rank", json.dumps(orders)]
        with pipe.open("r+b", buffering=0) as line, _relay(line.fileno()):
            command, environment = [*mpiexec(ranks), *rank], _environment(ranks)
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment, preexec_fn=_detach)
            try:
                code = process.wait()
            except KeyboardInterrupt:
                line.close()
                process.terminate()
                process.wait()
                return 1
        # Ranks on this node leave their exit codes here, and give the launcher 0.
        codes = {code, *(int(path.suffix[1:]) for path in Path(folder).glob("exit.*"))} - {0}
    if codes in ({InputError.exit_code}, {Stopped.exit_code}):
        return codes.pop()
    return 1 if codes else 0


def _detach() -> None:
    """Keep a child from the terminal's Ctrl-C.

    With `start_new_session` it would die of one that came just as it started. This way it has our handlers
    until it has left.
    """
    os.setsid()


def _ask(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, errors="replace", preexec_fn=_detach)


def _environment(ranks: int) -> dict[str, str]:
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(_LEFT_BY_LAUNCHERS)
    }
    if ranks > cores():
        environment.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
        environment.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
    return environment | dict.fromkeys(_THREAD_COUNTS, "1")


@contextmanager
def _relay(line: int) -> Iterator[None]:
    received: list[int] = []

    def pass_on(number: int, _: FrameType | None) -> None:
        if number not in received:
            received.append(number)
            os.write(line, b"!")
            if number == signal.SIGINT:
                os.write(2, b"\nStopping after a checkpoint. Press Ctrl-C again to quit without one.\n")
        elif number == signal.SIGINT:
            raise KeyboardInterrupt

    numbers = [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    before = {}
    with suppress(ValueError):  # only the main thread can catch signals
        before = {number: signal.signal(number, pass_on) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
