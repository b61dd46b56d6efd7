"""A job on a few neighbouring shots and a coarse canvas, small enough to run in seconds."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcseis.flow.pipeline import Pipeline
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions
from hpcseis.steps.base import Step, Written
from hpcseis.steps.setup import Setup
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import sources

_BINS = 1024
_HEADERS = 50_000  # read at once


def central_gathers(setup: Setup) -> np.ndarray:
    """The numbers of all gathers, from the middle of the survey outwards."""
    positions = np.zeros((len(setup.geometry.gather_sizes), 2))
    for start in range(0, setup.dataset.traces, _HEADERS):
        headers = setup.dataset.headers(start, start + _HEADERS)
        positions[headers["gather"]] = sources(headers)
    return np.argsort(np.hypot(*(positions - np.median(positions, axis=0)).T), kind="stable")


def trial_job(pipeline: Pipeline, gathers: np.ndarray, folder: Path) -> Pipeline:
    """Raises InputError if a step is tied to the whole survey, as it is by a pilot image."""
    whole, path = pipeline.setup, folder / "shots.sgy"
    folder.mkdir()
    with path.open("wb") as file:
        file.write(whole.dataset.file_header())
        for start in range(0, whole.dataset.traces, _HEADERS):
            headers = whole.dataset.headers(start, start + _HEADERS)
            headers = headers[np.isin(headers["gather"], gathers)]
            for some in np.array_split(headers, len(headers) // 500 + 1) if len(headers) else ():
                file.write(whole.dataset.encode(some, whole.dataset.samples(some["index"])).tobytes())
    given = {"files": [path], "units": whole.geometry.units, "dimensions": whole.geometry.dimensions}
    dataset, geometry = read_survey(InputOptions.model_validate(given))
    grid = whole.grid and _coarse(whole.grid)
    setup = replace(whole, dataset=dataset, geometry=geometry, output=folder, grid=grid)
    steps = tuple((op, _writing_inside(step)) for op, step in pipeline.job.steps)
    return Pipeline.on(replace(pipeline.job, steps=steps), setup)


def _writing_inside(step: Step) -> Step:
    """An output may be named by an absolute path or by "..", and a trial must not write there."""
    names = {key: Written(f"{key}-{Path(name).name}") for key, name in step if isinstance(name, Written)}
    return step.model_copy(update=names)


def _coarse(canvas: Canvas) -> Canvas:
    """The same ground in fewer bins, so that near and far bins keep their shares of the work."""
    step = (canvas.bins / _BINS) ** (1 if min(canvas.shape) == 1 else 0.5)
    if step <= 1:
        return canvas
    # Whole tiles, since the kernel is slower on a sliver.
    width, height = (min(count, 8 * max(1, round(count / step / 8))) for count in canvas.shape)
    along, across = np.multiply(canvas.spacing, canvas.shape) / (width, height)
    x, y = canvas.to_map((np.array([along, across]) - canvas.spacing) / 2).tolist()
    return Canvas((x, y), canvas.azimuth, (float(along), float(across)), (width, height))
