"""Rebuilds docs/images/healing.png: a shot with jitter and missing traces, healed with 3 and 5 points."""

from pathlib import Path

import numpy as np

from hpcseis.methods.healing import heal
from hpcseis.report import plots
from hpcseis.report.raster import Panel, Ruler
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

shot = SyntheticSurvey(preset("line", jitter=0.003, noise=0.1)).shot(25)
offsets, live = shot.headers["offset"], ~np.isin(np.arange(len(shot)), [22, 47, 48, 80, 103])
shown = {"Before": shot.samples * live[:, None]}
for points in (3, 5):
    shown[f"{points} points, 2 steps"] = heal(
        shown["Before"], offsets, shot.axis, 15000, points=points, steps=2, live=live, fill=True
    )
window = slice(90, 290)
rulers = Ruler("Offset (m)", offsets), Ruler("Time (s)", shot.axis.times[window])
panels = [Panel(name, samples[:, window], *rulers, separate=True) for name, samples in shown.items()]
(Path(__file__).parents[1] / "images" / "healing.png").write_bytes(plots.panels("", "", panels, height=3).png)
