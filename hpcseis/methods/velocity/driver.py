"""Velocity picking on a whole survey: find the traces of each supergather, scan them, and pick."""

import math
from dataclasses import dataclass

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.executor import Executor, Rows, Store, in_blocks
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.execution.sums import Sums
from hpcseis.methods.spectrum import Band
from hpcseis.methods.velocity.doubts import doubts
from hpcseis.methods.velocity.picking import PickedVelocity, model_of, pick
from hpcseis.methods.velocity.semblance import MOST_TRACES, Scan, Spectrum, Supergathers
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State, Traces
from hpcseis.survey.velocity import VelocityModel

_HEADERS = 100_000  # read at once
_CHECKED = 5  # supergathers on which the picks are checked


@dataclass(frozen=True)
class Spectra:
    """The velocity spectra of a survey. Its methods are light work for one rank."""

    scan: Scan
    traces: Store
    members: list[np.ndarray]  # the rows of each supergather
    panels: Rows

    def pick(self) -> PickedVelocity:
        rows = np.arange(len(self.members))
        pairs = zip(self.panels.take("about", rows), self.panels.take("support", rows), strict=True)
        return pick([Spectrum(each[:2], int(each[2]), each[3], panel) for each, panel in pairs], self.scan)

    def doubts(self, picked: PickedVelocity) -> list[str]:
        """Reasons to think that the picks follow noise."""
        fullest = sorted(self.members, key=len)[-_CHECKED:]
        return doubts(picked, [self.traces.take(rows) for rows in fullest])


def scan_survey(executor: Executor, traces: Store, supergathers: Supergathers, scan: Scan) -> Spectra:
    members = _members(executor, traces, supergathers)
    shape = len(members), len(scan.times), len(scan.velocities)
    panels = executor.rows("spectra", {"support": (shape, np.float16), "about": ((len(members), 4), float)})

    def analyse(number: int, sums: Sums) -> None:
        spectrum, row = scan.spectrum(traces.take(members[number])), np.array([number])
        panels.put("support", row, spectrum.support[None])
        panels.put("about", row, np.array([[*spectrum.point, spectrum.traces, spectrum.far]]))

    executor.sweep("scan", np.array([len(rows) for rows in members]), analyse, [panels], share=0.7)
    return Spectra(scan, traces, members, panels)


def _members(executor: Executor, traces: Store, supergathers: Supergathers) -> list[np.ndarray]:
    """The rows of each supergather that has any. They are a small part of the survey, so none is moved."""
    blocks = in_blocks(len(traces), _HEADERS)

    def find(unit: int, sums: Sums) -> None:
        headers = traces.headers(blocks[unit].start, blocks[unit].stop)
        location = supergathers.location_of(headers)
        rows = np.flatnonzero((location >= 0) & (headers["state"] == State.LIVE))
        sums.keep(str(unit), np.array([blocks[unit].start + rows, location[rows]]))

    found = executor.sweep("members", np.ones(len(blocks)), find, share=0.1)
    rows, location = np.hstack([found[str(unit)] for unit in range(len(blocks))])
    if not len(rows):
        raise InputError("no supergather holds a live trace", "`hpcseis scan` says why traces are left out")
    members = [rows[location == each] for each in np.unique(location)]
    return [each[:: math.ceil(len(each) / MOST_TRACES)] for each in members]


def scan_traces(traces: Traces, geometry: Geometry, stated: VelocityModel | None = None) -> Spectra:
    """The spectra of traces in memory."""
    executor, store = InMemory(), in_gathers(traces)
    band = Band.of_survey(executor, store)
    scan = Scan(traces.axis, band, geometry.max_offset, geometry.units, stated=stated)
    return scan_survey(executor, store, Supergathers.spread_over(geometry, stated=stated), scan)


def pick_velocity(traces: Traces, units: str = "m", model: VelocityModel | None = None) -> VelocityModel:
    """Pick RMS velocities automatically on the semblance of supergathers, in memory.

    The picks are the V that line the traces up along t^2 = t0^2 + (offset / V)^2 (Taner and Koehler,
    Geophysics 34, 1969), fitted by a smooth and positive interval velocity (Dix, Geophysics 20, 1955).

    Args:
        traces: Prestack traces without NMO.
        units: "m" or "ft", which sets the range of velocities that is searched.
        model: States the rest of the moveout. The scan uses its `eta`, `vp_vs` and azimuthal terms in place
            of the hyperbola, and the result keeps them. The slow velocity keeps its ratio to the fast one.

    Returns:
        P velocities against two-way P time, which change from place to place where the data bear that out.
    """
    geometry = Geometry.of(traces.headers, units)
    picked = scan_traces(traces, geometry, model).pick()
    return model_of(picked.points, picked.p_times, picked.values, geometry, model)
