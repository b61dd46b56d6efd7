"""The page, as text and in a real browser."""

import json
import os
import re
import shutil
import subprocess
from base64 import b64decode
from io import BytesIO
from urllib.parse import unquote

import numpy as np
import pytest
from PIL import Image

from hpcseis.report.charts import Chart, lines
from hpcseis.report.content import Figure, Section, StepGain
from hpcseis.report.explorer import explore
from hpcseis.report.page import render
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas

MARKUP = '</pre><i id="theirs">a & "b"</i> {{ 6 * 7 }}'
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)

# The report lets no other script run, so a frame round it does the measuring.
MEASURE = """
const page = this.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
const top = (selector) => page.querySelector(selector).getBoundingClientRect().top;
document.body.textContent = 'FOUND' + encodeURIComponent(JSON.stringify({
  pictures: all('img').map((each) => each.naturalWidth),
  unresolved: all('a').filter((each) => !page.querySelector(each.hash)).length,
  contents: all('nav a').map((each) => each.firstChild.textContent),
  order: ['figure', '#warnings', '#gains', '#section-2', '#time', '#job'].map(top),
  gains: all('#gains tbody tr').map((row) => [...row.cells].map((cell) => cell.textContent)),
  bars: all('#time td.bar div').map((each) => each.offsetWidth),
  job: page.querySelector('pre').textContent,
  theirs: all('#theirs').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
}))"""
MOVE = """
const page = this.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
const pictures = all('#explorer img'), sliders = all('#explorer input'), seen = [];
const look = () => seen.push({
  labels: all('#explorer output').map((each) => each.textContent),
  pictures: pictures.map((each) => each.src.split(',')[1]),
  marks: all('.mark').map((each, n) => n % 2 ? each.offsetTop / each.parentNode.offsetHeight
                                              : each.offsetLeft / each.parentNode.offsetWidth),
});
look();
[3, 30, 70].forEach((value, n) => { sliders[n].value = value; });
sliders[0].dispatchEvent(new Event('input'));
look();
const box = pictures[2].getBoundingClientRect();
const at = {buttons: 1, clientX: box.left + box.width * 10.5 / 40, clientY: box.top + box.height * 2.5 / 20};
pictures[2].dispatchEvent(new PointerEvent('pointerdown', at));
look();
document.body.textContent = 'FOUND' + encodeURIComponent(JSON.stringify(seen))"""


@pytest.fixture(scope="module")
def page():
    png = lines("", "", [Chart("", "x", "y", {"a": ([1, 2], [3, 4])})]).png
    figure = Figure(MARKUP, MARKUP, png)
    return render(
        MARKUP + "\udcff",
        [Section(MARKUP, [(MARKUP, MARKUP + "w" * 400)], [MARKUP], [figure])],
        facts=[(MARKUP, MARKUP)],
        job_text=f"# {MARKUP}\n[input]\n",
        times=[(MARKUP, 3700.0), ("Other", 925.0)],
        opening=Section("Opening", figures=[figure]),
        gains=[
            StepGain("Raw", 0.1, 20),
            StepGain(MARKUP, np.nan, np.nan),
            StepGain("Good", 0.5, 30),
            StepGain("Bad", 0.2, 9, error=0.1),
            StepGain("Faint", 0.01, 9, error=0.01),
        ],
    )


def test_users_text_stays_text(page):
    assert "<i " not in page and "{{ 6 * 7 }}" in page
    assert page.encode("utf-8")


def test_page_needs_no_other_file(page):
    assert {target[:5].split("#")[0] for target in re.findall(r'(?:src|href)="([^"]*)', page)} == {
        "",
        "data:",
    }


def test_times_are_readable(page):
    assert all(words in page for words in ("1 h 01 min", "15 min 25 s", "80%", "1 h 17 min"))
    assert "0%" in render("", [], times=[("Nothing", 0.0)])


def in_browser(page, script, tmp_path):
    if CHROMIUM is None:
        pytest.skip("no Chromium on the PATH")
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    (tmp_path / "frame.html").write_text(
        f'<iframe src="report.html" width="1280" height="800" onload="{script}"></iframe>'
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    if os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium does not start as root without it
    words = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [*words, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    answer = re.search(r"FOUND(%[57]B[^<\s]*)", done.stdout)
    assert answer, done.stderr
    return json.loads(unquote(answer[1]))


def test_page_in_a_browser(page, tmp_path):
    found = in_browser(page, MEASURE, tmp_path)
    assert found["pictures"] == [1100, 1100]
    assert found["contents"] == ["Opening", "What each step gained", MARKUP, "Where the time went", "The job"]
    assert found["order"] == sorted(found["order"])
    assert found["bars"][0] == pytest.approx(4 * found["bars"][1], rel=0.03)
    assert [row[:2] for row in found["gains"]] == [
        ["Raw", ""],
        [MARKUP, "not measured on its own"],
        ["Good", "+9.5 dB"],
        ["Bad", "-6.0 dB"],
        ["Faint", "too faint to tell"],
    ]
    assert found["job"] == f"# {MARKUP}\n[input]\n"
    assert found["unresolved"] == found["theirs"] == found["overflow"] == 0


def test_the_user_moves_through_a_volume(tmp_path):
    volume = np.random.default_rng(0).uniform(-1, 1, (20, 40, 100)).astype(np.float32)
    canvas = Canvas((0, 0), 90, (10, 10), (40, 20))
    explorer = explore(volume.reshape(-1, 100).__getitem__, canvas, TimeAxis(0.004, 100), "m")
    first, slid, clicked = in_browser(render("", [], explorer=explorer), MOVE, tmp_path)
    assert first["labels"][:2] == ["11", "21"]
    assert slid["labels"] == ["4", "31", "0.28 s"] and clicked["labels"] == ["18", "11", "0.28 s"]
    for picture, wanted in zip(
        slid["pictures"], (volume[3].T, volume[:, 30].T, volume[::-1, :, 70]), strict=True
    ):
        shown = np.asarray(Image.open(BytesIO(b64decode(picture))))
        assert np.corrcoef(shown.ravel(), wanted.ravel())[0, 1] > 0.99
    inline, crossline, time = 3.5 / 20, 30.5 / 40, 70.5 / 100
    assert slid["marks"] == pytest.approx([crossline, time, inline, time, crossline, 1 - inline], abs=0.01)


def test_a_huge_volume_of_noise_makes_a_page_of_bounded_size():
    noise, read = np.random.default_rng(0).normal(size=(997, 1500)).astype(np.float32), []

    def rows(bins):
        read.append(len(bins))
        return noise[bins % 997]

    explorer = explore(rows, Canvas((0, 0), 90, (10, 10), (5000, 4000)), TimeAxis(0.004, 1500), "m")
    assert len(render("", [], explorer=explorer)) < 10e6
    assert max(read) <= 320 and sum(read) < 40_000 and min(len(view.pictures) for view in explorer.views) > 12
