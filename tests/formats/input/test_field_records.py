"""Every seismic file of the public field data."""

import json

import numpy as np
import pytest
import segyio

from hpcseis.errors import InputError
from hpcseis.methods.quality import screen
from hpcseis.survey.traces import State
from tests.formats.field_files import copy, load, noted
from tests.support.jobs import read_segy


def test_format_samples(field_data, tmp_path):
    files = json.loads((field_data / "formats/expected.json").read_text(encoding="utf-8"))
    assert len(files) >= 26
    for name, expected in files.items():
        path = field_data / "formats" / name
        if not expected["interval_s"]:
            with pytest.raises(InputError, match=r"input\.interval"):
                load(path)
        dataset, _ = load(path, interval=None if expected["interval_s"] else 0.004)
        axis, samples = dataset.axis, read_segy(copy(dataset, tmp_path / "copy.sgy")).astype(float)
        assert samples.shape == (expected["traces"], expected["samples"]), name
        assert (axis.interval, axis.start) == (expected["interval_s"] or 0.004, expected["delay_s"]), name
        assert (samples**2).sum() == pytest.approx(expected["sum_of_squares"], rel=1e-6, abs=0), name
        assert noted(dataset, "declared as IBM") == ("declared_sample_format" in expected), name


@pytest.mark.parametrize(
    ("name", "shots", "receivers", "bins", "size"),
    [
        ("east-texas/east_texas.sgy", 18, 33, 65, 110),
        ("east-texas/east_texas_asis.su", 18, 33, 65, 110),
        ("loma-blanca/loma_blanca_sh.sgy", 60, 60, 119, 0.5),
    ],
)
def test_lines(field_data, name, shots, receivers, bins, size):
    dataset, geometry = load(field_data / name)
    assert geometry.gather_sizes.tolist() == [receivers] * shots
    assert (geometry.canvas().shape, geometry.canvas().spacing[0]) == ((bins, 1), size)
    traces = dataset.read()
    assert np.array_equal(traces.headers["offset"], traces.headers["gx"] - traces.headers["sx"])
    assert not any(screen(traces[traces.headers["gather"] == shot]).any() for shot in range(shots))
    assert noted(dataset, "coordinate scalar") == ("asis" in name) == bool(dataset.notes)


@pytest.mark.parametrize(
    ("name", "delay", "spacing"),
    [("oz06.su", 4, 100), ("oz08.su", 4, 50), ("oz09.su", -96, 220), ("oz25.su", 2, 50), ("ozdata.26", 2, 0)],
)
def test_single_records(field_data, name, delay, spacing):
    dataset, geometry = load(field_data / "shots" / name)
    with segyio.su.open(field_data / "shots" / name, ignore_geometry=True) as file:
        assert np.array_equal(dataset.read().samples, file.trace.raw[:])
    assert (dataset.axis.start, geometry.receiver_spacing, len(geometry.gather_sizes)) == (
        delay / 1e3,
        spacing,
        1,
    )
    assert noted(dataset, "no coordinates") and not screen(dataset.read()).any()


def test_poland_record_with_its_sps_files(field_data):
    record = field_data / "shots/poland2d_example_ffid_231.sgy"
    assert noted(load(record)[0], "no coordinates", "input.sps")
    dataset, geometry = load(record, sps=[field_data / "shots/Line_001.?PS"])
    traces = dataset.read()
    assert screen(traces).tolist() == [State.AUXILIARY] * 2 + [State.LIVE] * 282
    offsets = traces.headers["offset"][2:]
    assert (abs(offsets).argmin() + 1, round(float(abs(offsets).min()))) == (142, 86)
    assert (offsets[0], offsets[-1]) == pytest.approx((-3520, 3520), abs=10)
    assert geometry.dimensions == 2 and geometry.receiver_spacing == pytest.approx(25, abs=0.1)
