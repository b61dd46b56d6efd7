import h5py
import numpy as np
import pytest

from hpcseis.errors import Damaged, InputError
from hpcseis.formats.hdf5.checkpoint_file import RowFile, read_values, refuse_newer, write_values
from hpcseis.survey.traces import HEADER, make_headers

VALUES = {
    "a/b": np.arange(6.0).reshape(2, 3),
    "headers": make_headers((0, 0), (3, 4)),
    "plain": {"x": [1, None]},
}


def same(values):
    return values.keys() == VALUES.keys() and all(
        np.array_equal(values[name], VALUES[name]) for name in VALUES
    )


def test_values_come_back(tmp_path):
    write_values(tmp_path / "a.h5", VALUES)
    assert same(read_values(tmp_path / "a.h5"))


def test_no_flipped_bit_or_cut_is_misread(tmp_path):
    path, rng = tmp_path / "a.h5", np.random.default_rng(0)
    write_values(path, VALUES)
    whole, noticed = path.read_bytes(), 0
    for trial, at in enumerate(rng.integers(len(whole), size=400)):
        flipped = bytearray(whole)
        flipped[at] ^= 1 << rng.integers(8)
        path.write_bytes(flipped if trial % 4 else whole[:at])
        try:
            assert same(read_values(path))  # the bit lay in padding
        except Damaged:
            noticed += 1
    assert noticed > 150


def test_a_newer_format_is_refused_by_name(tmp_path):
    write_values(tmp_path / "a.h5", VALUES)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["format_version"] = 7
    with pytest.raises(InputError, match=r"a\.h5: this checkpoint has format version 7"):
        refuse_newer(tmp_path / "a.h5")


def test_rows_in_the_wrong_place_are_damage(tmp_path):
    file = RowFile.create(tmp_path / "a.h5", {"headers": ((4,), HEADER), "samples": ((4, 3), "f4")})
    samples = np.arange(12, dtype="f4").reshape(4, 3)
    file.put("samples", np.array([3, 0, 1, 2]), samples[[3, 0, 1, 2]])
    again = RowFile.from_layout(file.path, file.layout())
    assert np.array_equal(again.take("samples", np.array([2, 3, 0])), samples[[2, 3, 0]])
    content = bytearray(file.path.read_bytes())
    first, second, third = (file.position("samples", row) for row in range(3))
    content[first:second] = content[second:third]
    file.path.write_bytes(content)
    with pytest.raises(Damaged, match="row 0"):
        again.read("samples", 0, 4)
