"""What `launch` runs as each rank: the program, tied to the process that launched it."""

import json
import os
import pkgutil
import select
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from hpcseis.parallel.mpi import launch


def main() -> None:
    orders = json.loads(sys.argv[1])
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    launch.started_by_us = True
    # Ranks on other nodes learn of a stop from these, and end when these do.
    if here := orders["host"] == socket.gethostname():
        _follow(Path(orders["pipe"]))
        for stream, terminal in orders["terminals"].items():  # launchers put a pipe in between
            with suppress(OSError):
                os.dup2(os.open(terminal, os.O_WRONLY | os.O_NOCTTY), int(stream))
    sys.argv = ["hpcseis", *orders["arguments"]]
    try:
        sys.exit(pkgutil.resolve_name(orders["program"])())
    except SystemExit as ending:
        # A launcher answers any exit code but 0 with a banner, which should be left for real crashes.
        if here and isinstance(ending.code, int):
            with suppress(OSError):
                Path(orders["pipe"]).with_name(f"exit.{int(ending.code)}").touch()
                return
        raise
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # Python's own exit would make it fatal again


def _follow(pipe: Path) -> None:
    """A byte in the pipe means stop; it is left there for all to see. No writer means the parent is dead."""
    try:
        line = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    except FileNotFoundError:
        os._exit(1)
    # A reader is only told of a hang-up if it has seen a writer, and the parent may be dead already.
    os.close(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK))
    threading.Thread(target=_watch, args=(line, pipe), daemon=True).start()


def _watch(line: int, pipe: Path) -> None:
    events = select.poll()
    events.register(line, select.POLLIN)
    while not events.poll()[0][1] & select.POLLHUP:
        if callable(signal.getsignal(signal.SIGUSR1)):
            os.kill(os.getpid(), signal.SIGUSR1)
            events.modify(line, select.POLLHUP)
        else:
            time.sleep(0.05)  # the program is still starting, and would miss the signal
    with suppress(OSError):
        pipe.unlink()
        pipe.parent.rmdir()
    os._exit(1)


if __name__ == "__main__":
    main()
