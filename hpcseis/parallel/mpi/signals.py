"""The request to checkpoint and stop. It is only noted here; the ranks agree on when to act."""

import signal
import threading

requested = threading.Event()


def listen() -> None:
    """From now on SIGUSR1, SIGTERM and Ctrl-C all mean "checkpoint and stop"."""
    stops = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
    for number in stops:
        signal.signal(number, lambda *_: requested.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
