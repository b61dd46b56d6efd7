import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.job.tables import CanvasOptions
from hpcseis.survey.canvas import Canvas

NATURAL = Canvas((500_000.0, 6_000_000.0), 30.0, (10.0, 20.0), (50, 12))


def test_an_empty_table_gives_the_natural_canvas():
    for natural in (NATURAL, Canvas((10.0, 20.0), 100.0, (5.0, 5.0), (33, 1))):
        fitted = CanvasOptions().fit(natural)
        assert fitted.shape == natural.shape
        assert fitted.origin == pytest.approx(natural.origin, abs=1e-6, rel=0)


@given(st.floats(0, 360), st.floats(3, 90), st.floats(3, 90))
def test_any_azimuth_and_spacing_cover_the_survey(azimuth, along, across):
    canvas = CanvasOptions(azimuth=azimuth, spacing=(along, across)).fit(NATURAL)
    assert (canvas.bin_of(NATURAL.centres(np.arange(NATURAL.bins))) >= 0).all()


def test_a_shape_alone_lies_in_the_middle():
    canvas = CanvasOptions(shape=(4, 2)).fit(NATURAL)
    assert NATURAL.bin_of(canvas.centres([0, 7])).tolist() == [5 * 50 + 23, 6 * 50 + 26]
