"""The image in a job's newest checkpoint, as SEG-Y."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpcseis.errors import Damaged, HpcseisError, InputError
from hpcseis.flow.state import CHECKPOINTS, JobStatus
from hpcseis.formats.disk import client_cache, shared
from hpcseis.job.document import Document
from hpcseis.parallel.imaging.checkpoint import PATTERN, open_image
from hpcseis.parallel.imaging.export import export_image
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.same_view import require_one_folder, require_same_files
from hpcseis.parallel.workspace import Workspace

_IMAGING = ("migrate-", "stack-")  # other steps keep sums that mean nothing to a user
_TRIES = 10  # a running job may replace its checkpoint while it is being read


class Found(NamedTuple):
    written: int  # ns
    path: Path


def export_partial(world: World, job: Path, file: Path, settings: Sequence[str] = ()) -> str:
    """Collective. It takes no lock and changes nothing in the job's directory. Returns what it wrote."""
    require_same_files(world, [job])
    output = Document.read(job, settings).output
    world.on_leader(lambda: _refuse_name(file))
    require_one_folder(world, file.absolute().parent)
    scratch = world.on_leader(lambda: shared.draft_in(file.absolute().parent, ".export", "scratch"))
    space, failed = Workspace(world, scratch), list[Found]()
    try:
        while found := world.on_leader(lambda: [new for new in _newest_first(output) if new not in failed]):
            if len(failed) == _TRIES:
                raise HpcseisError(
                    f"the job replaced its checkpoint {_TRIES} times while it was being read",
                    "export on more ranks with -n, or raise the job's run.checkpoint_seconds",
                    file=output,
                )
            with suppress(Damaged), world.together():
                return _export(space, output, found[0].path, file)
            failed.append(found[0])
        raise InputError(
            "no sound checkpoint holds an image yet",
            "wait for the next checkpoint of `stack` or `migrate`, or lower run.checkpoint_seconds",
            file=output,
        )
    finally:
        if world.leader:
            with suppress(OSError):
                shared.remove_folder(scratch)


def _refuse_name(file: Path) -> None:
    client_cache.refresh(file)
    if file.exists() or not file.absolute().parent.is_dir():
        cause = "this file exists already" if file.exists() else "its folder does not exist"
        raise InputError(cause, "name a new file in a folder that exists", file=file)


def _export(space: Workspace, output: Path, path: Path, file: Path) -> str:
    """Raises Damaged unless every rank reads, to the end, the very file whose ledger rank 0 has read."""
    image, ledger, traces = space.world.on_leader(lambda: open_image(path))
    try:
        image.file.open()
        done = ledger.summed(len(image.shape.tiling)).mean() / traces
        what = f"{path.name.partition('.')[0]}, with {done:.1%} of its (trace, tile) pairs summed"
        export_image(space, file, image, space.world.on_leader(lambda: JobStatus.read(output).units), [what])
    finally:
        image.file.close()
    return f"wrote {file}: {what}"


def _newest_first(output: Path) -> list[Found]:
    """The images of the step in hand, or else of any of the job's steps."""
    for _ in range(_TRIES):
        state = JobStatus.read(output)
        folders = [state.folder] if state.folder.startswith(_IMAGING) else state.folders
        paths = [
            path
            for folder in folders
            if folder.startswith(_IMAGING)
            for path in shared.list_folder(output / CHECKPOINTS / folder, PATTERN)
        ]
        try:
            return sorted((Found(path.stat().st_mtime_ns, path) for path in paths), reverse=True)
        except OSError as error:
            if not shared.is_gone(error):  # else one was renamed just now
                raise
    return []
