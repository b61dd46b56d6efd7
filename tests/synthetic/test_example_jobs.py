"""Every example job runs from the command in its opening comment, or on the public field data."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hpcseis.job.job import Job
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey
from tests.support.jobs import hpcseis, read_segy

JOBS = Path(__file__).resolve().parents[2] / "jobs"
# The least correlation with the true image. Low fold at the edges and the aperture cost the rest.
LIKENESS = {"synthetic_2d": 0.95, "synthetic_3d": 0.9}


@pytest.mark.parametrize("name", sorted({path.stem for path in JOBS.glob("*.toml")} - {"field_size"}))
def test_example_job_runs(name, tmp_path, request, run):
    (tmp_path / "jobs").mkdir()
    job = Path(shutil.copy(JOBS / f"{name}.toml", tmp_path / "jobs"))
    text = job.read_text()
    if synth := re.search(r"^# +hpcseis (synth .*)", text, re.MULTILINE):
        hpcseis(*shlex.split(synth[1]), cwd=tmp_path)
    else:
        for file in tomllib.loads(text)["input"]["files"]:
            (job.parent / file).parent.mkdir(parents=True, exist_ok=True)
            (job.parent / file).symlink_to(next(request.getfixturevalue("field_data").rglob(Path(file).name)))
    run(job)

    output = job.parent / "out" / name
    assert "<img" in (output / "report.html").read_text(encoding="utf-8")
    results = [read_segy(path) for path in output.glob("*.sgy")]
    assert results and all(np.isfinite(samples).all() and samples.any() for samples in results)
    if name in LIKENESS:
        image, truth = read_segy(output / "image.sgy"), read_segy(job.parent / "data" / name / "truth.sgy")
        assert np.corrcoef(image.ravel(), truth.ravel())[0, 1] > LIKENESS[name]


def test_field_size_job_fits_its_survey():
    job, survey = Job.read(JOBS / "field_size.toml"), SyntheticSurvey(preset("field"))
    assert job.canvas.model_dump() == vars(survey.layout.canvas())
    assert (survey.layout.traces, survey.axis.samples) == (1_008_000, 1000)
