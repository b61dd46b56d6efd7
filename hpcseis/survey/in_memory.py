"""Geometry for notebooks and scripts."""

import numpy as np

from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry


def natural_canvas(headers: np.ndarray) -> Canvas:
    """The canvas that a job would choose: it covers the midpoints at their natural bin size.

    Args:
        headers: Of the whole survey, as `traces.headers`.
    """
    return Geometry.of(headers).canvas()
