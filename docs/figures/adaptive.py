"""Rebuilds docs/images/adaptive.png: a wide-band line, migrated conventionally and in both adaptive modes."""

from pathlib import Path

import numpy as np

from hpcseis.methods.migration.adaptive.in_memory import migrate_adaptive
from hpcseis.report import plots
from hpcseis.report.raster import Panel, Ruler
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

survey = SyntheticSurvey(preset("wide_band", size=(1200, 0), patch=(80, 1), statics=0.001, samples=300))
canvas = survey.layout.canvas()
job = (survey.traces(), canvas, survey.velocity())
by_station, by_pair = (migrate_adaptive(*job, mode=mode) for mode in ("station", "pair"))
images = {
    "Conventional": by_station.pilot,
    "station": by_station.image,
    "pair, scaled to the same rms": by_pair.image * by_station.image.std() / by_pair.image.std(),
}
bins, samples = np.arange(60, 180), np.arange(105, 245)
rulers = Ruler("Distance (m)", bins * canvas.spacing[0]), Ruler("Time (s)", survey.axis.times[samples])
panels = [Panel(name, image[np.ix_(bins, samples)], *rulers) for name, image in images.items()]
figure = plots.panels("", "", panels, height=2.8)
(Path(__file__).parents[1] / "images" / "adaptive.png").write_bytes(figure.png)
