"""Rebuilds docs/images/velocities.png: automatic picks on a line with noise and ground roll."""

from pathlib import Path

from hpcseis.methods.velocity.driver import scan_traces
from hpcseis.report.velocity_panels import semblance_panels
from hpcseis.survey.geometry import Geometry
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

traces = SyntheticSurvey(preset("line", noise=1, ground_roll=10)).traces()
figure = semblance_panels(scan_traces(traces, Geometry.of(traces.headers)).pick(), "m")
(Path(__file__).parents[1] / "images" / "velocities.png").write_bytes(figure.png)
