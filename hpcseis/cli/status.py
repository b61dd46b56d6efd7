"""`hpcseis status`"""

import json

from hpcseis.cli.arguments import AsJson, JobFile, Settings


def command(
    job: JobFile,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Say how far a job is. Safe while it runs, and before it starts."""
    from hpcseis.commands.status import in_words, job_status

    status = job_status(job, settings or ())
    print(json.dumps(status) if as_json else in_words(status))
