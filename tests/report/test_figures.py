"""Figures: what lands where in the picture, and awkward input."""

import io
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from hpcseis.report import charts, plots, survey
from hpcseis.report.content import Figure, Section
from hpcseis.report.raster import Panel, Ruler, clip_level, draw
from hpcseis.report.sheet import sheet
from hpcseis.report.slices import take_slices
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import State, Traces, make_headers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

AXIS = TimeAxis(0.004, 200, -0.1)
MARKUP = r"$\notacommand{$ 小文件 <b>"


def pixels(figure):
    return np.asarray(Image.open(io.BytesIO(figure.png)).convert("RGB")).astype(int)


def gather(lines=1, channels=24, axis=AXIS):
    y, x = 25.0 * np.indices((lines, channels)).reshape(2, -1)
    headers = make_headers([260.0, 0.0], np.c_[x, 6 * y])
    headers["channel"] = np.arange(len(headers)) + 1
    return Traces(np.random.default_rng(0).standard_normal((len(x), axis.samples), np.float32), headers, axis)


def test_sections_survive_json_and_matplotlib_loads_only_to_draw():
    section = Section(MARKUP, [("Fold", "12")], ["careful"], [Figure("a", "b", bytes(range(256)))])
    assert Section.from_json(section.to_json()) == section
    check = "import sys, hpcseis.report.plots, hpcseis.report.survey; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize(("traces", "samples"), [(20, 200), (5000, 9000)])
def test_a_peak_is_drawn_black_at_its_offset_and_time(traces, samples):
    x, axis = np.linspace(-500, 450, traces), TimeAxis(0.8 / samples, samples, -0.1)
    values = np.outer(abs(x - 200) < 20, abs(axis.times - 0.3) < 0.01).astype(np.float32)
    with sheet(3) as page:
        (axes,) = page.row([1])
        draw(axes, Panel("", values, Ruler("", x), Ruler.time(axis)), (-1, 1))
        picture = pixels(page.finish("", ""))[::-1].max(axis=2)
    up, right = np.nonzero(picture < 20)
    offset, time = axes.transData.inverted().transform([right.mean() + 0.5, up.mean() + 0.5])
    assert (offset, time) == (pytest.approx(200, abs=3), pytest.approx(0.3, abs=0.004))
    assert axes.yaxis_inverted()


def test_panels_share_one_gain_unless_told_not_to():
    shot = gather()
    rulers = Ruler("", np.arange(24)), Ruler.time(AXIS)
    items = [Panel(MARKUP, shot.samples, *rulers), Panel("", shot.samples / 10, *rulers)]
    for one_gain, ratio in ((True, 0.1), (False, 1.0)):
        picture = pixels(plots.panels("", "", items, one_gain=one_gain))[60:400]
        assert picture[:, 650:1000].std() / picture[:, 150:500].std() == pytest.approx(ratio, rel=0.2)


def test_clip_level_ignores_mutes_and_nan():
    values = np.zeros((100, 1000))
    values[:, :5], values[:, 5] = -3, np.nan
    assert clip_level([values]) == 3
    assert clip_level([np.zeros((2, 2))]) > 0


@pytest.mark.parametrize("lines", [1, 12])
def test_gather_looks_the_same_in_any_order_and_without_its_dead_samples(lines):
    shot = gather(lines)
    shot.headers["state"][10] = State.SPIKED
    shuffled = shot[np.random.default_rng(1).permutation(len(shot))]
    shuffled.samples[~shuffled.is_live] = 1e30
    one, other = (plots.before_after("", "", g, g.with_samples(g.samples / 2), "m") for g in (shot, shuffled))
    assert one.png == other.png
    assert len(one.png) < pixels(one).size / 6  # half a byte a pixel, even for white noise


@pytest.mark.parametrize(
    "shot",
    [
        gather(channels=1),
        gather(axis=TimeAxis(0.004, 1)),
        gather()[:0],
        gather().with_samples(np.zeros((24, 200))),
        gather().with_samples(np.full((24, 200), np.nan)),
        gather().with_samples(np.full((24, 200), 3e38)),
    ],
)
def test_awkward_gathers_are_drawn(shot):
    assert pixels(plots.before_after("", "", shot, shot, "ft")).shape[1] == 1100


def test_spectra_are_in_decibels_on_one_scale():
    tone = np.sin(2 * np.pi * 30 * AXIS.times)[None]
    chart = plots.spectra({"loud": tone, "quiet": tone / 10}, AXIS)
    (f, loud), (_, quiet) = chart.series.values()
    assert (f[np.argmax(loud)], loud.max(), quiet.max()) == pytest.approx((30, 0, -20))


def test_slices_are_cut_where_they_say_and_read_little():
    canvas, axis, asked = Canvas((0, 0), 90, (10, 20), (3000, 2000)), TimeAxis(0.004, 5), []

    def read(bins):
        asked.append(len(bins))
        return bins[:, None] + np.arange(5) / 10

    cut = take_slices(read, canvas, axis, (7, 9, 2))
    assert (cut.inline[1, 0], cut.crossline[1, 0]) == (9 * 3000 + 3, 2 * 3000 + 7)
    assert cut.level[1, 1] == 13 * 3000 + 19 + 0.2
    assert max(asked) <= 1000 and sum(asked) < 30_000
    assert not (cut * 2 - cut - cut).level.any()


@pytest.mark.parametrize("shape", [(1, 1), (30, 1), (1, 30), (30, 20)])
def test_images_of_any_shape_are_drawn(shape):
    canvas = Canvas((0, 0), 90, (10, 20), shape)
    cut = take_slices(np.ones((canvas.bins, 200), np.float32), canvas, AXIS)
    for items in ({MARKUP: cut}, {"": cut, "None": cut - cut}):
        red, _, blue = pixels(plots.images("", "", items, "m", depth=True))[150, 200]
        assert blue > 2 * red


def test_fold_of_a_large_canvas_is_a_mean_over_merged_bins():
    canvas = Canvas((5e5, 5.6e6), 20, (10, 10), (701, 330))
    points = canvas.centres(np.arange(canvas.bins))
    fold = survey.count_fold(canvas, points) + survey.count_fold(canvas, np.vstack([points, [[0, 0]]]))
    assert fold.shape == (234 * 165,)
    np.testing.assert_allclose(fold, 2)


@pytest.mark.parametrize("lines", [1, 5])
def test_station_maps_are_drawn_for_lines_and_patches(lines):
    y, x = 50.0 * np.indices((lines, 9)).reshape(2, -1)
    stations = np.c_[x + 5e5, y + 5.6e6, x / 10]
    canvas = Canvas((5e5, 5.6e6), 90, (50, 50), (9, lines))
    values = np.where(x > 0, x, np.nan)
    items = {MARKUP: (stations, values), "None": (stations[:1], values[:1])}
    for figure in (
        survey.survey_map(stations[:1], stations, canvas, survey.count_fold(canvas, stations[:, :2]), "m"),
        charts.station_maps("", "", items, "Delay (ms)", "m"),
    ):
        assert (np.ptp(pixels(figure), axis=2) > 60).sum() > 200
