"""A modelled survey that fits in memory, for notebooks and scripts."""

from typing import Any

from pydantic import ValidationError

from hpcseis.options import refusal
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel
from hpcseis.synthetic import presets
from hpcseis.synthetic.survey import SyntheticSurvey


def synthetic_survey(preset: str = "line", **changes: Any) -> tuple[Traces, VelocityModel]:
    """The traces that `hpcseis synth` would write, and their velocity. `changes` are its `--set` keys."""
    try:
        design = presets.preset(preset, **changes)
    except ValidationError as error:
        raise refusal(error) from None
    survey = SyntheticSurvey(design)
    return survey.traces(), survey.velocity()
