"""The kernel cache, seen from fresh processes."""

import os
import subprocess
import sys

import pytest

LEAF = """
from hpcseis.methods.kernels.jit import inline
SCALE = {scale}
@inline
def leaf(x):
    return SCALE * x + {shift}
"""
TOP = """
import leaves
from hpcseis.methods.kernels.jit import kernel
@kernel
def user(x):
    return leaves.leaf(x)
@kernel
def loner(x):
    return x + x
def adder(amount):
    return kernel(lambda x: x + amount)
"""
CALL = """
from top import loner, user
print(user(1), loner({value}), len(user.stats.cache_misses), len(loner.stats.cache_misses))
"""


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        self.environment |= {"XDG_CACHE_HOME": str(folder / "home"), "TMPDIR": str(folder / "tmp")}
        (folder / "tmp").mkdir()
        (folder / "top.py").write_text(TOP)
        self.edit(scale=2, shift=0)

    def edit(self, **values):
        (self.folder / "leaves.py").write_text(LEAF.format(**values))

    def start(self, value=1, code=CALL):
        command = [sys.executable, "-B", "-c", code.format(value=value)]
        return subprocess.Popen(
            command, cwd=self.folder, env=self.environment, stdout=subprocess.PIPE, text=True
        )

    def call(self):
        """The two kernels' results, and how often each was compiled."""
        return self.start().communicate()[0].split()


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_an_edit_elsewhere_recompiles_only_the_kernels_that_inline_it(project):
    assert project.call() == ["2", "2", "1", "1"]
    project.edit(scale=3, shift=0)
    assert project.call() == ["3", "2", "1", "0"]
    project.edit(scale=3, shift=10)
    assert project.call() == ["13", "2", "1", "0"]


def test_processes_on_a_cold_cache_compile_once_and_keep_types_apart(project):
    processes = [project.start(value) for value in (1, 1.25, 1)]
    answers = [process.communicate()[0].split() for process in processes]
    assert [answer[1] for answer in answers] == ["2", "2.5", "2"]
    assert [sum(int(answer[column]) for answer in answers) for column in (2, 3)] == [1, 2]


def test_damaged_files_are_compiled_again(project):
    project.call()
    cut, flipped = sorted(project.folder.glob("__pycache__/*.kernel"))
    cut.write_bytes(cut.read_bytes()[:500])
    content = bytearray(flipped.read_bytes())
    content[1000] ^= 4
    flipped.write_bytes(content)
    assert project.call() == ["2", "2", "1", "1"]
    assert project.call() == ["2", "2", "0", "0"]


def test_folders_that_cannot_be_written_are_passed_over(project):
    # A file in the folder's place stops root too, which permissions would not.
    (project.folder / "__pycache__").touch()
    (project.folder / "home").touch()
    project.call()
    assert project.call() == ["2", "2", "0", "0"]
    (private,) = (project.folder / "tmp").iterdir()
    private.chmod(0o777)
    assert project.call() == ["2", "2", "1", "1"]


def test_closures_compiled_in_different_processes_stay_apart(project):
    code = "from top import adder; print(*(adder(amount)(0) for amount in {value}))"
    for amounts in ([1], [2], [1, 2]):
        assert project.start(amounts, code).communicate()[0].split() == list(map(str, amounts))


# The first finds the cache empty, and so meets its change as it saves. The second fills the cache.
CHANGES_TO_NUMBA = {
    "a method has gone": "del CompileResult._reduce",
    "none": "",
    "a method wants more": "CompileResult._rebuild = lambda other: None",
    "the cache lies elsewhere": "Dispatcher._cache = property(lambda _: NullCache(), lambda *_: None)",
    "the cache cannot be replaced": "Dispatcher._cache = property(lambda _: NullCache(), only_its_own)",
}
ON_A_CHANGED_NUMBA = """
import sys
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
def only_its_own(_, cache):
    assert type(cache) is NullCache
sys.stderr = sys.stdout
{value}
from top import loner, user
print(user(3), loner(4))
"""


def test_where_numba_has_changed_kernels_are_compiled_with_one_note(project):
    for name, change in CHANGES_TO_NUMBA.items():
        *notes, answer = project.start(change, ON_A_CHANGED_NUMBA).communicate()[0].splitlines()
        assert answer == "6 8" and len(notes) == (name != "none"), (name, notes)
        assert all(note.startswith("note: compiled kernels cannot be kept with Numba") for note in notes)
