"""Stacks and migrations, from the job file to the SEG-Y."""

import numpy as np
import pytest
import segyio

from hpcseis.methods.migration.in_memory import migrate
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.velocity import Profile, VelocityModel
from tests.support.jobs import misfit, read_segy, run_job, write_job, write_segy
from tests.support.planes import CORNER, SPEED, TIMES, VELOCITY, flat_survey

STEPS = [{"op": "write", "file": "copy.sgy"}, {"op": "stack"}, {"op": "migrate", "gathers": "vector"}]


def peaks(trace, interval, wanted):
    """Where the trace is greatest near each wanted place."""
    places = np.arange(len(trace)) * interval
    return [places[np.argmax(trace * (abs(places - each) < 0.12 * each))] for each in wanted]


def test_ranks_splits_memory_and_trace_order_change_nothing(tmp_path, patch):
    other = write_segy(tmp_path / "other.sgy", flat_survey(lines=4, seed=1))
    plain = run_job(tmp_path / "1", [patch], STEPS, velocity=VELOCITY)
    assert np.array_equal(read_segy(plain / "copy.sgy"), read_segy(patch))
    for ranks, file, table in (
        (2, other, {"split": "canvas", "keep_steps": False}),
        (3, patch, {"split": "both", "memory_mb": 4, "round_mb": 0.01, "checkpoint_seconds": 0.5}),
    ):
        out = run_job(tmp_path / str(ranks), [file], STEPS, ranks, velocity=VELOCITY, run=table)
        assert np.array_equal(read_segy(out / "copy.sgy"), read_segy(file))
        for name in ("stack.sgy", "image.sgy", "gathers.sgy"):
            assert misfit(read_segy(out / name), read_segy(plain / name)) < 1e-5
    assert "waves" in (out / "run.log").read_text()


def test_the_step_gives_the_image_of_the_plain_function(tmp_path, patch, run):
    canvas = {
        "origin": (CORNER + np.array([250, 200])).tolist(),
        "azimuth": 80,
        "spacing": [15, 20],
        "shape": [11, 9],
    }
    run(write_job(tmp_path, [patch], [{"op": "migrate", "max_dip": 45}], velocity=VELOCITY, canvas=canvas))
    grid = Canvas(**canvas)
    wanted = migrate(flat_survey(lines=4), grid, VelocityModel(Profile.constant(SPEED)), max_dip=45)
    with segyio.open(tmp_path / "out/image.sgy") as file:
        assert (list(file.ilines), list(file.xlines)) == (list(range(1, 10)), list(range(1, 12)))
        scale = -file.header[0][71]
        centres = np.c_[file.attributes(181)[:], file.attributes(185)[:]] / scale
        assert np.allclose(centres, grid.centres(np.arange(99)), rtol=0, atol=0.01)
        assert misfit(file.trace.raw[:], wanted) < 0.03


@pytest.mark.parametrize("start", [0.0, 0.1, -0.05])
def test_a_stack_and_an_image_put_reflectors_at_their_times(tmp_path, run, start):
    file = write_segy(tmp_path / "in.sgy", flat_survey(start=start))
    steps = [{"op": "migrate"}, {"op": "stack"}, {"op": "nmo"}, {"op": "stack", "file": "after_nmo.sgy"}]
    run(write_job(tmp_path, [file], steps, velocity=VELOCITY))
    for name in ("image.sgy", "stack.sgy", "after_nmo.sgy"):
        image = read_segy(tmp_path / "out" / name)
        assert image.shape[1] == int((start + 0.716) / 0.004 + 1e-6) + 1
        assert peaks(image[len(image) // 2], 0.004, TIMES) == pytest.approx(TIMES, abs=0.0021)
    # A mean, whatever the fold: the deep event is as strong as its spreading leaves it.
    stack = read_segy(tmp_path / "out/stack.sgy")
    assert stack[10:-10, 125] == pytest.approx(1 / (SPEED * 0.5), rel=0.06)


@pytest.mark.parametrize("gathers", ["offset", "vector"])
def test_gathers_sum_to_the_image_and_say_their_offsets(tmp_path, patch, run, gathers):
    steps = [
        {"op": "migrate", "gathers": gathers, "gather_width": 200},
        {"op": "migrate", "file": "plain.sgy"},
    ]
    run(write_job(tmp_path, [patch], steps, velocity=VELOCITY))
    image = read_segy(tmp_path / "out/plain.sgy")
    with segyio.open(tmp_path / "out/gathers.sgy", ignore_geometry=True) as file:
        samples = file.trace.raw[:].reshape(len(image), -1, image.shape[1])
        offsets = file.attributes(37)[: samples.shape[1]].tolist()
        azimuths = file.attributes(233)[: samples.shape[1]] / 100
    assert misfit(samples.sum(axis=1), image) < 1e-5
    assert misfit(read_segy(tmp_path / "out/image.sgy"), image) < 1e-5
    if gathers == "offset":
        assert offsets == [100, 300]
    else:
        assert offsets[:9] == [0, *[200] * 4, *[283] * 4]
        assert azimuths[1:5] == pytest.approx(90 - np.degrees(0.5) + 90 * np.arange(4), abs=0.1)


def test_a_depth_image_has_the_users_axis(tmp_path, line, run):
    steps = [{"op": "migrate", "domain": "depth", "interval": 2.5, "end": 600, "gathers": "offset"}]
    run(write_job(tmp_path, [line], steps, velocity=VELOCITY))
    image, depths = read_segy(tmp_path / "out/image.sgy"), [SPEED * time / 2 for time in TIMES]
    assert image.shape[1] == 241
    assert peaks(image[len(image) // 2], 2.5, depths) == pytest.approx(depths, abs=2.6)
    gathers = read_segy(tmp_path / "out/gathers.sgy").reshape(len(image), -1, 241)
    assert misfit(gathers.sum(axis=1), image) < 1e-5


def test_a_step_after_an_image_works_on_it_and_later_ones_go_back_to_the_traces(tmp_path, line, run):
    steps = [
        {"op": "stack"},
        {"op": "agc", "window": 0.2},
        {"op": "write", "file": "gained.sgy"},
        {"op": "stack", "file": "again.sgy"},
    ]
    run(write_job(tmp_path, [line], steps, velocity=VELOCITY))
    stack, gained, again = (read_segy(tmp_path / f"out/{name}.sgy") for name in ("stack", "gained", "again"))
    assert gained.shape == stack.shape and gained.max() > 100 * stack.max()
    assert np.array_equal(stack, again)
