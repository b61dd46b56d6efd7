"""Rebuilds docs/images/synthetic.png."""

from pathlib import Path

from hpcseis.report import plots
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

shots = {
    f"--preset {name}": SyntheticSurvey(preset(name, noise=0)).shot(22)
    for name in ("line", "ground_roll", "weathering")
}
(Path(__file__).parents[1] / "images" / "synthetic.png").write_bytes(plots.gathers("", "", shots, "m").png)
