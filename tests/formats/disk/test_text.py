"""Text and tables, as people and spreadsheets save them."""

import codecs
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text
from hpcseis.formats.picks.columns import HEADINGS
from hpcseis.formats.picks.table import read_table

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def numbers(text):
    table = read_table("picks.txt", HEADINGS, text)
    table.names[:] = map(str, range(len(table.cells)))
    return np.column_stack([table.numbers(name) for name in table.names]).tolist()


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(f"Süd 3°{end}0.5 2000{end}\x1a".encode(encoding))
    assert read_text(tmp_path / "a") == "Süd 3°\n0.5 2000\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04sheet", "workbook"),
        (bytes(range(256)), "binary"),
        (codecs.BOM_UTF16_LE + b"1\x002", "cut short"),
        (b"1 2\n" * 300, "at most 1,000"),
    ],
)
def test_files_that_are_not_text(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", limit=1000)


def test_a_stray_byte_leaves_the_rest_whole(tmp_path):
    (tmp_path / "a").write_bytes("Süd 3".encode() + b"\xb0")
    assert read_text(tmp_path / "a") == "Süd 3°"


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match="not a file"):
        read_text(tmp_path)


def test_reading_text_does_not_load_numpy():
    code = "import sys, hpcseis.formats.disk.text; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


@pytest.mark.parametrize(
    "text",
    [
        "0.5 2000\n1.25 2500.5",
        "  .5\t\t2e3\n\n1.25 \t 2.5005D3  # a remark\nEND\n",
        "0.5, 2000\n1.25, 2500.5",
        "0,5 2000\n1,25 2500,5",
        "sep=;\nLine 7;;\n;;\n0,5;2.000;\n1,25;2.500,5;\n;;",
        '"0,5","2000"\n"1,25","2500,5"',
        '0.5,"2,000"\n1.25,"2,500.5"',
        "0,5\t2\xa0000\n1,25\t2\xa0500,5",
        ",time,velocity\n,0.5,2000\n,1.25,2500.5",
        "\ttime\tvelocity\n\t0.5\t2000\n\t1.25\t2500.5",
        "| time | velocity |\n|---|---|\n| 0.5 | 2000 |\n| 1.25 | 2500.5 |",
        "Picks of 12 May 2024, line 31-81\nTIME VEL\n---- ---\n0.5 2000\nTIME VEL\n1.25 2500.5",
        "2024 survey\nTime Velocity\ns m/s\n0.5 2000\n1.25 2500.5",
    ],
)
def test_layouts(text):
    assert numbers(text) == [[0.5, 2000], [1.25, 2500.5]]


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        ("CDP_X;CDP_Y;TWT [ms]", ["x", "y", "time"]),
        ("# CMP  Two-way time (ms)  RMS velocity (m/s)", ["cdp", "time", "velocity"]),
        ("CDP Time (ms) Stacking velocity (m/s)", ["cdp", "time", "velocity"]),
        ("Inline;X-Line;Vint", ["inline", "crossline", "interval velocity"]),
        ("# velocity against time by CDP", ["", "", ""]),
    ],
)
def test_headings(headings, names):
    row = "1;2;3" if ";" in headings else "1 2 3"
    assert read_table("a", HEADINGS, f"{headings}\n{row}").names == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5 2O00\n1 2500\n2 3000", "line 1.*'2O00' is not a number"),
        ("O.5 2000\n1 2500\n2 3000", "line 1.*'O.5' is not a number"),
        ("time,vel\n#DIV/0!,2000\n1,2500", "line 2.*is not a number"),
        ("0.5,2000\n#REF!,2500\n2,3000", "line 2.*is not a number"),
        ("0.5 2000\n1 2500 7\n2 3000", "line 2.*3 cells"),
        ("500;2,000\n900;2,500", "line 1.*decimals or thousands"),
        ("0,5;2000\n1.25;2500", "line 2.*'1.25' is not a number"),
        ("0.5 2000\n1 1e999", "line 2.*not a number"),
        ("time velocity\n", "no rows"),
    ],
)
def test_faults_name_their_line(text, message):
    with pytest.raises(InputError, match=message):
        numbers(text)


@settings(max_examples=200)
@given(
    rows=st.lists(
        st.tuples(st.integers(1, 9999), st.integers(0, 99999), st.integers(100, 999999)), min_size=1
    ),
    marks=st.sampled_from([(mark, ".") for mark in (" ", "\t", ",", ", ", ";")] + [(m, ",") for m in " \t;"]),
    top=st.sampled_from([[], ["Velocities, line 7", ""], ["CDP|Time|Velocity"], ["Title", "# cdp|T|VRMS"]]),
    blank=st.booleans(),
)
def test_any_mixture_of_habits_gives_the_same_numbers(rows, marks, top, blank):
    delimiter, decimal = marks
    lines = top + [f"{a}|{b / 100:.2f}|{c / 100:g}".replace(".", decimal) for a, b, c in rows]
    text = ("\n\n" if blank else "\n").join(lines).replace("|", delimiter)
    np.testing.assert_allclose(numbers(text), np.array(rows) / [1, 100, 100])
