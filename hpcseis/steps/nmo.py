"""`nmo`"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from hpcseis.errors import InputError
from hpcseis.methods.moveout import STRETCH_LIMIT, inverse_nmo, nmo
from hpcseis.parallel.sums import Sums
from hpcseis.steps.base import GatherStep
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import Traces


class Nmo(GatherStep):
    """Correct traces for normal moveout, or put the moveout back.

    It uses the traveltime of `migrate`: eta, azimuthal anisotropy and converted waves are honoured. `stack`
    and `interferometry` apply NMO themselves, so this step is for looking at gathers and for filters that
    work best on flat events.
    """

    uses_velocity = True
    keeps_scale = False
    ffts = 1.5

    inverse: bool = False
    """Put the moveout back, after an earlier `nmo` or on input that was corrected elsewhere."""
    stretch_limit: float = Field(STRETCH_LIMIT, gt=1)
    """The largest ratio of a trace's moveout time to its zero-offset time. The mute tapers to it."""

    def check(self, setup: Setup) -> None:
        setup.require_offsets()
        _ = setup.velocity
        if not self.inverse:
            setup.require_recorded_times()
        elif "stretch_limit" in self.model_fields_set:
            raise InputError("`stretch_limit` has no effect on the inverse", "give it to the forward `nmo`")

    def after(self, setup: Setup) -> Setup:
        return replace(setup, moved_out=not self.inverse)

    def process(self, traces: Traces, setup: Setup, sums: Sums) -> np.ndarray:
        if self.inverse:
            return inverse_nmo(traces, setup.velocity)
        return nmo(traces, setup.velocity, self.stretch_limit)[0]
