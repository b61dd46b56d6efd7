"""The steps in whole jobs, on real ranks."""

import re

import numpy as np
import pytest
import segyio

from hpcseis.errors import InputError
from hpcseis.execution.communicator import ALONE
from hpcseis.flow.pipeline import Pipeline
from hpcseis.job.job import Job
from hpcseis.methods.conditioning import agc, bandpass, gain, mute
from hpcseis.methods.healing import Healing, heal, heal_image
from hpcseis.survey.traces import Traces, make_headers
from tests.methods.wavelets import AXIS, decibels, dispersive_noise, linear_noise, reflections
from tests.support.jobs import read_segy, refusal, run_job, write_job, write_segy

ALONG = 20.0 * np.arange(48)
FAN = {"op": "fan_filter", "max_velocity": 1200.0}
HEAL = {"op": "heal", "velocity": 8000.0}


def write(name):
    return {"op": "write", "file": name}


def shots(sources, stations):
    """Every source (complex) into every station, turned and moved to a place on the map."""
    ends = [np.repeat(sources, len(stations)), np.tile(stations, len(sources))]
    turned = [points * np.exp(0.9j) + (431_000 + 5_402_000j) for points in ends]
    return make_headers(*(np.stack([points.real, points.imag], axis=-1) for points in turned))


def save(folder, headers, samples=None):
    samples = reflections(headers["offset"]) if samples is None else samples
    return [write_segy(folder / "shots.sgy", Traces(samples, headers, AXIS))]


def report(output):
    """The words of the report."""
    return " ".join(re.sub("<[^>]*>", " ", (output / "report.html").read_text()).split())


@pytest.fixture(scope="module")
def patch(tmp_path_factory):
    """Three shots between four winding lines with skips, in shuffled order, and a shot of one trace."""
    rng = np.random.default_rng(0)
    lines = [(ALONG + 25j * np.sin(ALONG / 150) + 180j * k)[rng.random(48) > 0.08] for k in range(4)]
    headers = shots(np.array([310 + 90j, 530 + 260j, 770 + 470j, 100 + 100j]), np.concatenate(lines))
    headers = rng.permutation(headers[: 3 * len(headers) // 4 + 1])
    clean = reflections(headers["offset"])
    noise = linear_noise(headers["offset"], (500, 800)) + 1.5 * dispersive_noise(headers["offset"])
    folder = tmp_path_factory.mktemp("patch")
    files = save(folder, headers, clean + noise)
    steps = [
        {**FAN, "noise_file": "noise.sgy"},
        write("filtered.sgy"),
        {**HEAL, "steps": 2},
        write("healed.sgy"),
    ]
    outputs = [run_job(folder / str(ranks), files, steps, ranks) for ranks in (1, 3)]
    return headers, clean, noise, outputs


def test_3d_ground_roll_is_removed_with_sources_off_the_lines(patch):
    _, clean, noise, (output, *_) = patch
    assert decibels(noise, read_segy(output / "filtered.sgy") - clean) > 13
    assert "Receiver lines found 4 " in report(output)


def test_the_noise_file_holds_what_was_removed(patch):
    _, clean, noise, (output, *_) = patch
    parts = read_segy(output / "filtered.sgy") + read_segy(output / "noise.sgy")
    np.testing.assert_allclose(parts, clean + noise, atol=1e-5)


@pytest.mark.parametrize("name", ["noise.sgy", "healed.sgy"])
def test_any_number_of_ranks_gives_the_same_file(patch, name):
    assert len({(output / name).read_bytes() for output in patch[-1]}) == 1


def test_a_gather_of_one_trace_passes_through_and_is_counted(patch):
    headers, clean, noise, (output, *_) = patch
    lone = np.bincount(headers["gather"])[headers["gather"]] == 1
    np.testing.assert_array_equal(read_segy(output / "healed.sgy")[lone], (clean + noise)[lone])
    assert report(output).count("Gathers too small, passed through 1 ") == 2


def test_healing_keeps_to_the_lines_that_a_header_names(tmp_path, run):
    # The lines are closer together than their stations, so the coordinates would suggest the wrong ones.
    headers = shots(np.array([-50 - 400j, 500 + 300j]), np.r_[ALONG[:20], ALONG[:20] + 12j, ALONG[:20] + 24j])
    samples = np.random.default_rng(1).normal(size=(120, AXIS.samples)).astype(np.float32)
    files = save(tmp_path, headers, samples)
    with segyio.open(files[0], "r+", ignore_geometry=True) as file:
        for row in range(120):
            file.header[row] = {233: 1 + row // 20 % 3}
    steps = [{**HEAL, "lines": "header"}, write("healed.sgy")]
    run(
        write_job(
            tmp_path, files, steps, input={"headers": {"receiver_line": {"byte": 233, "type": "int32"}}}
        )
    )
    output = tmp_path / "out"
    wanted = [heal(line, ALONG[:20], AXIS, 8000) for line in samples.reshape(6, 20, -1)]
    np.testing.assert_allclose(read_segy(output / "healed.sgy"), np.concatenate(wanted), atol=5e-3)


def test_an_image_is_healed_as_a_whole_across_its_tiles(tmp_path):
    sources = (np.array([10, 350, 690]) + 1j * np.arange(10, 400, 40)[:, None]).ravel()
    headers = shots(sources, np.r_[ALONG[:30], ALONG[:30] + 200j, ALONG[:30] + 400j])
    files = save(tmp_path, headers, np.random.default_rng(2).normal(size=(len(headers), AXIS.samples)))
    steps = [
        {"op": "stack"},
        {"op": "heal", "velocity": 3000.0, "points": 5, "steps": 2},
        write("healed.sgy"),
    ]
    canvas = {"origin": [431_000.0, 5_402_000.0], "azimuth": 90 - np.degrees(0.9), "spacing": [20, 25]}
    tables = {"velocity": {"times": [0], "values": [2500]}, "canvas": {**canvas, "shape": [35, 19]}}
    output = run_job(tmp_path, files, steps, 2, **tables)
    stack, healed = (read_segy(output / name).reshape(19, 35, -1) for name in ("stack.sgy", "healed.sgy"))
    assert 0.5 < stack.any(axis=2).mean() < 1
    np.testing.assert_allclose(healed, heal_image(stack, (20, 25), AXIS, Healing(3000, 5, 2)), atol=1e-6)
    assert "A velocity of 6260 or more" in report(output)


def test_conditioning_and_filling_on_a_line(tmp_path, run):
    headers = shots(np.array([450.0]), ALONG + 0j)
    samples, live = reflections(headers["offset"]), ALONG != 200
    samples[~live] = 0
    steps = [
        {**HEAL, "fill": True},
        {"op": "bandpass", "corners": [5, 10, 50, 70]},
        {"op": "gain", "power": 1, "db_per_second": 3, "balance": True},
        {"op": "mute", "offsets": [100, 400], "times": [0.1, 0.3], "velocity": 2000},
        {"op": "agc", "window": 0.4},
        write("out.sgy"),
    ]
    run(write_job(tmp_path, save(tmp_path, headers, samples), steps))
    output = tmp_path / "out"
    wanted = bandpass(heal(samples, ALONG, AXIS, 8000, live=live, fill=True), AXIS, [5, 10, 50, 70])
    times = np.interp(headers["offset"], [100, 400], [0.1, 0.3]) + headers["offset"] / 2000
    wanted = agc(mute(gain(wanted, AXIS, 1, 3, True), AXIS, times), AXIS, 0.4)
    assert decibels(read_segy(output / "out.sgy") - wanted, wanted) < -50
    assert "Traces rebuilt 1 " in report(output)


def test_traces_without_offsets_are_refused_once(tmp_path):
    headers = make_headers([0, 0], np.zeros((8, 2)))
    headers["channel"] = np.arange(8) + 1
    job = write_job(tmp_path, save(tmp_path, headers), [FAN, write("out.sgy")])
    assert "needs offsets" in refusal(job, "-n", 2)
    assert not list(tmp_path.glob("out/*.sgy"))


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([{**HEAL, "velocity": 0}], "velocity"),
        ([{**HEAL, "velocity": 3}], "whole record"),
        ([{**HEAL, "points": 4}], "points"),
        ([{**HEAL, "lines": "header"}], "names no receiver lines"),
        ([{**FAN, "max_velocity": -1500}], "max_velocity"),
        ([{**FAN, "max_velocity": 1.5}], "m/s"),
        ([{**FAN, "min_velocity": 2000}], "min_velocity"),
        ([{**FAN, "origin": [50, 0]}], "no one signed offset"),
        ([{"op": "bandpass", "corners": [10, 5, 60, 80]}], "ascending"),
        ([{"op": "agc", "window": 500}], "500 ms is 0.5"),
        ([{"op": "gain", "db_per_second": 900}], "overflow"),
        ([{"op": "mute"}], "neither"),
        ([{"op": "mute", "times": [0.1, 0.2]}], "one time each"),
        ([{"op": "mute", "times": [100, 900], "offsets": [0, 900]}], "leaves nothing"),
        ([{"op": "stack"}, {"op": "mute", "velocity": 2000}], "an image has none"),
    ],
)
def test_wrong_settings_are_refused_before_any_work(tmp_path, patch, steps, message):
    files = [patch[-1][0].parents[1] / "shots.sgy"]
    job = write_job(tmp_path, files, steps, velocity={"times": [0], "values": [2500]})
    with pytest.raises(InputError, match=message):
        Pipeline.of(Job.read(job), ALONE)
