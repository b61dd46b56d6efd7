"""The report of a run, put together."""

from collections.abc import Callable, Mapping

import numpy as np

from hpcseis import __version__
from hpcseis.flow.opening import Opening
from hpcseis.flow.pipeline import Pipeline, Task
from hpcseis.flow.state import REPORT, JobStatus
from hpcseis.formats.disk import atomic
from hpcseis.parallel.mpi import collective_io
from hpcseis.report import page, survey, velocity
from hpcseis.report.content import Section

FirstSection = Callable[[], Section]
"""Makes a section to stand first in the report, once all results are written. Called on rank 0."""


def survey_facts(pipeline: Pipeline) -> list[tuple[str, str]]:
    dataset, geometry, axis = pipeline.setup.dataset, pipeline.setup.geometry, pipeline.setup.axis
    delay = f", from {axis.start:g} s" if axis.start else ""
    facts = [
        ("Traces", f"{dataset.traces:,} in {len(geometry.gather_sizes):,} source gathers"),
        ("Samples", f"{axis.samples:,} at {1e3 * axis.interval:g} ms{delay}"),
    ]
    if geometry.has_coordinates:
        stations = f"{len(geometry.sources):,} source and {len(geometry.receivers):,} receiver stations"
        facts.append(("Geometry", f"{geometry.dimensions}D, {stations}"))
    if geometry.has_offsets:
        facts.append(("Offsets", f"up to {geometry.max_offset:,.0f} {geometry.units}"))
    return facts


def survey_lines(pipeline: Pipeline) -> list[str]:
    """How the job was understood, for a log."""
    return [
        *(f"{name.lower()}: {fact}" for name, fact in survey_facts(pipeline)),
        *(f"note: {note}" for note in pipeline.setup.dataset.notes),
        *pipeline.velocity_notes,
        *(f"warning: {t.label}: {warning}" for t in pipeline.tasks for warning in t.warnings()),
    ]


def job_sections(pipeline: Pipeline, fold: np.ndarray | None) -> list[Section]:
    setup, geometry = pipeline.setup, pipeline.setup.geometry
    sections = [Section("Survey", survey_facts(pipeline), list(setup.dataset.notes))]
    if fold is not None:
        figure = survey.survey_map(geometry.sources, geometry.receivers, setup.canvas, fold, geometry.units)
        sections[0].figures.append(figure)
    if setup.model:
        sections.append(
            velocity.section(setup.model, geometry, setup.grid, setup.axis, pipeline.velocity_notes)
        )
    return sections


def step_sections(sections: Mapping[Task, Section]) -> list[Section]:
    titled = []
    for task in sorted(sections, key=lambda task: task.number):
        settings = [("Settings", task.settings or "defaults")] if task.number else []
        files = [("Files", ", ".join(task.step.outputs()))] if task.step.outputs() else []
        facts = [*settings, *files, *sections[task].facts]
        title, warnings = task.label if task.number else "Input", task.warnings()
        titled.append(Section(title, facts, warnings + sections[task].warnings, sections[task].figures))
    return titled


def write_report(pipeline: Pipeline, sections: list[Section], state: JobStatus, opening: Opening) -> None:
    document = pipeline.job.document
    facts = [
        ("Finished", state.updated),
        ("Ranks", str(state.ranks)),
        ("Program", f"hpcseis {__version__}, writing images with {collective_io.driver()}"),
    ]
    text = "\n".join([document.text.rstrip(), *(f"# --set {setting}" for setting in document.settings)])
    times = sorted(state.seconds.items(), key=lambda item: -item[1])
    html = page.render(
        document.path.name,
        sections,
        facts=facts,
        job_text=text,
        times=times,
        opening=opening.section,
        gains=opening.gains,
        explorer=opening.explorer,
    )
    atomic.write_text(pipeline.job.output / REPORT, html)
