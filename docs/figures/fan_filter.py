"""Rebuilds docs/images/fan-filter.png: a shot before and after the fan filter, and what was removed."""

from pathlib import Path

from hpcseis.methods.fan import fan_filter
from hpcseis.report import plots
from hpcseis.report.raster import Panel, Ruler
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

shot = SyntheticSurvey(preset("ground_roll", noise=0.05)).shot(25)
offsets = shot.headers["offset"]
filtered = fan_filter(shot.samples, offsets, shot.axis, max_velocity=900)
shown = {"Before": shot.samples, "After": filtered, "Removed": shot.samples - filtered}
rulers = Ruler("Offset (m)", offsets), Ruler.time(shot.axis)
panels = [Panel(name, samples * shot.axis.times, *rulers) for name, samples in shown.items()]
figure = plots.panels("", "", panels, limits=(-0.8, 0.8), height=3.4)
(Path(__file__).parents[1] / "images" / "fan-filter.png").write_bytes(figure.png)
