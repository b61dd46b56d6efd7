"""A modelled survey that fits in memory, for notebooks and scripts."""

from typing import Any

from pydantic import ValidationError

from hpcseis.errors import InputError
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel
from hpcseis.synthetic import presets
from hpcseis.synthetic.survey import SyntheticSurvey


def synthetic_survey(preset: str = "line", **changes: Any) -> tuple[Traces, VelocityModel]:
    """The traces that `hpcseis synth` would write, and their velocity. `changes` are its `--set` keys."""
    try:
        design = presets.preset(preset, **changes)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(cause, place=".".join(map(str, first["loc"]))) from None
    survey = SyntheticSurvey(design)
    return survey.traces(), survey.velocity()
