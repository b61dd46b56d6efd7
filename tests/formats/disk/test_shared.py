"""The rules for shared files, with the faults of an NFS client put in by hand."""

import errno
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcseis
from hpcseis.errors import Damaged, HpcseisError
from hpcseis.formats.disk import atomic, client_cache, proof, shared
from hpcseis.formats.hdf5.checkpoint_file import RowFile

SHAPES = {"value": ((5, 3), "f4")}
VALUES = np.arange(15, dtype="f4").reshape(5, 3)


@pytest.fixture
def like_nfs(monkeypatch):
    monkeypatch.setattr(client_cache, "can_be_stale", lambda _: True)
    monkeypatch.setattr(shared, "_PAUSES", (0, 0, 0))


def fail_first(monkeypatch, owner, name, times, fault):
    """The first calls of a function go to `fault`, which is given the real function."""
    real, left = getattr(owner, name), iter(range(times))

    def call(*arguments):
        return real(*arguments) if next(left, None) is None else fault(real, *arguments)

    monkeypatch.setattr(owner, name, call)


def test_only_the_shared_module_renames_or_removes_a_jobs_files():
    package = Path(hpcseis.__file__).parent
    folders = [package / name for name in ("flow", "parallel", "steps", "formats/hdf5")]
    sources = [path for folder in folders for path in folder.rglob("*.py") if path.parent.name != "mpi"]
    sources += [package / "commands" / f"{name}.py" for name in ("export", "synth", "demo", "status")]
    calls = re.compile(
        r"\.unlink\b|rmtree|\.mkdir\(|\.rmdir\(|os\.(replace|rename|remove)|path\.(replace|rename)\("
    )
    assert len(sources) > 40
    assert [path.name for path in sources if calls.search(path.read_text())] == []


def test_no_draft_name_comes_twice_and_the_longest_fits(tmp_path):
    names = set()
    for _ in range(50):
        with atomic.aside(tmp_path / ("é" * 125)) as draft:
            draft.touch()
            names.add(draft)
    assert len(names) == 50 and len(list(tmp_path.iterdir())) == 1


def test_a_name_that_leads_to_the_file_before_is_neither_read_nor_written(tmp_path):
    old = RowFile.create(tmp_path / "a.h5", SHAPES)
    old.write("value", 0, VALUES)
    before = old.path.read_bytes()
    layout = RowFile.create(tmp_path / "b.h5", SHAPES).layout()
    stale = RowFile.from_layout(old.path, layout)
    with pytest.raises(Damaged, match="not the file that was made"):
        stale.read("value", 0, 5)
    with pytest.raises(Damaged, match="not the file that was made"):
        stale.write("value", 0, -VALUES)
    assert old.path.read_bytes() == before


@pytest.mark.parametrize("number", [errno.ENOENT, errno.ESTALE])
def test_a_file_that_seems_missing_at_first_is_looked_for_again(tmp_path, like_nfs, monkeypatch, number):
    def gone(*_):
        raise OSError(number, os.strerror(number))

    (path := tmp_path / "a").write_bytes(b"head")
    tag = shared.append_tag(path)
    fail_first(monkeypatch, shared, "_open_tagged", 2, gone)
    with shared.opened(path, os.O_RDONLY, tag) as descriptor:
        assert os.read(descriptor, 4) == b"head"
    fail_first(monkeypatch, shared, "_open_tagged", 3, gone)
    with pytest.raises(Damaged, match="is missing"):
        shared.open_file(path, os.O_RDONLY, tag)


def test_stale_pages_are_not_taken_for_damage(tmp_path, like_nfs, monkeypatch):
    def zeros(_, __, buffers, ___):
        buffers[0][:] = bytes(len(buffers[0]))
        return len(buffers[0])

    file = RowFile.create(tmp_path / "a.h5", SHAPES)
    file.write("value", 0, VALUES)
    file.open()
    fail_first(monkeypatch, os, "preadv", 1, zeros)
    assert np.array_equal(file.read("value", 0, 5), VALUES)


def test_a_small_file_that_is_replaced_under_its_reader_is_read_again(tmp_path, monkeypatch):
    def replaced(*_):
        atomic.write_text(tmp_path / "status", "new")
        raise OSError(errno.ESTALE, "Stale file handle")

    atomic.write_text(tmp_path / "status", "old")
    fail_first(monkeypatch, client_cache, "read_past_cache", 1, replaced)
    assert shared.read_bytes(tmp_path / "status") == b"new"


@pytest.mark.parametrize("way", ["write", "copy"])
def test_a_small_file_is_written_again_once_and_no_more(tmp_path, monkeypatch, way):
    def lose_the_end(_, draft):
        os.truncate(draft, 1)

    def write(text):
        (tmp_path / "original").write_text(text)
        return atomic.write_text(path, text) if way == "write" else atomic.copy(tmp_path / "original", path)

    path = tmp_path / "a.txt"
    fail_first(monkeypatch, atomic, "_to_disk", 1, lose_the_end)
    write("first")
    fail_first(monkeypatch, atomic, "_to_disk", 2, lose_the_end)
    with pytest.raises(HpcseisError, match=r"a\.txt: .*twice failed its proof"):
        write("second")
    assert path.read_text() == "first" and len(list(tmp_path.iterdir())) == 2


def test_a_folder_that_cannot_be_emptied_loses_its_name_and_goes_later(tmp_path, monkeypatch):
    (folder := tmp_path / "step").mkdir()
    (folder / ".nfs0001").touch()
    users = {tmp_path / name for name in ("notes.draft", "image.part", "a.0123.removed")}
    for path in users:
        path.touch()
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        shared.remove_folder(folder)
    assert not folder.exists() and len(list(tmp_path.iterdir())) == 4
    shared.remove_leftovers(tmp_path)
    assert set(tmp_path.iterdir()) == users


def plain_checksum(data):
    words = np.frombuffer(data + bytes(-len(data) % 4), "<u4").tolist()
    weights = proof._weights().tolist()
    terms = (
        word * weights[at % len(weights)] * (2 * (at // len(weights)) + 1) for at, word in enumerate(words)
    )
    return sum(terms) % 2**64


DATA = np.random.default_rng(0).integers(256, size=300_001, dtype=np.uint8)
WHOLE = plain_checksum(DATA.tobytes())


@given(st.lists(st.integers(0, len(DATA)), max_size=12))
def test_the_checksum_of_pieces_is_that_of_the_whole_however_it_is_cut(cuts):
    starts = [0, *sorted(cuts)]
    assert sum(map(proof.checksum, np.split(DATA, starts[1:]), starts)) % proof.MODULUS == WHOLE


@given(st.integers(0, 100_000), st.integers(1, 9000), st.sampled_from([4, 4096, 1 << 17]))
def test_a_flipped_bit_a_hole_and_two_swapped_pieces_change_the_checksum(at, length, distance):
    flipped, hole, swapped = DATA.copy(), DATA.copy(), DATA.copy()
    flipped[at] ^= 1 << length % 8
    hole[at : at + length + 4] = 0
    one, other = slice(at, at + 4), slice(at + distance, at + distance + 4)
    swapped[one], swapped[other] = DATA[other], DATA[one]
    assert WHOLE not in [proof.checksum(each, 0) for each in (flipped, hole, swapped)]
