"""A modelled survey that fits in memory, for notebooks and scripts."""

from typing import Any

from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel
from hpcseis.synthetic import presets
from hpcseis.synthetic.survey import SyntheticSurvey


def synthetic_survey(preset: str = "line", **changes: Any) -> tuple[Traces, VelocityModel]:
    """The traces that `hpcseis synth` would write, and their velocity. `changes` are its `--set` keys."""
    survey = SyntheticSurvey(presets.preset(preset, **changes))
    return survey.traces(), survey.velocity()
