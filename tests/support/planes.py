"""A small survey over flat reflectors in a uniform earth, from the closed-form traveltime."""

import numpy as np

from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, make_headers

SPEED = 2000.0
VELOCITY = {"times": [0.0], "values": [SPEED]}
TIMES = (0.3, 0.5)
CORNER = np.array([612_345.0, 5_678_901.0])


def flat_survey(lines=1, turn=0.5, start=0.0, seed=0):
    """Shuffled traces of a line, or with several `lines` of a patch, turned on the map."""
    stations = np.array([(x, y) for y in 80.0 * np.arange(lines) for x in 20.0 * np.arange(41)])
    across = [0.0] if lines == 1 else 40.0 * np.arange(2 * lines - 2) + 20
    shots = np.array([(x, y) for y in across for x in np.arange(10, 800, 40 if lines == 1 else 160)])
    source, receiver = np.nonzero(np.linalg.norm(shots[:, None] - stations, axis=2) < 400)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    headers = make_headers(CORNER + shots[source] @ axes, CORNER + stations[receiver] @ axes)
    axis, samples = TimeAxis(0.004, 180, start), 0
    for time in TIMES:
        arrival = np.hypot(time, headers["offset"] / SPEED)[:, None]
        phase = (np.pi * 25 * (axis.times - arrival)) ** 2
        samples = samples + (1 - 2 * phase) * np.exp(-phase) / (SPEED * arrival)
    return Traces(samples.astype("f4"), headers, axis)[np.random.default_rng(seed).permutation(len(headers))]
