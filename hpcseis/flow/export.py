"""The image in a job's newest checkpoint, as SEG-Y."""

import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcseis.errors import Damaged, InputError
from hpcseis.flow.state import CHECKPOINTS, State
from hpcseis.job.document import Document
from hpcseis.parallel.image_checkpoint import PATTERN, open_image
from hpcseis.parallel.image_export import export_image
from hpcseis.parallel.workspace import Workspace
from hpcseis.parallel.world import World

_TRIES = 5  # a running job may replace its checkpoint while it is being opened


def export_partial(world: World, job: Path, file: Path, settings: Sequence[str] = ()) -> str:
    """Collective. It takes no lock and changes nothing in the job's directory. Returns what it wrote."""
    output = Document.read(job, settings).output
    state = State.read(output)
    if file.exists() or not file.absolute().parent.is_dir():
        cause = "this file exists already" if file.exists() else "its folder does not exist"
        raise InputError(cause, "name a new file in a folder that exists", file=file)
    scratch = Path(world.on_leader(lambda: tempfile.mkdtemp(prefix=".export-", dir=file.absolute().parent)))
    try:
        for attempt in range(_TRIES):
            found = world.on_leader(lambda: _newest_first(output / CHECKPOINTS, state.folder))
            with suppress(Damaged) if found else suppress(), world.together():
                if not found:
                    fix = "wait for the first checkpoint of `stack` or `migrate`, or lower run.checkpoint_seconds"
                    raise InputError("no checkpoint holds an image yet", fix, file=output)
                path = found[attempt % len(found[:2])]
                image, ledger, traces = open_image(path)
                image.file.take("image", np.zeros(0, int))  # once open, the file outlives its name
                # Ranks that opened it either side of a replacement would mix two checkpoints.
                if len(set(world.allgather(ledger.done.tobytes() + open_image(path)[1].done.tobytes()))) > 1:
                    continue
                done = ledger.summed(len(image.shape.tiling)).mean() / traces
                what = f"{path.name.partition('.')[0]}, with {done:.1%} of its (trace, tile) pairs summed"
                export_image(Workspace(world, scratch), file, image, state.units, [f"partial {what}"])
                return f"wrote {file}: {what}"
        raise Damaged("no checkpoint of the image is sound", "run the job again", file=output)
    finally:
        if world.leader:
            shutil.rmtree(scratch, ignore_errors=True)


def _newest_first(root: Path, folder: str) -> list[Path]:
    """The images of the step in hand, or else of any step."""
    ages = {}
    for path in (folder and list(root.glob(f"{folder}/{PATTERN}"))) or root.glob(f"*/{PATTERN}"):
        with suppress(FileNotFoundError):
            ages[path] = -path.stat().st_mtime_ns
    return sorted(ages, key=ages.__getitem__)
