"""The search for reflections, and the steps that make an image of them."""

from dataclasses import replace

import numpy as np

from hpcseis.methods.tuning.reflections import find_reflections
from hpcseis.methods.tuning.tuning import Choice, Tuning, Velocity, rounded
from hpcseis.methods.tuning.velocities import PICK
from hpcseis.survey import mute as mutes
from hpcseis.survey.traces import midpoints

MIGRATE = Choice("migrate", "Kirchhoff prestack time migration.", {"file": "image.sgy"})
_FEWEST_STATIONS, _LEAST_FOLD = 6, 3  # for interferometry
_POSSIBLE = {"m": (50, 7500), "ft": (160, 25_000)}  # from shear waves in soil to P waves in basement
_USUAL_VELOCITY = {"m": 2000.0, "ft": 6500.0}


def look_for_reflections(tuning: Tuning) -> None:
    """In the shots as they stand, and after their first breaks where those are known."""
    gathers = []
    for rows in tuning.gathers() if tuning.survey.has_offsets else ():
        gather = tuning.processed(rows)
        if tuning.breaks is not None:
            statics = tuning.chosen("statics")
            breaks = replace(tuning.shots[rows], mute=mutes.window(-np.inf, tuning.breaks[rows]))
            gather = replace(
                gather, mute=(statics.apply(breaks) if statics and statics.apply else breaks).mute
            )
        gathers.append(gather)
    if gathers and (found := find_reflections(gathers, tuning.sample, tuning.band())):
        tuning.follow(found)


def apparent_velocity(tuning: Tuning, breaks: np.ndarray) -> float | None:
    """Offset over time of the far first breaks, if any ground could give it."""
    distances, (slowest, fastest) = abs(tuning.shots.headers["offset"]), _POSSIBLE[tuning.survey.units]
    far = tuning.shots.is_live & (distances >= np.median(distances)) & np.isfinite(breaks)
    speed = np.median(distances[far] / breaks[far].clip(1e-9)) if far.any() else 0.0
    return rounded(speed) if slowest <= speed <= fastest else None


def usual_velocity(tuning: Tuning) -> tuple[float, str]:
    """The best guess at the velocity just under the weathering, and where it comes from."""
    if tuning.reflections:
        return rounded(tuning.reflections.velocities[0]), "that of the slowest reflection"
    if tuning.breaks is not None and (speed := apparent_velocity(tuning, tuning.breaks)):
        return speed, "offset over time of the first breaks"
    return _USUAL_VELOCITY[tuning.survey.units], "only a guess, usual for P waves in young rock"


def plan_image(tuning: Tuning) -> None:
    survey = tuning.survey
    if not tuning.images:
        why = "An image needs live traces with source and receiver coordinates, so this job only writes them."
        tuning.settle("result", Choice("write", why, {"file": "traces.sgy"}))
        if not survey.has_coordinates:
            tuning.warnings.append(
                "the input has no coordinates at bytes 73-88, so the job only filters the traces. For an "
                "image, name SPS files after the records, or say where the coordinates are with "
                "--set input.headers.source_x=BYTE and so on"
            )
        return
    tuning.settle("result", tuning.chosen("result") or MIGRATE)
    sharpen = Choice("interferometry", "Remove what the near surface has left, by station and raypath.")
    if tuning.reflections is None:
        speed, source = usual_velocity(tuning)
        tuning.velocity = Velocity([speed], source)
        tuning.settle("pick_velocity", PICK.left_out("no reflection lines up in any band"))
        tuning.settle("interferometry", sharpen.left_out("it needs reflections that stack"))
        tuning.warnings.append(
            f"no reflection lines up in any band, so the image is made with {speed:g} "
            f"{tuning.speed_unit} ({source}). Check the geometry with `hpcseis scan`, and put "
            "your own velocities in [velocity]"
        )
        return
    if reason := _too_sparse(tuning):
        return tuning.settle("interferometry", sharpen.left_out(reason))
    tuning.settle("interferometry", sharpen)
    if pick := tuning.chosen("pick_velocity"):
        tuning.settle("pick_velocity", replace(pick, keys={"file": "first_velocity.txt", **pick.keys}))
        again = "Pick again, now that the gathers are sharper."
        tuning.settle("pick_velocity again", replace(pick, why=again))


def _too_sparse(tuning: Tuning) -> str:
    """Why the survey cannot give interferometry a pilot, if it cannot."""
    survey = tuning.survey
    if (stations := min(len(survey.sources), len(survey.receivers))) < _FEWEST_STATIONS:
        return f"it needs {_FEWEST_STATIONS} source and receiver stations, and one end has only {stations}"
    if tuning.whole:
        bins = survey.canvas().bin_of(midpoints(tuning.shots.live().headers), line=survey.dimensions == 2)
        if (fold := len(bins) / len(np.unique(bins))) < _LEAST_FOLD:
            return f"its pilot needs a fold of {_LEAST_FOLD}, and the survey has {fold:.1f}"
    return ""
