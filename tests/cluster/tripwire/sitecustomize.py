"""Holds a rank still at a chosen moment of an unchanged hpcseis, so that a test can strike just then.

Python imports this module at start-up when its folder is on PYTHONPATH. A moment is the nth read, write,
sync or rename of a file that matches a pattern, such as "write */sorted.h5". With "A, then B" only what
follows A is counted.
"""

import json
import os
import sys
import threading
import time
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path


def watch(folder):
    wire, seen = json.loads((folder / "wire").read_text()), []
    patterns = wire["pattern"].split(", then ") if wire["pattern"] else []

    def hold():
        with suppress(FileExistsError):  # only the first rank to get here
            (folder / wire["mark"]).symlink_to(str(os.getpid()))
            for _ in range(12_000):
                signals = sys.modules.get("hpcseis.parallel.mpi.signals")
                if not (folder / "wire").exists() or (signals and signals.requested.is_set()):
                    return
                time.sleep(0.025)

    def tripping(verb, call):
        def wrapped(file, *arguments, **options):
            path = Path(f"/proc/self/fd/{file}").readlink() if isinstance(file, int) else file
            if threading.current_thread() is threading.main_thread():
                if not patterns:
                    with (folder / "moments").open("a") as moments:
                        moments.write(f"{verb} {path}\n")
                elif fnmatchcase(f"{verb} {path}", patterns[0]):
                    if len(patterns) > 1:
                        del patterns[0]
                    else:
                        seen.append(path)
                        if len(seen) == wire["nth"]:
                            hold()
            return call(file, *arguments, **options)

        return wrapped

    for verb, name in (("read", "preadv"), ("write", "pwrite"), ("sync", "fsync"), ("rename", "replace")):
        if not patterns or any(fnmatchcase(verb, pattern.split()[0]) for pattern in patterns):
            setattr(os, name, tripping(verb, getattr(os, name)))


with suppress(KeyError, FileNotFoundError):
    watch(Path(os.environ["TRIPWIRE"]))
