"""`hpcseis demo`, from an empty folder."""

import re

import numpy as np

from tests.support.jobs import hpcseis, read_segy


def test_demo_recovers_the_truth_and_its_report_opens_with_it(tmp_path):
    log = hpcseis("demo", cwd=tmp_path).stdout
    report = tmp_path / "demo" / "out" / "report.html"
    assert re.search(r"on [234] ranks", log)
    assert log.splitlines()[-1].endswith(str(report))

    names = ("out/before.sgy", "out/image.sgy", "truth.sgy")
    before, after, _ = np.corrcoef([read_segy(tmp_path / "demo" / name).ravel() for name in names])[2]
    assert after > max(0.7, before + 0.25)

    page = report.read_text(encoding="utf-8")
    titles = re.findall("<h2>(.*)</h2>", page)
    assert titles[0] == "Before and after"
    assert f"{before:z.2f} before, {after:.2f} after" in page
    steps = "denoise", "first_breaks", "fan_filter", "statics", "heal", "interferometry", "migrate"
    assert all(op in " ".join(titles) for op in steps)


def test_demo_leaves_a_users_job_alone(tmp_path):
    (tmp_path / "job.toml").write_text("# mine")
    assert "job.toml" in hpcseis("demo", tmp_path, "-n", 1, expect=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine"]
