"""Rebuilds docs/images/statics.png: a stack before and after residual statics."""

from pathlib import Path

import numpy as np

from hpcseis.methods.moveout import nmo
from hpcseis.methods.statics.residual import residual_statics
from hpcseis.report import plots
from hpcseis.report.raster import Panel, Ruler
from hpcseis.survey.traces import midpoints
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

survey = SyntheticSurvey(preset("line", statics=0.006, noise=0.15))
raw, model, canvas = survey.traces(), survey.velocity(), survey.layout.canvas()
bins = canvas.bin_of(midpoints(raw.headers), line=True)
distance = Ruler("Distance (m)", np.arange(canvas.bins) * canvas.spacing[0])
panels = []
for name, traces in (("Before", raw), ("After", residual_statics(raw, model).apply(raw))):
    total, fold = np.zeros((2, canvas.bins, raw.axis.samples))
    for sums, samples in zip((total, fold), nmo(traces, model), strict=True):
        np.add.at(sums, bins[bins >= 0], samples[bins >= 0])
    panels.append(Panel(name, total / fold.clip(3), distance, Ruler.time(raw.axis)))
(Path(__file__).parents[1] / "images" / "statics.png").write_bytes(
    plots.panels("", "", panels, height=2.8).png
)
