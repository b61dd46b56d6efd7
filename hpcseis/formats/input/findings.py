"""What the header scan found wrong with a survey as a whole."""

import numpy as np
from scipy.spatial import KDTree

from hpcseis.formats.input.header_scan import HeaderScan
from hpcseis.formats.input.labels import Labels
from hpcseis.formats.problems import Problem, counted
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import frame
from hpcseis.survey.traces import State


def survey_problems(scan: HeaderScan, labels: Labels, geometry: Geometry) -> list[Problem]:
    reading = labels.reading
    problems = reading.tables.problems(scan.drawn["words"]) if reading.tables else []
    problems += [*reading.coordinates.problems, *labels.gaps.problems]
    return problems + _of_traces(scan, labels) + _of_geometry(labels, geometry) + _strays(geometry)


def _strays(geometry: Geometry) -> list[Problem]:
    """Stations far from all others, as a mistyped digit puts them."""
    sample, problems = geometry.sample, []
    if not geometry.has_coordinates or len(geometry.receivers) < 8 or not len(sample):
        return []
    tree = KDTree(np.r_[geometry.sources, geometry.receivers][:, :2])
    for end, stations in (("receiver", geometry.receivers), ("source", geometry.sources)):
        # The third neighbour, since a stray place may have a shot and a geophone, or two stations.
        apart = tree.query(stations[:, :2], [4])[0][:, 0]
        limit = max(20 * geometry.receiver_spacing, 10 * np.quantile(apart, 0.5, method="lower"))
        if end == "source":  # shots off the end of a spread are usual
            limit = max(limit, 4 * np.median(abs(sample["offset"])))
        if not (count := int((apart > limit).sum())):
            continue
        worst = int(apart.argmax())
        traces = sample[sample[end] == worst][:1]
        named = "".join(
            f" (record {each['record']}" + (f", channel {each['channel']})" if end == "receiver" else ")")
            for each in traces
        )
        cause = (
            f"the {end} at x {stations[worst, 0]:.10g}, y {stations[worst, 1]:.10g}{named} lies "
            f"{apart[worst]:,.0f} {geometry.units} from the other stations"
            + f", and {count - 1:,} more lie far off"
            * (count > 1)
        )
        key = "exclude_shots" if end == "source" else "exclude_traces or input.exclude_channels"
        problems.append(Problem(cause, f"correct the coordinates, or leave the traces out with input.{key}"))
    return problems


def _of_traces(scan: HeaderScan, labels: Labels) -> list[Problem]:
    counts, options, problems = scan.counts, labels.reading.options, []
    marked = {"auxiliary": counts[State.AUXILIARY], "dead": counts[State.DEAD]}
    if any(marked.values()):
        which = " and ".join(counted(count, f"{name} trace") for name, count in marked.items() if count)
        fix = "if they are live, set input.headers.trace_code = 0; a negative channel also marks them"
        problems.append(
            Problem(f"left out: {which}", "" if 2 * sum(marked.values()) < counts[State.LIVE] else fix)
        )
    excluded = counts[State.EXCLUDED] - counts["unplaced"]
    if excluded:
        problems.append(Problem(f"left out as the job asks: {counted(excluded, 'trace')}"))
    elif options.exclude_shots or options.exclude_channels or options.exclude_traces:
        fix = "shots are matched by field record number (byte 9) and channels by trace number (byte 13)"
        problems.append(Problem("the lists of exclusions match no live trace", fix))
    if counts["unplaced"]:
        traces = counted(counts["unplaced"], "trace")
        if tables := labels.reading.tables:
            cause = f"left out: {traces} that {tables.name} do not place"
            problems.append(Problem(cause, f"complete input.{tables.key}"))
        else:
            cause = f"left out: {traces} with missing or impossibly distant coordinates"
            problems.append(Problem(cause, "correct the headers, or name SPS files in input.sps"))
    if counts["other length"]:
        cause = f"another sample count is ignored in {counted(counts['other length'], 'trace header')}"
        problems.append(Problem(cause + ", since the traces are evenly spaced in the file"))
    first, last = scan.delays
    if last > first:
        cause = f"the recording delay varies from {first:g} to {last:g} s; each trace is placed by its own"
        problems.append(Problem(cause, "set input.delay if the headers are wrong"))
    codes = [int(code) for code in np.unique(scan.drawn["words"]["trace_code"]) if 11 <= code <= 17]
    if len(codes) > 1:
        cause = f"several components would be summed (trace codes {', '.join(map(str, codes))})"
        problems.append(Problem(cause, "set input.component to one of the codes"))
    return problems


def _of_geometry(labels: Labels, geometry: Geometry) -> list[Problem]:
    reading, units, problems = labels.reading, geometry.units, []
    if not geometry.has_coordinates:
        what = "offsets but no coordinates" if geometry.has_offsets else "no coordinates and no offsets"
        fix = "name geometry files in input.sps or input.stations, or the coordinate words in input.headers"
        problems.append(Problem(f"the traces have {what}, so they cannot be stacked or migrated", fix))
    if not geometry.units_stated and geometry.has_offsets:
        hint = (
            f", though a spacing of {geometry.receiver_spacing:g} suggests feet"
            if looks_like_feet(geometry)
            else ""
        )
        cause = f"nothing says whether distances are in metres or feet; metres are assumed{hint}"
        problems.append(Problem(cause, 'set input.units to "m" or "ft"'))
    if reading.block or not reading.by_record:
        how = (
            f"runs of at most {reading.block:,} traces" if reading.block else "told apart by source position"
        )
        cause = f"the field record number does not tell the shots apart, so gathers are {how}"
        problems.append(Problem(cause, "name the word that numbers the shots as input.headers.record"))
    if labels.scatter > 0.01 * geometry.receiver_spacing > 0 and reading.options.station_tolerance is None:
        cause = f"positions that differ by up to {labels.scatter:.2g} {units} are taken as one station"
        problems.append(Problem(cause, "set input.station_tolerance if they are not"))
    if geometry.has_coordinates and geometry.dimensions == 2:
        width = float(np.ptp(geometry.outline @ frame(geometry.azimuth)[:, 1]))
        if width > 8 * geometry.bin_size[0]:
            cause = (
                f"the line is crooked or wide: its midpoints spread {width:,.0f} {units} across it, and are "
                "projected onto a straight line"
            )
            problems.append(Problem(cause, "set input.dimensions = 3 to image them where they lie"))
    return problems


def looks_like_feet(geometry: Geometry) -> bool:
    """Surveys in feet divide the mile: stations are 55, 82.5, 110, 165, 220, 330 or 440 apart."""
    return any(abs(geometry.receiver_spacing / (27.5 * n) - 1) < 0.003 for n in (2, 3, 4, 6, 8, 12, 16))
