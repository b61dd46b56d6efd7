"""Where picks lie on the map, whether they are given by coordinates or by bin numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.picks.columns import LOCATIONS, PickOptions, Picks
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import frame
from hpcseis.survey.traces import midpoints

_WORDS = ("cdp", "inline", "crossline")  # the columns of Geometry.sample_numbers


@dataclass(frozen=True)
class Placed:
    points: np.ndarray  # [place, (x, y)], all distinct
    place: np.ndarray  # of each pick
    direction: np.ndarray | None  # of the 2D line that the places follow
    how: str


class Locator:
    """Puts picks on the map of one survey, and refuses those that do not belong there."""

    def __init__(self, geometry: Geometry, canvas: Canvas | None, options: PickOptions) -> None:
        self.geometry, self.options, self._canvas = geometry, options, canvas
        self.counted_bins = False  # some picks were placed by counting the bins of the canvas

    @property
    def canvas(self) -> Canvas:
        if self._canvas is None:
            self._canvas = self.geometry.canvas()
        return self._canvas

    @property
    def _stations(self) -> np.ndarray:
        return np.concatenate([self.geometry.sources, self.geometry.receivers])[:, :2]

    def place(self, picks: Picks, *, alone_anywhere: bool = False) -> Placed:
        """With `alone_anywhere`, picks that all share one location need not lie on the survey."""
        names = next((names for names in LOCATIONS if set(names) <= set(picks.columns)), ())
        keys = np.column_stack([picks.columns[name] for name in names] or [np.zeros(len(picks.rows))])
        _, first, place = np.unique(keys @ [1, 1j][: keys.shape[1]], return_index=True, return_inverse=True)
        if not names or (alone_anywhere and len(first) == 1):
            return Placed(np.zeros((1, 2)), place, None, "one function for the whole survey")
        if not self.geometry.has_coordinates:
            fix = "give the input coordinates (SPS files or a header map), or use one function of time"
            raise InputError("the picks have locations, but the traces have none", fix, file=picks.path)
        try:
            points, how = self._points(names, keys[first])
        except InputError as error:
            raise error.locate(picks.path) from None
        how = f"{len(points):,} locations by {how}"
        if beyond := int((~self._on_survey(points)).sum()):
            how += f", {beyond:,} of them beyond the survey"
        return Placed(points, place, self._direction(points), how)

    def guess(self, picks: Picks, unnamed: Sequence[np.ndarray]) -> Picks:
        """Name the location columns of a table without headings, if only one reading fits the survey."""
        readings = [names for names in LOCATIONS[:4] if len(names) == len(unnamed)]
        named = [
            replace(picks, columns=picks.columns | dict(zip(names, unnamed, strict=True)))
            for names in readings
        ]
        if not any(np.ptp(column) for column in unnamed) and "velocity" in picks.columns:
            return named[0]
        scores, faults = np.zeros(len(named)), []
        for number, reading in enumerate(named):
            try:
                points = self.place(reading).points
            except InputError as error:
                faults.append(error)
                continue
            inside = self._on_survey(points)
            # Bin numbers taken for coordinates crowd into one corner, and the reverse fall outside.
            scores[number] = inside.mean() * (
                np.hypot(*np.ptp(points[inside], axis=0)) + 1e-3 if inside.any() else 0
            )
        fix = "put a line of headings above the table, or set `columns`"
        if len(faults) == len(named):
            causes = "; ".join(fault.cause for fault in faults)
            cause = f"the table has no headings, and neither reading fits: {causes}"
            raise InputError(cause, " ".join(dict.fromkeys([fix, *(f.fix for f in faults)])), file=picks.path)
        if scores.max() < 3 * scores.min():
            choices = " or ".join(" and ".join(names) for names in readings)
            raise InputError(f"the table has no headings, and may be by {choices}", fix, file=picks.path)
        return named[int(scores.argmax())]

    def _points(self, names: tuple[str, ...], keys: np.ndarray) -> tuple[np.ndarray, str]:
        spans = ", ".join(f"{n} {k.min():.10g} to {k.max():.10g}" for n, k in zip(names, keys.T, strict=True))
        if len(names) == 1 and names != ("cdp",) and self.geometry.dimensions == 3:
            fix = "give x and y, or inline and crossline"
            raise InputError(f"the {names[0]} alone does not locate a pick on a 3D survey", fix)
        if names[0] == "x":
            points = keys if len(names) == 2 else self._at_easting(keys[:, 0])
            if not self._meets(points):
                (x0, y0), (x1, y1) = self._stations.min(axis=0), self._stations.max(axis=0)
                extent = f"x {x0:.10g} to {x1:.10g}, y {y0:.10g} to {y1:.10g}"
                cause = f"the picks ({spans}) miss the survey ({extent})"
                raise InputError(cause, "give them in the coordinates and the unit of the traces, x first")
            return points, spans
        if abs(keys).max() >= 2**31 or (keys != np.rint(keys)).any():
            raise InputError(f"the locations ({spans}) are not bin numbers", "give whole numbers, or x and y")
        firsts = [getattr(self.options, f"first_{name}") for name in names]
        if all(first is None for first in firsts):
            by_headers = self._by_headers(names, keys)
            if by_headers is not None and self._meets(by_headers):
                return by_headers, f"{spans}, numbered as in the input's headers"
        starts = [1 if first is None else first for first in firsts]
        cells = self._cells(names, keys - starts)
        points = self.canvas.to_map(cells * self.canvas.spacing)
        start = " and ".join(f"{name} {number}" for name, number in zip(names, starts, strict=True))
        # Numbers that we only assume to be the canvas's own have to lie on it, all of them.
        on_canvas = ((cells >= -1) & (cells <= self.canvas.shape)).all()
        if not (on_canvas or (None not in firsts and self._meets(points))):
            size = "{} crosslines by {} inlines".format(*self.canvas.shape)
            cause = f"the picks ({spans}) do not fit the canvas ({size}, the first bin being {start})"
            settings = " and ".join(f"first_{name}" for name in names)
            raise InputError(cause, f"set {settings} to the number of its first bin, or give x and y")
        self.counted_bins = True
        return points, f"{spans}, with {start} at the canvas's first bin"

    def _cells(self, names: tuple[str, ...], steps: np.ndarray) -> np.ndarray:
        """Bins [place, (i, j)] of numbers counted from the canvas's first bin."""
        if len(names) == 2:
            return steps[:, ::-1]
        width = self.options.cdps_per_inline
        if self.geometry.dimensions == 2 and width is None:
            return np.column_stack([steps[:, 0], np.full(len(steps), (self.canvas.shape[1] - 1) / 2)])
        if width is None:
            fix = "set cdps_per_inline (and first_cdp, unless it is 1), and give the [canvas] that they count"
            raise InputError("CDP numbers do not locate picks on a 3D survey by themselves", fix)
        return np.column_stack(np.divmod(steps[:, 0], width)[::-1])

    def _by_headers(self, names: tuple[str, ...], keys: np.ndarray) -> np.ndarray | None:
        """Positions from the numbers in the input's own headers, if those follow the midpoints."""
        words = dict(zip(_WORDS, self.geometry.sample_numbers.T.astype(float), strict=True))
        centres, tolerance = midpoints(self.geometry.sample), 1.5 * self.geometry.receiver_spacing
        if self.geometry.dimensions == 2:
            changing = [k for k, name in enumerate(names) if np.ptp(words[name])]
            if len(changing) != 1 or any(np.ptp(keys[:, k]) for k in range(len(names)) if k not in changing):
                return None
            return _along_line(
                words[names[changing[0]]], centres, keys[:, changing[0]], self._line, tolerance
            )
        grid = np.column_stack([words["inline"], words["crossline"]])
        if names == ("cdp",):
            if (
                self.options.cdps_per_inline is not None
                or (numbers := _split(words["cdp"], grid, keys[:, 0])) is None
            ):
                return None
            keys = numbers
        fit = _fit(grid, centres, tolerance)
        return None if fit is None else keys @ fit[:-1] + fit[-1]

    @property
    def _line(self) -> np.ndarray:
        """The unit vector along the line or the receiver lines."""
        return frame(self.geometry.azimuth)[:, 0]

    def _at_easting(self, x: np.ndarray) -> np.ndarray:
        east, north = self._line
        if abs(east) < 0.5:
            raise InputError("x alone does not locate a pick on a line that runs north", "give x and y")
        centre = self._stations.mean(axis=0)
        return np.column_stack([x, centre[1] + (x - centre[0]) * north / east])

    def _frame(self, points: np.ndarray) -> np.ndarray:
        return points @ frame(self.geometry.azimuth)

    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        stations = self._frame(self._stations)
        margin = 0.05 * np.ptp(stations, axis=0).max() + self.geometry.receiver_spacing
        return stations.min(axis=0) - margin, stations.max(axis=0) + margin

    def _on_survey(self, points: np.ndarray) -> np.ndarray:
        (low, high), local = self._box(), self._frame(points)
        return np.asarray(((local >= low) & (local <= high)).all(axis=1))

    def _meets(self, points: np.ndarray) -> bool:
        """Whether the picks lie on the survey or around it."""
        (low, high), local = self._box(), self._frame(points)
        return bool(((local.max(axis=0) >= low) & (local.min(axis=0) <= high)).all())

    def _direction(self, points: np.ndarray) -> np.ndarray | None:
        if self.geometry.dimensions == 3:
            return None
        width, line_width = (np.ptp(self._frame(each)[:, 1]) for each in (points, self._stations))
        return self._line if width <= 1.5 * line_width + 2 * self.geometry.receiver_spacing else None


def _fit(numbers: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray | None:
    """The affine map [number or 1, value] that gives `values`, if the numbers vary and it fits."""
    centre = numbers.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(numbers - centre, values - values.mean(axis=0))
    offset = values.mean(axis=0) - centre @ slopes
    error = np.sqrt(np.mean((numbers @ slopes + offset - values) ** 2))
    fits = rank == numbers.shape[1] and error <= min(tolerance, 0.2 * values.std(axis=0).max())
    return np.vstack([slopes, offset]) if fits else None


def _split(known: np.ndarray, grid: np.ndarray, cdps: np.ndarray) -> np.ndarray | None:
    """The (inline, crossline) of each CDP, where the headers' CDPs count the bins row by row."""
    fit = _fit(grid, known[:, None], 0.01)
    if fit is None or abs(fit[:2]).min() < 1e-3:
        return None
    slopes, rest = fit[:2, 0], cdps - fit[2, 0]
    row = int(abs(slopes).argmax())
    numbers = np.empty((len(cdps), 2))
    middle = (grid[:, 1 - row].min() + grid[:, 1 - row].max()) / 2
    numbers[:, row] = np.rint((rest - slopes[1 - row] * middle) / slopes[row])
    numbers[:, 1 - row] = (rest - slopes[row] * numbers[:, row]) / slopes[1 - row]
    return numbers


def _along_line(
    known: np.ndarray, centres: np.ndarray, wanted: np.ndarray, line: np.ndarray, tolerance: float
) -> np.ndarray | None:
    """Positions of numbers on a line that may be crooked, carried straight on beyond its ends."""
    numbers, which, count = np.unique(known, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(which, each) for each in centres.T]) / count[:, None]
    scatter = np.sqrt(np.mean(((centres - means[which]) @ line) ** 2))
    if scatter > tolerance or abs(np.corrcoef(known, centres @ line)[0, 1]) < 0.98:
        return None
    step = (means[-1] - means[0]) / (numbers[-1] - numbers[0])
    within = np.column_stack([np.interp(wanted, numbers, each) for each in means.T])
    return within + (wanted - wanted.clip(numbers[0], numbers[-1]))[:, None] * step
