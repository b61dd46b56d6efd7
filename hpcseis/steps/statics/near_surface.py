"""The refraction model in the report: a section of a line, or maps of a 3D survey."""

import numpy as np

from hpcseis.methods.statics.refraction.driver import Refraction
from hpcseis.methods.statics.refraction.solve import NearSurface
from hpcseis.report import charts
from hpcseis.report.content import Figure, Section
from hpcseis.report.sheet import sheet
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import frame

_FILLS = "#e3c68f", "#b9c4a0"


def add_refraction(section: Section, found: Refraction, geometry: Geometry) -> None:
    units, model, velocity = geometry.units, found.near_surface, found.replacement_velocity
    replaced = f", at {velocity:g} {units}/s" if velocity else ""
    facts = [("Datum", f"{found.datum:g} {units}{replaced}")]
    if not found.accepted:
        instead = f"elevation statics{replaced}, are applied" if velocity else "no field statics are applied"
        section.warnings.append(
            f"refraction statics are left out, since {found.reason}; {instead}. {found.fix}"
        )
    if model is not None:
        layers = model.at_receivers
        speeds = 1 / np.median(layers.slowness, axis=1)
        thickness = np.percentile(layers.thickness[0].clip(0), [5, 95])
        facts += [
            (
                "Weathering",
                f"{speeds[0]:.0f} {units}/s ({model.soil}), {thickness[0]:.1f} to {thickness[1]:.1f} "
                f"{units} thick",
            ),
            ("Refractors", f"{' and '.join(f'{speed:.0f}' for speed in speeds[1:])} {units}/s"),
            (
                "Misfit of picks that were not fitted",
                f"{1e3 * model.misfit:.2f} ms; of the others {1e3 * model.fitted_misfit:.2f} ms",
            ),
            (
                "Trigger errors",
                f"{1e3 * model.triggers.std():.2f} ms rms, at most {1e3 * abs(model.triggers).max():.1f} ms",
            ),
        ]
        if np.isfinite(found.stack_gain):
            facts.append(("Stack against elevation statics", f"{found.stack_gain - 1:+.0%}"))
        if found.accepted and model.soil == "assumed":
            section.warnings.append(
                "no geophone is near enough to a shot to time the direct wave, so the weathering is "
                f"taken to have {speeds[0]:.0f} {units}/s. If you know better, give `weathering_velocity`"
            )
        title = "Near-surface model" if found.accepted else "Near-surface model, not applied"
        section.figures[:0] = (
            [_section(title, model, found.datum, geometry)]
            if geometry.dimensions == 2
            else _maps(title, model, geometry)
        )
    section.facts[:0] = facts


def _names(model: NearSurface) -> list[str]:
    if len(model.at_receivers.thickness) == 1:
        return ["Weathering", "Refractor"]
    return ["Weathering", "First refractor", "Second refractor"]


def _section(title: str, model: NearSurface, datum: float, geometry: Geometry) -> Figure:
    layers, units = model.at_receivers, geometry.units
    distance = geometry.receivers[:, :2] @ frame(geometry.azimuth)[:, 0]
    order = np.argsort(distance)
    x, label = distance[order] - distance.min(), f"Distance along the line ({units})"
    depths = np.cumsum([0 * layers.elevation, *layers.thickness.clip(0)], axis=0)
    levels = (layers.elevation - depths)[:, order]
    margin = 0.25 * (levels.max() - levels.min()) + 0.1
    with sheet(2.6, 1.7) as page:
        (axes,) = page.row([1])
        floors = [*levels[1:], levels.min() - margin]
        for name, top, base, fill in zip(
            _names(model), levels, floors, [*_FILLS[: len(levels) - 1], "#a9b4c2"], strict=True
        ):
            axes.fill_between(x, top, base, color=fill, linewidth=0, label=name)
            axes.plot(x, top, color="#4a525c", linewidth=0.8)
        axes.axhline(datum, color="#22272e", linestyle="--", linewidth=1, label="Datum")
        axes.set(xlabel=label, ylabel=f"Elevation ({units})", xlim=(0, x[-1]))
        axes.set_ylim(levels.min() - margin, max(levels.max(), datum) + margin)
        axes.legend(loc="upper right", ncols=4)
        (below,) = page.row([1])
        speeds = {name: (x, 1 / row[order]) for name, row in zip(_names(model), layers.slowness, strict=True)}
        charts.draw_chart(below, charts.Chart("", label, f"Velocity ({units}/s)", speeds))
        below.set(xlim=(0, x[-1]), ylim=(0, None))
        return page.finish(title, "The layers under the receivers, from the delay times of the first breaks.")


def _maps(title: str, model: NearSurface, geometry: Geometry) -> list[Figure]:
    layers, units, names = model.at_receivers, geometry.units, _names(model)
    seen = np.where(model.picked, 1, np.nan)

    def maps(heading: str, caption: str, label: str, rows: dict[str, np.ndarray]) -> Figure:
        items = {name: (geometry.receivers, row * seen) for name, row in rows.items()}
        return charts.station_maps(heading, caption, items, label, units, signed=False)

    thickness = dict(zip(["Weathering", "Layer below it"], layers.thickness, strict=False))
    speeds = dict(zip(names[1:], 1 / layers.slowness[1:], strict=True))
    return [
        maps(
            title, "Under the receivers. Crosses have no refracted picks.", f"Thickness ({units})", thickness
        ),
        maps(
            "Refractor velocity",
            "It is smooth over a quarter of the longest offset.",
            f"Velocity ({units}/s)",
            speeds,
        ),
    ]
