"""Writing a synthetic survey to a folder, on any number of ranks."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcseis.errors import HpcseisError, InputError, Stopped
from hpcseis.flow.journal import Journal
from hpcseis.formats.disk import atomic, client_cache, shared
from hpcseis.formats.segy import segy_out
from hpcseis.parallel.export import Encode, export
from hpcseis.parallel.mpi import lock
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.same_view import require_one_folder
from hpcseis.parallel.workspace import Workspace
from hpcseis.rounding import ceil_div
from hpcseis.synthetic.design import SurveyDesign
from hpcseis.synthetic.survey import SyntheticSurvey

SHOTS, CLEAN, TRUTH, VELOCITY, JOB = "shots.sgy", "clean.sgy", "truth.sgy", "velocity.txt", "migrate.toml"
MARK = "Made by hpcseis synth, which will replace it"
_TRUTH_SAMPLES = 250_000  # made at once


@dataclass(frozen=True)
class _Product:
    """A SEG-Y file, and how each of its parts is made."""

    name: str
    header: bytes
    traces: int
    parts: int
    encode: Encode


def synthesise(
    world: World,
    design: SurveyDesign,
    directory: Path,
    *,
    clean: bool = False,
    truth: bool = False,
) -> SyntheticSurvey:
    """Write the shots, their velocity and a job that migrates them; on request clean shots and true image.

    Collective. No file gets its name before all are complete. Those of an earlier survey that are not made
    again are removed, since they would no longer belong to the shots.
    """
    survey = SyntheticSurvey(design)
    products = [_shots(SHOTS, survey)]
    products += [_shots(CLEAN, SyntheticSurvey(design.clean()))] if clean else []
    products += [_truth(survey)] if truth else []
    texts = {VELOCITY: _velocity(survey), JOB: job_text(survey, MARK, "out", '[[step]]\nop = "migrate"\n')}
    record, total = segy_out.record_bytes(survey.axis), sum(product.traces for product in products)

    require_one_folder(world, directory)
    with ExitStack() as held:

        def prepare() -> dict[str, Path]:
            refuse_foreign(directory, [SHOTS, CLEAN, TRUTH, *texts], MARK)
            try:
                held.enter_context(lock.hold(directory))
            except InputError as error:
                raise InputError(error.cause, "name another folder", file=directory) from None
            shared.remove_leftovers(directory)
            if (free := shutil.disk_usage(directory).free) < total * record:
                cause = f"the survey needs {total * record / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are free"
                raise InputError(cause, "free some space, or lower size, patch or samples", file=directory)
            names = [product.name for product in products] + list(texts)
            drafts = {name: held.enter_context(atomic.aside(directory / name)) for name in names}
            for name, text in texts.items():
                atomic.write_text(drafts[name], text)
            return drafts

        drafts = world.on_leader(prepare)
        journal = held.enter_context(Journal(directory, world.leader))
        journal.state.step = "modelling"
        space = Workspace(world, directory, report=lambda done, *_: journal.progress(done, False))
        try:
            for each in products:
                size, share = each.traces * record, each.traces / total
                export(space, drafts[each.name], each.header, size, each.parts, each.encode, share)
        except Stopped:
            raise HpcseisError("stopped on request; no file was changed") from None
        if world.leader:
            for name in {CLEAN, TRUTH} - set(drafts):
                shared.remove(directory / name)
    world.barrier()
    return survey


def survey_line(survey: SyntheticSurvey) -> str:
    layout, axis = survey.layout, survey.axis
    return (
        f"a {survey.design.dimensions}D survey of {layout.shots:,} shots and {layout.traces:,} traces, "
        f"with {axis.samples:,} samples at {1e3 * axis.interval:g} ms"
    )


def job_text(survey: SyntheticSurvey, comment: str, output: str, steps: str) -> str:
    """A job in the survey's folder whose image lies on the canvas of the true one."""
    canvas = survey.layout.canvas()
    return f"""\
# {comment}

[input]
files = ["{SHOTS}"]

[velocity]
file = "{VELOCITY}"

[canvas]
origin = {list(canvas.origin)}
azimuth = {float(canvas.azimuth)}
spacing = {list(canvas.spacing)}
shape = {list(canvas.shape)}

[output]
directory = "{output}"

{steps}"""


def refuse_foreign(directory: Path, names: list[str], mark: str) -> None:
    """Files with these names may be replaced only if they start with our mark. They could be field data."""
    client_cache.refresh(directory / names[0])
    for path in (directory / name for name in names):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(3200)
            if mark.encode() in head or mark.encode("cp037") in head:
                continue
        if os.path.lexists(path):
            raise InputError("is in the way, and hpcseis did not make it", "name another folder", file=path)


def _shots(name: str, survey: SyntheticSurvey) -> _Product:
    layout = survey.layout
    header = segy_out.file_header(
        survey.axis, survey.design.units, _describe(survey.design), ensemble_traces=layout.channels
    )

    def encode(number: int) -> tuple[np.ndarray, np.ndarray]:
        shot = survey.shot(number)
        return shot.headers["index"], segy_out.shot_records(shot, layout.largest_coordinate)

    return _Product(name, header, layout.traces, layout.shots, encode)


def _truth(survey: SyntheticSurvey) -> _Product:
    canvas, size = survey.layout.canvas(), max(1, _TRUTH_SAMPLES // survey.axis.samples)
    header = segy_out.file_header(survey.axis, survey.design.units, _describe(survey.design), canvas=canvas)

    def encode(part: int) -> tuple[np.ndarray, np.ndarray]:
        bins = np.arange(part * size, min(canvas.bins, (part + 1) * size))
        return bins, segy_out.image_records(canvas, survey.axis, bins, survey.true_image(canvas, bins))

    return _Product(TRUTH, header, canvas.bins, ceil_div(canvas.bins, size), encode)


def _describe(design: SurveyDesign) -> Iterator[str]:
    yield MARK
    yield "Where its design differs from the defaults:"
    yield design.model_dump_json(exclude_defaults=True).replace('"', "").replace(",", ", ")


def _velocity(survey: SyntheticSurvey) -> str:
    times = np.linspace(0, survey.axis.end, 21)
    rows = "".join(
        f"{time:.6f} {value:.2f}\n" for time, value in zip(times, survey.rms_velocity(times), strict=True)
    )
    return f"# {MARK}\n# time(s) velocity({survey.design.units}/s)\n{rows}"
