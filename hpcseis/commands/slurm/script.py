"""Site profiles, and the batch script that one of them makes of `slurm/run.sbatch`."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator, model_validator

from hpcseis.errors import InputError
from hpcseis.formats import resources
from hpcseis.formats.disk.text import read_text
from hpcseis.job.document import Document
from hpcseis.job.job import validated
from hpcseis.options import JobPath, Options
from hpcseis.parallel.mpi.launch import cores

_SITE_PART = re.compile(r"^# >>> site\n.*?^# <<< site\n", re.MULTILINE | re.DOTALL)
_TIME = re.compile(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", re.ASCII)
_LEEWAY = 60  # seconds by which SLURM may send its warning early
_SURVIVORS_WAIT = 20  # seconds after one rank's end at which srun kills the others
# What the script relies on, or writes from other keys.
_TAKEN = {"account", "array", "job-name", "mem-per-cpu", "no-requeue", "nodes", "ntasks", "partition"}
_TAKEN |= {"chdir", "open-mode", "output", "signal", "time", "wrap"}

Count = Annotated[int, Field(ge=1, le=10**7, strict=True)]


class Site(Options):
    """How to ask one SLURM installation for ranks."""

    partition: str | None = None
    """By default the site's own."""
    account: str | None = None
    """The project that pays. By default the user's own."""
    nodes: Count = 1
    """The number of nodes."""
    tasks: Count | None = None
    """Ranks on all nodes together. By default each node gets as many as this machine has cores."""
    time: str = "04:00:00"
    """The limit of one allocation, as HH:MM:SS or DAYS-HH:MM:SS."""
    warning_seconds: Annotated[int, Field(ge=1, le=65535, strict=True)] = 300
    """How long before the limit the job checkpoints and stops."""
    memory_mb: Count | None = None
    """Memory asked of SLURM for each rank. By default the site's own."""
    modules: list[str] = Field(default_factory=list)
    """Environment modules to load."""
    launcher: list[str] = Field(default_factory=lambda: ["srun", "--mpi=pmi2"])
    """The words that start the ranks. With none, hpcseis starts them itself."""
    sbatch: list[str] = Field(default_factory=list)
    """Further options of sbatch, each as "--name" or "--name=value"."""
    template: JobPath | None = None
    """The site's own copy of run.sbatch, relative to the profile."""

    @field_validator("partition", "account")
    @classmethod
    def _one_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[\w.,:@+/-]+", name):
            raise ValueError(f"{name!r} is not a name that SLURM would have")
        return name

    @field_validator("time")
    @classmethod
    def _a_time(cls, time: str) -> str:
        # SLURM would read "04:00" as four minutes, and "4" too.
        if not _TIME.fullmatch(time):
            raise ValueError(f'{time!r} is not of the form "04:00:00" or "2-00:00:00"')
        return time

    @field_validator("modules", "launcher", "sbatch")
    @classmethod
    def _plain_words(cls, words: list[str]) -> list[str]:
        for word in words:
            if not word or not word.isprintable():
                raise ValueError(f"{word!r} is empty, or has a line break or control character")
        return words

    @field_validator("launcher")
    @classmethod
    def _split(cls, words: list[str]) -> list[str]:
        if words and " -" in words[0]:
            raise ValueError(f"give each word by itself, as {words[0].split() + words[1:]}")
        return words

    @field_validator("sbatch")
    @classmethod
    def _long_options(cls, options: list[str]) -> list[str]:
        for option in options:
            if not (match := re.fullmatch(r'--([a-z][a-z-]*)(=[^"\\]+)?', option)):
                raise ValueError(f"{option!r} is not --name or --name=value, free of quotes and backslashes")
            if match[1] in _TAKEN:
                raise ValueError(f"--{match[1]} is for hpcseis to set, from the profile's other keys")
        return options

    @model_validator(mode="after")
    def _consistent(self) -> "Site":
        if self.ranks < self.nodes:
            raise InputError(
                f"{self.tasks} ranks cannot fill {self.nodes} nodes", "give `tasks` for all nodes together"
            )
        if self.seconds <= self.warning_seconds + _LEEWAY:
            raise InputError(
                f"time = {self.time} leaves no time to work, since the job stops between "
                f"warning_seconds = {self.warning_seconds} and {_LEEWAY} s more before its limit",
                "raise `time`, or lower `warning_seconds`",
            )
        return self

    @property
    def ranks(self) -> int:
        return self.tasks or self.nodes * cores()

    @property
    def seconds(self) -> int:
        days, hours, minutes, seconds = (int(part or 0) for part in _TIME.findall(self.time)[0])
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def read_site(name: str, ranks: int | None = None) -> Site:
    """The profile of this name or path, with `ranks`, if given, in place of its `tasks`."""
    document = Document.read(_find_profile(name))
    return validated(document, (), Site, document.tables | ({} if ranks is None else {"tasks": ranks}))


def _find_profile(name: str) -> Path:
    """A path, or the name of a profile in ~/.config/hpcseis or of one that ships with the program."""
    own = Path.home() / ".config" / "hpcseis"
    named = {
        path.stem: path for folder in (resources.folder("config"), own) for path in folder.glob("*.toml")
    }
    if name in named:
        return named[name]
    if Path(name).is_file():
        return Path(name)
    raise InputError(
        f"there is no site profile {name!r}",
        f"give the path of one, or one of these names: {', '.join(sorted(named))}. "
        f"To make your own, copy {named['cluster']} into {own}",
    )


def job_name(job: Path) -> str:
    """The name in the queue, in characters that mean nothing to sbatch or a shell."""
    name = job.absolute().parent.name if job.stem == "job" else job.stem
    return "hpcseis-" + re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)[:40]


def batch_script(site: Site, job: Path, flags: Sequence[str]) -> str:
    """A script that needs no arguments, and writes its log in the folder from which it is submitted.

    File names and flags appear only as quoted words of the shell. sbatch has quoting rules of its own,
    so none of them is put on an #SBATCH line.
    """
    options = {
        "job-name": job_name(job),
        "partition": site.partition,
        "account": site.account,
        "nodes": site.nodes,
        "ntasks": site.ranks,
        "mem-per-cpu": site.memory_mb,
        "time": site.time,
        "signal": f"B:USR1@{site.warning_seconds}",
        "output": "slurm-%j.log",
        "open-mode": "append",
    }
    directives = [f"--{name}={value}" for name, value in options.items() if value is not None]
    directives += ["--requeue", *(re.sub(r"=(.*)", r'="\1"', option, count=1) for option in site.sbatch)]
    lines = [f"#SBATCH {directive}" for directive in directives]
    lines += [
        f"hpcseis=({_words([sys.executable, '-P', '-m', 'hpcseis'])})",
        f"launcher=({_words(site.launcher)})",
        f"modules=({_words(site.modules)})",
        f"export SLURM_WAIT={_SURVIVORS_WAIT}",
        f"set -- {_words([str(job.absolute()), *flags])}",
    ]
    template = site.template or resources.folder("slurm") / "run.sbatch"
    script, found = _SITE_PART.subn(lambda _: "\n".join(lines) + "\n", read_text(template), count=1)
    if not found:
        fix = f"start from {resources.folder('slurm') / 'run.sbatch'}, and keep those lines"
        raise InputError("the lines '# >>> site' and '# <<< site' are missing", fix, file=template)
    return script


def _words(words: Sequence[str]) -> str:
    return " ".join(map(_quote, words))


def _quote(word: str) -> str:
    """One word on one line, whatever it holds: sbatch refuses carriage returns, and reads by lines."""
    if word.isprintable():
        return shlex.quote(word)
    data = word.encode(errors="surrogateescape")
    return "$'" + "".join(chr(byte) if bytes([byte]).isalnum() else f"\\x{byte:02x}" for byte in data) + "'"
