"""A modelled survey that fits in memory, for notebooks and scripts."""

from typing import Any

from pydantic import ValidationError

from hpcseis.options import refusal
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel
from hpcseis.synthetic import presets
from hpcseis.synthetic.survey import SyntheticSurvey


def synthetic_survey(preset: str = "line", **changes: Any) -> tuple[Traces, VelocityModel]:
    """Model a land survey with a known answer: the traces that `hpcseis synth` would write.

    Args:
        preset: The design to start from. `hpcseis synth --help` lists them.
        **changes: Its `--set` keys, such as `noise=0.1`. docs/synthetic.md explains each, and the model.

    Returns:
        The traces, and their true velocity.
    """
    try:
        design = presets.preset(preset, **changes)
    except ValidationError as error:
        raise refusal(error) from None
    survey = SyntheticSurvey(design)
    return survey.traces(), survey.velocity()
