"""Each wrong job gets one message with its place, cause and fix, and leaves nothing behind."""

import dataclasses
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.job.job import Job
from tests.support.jobs import refusal, write_job, write_segy
from tests.support.planes import VELOCITY, flat_survey

JOB = """[input]
files = ["in.sgy"]

[velocity]
times = [0.0, 1.0]
values = [2000.0, 2400.0]

[[step]]
op = "agc"
window = 0.5

[[step]]
op = "migrate"
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window", "windwo", ["line 10, step 1 (agc)", "unknown key `windwo`", "did you mean `window`"]),
        ("window = 0.5", "", ["`window` is missing"]),
        ("0.5", "0,5", ["line 10", "decimal point"]),
        ("= 0.5", "=\u00a00.5", ["no-break space"]),
        ("0.5", ".5", ["line 10", "both sides"]),
        ("0.5", "true", ["true is not a number"]),
        ("0.0, 1.0", "0.0, true", ["velocity.times", "true is not a number"]),
        ('"in.sgy"]', '"in.sgy"]\nheaders = { cdp = { byte = false } }', ["false is not a number"]),
        ("0.5", "nan", ["finite"]),
        ("0.5", "-1", ["-1 should be greater than 0"]),
        ('"agc"', "agc", ["line 9", "double quotes"]),
        ('"agc"', "\u201cagc\u201d", ["curly quotes"]),
        ('"migrate"', '"Migration"', ["line 13", "did you mean `migrate`"]),
        ("[velocity]", "[velocty]", ["line 4", "did you mean `velocity`"]),
        ("[input]", "memory_mb = 5\n[input]", ["move it under [run]"]),
        ("[input]", "version = 2\n[input]", ["format version 2"]),
        ('"in.sgy"', '"C:\\data\\in.sgy"', ["forward slashes"]),
        ('"in.sgy"', '"gone.sgy"', ["gone.sgy"]),
        ('"in.sgy"', '"~nobody-here/in.sgy"', ["~nobody-here"]),
        ('"in.sgy"]', '"**/*.sgy"]\n[output]\ndirectory = "out/deep"', ["matches input.files"]),
        ("2000.0, 2400.0", "0.0, 2400.0", ["velocity"]),
        ("2000.0, 2400.0", "2000.0, -2400.0", ["velocity"]),
        ("0.0, 1.0", "1.0, 0.5", ["must rise"]),
        (
            "[velocity]\ntimes = [0.0, 1.0]\nvalues = [2000.0, 2400.0]",
            "",
            ["step 2 (migrate)", "needs a velocity"],
        ),
        ('"migrate"', '"migrate"\nfile = "../in.sgy"', ["would overwrite", "an input"]),
        ('"migrate"', '"migrate"\nfile = "../job.toml"', ["would overwrite"]),
        ('"migrate"', '"migrate"\nfile = "report.html"', ["would overwrite"]),
        ('"migrate"', '"migrate"\n[[step]]\nop = "migrate"', ["step 3", "written by step 2"]),
        ('"in.sgy"]', '"*.sgy"]\n[output]\ndirectory = "."', ["matches input.files"]),
        (
            '"migrate"',
            '"migrate"\n[canvas]\norigin = [0, 0]\nshape = [10, 1]',
            ["no trace reaches the canvas"],
        ),
        ('"migrate"', '"migrate"\n[canvas]\nshape = [100000, 100000]', ["the limit is 100,000,000"]),
        ('"migrate"', '"migrate"\n[canvas]\nshape = [10]', ["line 15, canvas.shape", "too few"]),
        ('"migrate"', '"migrate"\nend = 700', ["in seconds"]),
        ('"migrate"', '"migrate"\ngathers = "offset"\ngather_width = 0.01', ["raise `gather_width`"]),
        ('"migrate"', '"migrate"\ngathers = "offset"\ngather_width = 1\n[run]\nmemory_mb = 9', ["one tile"]),
        ('"agc"\nwindow = 0.5', '"nmo"', ["without NMO"]),
        ("2400.0]\n", '900.0]\n[[step]]\nop = "migrate"\ndomain = "depth"\n', ["Dix"]),
    ],
)
def test_a_wrong_job_is_refused_before_anything_is_written(tmp_path, line, run, old, new, words):
    shutil.copy(line, tmp_path / "in.sgy")
    (tmp_path / "job.toml").write_text(JOB.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError) as caught:
        run(tmp_path / "job.toml")
    assert all(word in str(caught.value) for word in words), caught.value
    assert caught.value.file and caught.value.fix
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.sgy", "job.toml"]


def test_gathers_that_the_disk_cannot_hold_are_refused(tmp_path, line, run):
    steps = [{"op": "migrate", "gathers": "offset", "gather_width": 0.25}]
    canvas = {"shape": [9000, 9000], "spacing": [0.1, 0.1]}
    with pytest.raises(InputError, match=r"disk is too full.*1\. migrate"):
        run(write_job(tmp_path, [line], steps, velocity=VELOCITY, canvas=canvas))


@pytest.mark.parametrize("content", ["empty", "cut", "text", "no coordinates"])
def test_a_bad_file_is_reported_once_by_three_ranks(tmp_path, line, content):
    path = tmp_path / "in.sgy"
    if content == "no coordinates":
        traces = flat_survey()
        headers = traces.headers.copy()
        headers[["sx", "sy", "gx", "gy"]] = 0
        write_segy(path, dataclasses.replace(traces, headers=headers))
    else:
        path.write_bytes(
            {"empty": b"", "cut": line.read_bytes()[:-100], "text": b"a shopping list\n" * 900}[content]
        )
    message = refusal(write_job(tmp_path, [path], [{"op": "migrate"}], velocity=VELOCITY), "-n", 3)
    assert "Fix:" in message and ("coordinates" if content == "no coordinates" else "in.sgy") in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "plain.toml").write_text(JOB)
    (tmp_path / "saved.toml").write_bytes(f"# Gel\u00e4nde\n{JOB}".replace("\n", "\r\n").encode(encoding))
    plain, saved = Job.read(tmp_path / "plain.toml"), Job.read(tmp_path / "saved.toml")
    assert (saved.steps, saved.input, saved.velocity) == (plain.steps, plain.input, plain.velocity)


def test_a_name_in_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "job.toml").write_bytes(f'{JOB}file = "\u56fe\u50cf.sgy"\n'.encode("gbk"))
    with pytest.raises(InputError, match=r"(?s)line 14: .*save the job as UTF-8"):
        Job.read(tmp_path / "job.toml")


def test_settings_reach_tables_and_steps(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    job = Job.read(tmp_path / "job.toml", ["run.split=canvas", "step.1.window=0.2", "migrate.file=a b.sgy"])
    assert (job.run.split, job.steps[0][1].window, job.steps[1][1].file) == ("canvas", 0.2, "a b.sgy")
    for wrong in ("window=1", "step.3.window=1", "heal.velocity=1", "run.memory_mb", "agc.window.x=1"):
        with pytest.raises(InputError, match="--set"):
            Job.read(tmp_path / "job.toml", [wrong])


@given(st.integers(0, len(JOB)), st.integers(0, 12), st.text('[]{}"=.,-\n#0e_ a\\', max_size=4))
def test_any_mutation_is_read_or_refused(tmp_path_factory, at, cut, inserted):
    path = tmp_path_factory.mktemp("job") / "job.toml"
    path.write_text(JOB[:at] + inserted + JOB[at + cut :])
    try:
        assert Job.read(path).steps
    except InputError as error:
        assert error.file == str(path) and error.fix
