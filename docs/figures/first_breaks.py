"""Rebuilds docs/images/first-breaks.png and near-surface.png: report figures of a raw line."""

from pathlib import Path

import hpcseis
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.methods.first_breaks.driver import pick_first_breaks
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.refraction.driver import estimate_refraction
from hpcseis.steps.first_breaks.describe import describe
from hpcseis.steps.statics.near_surface import add_refraction
from hpcseis.survey.geometry import Geometry

traces, _ = hpcseis.synthetic_survey("raw", weathering=14)
store, geometry = in_gathers(traces), Geometry.of(traces.headers)
table, summary = pick_first_breaks(InMemory(), store, geometry)
section, images = describe(summary, table, store, None), Path(__file__).parents[1] / "images"
(images / "first-breaks.png").write_bytes(section.figures[0].png)
found = estimate_refraction(InMemory(), store, geometry, table.of, Band.of_survey(InMemory(), store))
add_refraction(section, found, geometry)
(images / "near-surface.png").write_bytes(section.figures[0].png)
