"""What the coordinate words mean: their scale and their unit, judged against the offset word."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.input.projection import in_degrees, utm, utm_zone
from hpcseis.formats.limits import MAX_OFFSET
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy.words import COORDINATES, SCALARS, Word, Words, scaled
from hpcseis.survey.traces import ENDS

FOOT = 0.3048
ANGLES = {2: "arc_seconds", 3: "degrees", 4: "dms"}  # by the code at byte 89
SCALAR_CLASSES = len(SCALARS) + 1
_CLASS = np.full(65536, len(SCALARS), np.uint8)
_CLASS[[*SCALARS, 0, -1]] = *range(len(SCALARS)), SCALARS.index(1), SCALARS.index(1)
_SCALE_FIX = "set input.coordinate_scale if that is wrong"
_PLACE_FIX = "name geometry files in input.sps or input.stations, or the coordinate words in input.headers"


def scalar_class(words: Words | np.ndarray) -> np.ndarray:
    """A small number for each scalar that the standard allows, and one more for all others."""
    return _CLASS.take(words["coordinate_scalar"].clip(-32768, 32767).astype(np.intp))


@dataclass(frozen=True)
class Coordinates:
    """How coordinate words become map positions."""

    usable: bool = True
    scales: Mapping[int, float] = field(default_factory=dict)  # by scalar class, in place of that scalar
    angle: str | None = None  # the unit of longitudes and latitudes
    zone: int = 0  # of UTM; negative in the south
    metres: float = 1.0  # in the survey's unit of distance
    zero_is_missing: bool = False
    floats: str | None = None  # "ieee" or "ibm", if that is what the integer words really hold
    problems: tuple[Problem, ...] = field(default=(), compare=False)

    def ends(self, words: Words | np.ndarray) -> list[np.ndarray]:
        """Source x and y, and receiver x and y."""
        scalars = self.scalars(words)
        ends = [scaled(_as_floats(words[name], self.floats), scalars) for name in COORDINATES]
        if self.angle:
            angles = [in_degrees(values, self.angle) for values in ends]
            ends = [xy / self.metres for i in (0, 2) for xy in utm(angles[i], angles[i + 1], self.zone)]
        return ends

    def scalars(self, words: Words | np.ndarray) -> np.ndarray:
        """The scalar in use for each trace, in the standard's notation."""
        scalars = words["coordinate_scalar"]
        if not self.scales:
            return scalars
        table = np.full(SCALAR_CLASSES, np.nan)
        for number, scale in self.scales.items():
            table[number] = scale if scale >= 1 else -float(f"{1 / scale:.14g}")
        replaced = table[scalar_class(words)]
        return np.where(np.isnan(replaced), scalars, replaced)

    def noting(self, cause: str, fix: str) -> "Coordinates":
        return replace(self, problems=(*self.problems, Problem(cause, fix)))


def judge(sample: np.ndarray, options: InputOptions, duration: float, units: str) -> Coordinates:
    """Decide from the words of some live traces, which last `duration` seconds."""
    if not (floats := _float_kind(sample, options)):
        return _judge(sample, options, duration, units)
    sample = sample.copy()
    for name in COORDINATES:
        sample[name] = _as_floats(sample[name], floats)
    found, other = _judge(sample, options, duration, units), "ibm" if floats == "ieee" else "ieee"
    cause = f'the coordinates are {floats.upper()} floats, and are read with the map "{floats}-coordinates"'
    fix = f'if that is wrong, set input.header_map to "{other}-coordinates", or to "standard" for integers'
    return replace(found, floats=floats, problems=(Problem(cause, fix, "floats"), *found.problems))


def _as_floats(values: np.ndarray, kind: str | None) -> np.ndarray:
    if kind is None:
        return values
    raw = values.astype(">i4").view(np.uint8).reshape(len(values), 4)
    return Words(raw, ">", {}).at(Word(1, "ibm" if kind == "ibm" else "float32"))


def _float_kind(sample: np.ndarray, options: InputOptions) -> str | None:
    """Read as integers, floats of the size of coordinates all lie between 1.0 and 1.3 thousand million."""
    words = np.array([sample[name] for name in COORDINATES])
    bits = words[words != 0] % 2**31
    if (
        not len(bits)
        or bits.min() < 0x3A000000
        or bits.max() > 0x4D000000
        or options.places().keys() & set(COORDINATES)
    ):
        return None

    def merit(kind: str | None) -> tuple[bool, bool, float]:
        """Whether the offset word agrees; whether they are on the Earth; how evenly the receivers lie."""
        ends = Coordinates(floats=kind).ends(sample)
        steps = np.diff(np.unique(ends[2] if np.ptp(ends[2]) > np.ptp(ends[3]) else ends[3]))
        even = np.mean(abs(steps / np.median(steps) - 1) < 0.05) if len(steps) else 0.0
        bare = [_as_floats(each, kind) for each in words]
        agrees = max(_agreement(_lengths(each), abs(sample["offset"])) for each in (ends, bare)) > 0.5
        return agrees, np.abs(ends).max() < 1e7 * (1 if kind is None else 10), round(float(even), 2)

    # An IBM float whose first hexadecimal digit is 0 is not normalised, and so probably none.
    kinds = ["ibm", "ieee"] if (bits % 2**24 >= 2**20).all() and bits.max() < 0x47000000 else ["ieee"]
    if kinds[0] == "ibm" and bits.min() < 0x44000000:
        kinds.reverse()  # of two readings that are as good, small local coordinates are IEEE's
    return max([None, *kinds], key=merit)


def _judge(sample: np.ndarray, options: InputOptions, duration: float, units: str) -> Coordinates:
    found = Coordinates(metres=FOOT if units == "ft" else 1.0)
    if options.coordinate_scale:
        found = replace(found, scales=dict.fromkeys(range(SCALAR_CLASSES), options.coordinate_scale))
    has_source, has_receiver = ((sample[f"{end}_x"] != 0) | (sample[f"{end}_y"] != 0) for end in ENDS)
    if not (has_source | has_receiver).any():
        return Coordinates(usable=False)
    both = (has_source & has_receiver)[has_source | has_receiver]
    sample = sample[has_source | has_receiver]
    if both.any():
        # Some traces lack an end, if the origin is far from every station that is given.
        ends = found.ends(sample[both])
        nearest = min(np.hypot(*ends[:2]).min(), np.hypot(*ends[2:]).min())
        if nearest > 20 * max(np.median(_lengths(ends)), 1e-9) and np.median(_lengths(ends)) > 0:
            found, sample = replace(found, zero_is_missing=True), sample[both]
    found = _judge_angles(found, sample, options)
    if not found.angle and not options.coordinate_scale:
        found = _judge_scales(found, sample, duration)
    lengths, offsets = _lengths(found.ends(sample)), abs(sample["offset"])
    if not (has_source.any() and has_receiver.any()):
        # One end at the origin is a single gather in local coordinates, if the offsets bear that out.
        local = has_receiver.any() and np.median(lengths) < MAX_OFFSET / 10
        if not (_agreement(lengths, offsets) > 0.5 if offsets.any() else local):
            end = ENDS[has_source.any().item()]
            return Coordinates(usable=False).noting(f"the {end} coordinates are all zero", _PLACE_FIX)
    if not lengths.any() and offsets.any():
        cause = "source and receiver have the same coordinates, though the offsets are not zero"
        return Coordinates(usable=False).noting(cause, _PLACE_FIX)
    if np.percentile(lengths, 80) > MAX_OFFSET:
        cause = f"the coordinates are not used: they give offsets of {np.median(lengths):,.0f} {units}"
        return Coordinates(usable=False).noting(cause, "set input.coordinate_scale, or input.headers")
    return _remark(found, sample, lengths, duration, units)


def _lengths(ends: list[np.ndarray]) -> np.ndarray:
    return np.hypot(ends[2] - ends[0], ends[3] - ends[1])


def _agreement(lengths: np.ndarray, offsets: np.ndarray) -> float:
    """The share of the offset words, which are whole numbers, that match these lengths."""
    given = offsets > 0
    close = (abs(lengths - offsets) <= 1 + 0.05 * offsets) & (lengths > 0.3 * offsets)
    return float(close[given].mean()) if given.any() else 0.0


def _judge_angles(found: Coordinates, sample: np.ndarray, options: InputOptions) -> Coordinates:
    told, offsets = options.coordinate_units, abs(sample["offset"])
    declared = ANGLES.get(int(np.median(sample["coordinate_units"])))
    ends = found.ends(sample)
    if told == "length" or (not told and _agreement(_lengths(ends), offsets) > 0.5):
        return found
    for angle in [told] if told else dict.fromkeys([declared or "degrees", "degrees", "arc_seconds"]):
        longitude, latitude = (in_degrees(np.r_[ends[i], ends[i + 2]], angle) for i in (0, 1))
        # A land survey spans a few degrees at most.
        spread = max(
            np.ptp(np.percentile(longitude % 360, [5, 95])) % 355, np.ptp(np.percentile(latitude, [5, 95]))
        )
        if not told and (np.median(abs(latitude)) > 85 or np.median(abs(longitude)) > 360 or spread > 10):
            continue
        angular = replace(found, angle=angle, zone=utm_zone(longitude, latitude))
        lengths = _lengths(angular.ends(sample))
        if told or angle == declared or _agreement(lengths, offsets) > 0.8:
            name = f"UTM zone {abs(angular.zone)}{'N' if angular.zone > 0 else 'S'} (WGS 84)"
            cause = f"the coordinates are in {angle.replace('_', ' ')}, and are projected to {name}"
            return angular.noting(cause, "" if told else "set input.coordinate_units if that is wrong")
    if declared:
        cause = f"the coordinates cannot be {declared.replace('_', ' ')}, as marked, and are read as lengths"
        return found.noting(cause, "set input.coordinate_units and input.coordinate_scale if that is wrong")
    return found


def _judge_scales(found: Coordinates, sample: np.ndarray, duration: float) -> Coordinates:
    """Replace each scalar for which another power of ten makes the coordinates match the offsets."""
    classes, scales, unproven = scalar_class(sample), {}, []
    for number in np.unique(classes).tolist():
        part = sample[classes == number]
        words, offsets = [part[name] for name in COORDINATES], abs(part["offset"])
        raw, stated = _lengths(words), _lengths(found.ends(part))
        given = (offsets > 0) & (raw > 0)
        if not given.any():
            unproven.append(number)
        if not given.any() or _agreement(stated, offsets) > 0.5:
            continue
        scale = 10.0 ** round(np.median(np.log10(offsets[given] / raw[given])))
        # Some programs scale the offset word too. It then claims more than any wave could cross in time.
        scaled_too = offsets.max() > 5000 * duration and 10 * duration < stated.max() < offsets.max()
        on_earth = scale * np.median(np.abs(words), axis=1).max() < 5e7
        if _agreement(scale * raw, offsets) > 0.8 and on_earth and not scaled_too:
            scales[number] = scale
    if not scales:
        return found
    if len(scales) + len(unproven) == len(np.unique(classes)) and len(set(scales.values())) == 1:
        scales |= dict.fromkeys(range(SCALAR_CLASSES), max(scales.values()))
    wrong = _listed(sample["coordinate_scalar"][np.isin(classes, list(scales))])
    cause = (
        f"the coordinate scalar ({wrong}) disagrees with the offset word; the coordinates are multiplied by "
        f"{_listed(np.array(list(scales.values())))} instead, which agrees"
    )
    return replace(found, scales=scales).noting(cause, _SCALE_FIX)


def _remark(
    found: Coordinates, sample: np.ndarray, lengths: np.ndarray, duration: float, units: str
) -> Coordinates:
    offsets, scalars = abs(sample["offset"]), sample["coordinate_scalar"]
    if offsets.any() and _agreement(lengths, offsets) < 1:
        given = (offsets > 0) & (lengths > 0)
        ratio = np.median(offsets[given] / lengths[given]) if given.any() else 1.0
        how = "" if abs(ratio - 1) < 0.05 else f", being about {ratio:.3g} times their distance"
        if min(abs(ratio * FOOT - 1), abs(ratio / FOOT - 1)) < 0.03:
            how += " (one is in feet, the other in metres)"
        percent = 100 - 100 * _agreement(lengths, offsets)
        cause = (
            f"the offset word disagrees with the coordinates on {percent:.3g}% of "
            f"the traces{how}. The coordinates are used"
        )
        found = found.noting(cause, "if they are wrong, set input.coordinate_scale or input.headers")
    elif not offsets.any() and 0 < lengths.max() < 2 * duration:
        cause = f"the longest offset is only {lengths.max():.3g} {units}"
        found = found.noting(cause, "set input.coordinate_scale or input.coordinate_units if that is wrong")
    if not found.scales and len(np.unique(scalar_class(sample))) > 1:
        cause = f"the coordinate scalar varies ({_listed(scalars)}); each trace is scaled by its own"
        found = found.noting(cause, _SCALE_FIX)
    elif not found.scales and not offsets.any() and not scalars.any():
        found = found.noting("the coordinate scalar is 0, which is taken as 1", _SCALE_FIX)
    return found


def _listed(values: np.ndarray) -> str:
    distinct = np.unique(values)
    return ", ".join(f"{value:g}" for value in distinct[:4]) + (", ..." if len(distinct) > 4 else "")
