"""Sweeps, regroups and image sums on real ranks, against plain NumPy, with and without interruptions."""

import time
from dataclasses import dataclass

import h5py
import numpy as np
import pytest

from hpcseis.errors import Damaged, InputError, Stopped
from hpcseis.parallel.mpi import signals
from hpcseis.parallel.sums import over_ranks
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import State, Traces, make_headers, midpoints

pytestmark = pytest.mark.mpi
AXIS = TimeAxis(0.004, 6)
CANVAS = Canvas((5e5, 6e6), 70.0, (10.0, 10.0), (27, 19))


def workspace(world, folder, memory_mb=100.0, round_mb=32.0, interval=np.inf, log=lambda line: None):
    from hpcseis.parallel.budget import Budget
    from hpcseis.parallel.pacer import Pacer
    from hpcseis.parallel.workspace import Workspace

    return Workspace(world, folder, Budget(memory_mb, round_mb), Pacer(world, interval), log=log)


@dataclass
class Source:
    """Whole numbers, so that a trace summed twice or lost shows exactly."""

    count: int = 2500
    on_read: object = None
    axis = AXIS
    mute_windows = 0

    def __post_init__(self):
        rng = np.random.default_rng(1)
        along = np.sort(rng.uniform(-60, 330, self.count))
        middle = CANVAS.to_map(np.c_[along, rng.uniform(-30, 220, self.count)])
        headers = make_headers(middle + 5, middle - 5)
        headers["receiver"] = rng.integers(-1, 40, self.count) * 3
        headers["state"][::17] = State.DEAD
        self.traces = Traces(rng.integers(1, 9, (self.count, 6)).astype("f4"), headers, AXIS)

    def __len__(self):
        return self.count

    def headers(self, start, stop):
        return self.traces.headers[start:stop]

    def read(self, start, stop):
        if self.on_read:
            self.on_read()
        return self.traces[start:stop]


@dataclass
class Smear:
    """Adds each trace to every bin within reach, in the layer of its parity."""

    on_add: object = None
    reach: float = 55.0
    line = False
    block = 100
    working_bytes = 0

    @property
    def shape(self):
        from hpcseis.parallel.imaging.store import ImageShape

        return ImageShape(CANVAS, AXIS, layers=2)

    def prepare(self, traces):
        return traces

    def cost(self, headers, bins):
        return np.linalg.norm(midpoints(headers)[:, None] - CANVAS.centres(bins), axis=2) < self.reach

    def add(self, traces, bins, image):
        for layer in (0, 1):
            some = traces[traces.headers["index"] % 2 == layer]
            image[layer] += self.cost(some.headers, bins).T @ some.samples
        if self.on_add:
            self.on_add()

    def answer(self, source):
        image = np.zeros((2, CANVAS.bins, AXIS.samples), "f4")
        Smear(reach=self.reach).add(source.traces.live(), np.arange(CANVAS.bins), image)
        return image.swapaxes(0, 1)


def stop_after(calls):
    """Asks for a stop at that call. A pause in each later one lets the ranks vote between them."""
    count = iter(range(1, 10**9))

    def tick():
        if next(count) >= calls:
            signals.requested.set()
            time.sleep(0.03)

    return tick


def until_done(world, attempt):
    """Call `attempt(world)` until it is not stopped, alternately on all ranks and on the first alone."""
    from hpcseis.parallel.mpi.world import World

    def once(ranks):
        signals.requested.clear()
        try:
            with ranks.together():
                attempt(ranks)
        except Stopped:
            return False
        finally:
            signals.requested.clear()
        return True

    for stops in range(100):
        if world.on_leader(lambda: once(World.alone())) if stops % 2 else once(world):
            return stops
    raise AssertionError("no progress")


def test_a_sweep_does_each_unit_once_however_often_it_is_stopped(world, folder):
    def attempt(ranks):
        space, tick = workspace(ranks, folder), stop_after(12)
        rows = space.rows("squares", {"value": ((150, 2), "i8")})

        def work(unit, sums):
            rows.write("value", unit, np.array([[unit, unit**2]]))
            sums.array("visits", 150)[unit] += 1
            tick()

        return rows, space.sweep("all", np.arange(150) % 7, work, [rows])

    assert until_done(world, attempt) >= 2
    rows, sums = attempt(world)
    assert (sums["visits"] == 1).all()
    assert np.array_equal(rows.read("value", 0, 150)[:, 1], np.arange(150) ** 2)


def test_large_sums_are_added_in_rounds_also_where_a_rank_has_none(world):
    from hpcseis.execution.sums import Sums

    sums, ramp = Sums(), np.arange(30_000.0).reshape(100, 300)
    sums.add("ranks")
    sums.add("everywhere", (world.rank + 1) * ramp.T)
    if world.rank == world.size - 1:
        sums.keep("last", 1j * ramp)
    total = over_ranks(sums, world, round_bytes=7000)
    assert total.count("ranks") == world.size
    assert np.array_equal(total["everywhere"], sum(range(world.size + 1)) * ramp.T)
    assert np.array_equal(total["last"], 1j * ramp)


def test_a_slow_rank_has_its_share_dealt_again(world, folder):
    def work(unit, sums):
        time.sleep(0.002 + 0.03 * (world.rank == 1))
        sums.array("units", world.size)[world.rank] += 1

    units = workspace(world, folder).sweep("all", np.ones(300), work)["units"]
    assert units.sum() == 300
    assert world.size == 1 or units[1] < 0.6 * 300 / world.size


def test_an_error_inside_a_sweep_ends_it_on_all_ranks(world, folder):
    def work(unit, sums):
        time.sleep(0.003)
        if unit == 90:
            raise InputError("unit 90")

    with pytest.raises(InputError, match="unit 90"), world.together():
        workspace(world, folder, interval=0.01).sweep("all", np.ones(100), work)


def test_more_ranks_than_units(world, folder):
    sums = workspace(world, folder).sweep("one", np.ones(1), lambda unit, sums: sums.add("calls"))
    assert sums.count("calls") == 1


@pytest.mark.parametrize(("memory_mb", "round_mb", "stopping"), [(100, 32, False), (1, 0.001, True)])
def test_regroup_is_a_stable_sort(world, folder, memory_mb, round_mb, stopping):
    from hpcseis.parallel.regroup import regroup

    def attempt(ranks):
        source = Source(on_read=stop_after(2) if stopping else None)
        return regroup(
            workspace(ranks, folder, memory_mb, round_mb), "sorted", source, lambda h: h["receiver"]
        )

    assert (until_done(world, attempt) >= 2) == stopping
    store, traces = attempt(world), Source().traces
    wanted = traces[np.argsort(traces.headers["receiver"], kind="stable")]
    assert np.array_equal(store.read(0, len(store)).samples, wanted.samples)
    assert np.array_equal(store.headers(0, len(store)), wanted.headers)
    assert np.array_equal(store.keys, np.unique(traces.headers["receiver"]))
    assert (store.ensemble(5).headers["receiver"] == store.keys[5]).all()


def summed(world, folder, summation, split="auto", source=None, **options):
    from hpcseis.parallel.imaging.summing import sum_image

    image = sum_image(workspace(world, folder, **options), "sum", source or Source(), summation, split)
    return image.read_layers(np.arange(CANVAS.bins))


@pytest.mark.parametrize("split", ["auto", "input", "canvas", "both"])
@pytest.mark.parametrize("memory_mb", [100, 0.05], ids=["one wave", "many waves"])
def test_every_split_gives_the_plain_sum(world, folder, split, memory_mb):
    image = summed(world, folder, Smear(), split, memory_mb=memory_mb, round_mb=0.0005)
    assert np.array_equal(image, Smear().answer(Source()))


@pytest.mark.parametrize("memory_mb", [100, 0.05], ids=["one wave", "many waves"])
def test_no_trace_is_summed_twice_or_lost_between_ranks_and_splits(world, folder, memory_mb):
    splits = iter(["input", "auto", "canvas", "both", "both"] * 20)

    def attempt(ranks):
        summed(
            ranks,
            folder,
            Smear(stop_after(7)),
            ranks.on_leader(lambda: next(splits)),
            memory_mb=memory_mb,
        )

    assert until_done(world, attempt) >= 3
    assert np.array_equal(summed(world, folder, Smear()), Smear().answer(Source()))


def test_more_ranks_than_traces(world, folder):
    source = Source(count=2)
    assert np.array_equal(
        summed(world, folder, Smear(reach=500), source=source), Smear(reach=500).answer(source)
    )


def test_the_checkpoint_is_plain_hdf5(world, folder):
    image = summed(world, folder, Smear())
    with h5py.File(folder / "sum.image.h5", "r", locking=False) as file:
        rows = file["rows/image"]["value"]
    assert np.array_equal(rows[Smear().shape.tiling.row_of(np.arange(CANVAS.bins))], image)


@pytest.mark.parametrize("harm", ["cut", "flip"])
def test_a_damaged_partial_image_gives_way_to_the_one_before(world, folder, harm):
    from hpcseis.parallel.imaging.checkpoint import open_image

    for _ in range(2):
        with pytest.raises(Stopped), world.together():
            summed(world, folder, Smear(stop_after(2)))
        signals.requested.clear()

    def spoil():
        path = folder / "sum.image.h5"
        image, ledger, _ = open_image(path)
        at = image.file.position("image", image.shape.tiling.starts[ledger.done[0, 0]])
        content = bytearray(path.read_bytes())
        content[at] ^= 4
        path.write_bytes(content[: at + 20] if harm == "cut" else content)

    world.on_leader(spoil)
    lines = []
    assert np.array_equal(summed(world, folder, Smear(), log=lines.append), Smear().answer(Source()))
    assert any("going on from the one before" in line for line in lines)
    assert any("going on from a checkpoint that holds" in line for line in lines)


def test_a_finished_image_that_was_just_moved_aside_is_found_by_every_later_run(world, folder):
    from hpcseis.parallel.workspace import previous

    summed(world, folder, Smear())
    if world.leader:
        (folder / "sum.image.h5").rename(previous(folder / "sum.image.h5"))
        (folder / "sum.summed.record.h5").unlink()
    world.barrier()
    for _ in range(2):
        assert np.array_equal(summed(world, folder, Smear()), Smear().answer(Source()))


def test_a_row_that_was_never_written_is_damage(world, folder):
    rows = workspace(world, folder).rows("empty", {"value": ((3, 4), "f4")})
    with pytest.raises(Damaged, match="row 1"):
        rows.read("value", 1, 2)


def test_a_discarded_image_is_not_summed_again(world, folder):
    from hpcseis.parallel.imaging.summing import sum_image

    space, calls = workspace(world, folder), []
    space.discard(sum_image(space, "sum", Source(), Smear()))
    sum_image(workspace(world, folder), "sum", Source(), Smear(lambda: calls.append(1)))
    assert not calls
