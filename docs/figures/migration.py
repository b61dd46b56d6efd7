"""Rebuilds docs/images/migration.png: a line's nearest offsets, its migration, and the truth."""

from pathlib import Path

import numpy as np

from hpcseis.methods.migration.in_memory import migrate
from hpcseis.report import plots
from hpcseis.report.raster import Panel, Ruler
from hpcseis.survey.traces import midpoints
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

survey = SyntheticSurvey(preset("line"))
traces, canvas, model = survey.traces(), survey.layout.canvas(), survey.velocity()
order = np.argsort(-abs(traces.headers["offset"]))  # the nearest trace of each bin is written last
bins = canvas.bin_of(midpoints(traces.headers[order]), line=True)
nearest = np.zeros((canvas.bins, traces.axis.samples))
nearest[bins[bins >= 0]] = traces.samples[order[bins >= 0]] * traces.axis.times
shown = {
    "Nearest offsets": nearest,
    "Migrated": migrate(traces, canvas, model),
    "True reflectors": survey.true_image(canvas),
}
rulers = (
    Ruler("Distance (m)", canvas.spacing[0] * np.arange(canvas.bins)),
    Ruler("Time (s)", traces.axis.times),
)
figure = plots.panels(
    "", "", [Panel(name, image, *rulers) for name, image in shown.items()], one_gain=False, height=3.2
)
(Path(__file__).parents[1] / "images" / "migration.png").write_bytes(figure.png)
