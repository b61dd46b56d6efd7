"""Runs the trials that choose the steps of a first job.

To add one, write a function of a `Tuning` that settles a place, and list it here. A step that no trial has
placed before also needs its place in `PLACES`.
"""

from collections.abc import Callable
from typing import NamedTuple

from hpcseis.methods.tuning import filters, imaging, mutes, near_surface, velocities, wavelet
from hpcseis.methods.tuning.tuning import Tuning

_FEWEST_SAMPLES = 32


class Trial(NamedTuple):
    doing: str  # as the user is told
    run: Callable[[Tuning], None]
    stacks: bool = False  # it scores stacks, so it runs only where reflections were found


TRIALS = (
    Trial("Looking for noisy traces", near_surface.try_denoise),
    Trial("Picking first breaks", near_surface.try_first_breaks),
    Trial("Looking for reflections, octave by octave", imaging.look_for_reflections),
    Trial("Checking the elevations", near_surface.try_elevations),
    Trial("Trying bands", filters.try_bands),
    Trial("Trying gains", filters.try_gains, stacks=True),
    Trial("Checking the statics in that band", near_surface.try_refraction_again),
    Trial("Trying fan filters", filters.try_fans, stacks=True),
    Trial("Trying to undo absorption", wavelet.try_inverse_q, stacks=True),
    Trial("Trying deconvolution", wavelet.try_decon, stacks=True),
    Trial("Trying mutes", mutes.try_mutes, stacks=True),
    Trial("Picking velocities", velocities.try_picking, stacks=True),
    Trial("Refining them on migrated gathers", velocities.try_refinement, stacks=True),
)


def tune(tuning: Tuning, tell: Callable[[str], None] = lambda line: None) -> Tuning:
    """Run the trials, and complete the job. `tell` is given the progress."""
    if tuning.shots.is_live.any() and tuning.shots.axis.samples >= _FEWEST_SAMPLES:
        for number, trial in enumerate(TRIALS, 1):
            if tuning.reflections or not trial.stacks:
                tell(f"[{number}/{len(TRIALS)}] {trial.doing}")
                trial.run(tuning)
    wavelet.plan_interval(tuning)
    imaging.plan_image(tuning)
    return tuning
