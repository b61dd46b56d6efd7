"""Every sample is read at its own time. One read from beyond its window would hide in an rms error."""

from dataclasses import replace

import numpy as np
import pytest

from tests.methods.migration.exact import curve
from tests.methods.migration.test_accuracy import CASES, set_up


def summed(migrator, prepared, level, slope):
    """The image of one trace whose every filtered copy is `level + slope * f` within each cell."""
    banks = np.zeros_like(prepared.banks)
    banks[:, :, 0], banks[:, :, 1] = level, slope
    image = np.zeros((3, migrator.image_axis.samples), np.float32)
    migrator.add(replace(prepared, banks=banks), range(3), image)
    return image


@pytest.mark.parametrize(
    "name", ["no limits", "bends and an inversion", "converted", "finer image", "coarser image", "high datum"]
)
def test_a_ramp_is_read_at_the_exact_traveltimes(name):
    migrator, traces = set_up(CASES[name], count=150)
    cells, errors = migrator.bank.axis, []
    for index, header in enumerate(traces.headers):
        prepared = migrator.prepare(traces[index : index + 1])
        weights = summed(migrator, prepared, 1, 0)
        ramps = summed(migrator, prepared, np.arange(cells.samples) - 0.5, 1)
        for point, weight, ramp in zip(migrator.canvas.centres(np.arange(3)), weights, ramps, strict=True):
            time = curve(migrator, header, point)[0]
            read = (weight > 0.01 * weight.max()) & (time > traces.axis.start) & (time < traces.axis.end)
            errors.append(ramp[read] / weight[read] - (time[read] - cells.start) / cells.interval)
    errors = np.concatenate(errors)
    assert len(errors) > 10_000
    assert abs(errors).max() < 1
