"""The report's section on a velocity that was refined on migrated gathers."""

import numpy as np

from hpcseis.methods.velocity.refinement.driver import RefinedVelocity, shown
from hpcseis.methods.velocity.refinement.fit import KEPT, NO_GAIN, TOO_SMALL, UNRESOLVED
from hpcseis.methods.velocity.refinement.update import VelocityTable
from hpcseis.report import charts, plots, velocity
from hpcseis.report.content import Figure, Section
from hpcseis.report.raster import Panel, Ruler
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry

_NAMES = {
    "velocity": "RMS velocity",
    "lateral": "Its lateral change",
    "eta": "Eta",
    "azimuth": "Azimuthal velocity",
    "eta_slow": "Azimuthal eta",
}
_REASONS = {
    UNRESOLVED: "unchanged: the survey does not resolve it",
    TOO_SMALL: "unchanged: the gathers ask for no change",
    NO_GAIN: "unchanged: the fit asks for a change, but that made the gathers no flatter",
}


def describe(refined: RefinedVelocity, geometry: Geometry, axis: TimeAxis) -> Section:
    start, unit = refined.frame.start, f"{geometry.units}/s"
    end = VelocityTable.of(refined.model, start.points, start.times)
    facts = [
        ("Gathers", f"{len(start.points)}, of {len(refined.frame.offsets)} traces"),
        ("Flatness of held-out traces", "{:z.3f} before, {:z.3f} after".format(*refined.flatness)),
        ("Flatness by migration", ", ".join(f"{each:z.3f}" for each in refined.history)),
    ]
    for name, verdict in refined.verdicts.items():
        if verdict == KEPT:
            facts.append((_NAMES[name], _change(name, refined, end)))
        elif name in refined.tried:
            facts.append((_NAMES[name], _REASONS[verdict]))
    figures = [_gathers(refined, geometry.units), _functions(start, end, unit)]
    if "lateral" in refined.kept:
        figures.append(velocity.field("Refined RMS velocity", refined.model.rms, unit, geometry, None, axis))
    return Section("", facts, refined.warnings, figures)


def _change(name: str, refined: RefinedVelocity, end: VelocityTable) -> str:
    values, last = refined.best.update.terms[name], refined.resolved[name]
    if name in ("velocity", "lateral"):
        return f"changed by {np.expm1(values.min()):+.1%} to {np.expm1(values.max()):+.1%}"
    rows = slice(np.searchsorted(end.times, last) + 1)
    if name == "azimuth":
        slower = 1 - np.exp(-2 * end.ellipse[:, rows].max())
        found = f"fast along {end.fast_azimuth:.0f} degrees, and up to {slower:.1%} slower across"
    else:
        found = f"{end.columns[name][:, rows].min():z.3f} to {end.columns[name][:, rows].max():z.3f}"
        if name == "eta_slow":
            found += " across the fast axis"
    return f"{found}; resolved to {last:.3g} s" if last else found


def _gathers(refined: RefinedVelocity, units: str) -> Figure:
    frame = refined.frame
    offsets = Ruler(f"Offset ({units})", np.hypot(*frame.offsets.T).round())
    panels = []
    for title, each in (("Before", refined.first), ("After", refined.best)):
        for gather, point in zip(each.examples, frame.start.points[shown(frame)], strict=True):
            name = f"{title}: x {point[0]:.0f}, y {point[1]:.0f}"
            panels.append(Panel(name, gather, offsets, Ruler.time(frame.axis), separate=True))
    caption = (
        "Reflections should be level. They curve up where the velocity is too low, and hook up at the far "
        "offsets where eta is too low. In 3D each offset runs through its azimuths, so azimuthal anisotropy "
        "shows as a saw edge."
    )
    return plots.panels("Migrated gathers", caption, panels, columns=len(panels) // 2, height=3.2)


def _functions(start: VelocityTable, end: VelocityTable, unit: str) -> Figure:
    shown_charts, down = [], (start.times[-1], 0)
    for label, names in (
        (f"RMS velocity ({unit})", ("velocity", "slow")),
        ("Effective eta", ("eta", "eta_slow")),
    ):
        series = {
            f"{title}{', slow axis' if 'slow' in name else ''}": (
                table.columns[name].mean(axis=0),
                table.times,
            )
            for title, table in (("Start", start), ("Refined", end))
            for name in names
            if name in table.columns
        }
        if series:
            shown_charts.append(charts.Chart("", label, "Time (s)", series, y_limits=down))
    caption = "The mean over the gathers. Above the first reflection and below the last it is extrapolated."
    return charts.lines("Velocity before and after", caption, shown_charts)
