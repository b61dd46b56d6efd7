"""Works through the steps of a job, skipping what the checkpoints already hold."""

import time
from dataclasses import replace
from pathlib import Path
from typing import cast

from hpcseis.errors import Damaged, HpcseisError
from hpcseis.flow.gains import keep_midpoints
from hpcseis.flow.journal import Journal
from hpcseis.flow.outcome import Outcome
from hpcseis.flow.passes import Link, run_on_tiles, run_pass
from hpcseis.flow.pipeline import Pipeline, Task
from hpcseis.flow.state import CHECKPOINTS
from hpcseis.formats.disk import shared
from hpcseis.formats.disk.output_register import OutputRegister
from hpcseis.methods.spectrum import survey_power
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.pacer import Pacer
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.parallel.workspace import Report
from hpcseis.report.content import Section
from hpcseis.steps.base import Data, GatherStep, Result, SurveyStep
from hpcseis.steps.stage import Stage


class Runner:
    """Each step has a folder that is named after its fingerprint, so it can only ever find its own work."""

    def __init__(self, pipeline: Pipeline, prints: dict[Task, str], world: World, journal: Journal) -> None:
        self.pipeline, self.world, self.journal = pipeline, world, journal
        self.root = pipeline.setup.output / CHECKPOINTS
        self.pacer = Pacer(world, pipeline.job.run.checkpoint_seconds)
        self.folders: dict[Task, Path] = {}
        for task in pipeline.tasks:
            folder = self.root / f"{task.op}-{prints[task]}"
            while folder in self.folders.values():  # the same step twice, with another file name
                folder = folder.with_name(f"{folder.name}+")
            self.folders[task] = folder
        seconds = {task: task.step.seconds(task.setup) for task in pipeline.tasks}
        self.weights = {task: each / sum(seconds.values()) for task, each in seconds.items()}
        self.outcomes: dict[Task, Outcome] = {}
        self.sections: dict[Task, Section] = {}

    def run(self) -> None:
        """Do all steps. A step whose checkpoint turns out damaged is redone from the step before it."""
        mended: list[str | None] = []
        while True:
            try:
                with self.world.together():
                    self.outcomes, self.journal.state.finished_steps = {}, []
                    for tasks in self.passes():
                        self.do(tasks)
                return
            except Damaged as fault:
                folder = Path(fault.file or "").parent
                if folder not in self.folders.values():
                    raise
                if mended.count(fault.file) > 1:
                    fix = "check the disk, or choose another output directory"
                    raise HpcseisError(
                        f"{fault.cause} again, although it was written anew", fix, file=fault.file
                    ) from None
                mended.append(fault.file)
                self._redo(folder, fault)

    def _redo(self, folder: Path, fault: Damaged) -> None:
        task = next(task for task, own in self.folders.items() if own == folder)
        if fault.cause == "is missing" and not self.pipeline.job.run.keep_steps:
            self.journal.log(f"the traces after {task.label} were not kept; making them again")
        else:
            self.journal.log(f"warning: checkpoint {fault}; redoing {task.label} from the one before it")
        self.world.on_leader(lambda: shared.remove_folder(folder))
        self.journal.start(replace(self.journal.state, done=0.0))

    def passes(self) -> list[list[Task]]:
        """Neighbouring gather steps together, and every other step alone."""
        passes: list[list[Task]] = []
        for task in self.pipeline.tasks:
            if passes and _on_gathers(task) and _on_gathers(passes[-1][-1]) and task.parent is passes[-1][-1]:
                passes[-1].append(task)
            else:
                passes.append([task])
        return passes

    def do(self, tasks: list[Task]) -> None:
        """One pass."""
        for task in tasks:
            if not self._recall(task):
                break
        # Go on from the last step whose traces were kept.
        known = [task for task in tasks if task in self.outcomes]
        while known and known[-1].step.changes_data and self.outcomes[known[-1]].data is None:
            del self.outcomes[known.pop()]
        for task in known:
            self.journal.log(f"{task.label}: taken from its checkpoint")
            self._finished(task)
        if tasks := tasks[len(known) :]:
            self.world.stop_if_asked()
            state, started = self.journal.state, time.monotonic()
            state.step, state.folder = ", ".join(task.label for task in tasks), self.folders[tasks[-1]].name
            self.journal.log(f"{state.step}: started")
            self.journal.save()
            with self.pipeline.placed(tasks[-1]):
                self._work(tasks)
            self.journal.log(f"{state.step}: done in {time.monotonic() - started:.1f} s")
            self._drop_unneeded()

    def _recall(self, task: Task) -> bool:
        if not self.world.on_leader(self.folders[task].exists):
            return False
        values = self._stage(task).load("done")
        if values is None or not self.world.on_leader(lambda: self._has_its_files(task)):
            return False
        self.outcomes[task] = Outcome.from_values(self.root, values)
        if self.world.leader:
            self.sections[task] = Section.from_json(values["section"])
        return True

    def _has_its_files(self, task: Task) -> bool:
        register, names = OutputRegister(task.setup.output), task.step.outputs()
        if not all(register.is_from(name, self.folders[task].name) for name in names):
            return False
        for name in filter(register.is_foreign, names):
            self.journal.log(
                f"warning: {name} has changed since {task.label} wrote it. It is left as it is, and later "
                "steps do not read it. Delete it to have it written again."
            )
        return True

    def _stage(self, task: Task, report: Report = lambda done, safe, last: None) -> Stage:
        setup, power = task.setup, None
        if task.supplier in self.outcomes:
            assert isinstance(task.supplier.step, SurveyStep)
            values = self.outcomes[task.supplier].values
            setup = replace(setup, model=task.supplier.step.supplied_velocity(values, task.supplier.setup))
            with self.pipeline.placed(task):
                task.step.check(setup)
        if task.makers and all(maker in self.outcomes for maker in task.makers.values()):
            tables = {name: self.outcomes[maker].tables[name] for name, maker in task.makers.items()}
            setup = replace(setup, tables=tables)
        if task.parent in self.outcomes:
            power = self.outcomes[task.parent].power
        return Stage(setup, self.folders[task], self.pacer, power, task.history, report, self.journal.log)

    def _work(self, tasks: list[Task]) -> None:
        before = sum(self.weights[task] for task in self.outcomes)
        weight = sum(self.weights[task] for task in tasks)
        last = self._stage(
            tasks[-1], lambda done, *flags: self.journal.progress(0.99 * (before + weight * done), *flags)
        )
        stages = [*map(self._stage, tasks[:-1]), last]
        task, step = tasks[0], tasks[0].step
        data, spare = self.outcomes[task.parent].data if task.parent else None, list[TraceStore]()
        with spent(tasks[-1].label):
            if isinstance(data, ImageStore):
                assert isinstance(step, GatherStep | SurveyStep)
                results = [
                    run_on_tiles(step, last, data)
                    if isinstance(step, GatherStep)
                    else step.run_on_image(last, data)
                ]
            elif isinstance(step, SurveyStep):
                assert data is not None
                results = [step.run(last, data)]
            else:
                links = [self._link(*each, tasks[-1]) for each in zip(tasks, stages, strict=True)]
                results, spare = run_pass(links, data, self.pipeline.job.run.keep_steps)
        for task, stage, result in zip(tasks, stages, results, strict=True):
            self._keep(task, stage, result)
        last.discard(*spare)

    def _link(self, task: Task, stage: Stage, last: Task) -> Link:
        assert isinstance(task.step, GatherStep)
        # The input files serve in place of a copy of what was read.
        kept = task is last or (self.pipeline.job.run.keep_steps and task.parent is not None)
        return Link(task.label, task.step, stage, kept)

    def _keep(self, task: Task, stage: Stage, result: Result) -> None:
        """Draw a step's figures and record that it is done."""
        data, power = cast(Data | None, result.data), stage.power
        if _on_gathers(task):
            power = result.values["power"]
        elif isinstance(data, TraceStore):
            power = survey_power(stage, data)
        if task.number and isinstance(data, TraceStore):
            with spent("figures"):
                keep_midpoints(stage, task.setup, data)
        self.outcomes[task], record = Outcome(data, power, result.values, result.tables), {}
        if self.world.leader:
            with spent("figures"):
                self.sections[task] = result.describe()
            record = self.outcomes[task].to_values(self.root)
            record["section"] = self.sections[task].to_json()
        stage.save("done", record)
        self._finished(task)

    def _finished(self, task: Task) -> None:
        for warning in self.sections[task].warnings if self.world.leader else ():
            self.journal.log(f"warning: {task.label}: {warning}")
        self.journal.state.finished_steps.append(task.label)
        self.journal.progress(0.99 * sum(self.weights[each] for each in self.outcomes), True)

    def _drop_unneeded(self) -> None:
        if self.pipeline.job.run.keep_steps:
            return
        waiting = [task for task in self.pipeline.tasks if task not in self.outcomes]
        needed = [self.outcomes[task.parent].data for task in waiting if task.parent in self.outcomes]
        paths = {data.file.path for data in needed if data is not None}
        for task, outcome in self.outcomes.items():
            if isinstance(outcome.data, TraceStore) and outcome.data.file.path not in paths:
                self._stage(task).discard(outcome.data)


def _on_gathers(task: Task) -> bool:
    return isinstance(task.step, GatherStep) and task.setup.image is None
