"""Trials of the steps that find velocities."""

from dataclasses import replace

import numpy as np

from hpcseis.errors import InputError
from hpcseis.methods.tuning.judge import Judge
from hpcseis.methods.tuning.reflections import StackingEvents
from hpcseis.methods.tuning.tuning import WORTH_IT, Choice, Tuning, Velocity, rounded
from hpcseis.methods.velocity.picking import model_of, pick
from hpcseis.methods.velocity.refinement.driver import refine_velocity
from hpcseis.methods.velocity.semblance import Scan

PICK = Choice("pick_velocity", "Pick velocities automatically. Check their panels in the report.")
_SLOWEST = 0.6  # of the slowest reflection's velocity: the picks search from there up
_ASTRAY = 0.7  # picks whose stack keeps less of the signal have followed something else
_KNOTS = 6  # of a velocity that is written into the job


def try_picking(tuning: Tuning) -> None:
    """Pick as the job will, on its whole band. Where that goes astray, the clearest octave's picks stand."""
    found = tuning.reflections
    assert found is not None
    slowest = max(rounded(_SLOWEST * found.velocities[0]), 10.0)
    seen = "reflections of {:.0f} to {:.0f}".format(*found.velocities) + f" {tuning.speed_unit} were found"
    choice = replace(PICK, keys={"min_velocity": slowest})
    choice = choice.backed_by(min_velocity=f"{seen}, so much slower events are noise")
    gathers, sample = tuning.gathers(), tuning.sample
    try:
        scan = Scan(tuning.shots.axis, tuning.band(), sample.max_offset, sample.units, (slowest, None))
        picked = pick([scan.spectrum(tuning.processed(rows)) for rows in gathers], scan)
    except InputError as error:
        return _stand_by(tuning, found, choice.left_out(f"on the whole band, {error.cause}"))
    own = replace(found, model=model_of(picked.points, picked.times, picked.values, sample, None))
    traces = tuning.processed(np.concatenate(gathers))
    clearest, whole = (Judge(tuning.shots, gathers, each).score(traces) for each in (found, own))
    if whole < _ASTRAY * clearest:
        why = f"its picks stack {1 - whole / clearest:.0%} less signal than those of the clearest octave"
        return _stand_by(tuning, found, choice.left_out(why))
    tuning.reflections = own
    tuning.settle("pick_velocity", choice)


def _stand_by(tuning: Tuning, found: StackingEvents, left_out: Choice) -> None:
    times = np.unique([rounded(each, 3) for each in np.linspace(*found.gate, _KNOTS)])
    values = [rounded(each, 4) for each in np.interp(times, *found.trend)]
    tuning.velocity = Velocity(values, "automatic picks on the sample's clearest octave", times.tolist())
    tuning.settle("pick_velocity", left_out)


def try_refinement(tuning: Tuning) -> None:
    """Two rounds on the sample. The job runs more, and keeps only those that make its gathers flatter."""
    assert tuning.reflections is not None
    if not tuning.images:
        return
    migrate = tuning.chosen("result")
    keys = {"datum": migrate.keys["datum"]} if migrate and "datum" in migrate.keys else {}
    why = "Update velocity and anisotropy until migrated gathers are flat."
    choice = Choice("refine_velocity", why, keys, {"datum": "as in the migration"})
    if tuning.survey.dimensions == 3 and not tuning.whole:
        untried = "A test line lacks the azimuths to try it, and it keeps only updates that gain."
        return tuning.settle(choice.op, replace(choice, why=f"{why} {untried}"))
    traces = tuning.processed(np.arange(len(tuning.shots)))
    try:
        found = refine_velocity(traces, tuning.reflections.model, iterations=2, **keys)
    except InputError as error:
        return tuning.settle(choice.op, choice.left_out(error.cause))
    gained = f"{found.gain - 1:+.0%} in flatness"
    if found.gain < 1 + WORTH_IT or found.warnings:
        doubt = found.warnings[0].partition(":")[0] if found.warnings else ""
        return tuning.settle(choice.op, choice.left_out(doubt or f"the gathers gain too little ({gained})"))
    tuning.settle(choice.op, replace(choice, why=f"{why} Spare offsets of the sample gain {gained}."))
