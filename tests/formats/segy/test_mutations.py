"""Small valid files with bytes changed: each is read rightly or refused clearly."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.commands.scan import InputScan
from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from tests.formats.field_files import BYTES, copy, head_bytes, line, load, trace_bytes
from tests.support.jobs import read_segy

SAMPLES = np.random.default_rng(5).integers(-3000, 3000, (12, 30))
KINDS = st.tuples(st.sampled_from([None, 1, 3, 5, 7]), st.sampled_from("><"), st.sampled_from([0, 2]))
VALUES = st.one_of(
    st.binary(min_size=1, max_size=4),
    st.sampled_from([b"\0\0", b"\0\1", b"\1\0", b"\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", bytes(4)]),
)
WORD_BYTES = st.sampled_from([byte - 1 for byte, _ in BYTES.values()])
BINARY_BYTES = st.sampled_from([3216, 3220, 3224, 3254, 3268, 3272, 3500, 3504, 3506, 3512, 3516, 3524, 3528])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def valid(code, order, revision):
    """The bytes of a file (SU for no code), and where its traces start."""
    head = head_bytes(30, code, order, {3501: ("B", revision)}) if code else b""
    records = trace_bytes(SAMPLES, line(2, 6), code or 5, order)
    return bytearray(head + records.tobytes()), len(head) + records.shape[1] * np.arange(13)


def read(folder, data):
    """The samples as `write` gives them back, after all that `scan` does; None for a clear refusal."""
    (folder / "a").write_bytes(data)
    try:
        json.dumps(InputScan.of(InputOptions(files=[folder / "a"])).facts(), allow_nan=False)
        dataset, geometry = load(folder / "a")
    except InputError as error:
        assert error.fix and error.file == str(folder / "a")
        return None
    assert np.array_equal(np.bincount(dataset.read().headers["gather"]), geometry.gather_sizes)
    return read_segy(copy(dataset, folder / "b.sgy"))


@settings(max_examples=120)
@given(KINDS, st.lists(st.tuples(st.integers(-1, 11), WORD_BYTES, VALUES), min_size=1, max_size=4))
def test_changed_trace_headers_never_change_the_samples(tmp_path, kind, changes):
    data, starts = valid(*kind)
    for trace, byte, value in changes:
        for start in starts[:-1] if trace < 0 else starts[[trace]]:
            data[start + byte : start + byte + len(value)] = value
    samples = read(tmp_path, data)
    assert samples is None or np.array_equal(samples, SAMPLES)


@settings(max_examples=120)
@given(KINDS.filter(lambda kind: kind[0]), BINARY_BYTES, VALUES)
def test_a_changed_binary_header_never_changes_the_traces(tmp_path, kind, byte, value):
    data, _ = valid(*kind)
    code = data[3224:3226]
    data[byte : byte + len(value)] = value
    samples = read(tmp_path, data)
    assert samples is None or samples.shape == SAMPLES.shape
    assert samples is None or data[3224:3226] != code or np.array_equal(samples, SAMPLES)


@settings(max_examples=80)
@given(KINDS, st.floats(0, 1), st.integers(0, 700), st.binary(max_size=9))
def test_bytes_lost_or_added_never_give_shifted_samples(tmp_path, kind, share, lost, added):
    data, starts = valid(*kind)
    at = int(share * len(data))
    data[at : len(data) if lost > 500 else at + lost] = added
    samples = read(tmp_path, data)
    if samples is not None:
        assert len(data) in starts
        assert sum((trace == SAMPLES).all(1).any() for trace in samples) >= len(samples) - 2
