"""Rebuilds docs/images/denoise.png: a shot with every kind of bad channel, before and after."""

from pathlib import Path

import hpcseis
from hpcseis.report import plots

traces, _ = hpcseis.synthetic_survey("raw", spikes=0.03, bursts=0.04)
rows = traces.headers["gather"] == 25
figure = plots.before_after("", "", traces[rows], hpcseis.denoise(traces).traces[rows], "m")
(Path(__file__).parents[1] / "images" / "denoise.png").write_bytes(figure.png)
