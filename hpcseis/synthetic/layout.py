"""Where the stations stand, and which receivers hear each shot."""

import numpy as np

from hpcseis.errors import InputError
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import HEADER
from hpcseis.synthetic.design import SurveyDesign

_MOST_BINS = 100_000_000


class Acquisition:
    """A 2D line or an orthogonal 3D survey. Sources stand half a station from the receivers.

    Local positions run along and across the receiver lines from the middle of the survey.
    """

    def __init__(self, design: SurveyDesign) -> None:
        self._design = design
        self._steps = np.array([design.receiver_spacing, design.receiver_line_spacing])
        self._half = np.array(design.size) / 2
        self._frame = Canvas(design.origin, design.azimuth, (1.0, 1.0), (1, 1))
        flat = design.dimensions == 2
        self._first_source = np.array([design.receiver_spacing, 0 if flat else design.source_spacing]) / 2

        across, along = np.indices(design.receiver_counts[::-1]).reshape(2, -1)
        self.receivers = self._surveyed(np.c_[along, across] * self._steps)
        along, across = np.indices(design.source_counts).reshape(2, -1)
        self.sources = self._surveyed(np.c_[along, across] * design.source_steps + self._first_source)
        self.shots = len(self.sources)
        self.channels = design.live_counts[0] * design.live_counts[1]
        self.traces = self.shots * self.channels
        self.largest_coordinate = float(max(abs(self.sources).max(), abs(self.receivers).max()))

    def local(self, points: np.ndarray) -> np.ndarray:
        """Of map points [..., 2]."""
        return self._frame.to_local(points) - self._half

    def headers(self, shot: int) -> np.ndarray:
        """Line by line, numbered as in a file that holds the shots in order."""
        counts, live = np.array(self._design.receiver_counts), np.array(self._design.live_counts)
        source = self.sources[shot]
        nearest = self._frame.to_local(source) / self._steps
        first = np.clip(np.floor(nearest - live / 2 + 1.001).astype(int), 0, counts - live)
        line, station = np.indices((live[1], live[0])).reshape(2, -1) + first[::-1, None]

        headers = np.zeros(self.channels, HEADER)
        headers["index"] = shot * self.channels + np.arange(self.channels)
        headers["source"] = headers["gather"] = shot
        headers["record"], headers["channel"] = shot + 1, np.arange(self.channels) + 1
        headers["receiver"], headers["line"] = line * counts[0] + station, line + 1
        receivers = self.receivers[headers["receiver"]]
        headers["sx"], headers["sy"] = source
        headers["gx"], headers["gy"] = receivers.T
        vector = self.local(receivers) - self.local(source)
        headers["offset"] = vector[:, 0] if self._design.dimensions == 2 else np.hypot(*vector.T)
        return headers

    def canvas(self) -> Canvas:
        """Bins over the whole survey. At their natural size, midpoints fall on their centres."""
        design = self._design
        natural = design.receiver_spacing / 2, self._first_source[1] or design.receiver_spacing / 2
        spacing = np.array([design.bin_size] * 2 if design.bin_size else natural)
        width, height = np.maximum(1, np.rint(design.size / spacing)).astype(int).tolist()
        if width * height > _MOST_BINS:
            raise InputError(f"the true image would have more than {_MOST_BINS:,} bins", "raise bin_size")
        x, y = self._frame.to_map(spacing / 2 * [1, design.dimensions - 2]).round(3).tolist()
        return Canvas((x, y), design.azimuth, (float(spacing[0]), float(spacing[1])), (width, height))

    def _surveyed(self, from_origin: np.ndarray) -> np.ndarray:
        """Map positions to a hundredth, so that a SEG-Y header holds what was modelled."""
        return self._frame.to_map(from_origin).round(2)
