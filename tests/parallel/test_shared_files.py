"""Results and checkpoints on real ranks, when the disk loses writes or the nodes see different files."""

import os
import socket
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from hpcseis.errors import Damaged, HpcseisError, InputError
from hpcseis.formats.disk import atomic, shared
from hpcseis.parallel.export import export
from hpcseis.parallel.imaging.checkpoint import ImageCheckpoint, open_image
from hpcseis.parallel.mpi import collective_io
from hpcseis.parallel.same_view import require_one_folder, require_same_files
from tests.parallel.test_work import Smear, Source, summed, workspace

pytestmark = pytest.mark.mpi
RECORDS = np.random.default_rng(0).integers(256, size=(600, 1001), dtype=np.uint8)
ORDER = np.random.default_rng(1).permutation(600).reshape(12, 50)  # so that ranks share every page
WHOLE = b"head" + RECORDS.tobytes()


def write(world, folder, order=ORDER):
    """Returns what was logged."""
    lines = []
    space = workspace(world, folder / "step", log=lines.append)
    with world.together():
        export(space, folder / "result", b"head", RECORDS.size, 12, lambda n: (order[n], RECORDS[order[n]]))
    return lines


def content(world, path):
    return world.on_leader(path.read_bytes)


def test_ranks_that_share_every_page_write_one_result_after_another(world, folder):
    for _ in range(3):
        assert write(world, folder) == []
        assert content(world, folder / "result") == WHOLE
    assert world.on_leader(lambda: list((folder / "step").iterdir())) == []


@pytest.mark.parametrize("fault", ["lost", "misplaced"])
@pytest.mark.parametrize("times", [1, 2])
def test_a_result_with_a_bad_write_is_written_again_once(world, folder, monkeypatch, fault, times):
    drafts, write_at = [], atomic.write_at
    on_leader = world.on_leader

    def noting(action):  # every rank learns of each new draft
        result = on_leader(action)
        drafts.extend([result] if isinstance(result, Path) and result.suffix == ".draft" else [])
        return result

    def badly(descriptor, data, position):
        if len(drafts) > times or not position <= 300_000 < position + len(data):
            write_at(descriptor, data, position)
        elif fault == "misplaced":
            write_at(descriptor, data, position + 1)

    world.on_leader(lambda: (folder / "result").write_bytes(b"earlier"))
    monkeypatch.setattr(world, "on_leader", noting)
    monkeypatch.setattr(atomic, "write_at", badly)
    if times == 1:
        (warning,) = write(world, folder)
        assert "result does not hold what was written to it; writing it again" in warning
    else:
        with pytest.raises(HpcseisError, match=r"result: .*twice failed its proof") as error:
            write(world, folder)
        assert not isinstance(error.value, Damaged), "which would cost the step its checkpoints"
    assert content(world, folder / "result") == (WHOLE if times == 1 else b"earlier")
    assert len(set(drafts)) == 2 and world.on_leader(lambda: list((folder / "step").iterdir())) == []


@pytest.mark.parametrize("order", [ORDER[:, 1:], np.where(ORDER == 7, 8, ORDER)], ids=["left out", "twice"])
def test_a_record_that_nobody_writes_fails_the_proof(world, folder, order):
    with pytest.raises(HpcseisError, match="twice failed its proof"):
        write(world, folder, order)


def test_a_rank_whose_node_finds_another_file_under_the_name_writes_nothing(world, folder, monkeypatch):
    other, open_tagged = folder / "image.sgy", shared._open_tagged
    world.on_leader(lambda: other.write_bytes(bytes(2 * len(WHOLE))))

    def misled(path, mode, tag):
        return open_tagged(other if mode == os.O_WRONLY else path, mode, tag)

    if world.rank == world.size - 1:
        monkeypatch.setattr(shared, "_open_tagged", misled)
    with pytest.raises(HpcseisError, match="not the file that was made"):
        write(world, folder)
    assert not any(content(world, other))


@pytest.mark.parametrize("times", [1, 2])
def test_a_checkpoint_with_lost_rows_never_replaces_the_last(world, folder, monkeypatch, times):
    wanted = summed(world, folder / "unbroken", Smear(), source=Source(150))
    writing, commit, commits, faults = collective_io.writing, ImageCheckpoint.commit, [], []

    @contextmanager
    def losing(*arguments):
        with writing(*arguments) as write:
            if lose := len(commits) == 1 and len(faults) < times:
                faults.append(1)
            yield lambda start, values: write(start, values[: 0 if lose else None])

    with monkeypatch.context() as patch:
        patch.setattr("hpcseis.parallel.pacer._PULSE", 0)
        patch.setattr(collective_io, "writing", losing)
        patch.setattr(ImageCheckpoint, "commit", lambda *given: (commit(*given), commits.append(given[1])))
        if times == 2:
            with pytest.raises(HpcseisError, match="twice failed its proof"), world.together():
                summed(world, folder, Smear(), source=Source(150), interval=0)
            _, ledger, _ = world.on_leader(lambda: open_image(folder / "sum.image.h5"))
            assert np.array_equal(ledger.done, commits[0].done)
        image = summed(world, folder, Smear(), source=Source(150), interval=0)
    assert len(faults) == times and np.array_equal(image, wanted)


@pytest.fixture
def own_disk(world, folder, monkeypatch):
    """The last rank is on node `far`, and its working folder is not the others'."""
    if world.size == 1:
        pytest.skip("one rank is on one node")
    far = world.rank == world.size - 1
    monkeypatch.setattr(socket, "gethostname", lambda: "far" if far else "near")
    world.on_leader(lambda: [(folder / name).mkdir() for name in ("near", "far")])
    shared.list_folder(folder, "*")
    monkeypatch.chdir(folder / socket.gethostname())
    return far


def test_a_folder_on_one_nodes_own_disk_is_refused_by_node(world, folder, own_disk):
    require_one_folder(world, folder / "not/yet/made")
    with pytest.raises(
        InputError, match=rf"^out: node far \(rank {world.size - 1}\) does not see .* node near"
    ):
        require_one_folder(world, Path("out"))
    assert world.on_leader(lambda: [path for path in folder.rglob("*") if path.is_file()]) == []


@pytest.mark.parametrize(
    ("there", "words"),
    [
        (b"same bytes", None),
        (b"same bites", "on node far this file differs from the one on node near"),
        (b"short", "on node far this file has 5 bytes, but 10 on node near"),
        (None, "on node far this file is missing or unreadable, but it is there on node near"),
    ],
)
def test_inputs_may_be_copies_but_must_be_the_same(world, folder, own_disk, there, words):
    def make():
        (folder / "near/shots.sgy").write_bytes(b"same bytes")
        if there:
            (folder / "far/shots.sgy").write_bytes(there)
            os.utime(folder / "far/shots.sgy", (0, 0))

    world.on_leader(make)
    if words is None:
        require_same_files(world, [Path("shots.sgy"), Path("missing on all")])
    else:
        with pytest.raises(InputError, match=f"^shots.sgy: {words}"):
            require_same_files(world, [Path("shots.sgy")])


def test_a_pattern_that_matches_more_on_one_node_is_refused(world, own_disk):
    with pytest.raises(
        InputError, match=r"^b\.sgy: on node far this file is an input, but it is none on node"
    ):
        require_same_files(world, [Path("a.sgy"), Path("b.sgy")][: 1 + own_disk])
