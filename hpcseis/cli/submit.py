"""`hpcseis submit`"""

from typing import Annotated

import typer

from hpcseis.cli.arguments import JobFile, Settings
from hpcseis.errors import printable

_SITE = "A site profile: a path, a name in ~/.config/hpcseis, or the shipped `workstation` or `cluster`."


def command(
    path: JobFile,
    profile: Annotated[str, typer.Option("--site", metavar="PROFILE", help=_SITE)],
    ranks: Annotated[
        int | None, typer.Option("-n", "--ranks", metavar="RANKS", help="In place of the profile's `tasks`.")
    ] = None,
    settings: Settings = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Remove the job's checkpoints as it first starts.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the batch script; submit nothing.")
    ] = False,
) -> None:
    """Check a job and submit it to SLURM.

    Before its time limit, or on pre-emption, the job checkpoints and requeues itself, until it is done or
    makes no progress.
    """
    from hpcseis.commands.slurm import queue, script, submit
    from hpcseis.job.job import Job

    site, job = script.read_site(profile, ranks), Job.read(path, settings or ())
    flags = [f"--set={setting}" for setting in settings or ()] + ["--fresh"] * fresh
    text = script.batch_script(site, path, flags)
    submit.check(job, site)
    if dry_run:
        print(text, end="")
        return
    number = submit.submit(text, script.job_name(path), job.output)
    print(f"submitted SLURM job {number}, on {site.ranks} rank{'s' * (site.ranks > 1)}")
    log = queue.log_file(job.output, number)
    print(printable(f"Its log will be {log}; `hpcseis status` follows it."))
