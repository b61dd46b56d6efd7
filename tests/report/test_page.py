"""The page, as text and in a real browser."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

from hpcseis.report.charts import Chart, lines
from hpcseis.report.content import Figure, Section
from hpcseis.report.page import render

MARKUP = '</pre><i id="theirs">a & "b"</i> {{ 6 * 7 }}'
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)

# The report runs no script, so a frame round it does the measuring.
FRAME = """<iframe src="report.html" width="1280" height="800" onload="
const page = this.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
const top = (selector) => page.querySelector(selector).getBoundingClientRect().top;
document.body.textContent = 'FOUND' + encodeURIComponent(JSON.stringify({
  pictures: all('img').map((each) => each.naturalWidth),
  unresolved: all('a').filter((each) => !page.querySelector(each.hash)).length,
  contents: all('nav a').map((each) => each.firstChild.textContent),
  order: [top('#warnings'), top('figure'), top('#time'), top('#job')],
  bars: all('td.bar div').map((each) => each.offsetWidth),
  job: page.querySelector('pre').textContent,
  theirs: all('#theirs').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
}))"></iframe>"""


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


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on the PATH")
def test_page_in_a_browser(page, tmp_path):
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    (tmp_path / "frame.html").write_text(FRAME)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    if os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium does not start as root without it
    words = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [*words, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    answer = re.search(r"FOUND(%7B[^<\s]*)", done.stdout)
    assert answer, done.stderr
    found = json.loads(unquote(answer[1]))
    assert found["pictures"] == [1100, 1100]
    assert found["contents"] == ["Opening", MARKUP, "Where the time went", "The job"]
    assert found["order"] == sorted(found["order"])
    assert found["bars"][0] == pytest.approx(4 * found["bars"][1], rel=0.03)
    assert found["job"] == f"# {MARKUP}\n[input]\n"
    assert found["unresolved"] == found["theirs"] == found["overflow"] == 0
