"""Mutes, as marks that travel with the traces.

A mute is an array [trace, window, (start, end)] of times in seconds. Samples strictly between the start and
the end of any window are muted: they are zero, stay zero through every filter, and count in no fold. A top
mute starts at -inf, and a bottom mute ends at inf.
"""

import numpy as np
from numpy.typing import ArrayLike


def window(start: ArrayLike, end: ArrayLike) -> np.ndarray:
    """A mute of one window for each trace."""
    return np.stack(np.broadcast_arrays(start, end), axis=-1).astype(float)[:, None]


def joined(mute: np.ndarray | None, more: np.ndarray) -> np.ndarray:
    return more if mute is None else np.concatenate([mute, more], axis=1)


def delayed(mute: np.ndarray | None, seconds: np.ndarray) -> np.ndarray | None:
    """The mute of traces that were each delayed by their `seconds`."""
    return None if mute is None else mute + seconds[:, None, None]


def covers(mute: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Whether each trace is muted [trace, time] at `times`, which are [time] or [trace, time]."""
    muted = np.zeros((len(mute), times.shape[-1]), bool)
    for start, end in mute.transpose(1, 2, 0)[..., None]:
        muted |= (times > start) & (times < end)
    return muted
