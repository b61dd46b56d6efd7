"""What the report opens with: the final image beside a plain one, and what each step gained."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from hpcseis.errors import Damaged
from hpcseis.execution.executor import in_blocks
from hpcseis.execution.sums import Sums
from hpcseis.flow import gains
from hpcseis.flow.pipeline import Task
from hpcseis.flow.runner import Runner
from hpcseis.methods.coherence import levelled
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.workspace import Workspace
from hpcseis.report import plots, survey
from hpcseis.report.content import Section, StepGain
from hpcseis.report.explorer import Explorer, explore
from hpcseis.report.raster import Panel, Ruler, time_gain
from hpcseis.report.sheet import POLARITY
from hpcseis.report.slices import spread
from hpcseis.steps.base import SurveyStep
from hpcseis.steps.images import is_line
from hpcseis.steps.setup import Setup
from hpcseis.steps.stack import Stacking
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import State, Traces, midpoints
from hpcseis.survey.velocity import VelocityModel

_SHOWN = 500  # bins of one section
_STACKED = 20_000_000  # samples, roughly, in the traces of a brute stack
_FEWEST = 100  # bins of a section, however high the fold


@dataclass
class Opening:
    """Whole only on rank 0."""

    fold: np.ndarray | None = None  # for the map of the survey
    section: Section | None = None
    gains: list[StepGain] = field(default_factory=list)
    explorer: Explorer | None = None


def make_opening(runner: Runner, compare: bool) -> Opening:
    """Collective. It reads the input's headers once, and a bounded number of its traces."""
    setup, velocities = runner.pipeline.setup, _velocities(runner)
    if setup.grid is None:
        return Opening()
    images = {task: done.data for task, done in runner.outcomes.items() if isinstance(done.data, ImageStore)}
    final = max(images, key=lambda task: task.number, default=None)
    brute, plain = None, None
    if compare and final and not _is_plain(final):
        plain = max((task for task in images if _is_plain(task)), key=lambda task: task.number, default=None)
        if plain is None and final in velocities:
            brute = _BruteStack(replace(setup, model=velocities[final]))
    sums = scan_input(setup, Workspace(runner.world, runner.root), bool(velocities), brute)
    opening = Opening(sums["fold"])
    if not runner.world.leader:
        return opening
    if len(rows := gains.joined_rows(sums)):
        headers = np.sort(np.concatenate(list(sums.part("headers ").values())), order="index")
        headers = headers[np.searchsorted(headers["index"], rows)]
        raw = Traces(setup.dataset.samples(rows), headers, setup.dataset.axis)
        opening.gains = gains.table(raw, runner.folders, velocities)
    if final is None:
        return opening
    image, units = images[final], setup.geometry.units
    # If the image's checkpoint is damaged, the figure that its step drew has to do.
    opening.section = Section(
        "The image", [("Made by", final.label)], figures=runner.sections[final].figures[:1]
    )
    with suppress(Damaged):
        if image.canvas.shape[1] > 1:
            opening.explorer = explore(image.read, image.canvas, image.axis, units, image.shape.depth)
        if plain:
            before = _Sections.of(images[plain])
            about = f"the result of {plain.label}, which took the records as they came"
        elif brute:
            before = brute.sections(sums, np.inf if image.shape.depth else image.axis.end)
            about = "a brute stack of the records as they came, with a long AGC and the final velocity"
        if plain or brute:
            opening.section = _comparison(before, _Sections.of(image), about, final, units)
    return opening


def scan_input(
    setup: Setup, space: Workspace, gathers: bool = False, brute: "_BruteStack | None" = None
) -> Sums:
    """One pass for the "fold", and if asked for the rows of the measured `gathers` and a `brute` stack."""
    blocks = in_blocks(setup.dataset.traces, gains.HEADERS)

    def scan(unit: int, sums: Sums) -> None:
        headers = setup.dataset.headers(blocks[unit].start, blocks[unit].stop)
        live = headers[headers["state"] == State.LIVE]
        sums.add("fold", survey.count_fold(setup.canvas, midpoints(live), line=is_line(setup)))
        if gathers and len(rows := gains.measured_rows(setup, headers)):
            sums.keep(f"rows {unit}", headers["index"][rows])
            sums.keep(f"headers {unit}", headers[rows])
        if brute:
            brute.add(live, sums)

    return space.sweep(None, np.ones(len(blocks)), scan)


def _velocities(runner: Runner) -> dict[Task, VelocityModel]:
    """The velocity in force after each step, where there is one."""
    model, found = runner.pipeline.setup.model, {}
    for task in runner.pipeline.tasks:
        if task.step.supplies_velocity:
            assert isinstance(task.step, SurveyStep)
            model = task.step.supplied_velocity(runner.outcomes[task].values, task.setup)
        if model is not None:
            found[task] = model
    return found


def _is_plain(task: Task) -> bool:
    """Whether an image was made straight from the records."""
    return (
        all(op.startswith("nmo ") for op in task.history[:-1])
        and getattr(task.step, "adaptive", "off") == "off"
    )


def _section_bins(canvas: Canvas, most: int = _SHOWN) -> list[np.ndarray]:
    """Of the middle inline and, in a volume, of the middle crossline."""
    width, height = canvas.shape
    return [height // 2 * width + spread(width, most), spread(height, most) * width + width // 2][
        : 1 + (height > 1)
    ]


@dataclass(frozen=True)
class _Sections:
    canvas: Canvas
    axis: TimeAxis
    bins: list[np.ndarray]
    samples: list[np.ndarray]  # [bin, sample] of each
    depth: bool = False

    @classmethod
    def of(cls, image: ImageStore) -> "_Sections":
        bins = _section_bins(image.canvas)
        return cls(image.canvas, image.axis, bins, [image.read(each) for each in bins], image.shape.depth)

    def panels(self, name: str, units: str) -> list[Panel]:
        down = Ruler(f"Depth ({units})", self.axis.times) if self.depth else Ruler.time(self.axis)
        (width, height), gain = self.canvas.shape, time_gain(np.vstack(self.samples))
        titles = [f"{name}: inline {height // 2 + 1}", f"{name}: crossline {width // 2 + 1}"]
        panels = []
        for side, (bins, samples) in enumerate(zip(self.bins, self.samples, strict=True)):
            label = f"Distance along the {('inline', 'crossline')[side] if height > 1 else 'line'} ({units})"
            along = Ruler(label, self.canvas.local_centres(bins)[:, side])
            panels.append(Panel(titles[side] if height > 1 else name, samples * gain, along, down))
        return panels


class _BruteStack:
    """The sections that the report shows, stacked from the input. Of a large survey it takes fewer bins."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.stacking = setup, Stacking(setup)
        height = setup.canvas.shape[1]
        # The middle of a survey has about twice its mean fold.
        fold = setup.dataset.traces / setup.canvas.bins * (2 if height > 1 else 1)
        affordable = _STACKED / (fold * setup.axis.samples * (1 + (height > 1)))
        self.shown = _section_bins(setup.canvas, int(np.clip(affordable, _FEWEST, _SHOWN)))
        self.bins = np.unique(np.concatenate(self.shown))

    def add(self, headers: np.ndarray, sums: Sums) -> None:
        headers, stacking = headers[np.isin(self.stacking.bins_of(headers), self.bins)], self.stacking
        for block in in_blocks(len(headers), stacking.block):
            some = headers[block.start : block.stop]
            traces = Traces(self.setup.dataset.samples(some["index"]), some, self.setup.axis)
            own, samples, weights = stacking.prepare(traces.with_samples(levelled(traces)))
            if "stack" not in sums:
                sums["stack"] = np.zeros((2, len(self.bins), stacking.shape.axis.samples), np.float32)
            stacking.add((own, samples, weights), self.bins, sums["stack"])

    def sections(self, sums: Sums, end: float) -> _Sections:
        """Down to the time `end`."""
        axis = self.stacking.shape.axis
        total, fold = sums.get("stack", np.zeros((2, len(self.bins), axis.samples)))
        axis = replace(axis, samples=int((axis.times < end + axis.interval / 2).sum()))
        stack = (total / np.maximum(fold, 1))[:, : axis.samples]
        samples = [stack[np.searchsorted(self.bins, each)] for each in self.shown]
        return _Sections(self.setup.canvas, axis, self.shown, samples)


def _comparison(plain: _Sections, final: _Sections, about: str, task: Task, units: str) -> Section:
    pairs = zip(plain.panels("Plain", units), final.panels("Final", units), strict=True)
    caption = (
        f"Left: {about}. Right: the result of {task.label}. Each is evened out in time for display, and has "
        "its own scale. Peaks are blue and troughs red."
    )
    figure = plots.panels(
        "The final image beside a plain one",
        caption,
        [panel for pair in pairs for panel in pair],
        one_gain=False,
        columns=2,
        colours=POLARITY,
        height=4.8 if len(final.bins) == 1 else 3.0,
    )
    return Section("The image", figures=[figure])
