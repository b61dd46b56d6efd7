"""The image in a job's newest checkpoint, as SEG-Y."""

import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcseis.errors import Damaged, InputError
from hpcseis.flow.state import CHECKPOINTS, JobStatus
from hpcseis.job.document import Document
from hpcseis.parallel.imaging.checkpoint import PATTERN, open_image
from hpcseis.parallel.imaging.export import export_image
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.workspace import Workspace

_IMAGING = ("migrate-", "stack-")  # other steps keep sums that mean nothing to a user
_TRIES = 5  # a running job may replace its checkpoint while it is being opened


def export_partial(world: World, job: Path, file: Path, settings: Sequence[str] = ()) -> str:
    """Collective. It takes no lock and changes nothing in the job's directory. Returns what it wrote."""
    output = Document.read(job, settings).output
    if file.exists() or not file.absolute().parent.is_dir():
        cause = "this file exists already" if file.exists() else "its folder does not exist"
        raise InputError(cause, "name a new file in a folder that exists", file=file)
    scratch = Path(world.on_leader(lambda: tempfile.mkdtemp(prefix=".export-", dir=file.absolute().parent)))
    try:
        damaged: set[tuple[Path, int]] = set()
        for _ in range(_TRIES):
            found = [each for each in world.on_leader(lambda: _newest_first(output)) if each not in damaged]
            if not found:
                break
            with suppress(Damaged), world.together():
                return _export(Workspace(world, scratch), output, found[0], file)
            damaged.add(found[0])
        raise InputError(
            "no sound checkpoint holds an image yet",
            "wait for the next checkpoint of `stack` or `migrate`, or lower run.checkpoint_seconds",
            file=output,
        )
    finally:
        if world.leader:
            shutil.rmtree(scratch, ignore_errors=True)


def _export(space: Workspace, output: Path, found: tuple[Path, int], file: Path) -> str:
    path = found[0]
    image, ledger, traces = open_image(path)
    image.file.take("image", np.zeros(0, int))  # once open, the file outlives its name
    space.world.barrier()
    if found not in _newest_first(output):
        raise Damaged("was replaced while the ranks opened it", file=path)
    done = ledger.summed(len(image.shape.tiling)).mean() / traces
    what = f"{path.name.partition('.')[0]}, with {done:.1%} of its (trace, tile) pairs summed"
    export_image(space, file, image, JobStatus.read(output).units, [what])
    return f"wrote {file}: {what}"


def _newest_first(output: Path) -> list[tuple[Path, int]]:
    """The images of the step in hand, or else of any of the job's steps, with the times of writing."""
    state, found = JobStatus.read(output), []
    folders = [state.folder] if state.folder.startswith(_IMAGING) else state.folders
    for folder in (each for each in folders if each.startswith(_IMAGING)):
        for path in (output / CHECKPOINTS / folder).glob(PATTERN):
            with suppress(FileNotFoundError):
                found.append((path, path.stat().st_mtime_ns))
    return sorted(found, key=lambda each: -each[1])
