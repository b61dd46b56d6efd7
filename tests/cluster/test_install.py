"""A plain pip install gives a program that works away from the checkout, with no MPI of the system's."""

import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]
ROOT = Path(__file__).parents[2]


def call(*words, expect=0, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(folder, source, *requirements):
    """Install into a new environment, and return a function that runs its `hpcseis` in `folder`."""
    call(sys.executable, "-m", "venv", folder / "venv")
    call(folder / "venv/bin/pip", "install", "--no-compile", source, *requirements, cwd=folder)
    bare = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS")}
    bare |= {"HOME": str(folder), "PATH": str(folder / "nothing")}
    return lambda *words, **options: call(
        folder / "venv/bin/hpcseis", *words, cwd=folder, env=bare, **options
    )


def check(hpcseis, folder):
    assert "--set" in hpcseis("run", "--help") and "Missing argument" in hpcseis("run", expect=2)
    said = hpcseis("demo", "demo")
    assert "report.html" in said and "cannot be kept" not in said and "Warning:" not in said
    assert list((folder / "demo").rglob("report.html"))
    job = next((folder / "demo").glob("*.toml"))
    for site in ("workstation", "cluster"):
        script = hpcseis("submit", job, "--site", site, "--dry-run")
        assert "scontrol requeue" in script
        assert str(folder / "venv") in script


def test_the_wheel_runs_the_demo(tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)  # by way of the source distribution
    (wheel,) = tmp_path.glob("*.whl")
    shipped = zipfile.ZipFile(wheel).namelist()
    for path in (*ROOT.glob("config/**/*.*"), *ROOT.glob("slurm/*.*")):
        assert f"hpcseis/shipped/{path.relative_to(ROOT)}" in shipped
    check(install(tmp_path, wheel), tmp_path)


def test_a_git_url_runs_the_demo_on_the_lowest_versions_allowed(tmp_path, missing):
    if not (ROOT / ".git").exists():
        missing("this copy of the project is not a git repository")
    bounds = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in bound for bound in bounds)
    lowest = [bound.replace(">=", "==") for bound in bounds]
    check(install(tmp_path, f"git+{ROOT.as_uri()}", *lowest), tmp_path)
