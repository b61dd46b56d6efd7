"""How far a job is, from a few small files. Nothing heavy is imported, and nothing is written."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcseis.commands.slurm.queue import queue_state
from hpcseis.flow.state import REPORT, JobStatus, settings_digest
from hpcseis.job.document import Document
from hpcseis.parallel.mpi import lock


def job_status(path: Path, settings: Sequence[str] = ()) -> dict[str, Any]:
    document = Document.read(path, settings)
    output = document.output
    holder = lock.holder(output)
    state = JobStatus.read(output)
    if holder:
        state.state = "running"
    elif state.state == "running":
        state.state = "interrupted"
    return {
        "state": state.state,
        "done": state.done,
        "step": state.step,
        "steps": state.steps,
        "finished_steps": state.finished_steps,
        "ranks": state.ranks,
        "updated": state.updated or None,
        "run_by": holder,
        "queue": queue_state(output),
        "message": state.message or None,
        "settings_differ": bool(state.tables) and state.tables != settings_digest(document.tables),
        "report": str(output / REPORT) if state.state == "finished" else None,
    }


def in_words(status: dict[str, Any]) -> str:
    lines = [f"{status['state']}: {int(100 * status['done'])}% is safely on disk"]
    for step in status["steps"]:
        mark = (
            "done"
            if step in status["finished_steps"]
            else "begun"
            if step in status["step"].split(", ")
            else "to do"
        )
        lines.append(f"  {mark:<6}{step}")
    names = {
        "run_by": "run by",
        "queue": "queue",
        "updated": "last saved",
        "report": "report",
        "message": "it said",
    }
    lines += [f"{name}: {status[key]}" for key, name in names.items() if status[key]]
    if status["settings_differ"]:
        lines.append(
            "That run had other settings than the job has now. The next one redoes what they affect."
        )
    elif status["state"] == "interrupted":
        lines.append("Run the job again to go on.")
    return "\n".join(lines)
