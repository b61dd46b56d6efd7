"""However a run is killed or stopped, and on whatever ranks it goes on, it ends as an unbroken run does."""

import random
import shutil
import signal

import pytest

from tests.cluster import trials
from tests.cluster.waiting import wait_for
from tests.support.jobs import misfit, read_segy

RANK = ["-m", "hpcseis.parallel.mpi.rank"]


def strike(run, chance):
    """SIGKILL for one rank, which must end the run. For all ranks, the trial does it itself."""
    ranks = [each for each in run.children(recursive=True) if each.cmdline()[2:4] == RANK]
    if ranks and chance.random() < 0.5:
        chance.choice(ranks).kill()
        assert run.wait() == 1


def assert_sound(trial, before):
    """Nothing that was safe is lost, and no result is there in part."""
    wait_for(lambda: trial.status()["state"] == "interrupted", seconds=10)  # a process takes a moment to die
    status = trial.status()
    assert status["done"] >= before
    for name in trials.RESULTS:
        if (trial.out / name).exists():
            result, wanted = (read_segy(each.out / name) for each in (trial, trial.unbroken))
            assert misfit(result, wanted) < trials.TOLERANCE
    return status["done"]


@pytest.mark.restart
def test_kills_inside_a_transpose_a_checkpoint_and_the_final_write(trial):
    chance, done = random.Random(1), 0.0
    moments = [
        (trials.TRANSPOSE, chance.randint(100, 200), 2),
        (trials.GATHER_PASS, chance.randint(4, 12), 3),
        ("write */by-receiver-2.h5", chance.randint(100, 200), 2),
        (trials.WRITING_TRACES, chance.randint(100, 500), 1),
        (trials.PILOT_CHECKPOINT, 5, 2),
        (trials.IMAGE_CHECKPOINT, 2, 3),
        (trials.FINAL_WRITE, 1, 2),
        ("rename */migrate-*/.done.record.h5.*.part", 1, 1),
    ]
    for pattern, nth, ranks in moments:
        with trial.holding(pattern, nth, ranks) as (run, _):
            strike(run, chance)
        done = assert_sound(trial, done)
        assert (trial.out / "image.sgy").exists() == ("done" in pattern)
    assert done > 0.9
    trial.finish_here()
    trial.assert_right()


def test_kills_at_random_moments(trial):
    chance, done, kills = random.Random(2), 0.0, 0
    renames = (trial.unbroken.wires / "moments").read_text().count(f"rename {trial.unbroken.out}")
    while True:
        nth = chance.randint(renames // 8, renames // 3) if kills < 4 else 10**9
        with trial.running("rename */out/*", nth, ranks=(2, 3, 1)[kills % 3]) as (run, rank):
            if not rank:
                assert run.wait() == 0, trial.said
                break
            strike(run, chance)
        done, kills = assert_sound(trial, done), kills + 1
    assert kills >= 2
    trial.assert_right()


def test_each_stop_signal_in_each_kind_of_step(trial):
    done = 0.0
    for pattern, step in (
        (trials.TRANSPOSE, "heal"),
        (trials.GATHER_PASS, "heal"),
        (trials.STATION_PASS, "interferometry"),
        (trials.WRITING_TRACES, "write"),
        (trials.IMAGE_CHECKPOINT, "migrate"),
    ):
        for number, ranks in ((signal.SIGTERM, 2), (signal.SIGINT, 1), (signal.SIGUSR1, 1)):
            if step == "write":  # too short to be stopped three times
                for folder in trial.out.glob("checkpoints/write-*"):
                    shutil.rmtree(folder)
            with trial.holding(pattern, ranks=ranks) as (run, rank):
                (rank if number == signal.SIGUSR1 else run).send_signal(number)
                assert run.wait() == 75, trial.said
            assert trial.said.count("Stopped:") == 1 and "Traceback" not in trial.said
            status = trial.status()
            assert status["state"] == "stopped" and step in status["step"]
            assert status["done"] > done or step == "write"
            done = status["done"]
    trial.finish_here()
    trial.assert_right()
