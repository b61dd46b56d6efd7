"""The demo: a small 3D survey with a bad near surface, imaged without and with our corrections."""

from pathlib import Path

import numpy as np

from hpcseis.commands import synth
from hpcseis.flow.run import run_job
from hpcseis.formats.disk import atomic
from hpcseis.formats.segy.image_file import ImageFile
from hpcseis.parallel.mpi.world import World
from hpcseis.report import plots
from hpcseis.report.content import Section
from hpcseis.report.slices import take_slices
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

JOB, OUTPUT, BEFORE, AFTER = "job.toml", "out", "before.sgy", "image.sgy"
_MARK = "Made by hpcseis demo, which will replace it"
_STEPS = f"""\
# The records as they are, for comparison.
[[step]]
op = "migrate"
file = "{BEFORE}"

# Take out the ground roll.
[[step]]
op = "fan_filter"
max_velocity = 1000.0

# Smooth trace-to-trace jitter and noise along the receiver lines.
[[step]]
op = "heal"
velocity = 5300.0

# Take out delays that depend on station, ray angle and azimuth.
[[step]]
op = "interferometry"

# Match the phase of each station to a first image, and migrate again.
[[step]]
op = "migrate"
adaptive = "station"
file = "{AFTER}"
"""


def run_demo(world: World, directory: Path) -> Path:
    """Make the survey and its job, run it, and return the path of the report. Collective."""
    design = preset("demo")
    world.on_leader(lambda: synth.refuse_foreign(directory, [JOB], _MARK))
    if world.leader:
        print(f"Modelling {synth.survey_line(SyntheticSurvey(design))}.")
        print("The first run takes longer, because it compiles its kernels.", flush=True)
    survey = synth.synthesise(world, design, directory, truth=True)
    world.on_leader(lambda: atomic.write_text(directory / JOB, synth.job_text(survey, _MARK, OUTPUT, _STEPS)))
    return run_job(world, directory / JOB, opening=lambda: comparison(directory))


def comparison(directory: Path) -> Section:
    """The two images of a finished demo beside the truth."""
    canvas = SyntheticSurvey(design := preset("demo")).layout.canvas()
    files = [ImageFile(directory / name) for name in (f"{OUTPUT}/{BEFORE}", f"{OUTPUT}/{AFTER}", synth.TRUTH)]
    before, after, truth = (file.read(np.arange(canvas.bins)) for file in files)
    axis, scale = files[-1].axis, np.vdot(after, truth) / np.vdot(after, after)

    cut = take_slices(truth, canvas, axis)
    slices = {
        "Before": take_slices(before * scale, canvas, axis, cut.at),
        "After": take_slices(after * scale, canvas, axis, cut.at),
        "Truth": cut,
    }
    caption = (
        "Left: the records migrated as they are. Middle: the same records after the fan filter, healing and "
        "raypath interferometry, with adaptive migration. Right: the model that they were made from. "
        "The two migrated images share one gain."
    )
    figure = plots.images("The image before and after our corrections", caption, slices, design.units)
    likeness = [np.corrcoef(image.ravel(), truth.ravel())[0, 1] for image in (before, after)]
    facts = [("Correlation with the truth", "{:.2f} before, {:.2f} after".format(*likeness))]
    return Section("Before and after", facts, figures=[figure])
