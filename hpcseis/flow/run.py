"""One run of a job, from its file to its report."""

import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from hpcseis.errors import InputError
from hpcseis.flow import summary
from hpcseis.flow.fingerprint import Stamps, digest, file_digests, inputs_of, refuse_changed, stamps_of
from hpcseis.flow.journal import Journal
from hpcseis.flow.opening import make_opening
from hpcseis.flow.pipeline import Pipeline
from hpcseis.flow.runner import Runner
from hpcseis.flow.state import CHECKPOINTS, REPORT, STATUS, JobStatus, settings_digest
from hpcseis.formats.disk import client_cache, shared
from hpcseis.formats.hdf5 import checkpoint_file
from hpcseis.job.job import Job
from hpcseis.parallel.mpi import lock
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.same_view import require_one_folder, require_same_files
from hpcseis.parallel.stopwatch import spent


def run_job(
    world: World,
    path: Path,
    settings: Sequence[str] = (),
    fresh: bool = False,
    opening: summary.FirstSection | None = None,
) -> Path:
    """Run a job or go on from its checkpoints, and return the path of its report. Collective."""
    with ExitStack() as held:
        with world.together(), spent("starting"):
            job = _read_job(world, path, settings)
            stamps = world.on_leader(lambda: stamps_of(job))
            pipeline = Pipeline.of(job, world)
            output = pipeline.job.output
            world.on_leader(lambda: held.enter_context(lock.hold(output)))
        journal = held.enter_context(Journal(output, world.leader))
        with world.together():
            with spent("starting"):
                runner = _prepare(world, pipeline, journal, fresh, stamps)
            runner.run()
            _finish(world, runner, journal, opening)
    return output / REPORT


def _read_job(world: World, path: Path, settings: Sequence[str]) -> Job:
    """The job, once it is sure that all nodes see the same job file, inputs and output directory."""
    client_cache.refresh(path)
    require_same_files(world, [path])
    job, inputs = Job.read(path, settings), []
    for folder in (job.output, job.output / CHECKPOINTS):  # the second may be a link to another disk
        require_one_folder(world, folder)
    with suppress(OSError, InputError):  # a pattern without a match is reported below, or by the reader
        inputs = inputs_of(job)
    require_same_files(world, inputs)
    return job


def _prepare(world: World, pipeline: Pipeline, journal: Journal, fresh: bool, stamps: Stamps) -> Runner:
    output = pipeline.job.output
    journal.log(f"{pipeline.job.document.path} on {world.size} rank{'s' * (world.size > 1)}")
    for line in summary.survey_lines(pipeline):
        journal.log(line)
    earlier = world.on_leader(lambda: _open_output(pipeline, fresh))
    contents = file_digests(world, inputs_of(pipeline.job), output / CHECKPOINTS / "inputs.json")
    stored = world.on_leader(lambda: {folder.name for folder in _step_folders(output / CHECKPOINTS)})
    prints, outdated = pipeline.fingerprints(contents, stored)
    runner = Runner(pipeline, prints, world, journal)
    fingerprint = digest(list(prints.values()))
    if world.leader:
        refuse_changed(stamps)
        _refuse_anothers(pipeline, earlier, fingerprint)
        new = [task for task, folder in runner.folders.items() if not folder.exists()]
        for note in outdated:
            journal.log(note)
        if new and _stale(runner) and not outdated:
            journal.log(
                f"the inputs or parameters have changed: earlier checkpoints do not serve {new[0].label} "
                "and the steps that depend on it. They are kept until this job has finished."
            )
        pipeline.check_disk(new)
    state = JobStatus(
        "running",
        steps=[task.label for task in pipeline.tasks],
        ranks=world.size,
        units=pipeline.setup.geometry.units,
        tables=settings_digest(pipeline.job.document.tables),
        fingerprint=fingerprint,
        folders=[folder.name for folder in runner.folders.values()],
        job=pipeline.job.document.path.name,
    )
    if earlier.fingerprint == state.fingerprint and world.leader and len(new) < len(pipeline.tasks):
        state.done, state.seconds = min(earlier.done, 0.99), earlier.seconds
    journal.start(state)
    return runner


def _refuse_anothers(pipeline: Pipeline, earlier: JobStatus, fingerprint: str) -> None:
    """This job would remove the checkpoints of an unfinished one that shares its directory."""
    document = pipeline.job.document
    if (
        earlier.job not in ("", document.path.name)
        and earlier.fingerprint != fingerprint
        and 0 < earlier.done < 1
    ):
        raise document.fault(
            ("output", "directory"),
            f"{document.output} holds the unfinished work of {earlier.job}",
            "give this job another output.directory, or add --fresh to throw that work away",
        )


def _open_output(pipeline: Pipeline, fresh: bool) -> JobStatus:
    """Make the output directory ready, and return what the last run left."""
    output = pipeline.job.output
    root = output / CHECKPOINTS
    for folder in (output, root, *_step_folders(root)):
        shared.remove_leftovers(folder)
    for result in (output / name for task in pipeline.tasks for name in task.step.outputs()):
        shared.remove_leftovers(result.parent, f".{result.name}")  # a folder that other jobs may write to
    if fresh:
        shared.remove(output / STATUS)
        shared.remove(root / "inputs.json")
        for folder in _step_folders(root):
            shared.remove_folder(folder)
    shared.make_folder(root)
    for folder in _step_folders(root):
        for path in folder.glob("*.h5"):
            checkpoint_file.refuse_newer(path)
        for draft in (*folder.glob("*.draft"), *folder.glob(".*.part")):  # as earlier releases named them
            shared.remove(draft)
    return JobStatus.read(output)


def _step_folders(root: Path) -> list[Path]:
    """Only what a run has made is ever removed."""
    folders = shared.list_folder(root, "*/")
    return [path for path in folders if re.fullmatch(r"\w+-[0-9a-f]{16}\+*", path.name)]


def _stale(runner: Runner) -> list[Path]:
    return [folder for folder in _step_folders(runner.root) if folder not in runner.folders.values()]


def _finish(world: World, runner: Runner, journal: Journal, opening: summary.FirstSection | None) -> None:
    pipeline, state = runner.pipeline, journal.state
    state.step = "report"
    with spent("figures"):
        top = make_opening(runner, compare=opening is None)
        if world.leader:
            sections = [*summary.job_sections(pipeline, top.fold), *summary.step_sections(runner.sections)]
            top.section = opening() if opening else top.section
            journal.save()
            summary.write_report(pipeline, sections, state, top)
            for folder in _stale(runner):
                shared.remove_folder(folder)
            shared.remove_leftovers(runner.root)
    state.state, state.done, state.step, state.folder = "finished", 1.0, "", ""
    journal.save()
    journal.log(f"finished. The report is {pipeline.job.output / REPORT}")
