import json

from hpcseis.commands.plan.plan import make_plan
from tests.support.jobs import hpcseis, write_job
from tests.support.planes import VELOCITY

STEPS = [{"op": "agc", "window": 0.3}, {"op": "migrate"}, {"op": "agc", "window": 0.3}]


def test_plan_follows_the_job_and_leaves_nothing(tmp_path, patch):
    canvas = {"shape": [800, 800], "spacing": [1.0, 0.3]}
    job = write_job(tmp_path, [patch], STEPS, velocity=VELOCITY, canvas=canvas)
    roomy = json.loads(hpcseis("plan", job, "--json").stdout)
    tight = json.loads(hpcseis("plan", job, "--json", "-n", 4, "--set", "run.memory_mb=500").stdout)
    image_mb = 800 * 800 * 180 * 4 / 1e6
    assert "by input over 1 rank, in 1 wave" in roomy["splits"]["2. migrate"]
    assert "by canvas over 4 ranks" in tight["splits"]["2. migrate"]
    assert roomy["sums"]["2. migrate"]
    assert image_mb < roomy["memory_mb"] < image_mb + 600
    assert tight["memory_mb"] < roomy["memory_mb"] - 0.7 * image_mb
    assert 3 * image_mb < roomy["disk_mb"] < 7 * image_mb
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


def test_plan_refuses_a_job_that_cannot_fit(tmp_path, patch):
    canvas = {"shape": [9000, 9000], "spacing": [0.1, 0.1]}
    steps = [{"op": "migrate", "gathers": "offset", "gather_width": 1}]
    job = write_job(tmp_path, [patch], steps, velocity=VELOCITY, canvas=canvas)
    assert "smaller canvas" in hpcseis("plan", job, expect=2).stderr


def test_the_trial_leaves_outputs_beyond_the_output_directory_alone(tmp_path, line):
    (result := tmp_path / "result.sgy").write_text("of an earlier run")
    job = write_job(
        tmp_path / "a/b", [line], [{"op": "write", "file": name} for name in (result, "../../up.sgy")]
    )
    assert "a trial on" in make_plan(job, [], 1, 0.0).basis
    assert sorted(path for path in tmp_path.rglob("*") if path.is_file()) == [job, result]
    assert result.read_text() == "of an earlier run"
