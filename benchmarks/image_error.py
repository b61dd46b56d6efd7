"""The error of the migrated 3D image under each correction, on a model with dip and a fault.

The reference is the same migration of the same survey without noise and without a near surface.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import Row
from hpcseis.methods.interferometry.in_memory import interferometry
from hpcseis.methods.migration.in_memory import migrate
from hpcseis.methods.statics.driver import residual_statics
from hpcseis.survey.traces import ENDS
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

DESIGN = preset(
    "patch",
    source_spacing=40,
    bin_size=20,
    reflectors=[
        {"time": 0.25},
        {"time": 0.36, "strength": -0.8, "dip": 6, "dip_direction": 30},
        {"time": 0.48, "dip": 3, "throw": 20},
        {"time": 0.6, "strength": -1.0, "dip": 3, "throw": 25},
    ],
    statics=0.004,
    raypath_statics=0.004,
    noise=0.2,
)


def measure() -> Iterator[Row]:
    survey = SyntheticSurvey(DESIGN)
    traces, model, canvas = survey.traces(), survey.velocity(), survey.layout.canvas()
    reference = migrate(SyntheticSurvey(DESIGN.clean()).traces(), canvas, model)
    gate = survey.axis.times > 0.2
    no_weathering = DESIGN.model_copy(update={"statics": 0.0, "raypath_statics": 0.0})
    corrections = {
        "no correction": lambda: traces,
        "residual statics": lambda: residual_statics(traces, model, canvas).apply(traces),
        "published flow": lambda: interferometry(traces, model, flow="published").traces,
        "published flow at both ends": lambda: (
            interferometry(traces, model, flow="published", passes=ENDS).traces
        ),
        "default flow": lambda: interferometry(traces, model).traces,
        "the noise alone": SyntheticSurvey(no_weathering).traces,
    }
    for name, corrected in corrections.items():
        difference = migrate(corrected(), canvas, model) - reference
        error = np.linalg.norm(difference[:, gate]) / np.linalg.norm(reference[:, gate])
        yield Row(f"Error of the migrated image: {name}", 100 * float(error), "% of the clean image")
