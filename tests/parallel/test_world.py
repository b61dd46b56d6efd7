import errno

import numpy as np
import pytest

from hpcseis.errors import HpcseisError, InputError

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("culprit", [0, -1])
def test_one_ranks_error_reaches_all_wherever_they_wait(world, culprit):
    with pytest.raises(InputError, match=r"a.txt, line 3: bad\nFix: mend"), world.together():
        if world.rank == culprit % world.size:
            raise InputError("bad", "mend", file="a.txt", place="line 3")
        world.allgather(world.rank)
    assert world.allgather(world.rank) == list(range(world.size))


def test_different_errors_become_the_same_one(world):
    with pytest.raises(InputError, match="rank 0"), world.together():
        raise InputError(f"rank {world.rank}")


def test_a_bug_keeps_its_traceback_and_a_full_disk_does_not(world):
    with pytest.raises(HpcseisError, match=r"(?s)internal error.*Traceback.*KeyError"), world.together():
        if world.rank == world.size - 1:
            raise KeyError("x")
    with pytest.raises(HpcseisError, match=r"image\.h5: the disk is full") as caught, world.together():
        if world.rank == world.size - 1:
            raise OSError(errno.ENOSPC, "No space left on device", "image.h5")
    assert "Traceback" not in str(caught.value) and caught.value.exit_code == 1


def test_an_error_passes_through_nested_blocks_once(world):
    with pytest.raises(InputError), world.together(), world.together():
        if world.leader:
            raise InputError("bad")
    assert world.reduce(1, max) == 1


@pytest.mark.parametrize("round_bytes", [1, 100, 10**6])
@pytest.mark.parametrize("pattern", ["random", "all to one", "one sender", "nothing"])
def test_transpose_delivers_in_order_and_in_bounded_rounds(world, round_bytes, pattern):
    from hpcseis.parallel.mpi.transpose import transpose

    def records_of(rank):
        rng = np.random.default_rng(rank)
        count = {"one sender": 50 * (rank == 0), "nothing": 0}.get(pattern, 30 + 7 * rank)
        records = np.zeros(count, [("key", "i8"), ("samples", "f4", 5)])
        records["key"], records["samples"] = 1000 * rank + np.arange(count), rng.normal(size=(count, 5))
        return records, rng.integers(world.size, size=count) * (pattern != "all to one")

    records, to = records_of(world.rank)
    rounds = list(transpose(world, records, to, round_bytes))
    wanted = [sent[target == world.rank] for sent, target in map(records_of, range(world.size))]
    assert np.array_equal(np.concatenate([records[:0], *rounds]), np.concatenate(wanted))
    assert all(each.nbytes <= max(round_bytes, records.itemsize) for each in rounds)


def test_rank_0_reads_the_sps_files_for_all(world, folder, monkeypatch):
    from hpcseis.formats.input import sps
    from hpcseis.formats.input.options import InputOptions
    from tests.formats.input.test_sps import text_of

    if not world.leader:
        monkeypatch.setattr(sps, "Records", None)
    options = InputOptions(files=[folder / "a.sgy"], sps=[folder / "all.txt"])
    world.on_leader(lambda: options.sps[0].write_text(text_of("2.1")))
    shared = sps.read_sps(options, world)
    _, stations = shared.locate(np.array([31, 32]), np.array([2, 6]))
    assert shared.receivers["easting"][stations].tolist() == [400025, 400100]
    world.on_leader(lambda: options.sps[0].write_text(text_of("2.1").replace("400025.0", "4000x5.0")))
    with pytest.raises(InputError, match="line 4: the easting"):
        sps.read_sps(options, world)
