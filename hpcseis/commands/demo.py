"""The demo: raw records of a small 3D survey, imaged without and with our corrections."""

import warnings
from pathlib import Path

import numpy as np

from hpcseis.commands import synth
from hpcseis.flow.journal import compiling_shown
from hpcseis.flow.run import run_job
from hpcseis.formats.disk import atomic
from hpcseis.formats.segy.image_file import ImageFile
from hpcseis.methods.denoise.in_memory import denoise
from hpcseis.methods.first_breaks.in_memory import first_breaks
from hpcseis.methods.interferometry.in_memory import interferometry
from hpcseis.methods.migration.in_memory import migrate
from hpcseis.methods.statics.refraction.in_memory import refraction_statics
from hpcseis.parallel.mpi.world import World
from hpcseis.report import plots
from hpcseis.report.content import Section
from hpcseis.report.slices import take_slices
from hpcseis.survey.traces import Traces
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

JOB, OUTPUT, BEFORE, AFTER = "job.toml", "out", "before.sgy", "image.sgy"
_MARK = "Made by hpcseis demo, which will replace it"
_STEPS = f"""\
# The records as they are, for comparison.
[[step]]
op = "migrate"
file = "{BEFORE}"

# Mend spikes, hum, bursts, and noisy and reversed channels.
[[step]]
op = "denoise"

# Pick the first arrival of each trace.
[[step]]
op = "first_breaks"

# Take out the ground roll.
[[step]]
op = "fan_filter"
max_velocity = 1000.0

# Cut the first breaks off.
[[step]]
op = "mute"
follow = "first_breaks"
times = [0.06]

# Take out the long delays of the hills and the soil. The true image has this datum and velocity.
[[step]]
op = "statics"
refraction = true
datum = 300.0
replacement_velocity = 2000.0
residual = false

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
    with compiling_shown(lambda line: print(line, flush=True) if world.leader else None):
        _compile_side_by_side(world, survey)
    return run_job(world, directory / JOB, opening=lambda: comparison(directory))


def _compile_side_by_side(world: World, survey: SyntheticSurvey) -> None:
    """Let two ranks try different methods on a few shots. In the job, one would compile while all wait."""
    if world.size == 1:
        return
    with world.together(), warnings.catch_warnings(action="ignore"):
        shots = [survey.shot(number) for number in range(0, survey.layout.shots, 15)]
        headers = np.concatenate([shot.headers for shot in shots])
        traces = Traces(np.vstack([shot.samples for shot in shots]), headers, survey.axis)
        if world.rank == 0:
            migrate(traces, survey.layout.canvas(), survey.velocity())
            world.leave_if_asked()
            interferometry(traces, survey.velocity())
        elif world.rank == 1:
            picks = first_breaks(denoise(traces).traces)
            world.leave_if_asked()
            refraction_statics(traces, picks)


def comparison(directory: Path) -> Section:
    """The two images of a finished demo beside the truth."""
    canvas = SyntheticSurvey(design := preset("demo")).layout.canvas()
    files = [ImageFile(directory / name) for name in (f"{OUTPUT}/{BEFORE}", f"{OUTPUT}/{AFTER}", synth.TRUTH)]
    before, after, truth = (file.read(np.arange(canvas.bins)) for file in files)
    axis = files[-1].axis

    cut = take_slices(truth, canvas, axis)
    slices = {
        "Before": take_slices(before, canvas, axis, cut.at),
        "After": take_slices(after, canvas, axis, cut.at),
        "Truth": cut,
    }
    caption = (
        "Left: the raw records migrated as they are. Middle: the same records after denoising, the fan "
        "filter, refraction statics, healing and raypath interferometry, with adaptive migration. Right: "
        "the model that they were made from. Each has its own scale."
    )
    title = "The image before and after our corrections"
    figure = plots.images(title, caption, slices, design.units, one_gain=False)
    likeness = [np.corrcoef(image.ravel(), truth.ravel())[0, 1] for image in (before, after)]
    facts = [("Correlation with the truth", "{:z.2f} before, {:z.2f} after".format(*likeness))]
    return Section("Before and after", facts, figures=[figure])
