import os

import pytest

from hpcseis.formats.disk.page_cache import DropBehind

MB = 1 << 20


@pytest.fixture
def dropped(monkeypatch):
    """Megabytes, as often as they were named."""
    named = []

    def advise(_, start, length, advice):
        named.extend(range(start // MB, (start + length) // MB))

    monkeypatch.setattr(os, "posix_fadvise", advise, raising=False)
    monkeypatch.setattr(os, "POSIX_FADV_DONTNEED", 4, raising=False)
    return named


def test_what_lies_behind_is_dropped_and_the_newest_is_kept(dropped):
    behind = DropBehind()
    for start in range(0, 600, 3):
        behind.passed(0, start * MB, (start + 3) * MB)
        assert max(dropped, default=-99) < start - 16
    assert all(dropped.count(each) >= 2 for each in range(50, 480))


def test_a_jump_drops_nothing_that_another_rank_has_yet_to_read(dropped):
    behind = DropBehind()
    for start in (*range(500, 520), *range(100, 300), *range(800, 1000)):
        behind.passed(0, start * MB, (start + 1) * MB)
    assert set(range(100, 300)) < set(dropped) < {*range(100, 300), *range(500, 520), *range(800, 1000)}
