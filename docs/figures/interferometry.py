"""Rebuilds docs/images/interferometry.png: a gather after residual statics and after interferometry."""

from pathlib import Path

import numpy as np

import hpcseis
from hpcseis.report import plots
from hpcseis.report.raster import Panel, Ruler

raw, model = hpcseis.synthetic_survey("line", statics=0.004, raypath_statics=0.005, noise=0.03)
versions = {
    "Recorded": raw,
    "Residual statics": hpcseis.residual_statics(raw, model).apply(raw),
    "Interferometry": hpcseis.interferometry(raw, model).traces,
}
rows = np.flatnonzero(raw.headers["source"] == 14)
offsets, times = Ruler("Offset (m)", raw.headers["offset"][rows]), raw.axis.times
shown = (times > 0.15) & (times < 0.95)
panels = [
    Panel(
        name,
        (hpcseis.nmo(traces[rows], model)[0] * times)[:, shown],
        offsets,
        Ruler("Time (s)", times[shown]),
    )
    for name, traces in versions.items()
]
figure = plots.panels("", "", panels, height=2.8)
(Path(__file__).parents[1] / "images" / "interferometry.png").write_bytes(figure.png)
