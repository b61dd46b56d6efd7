"""`nmo`"""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.moveout import STRETCH_LIMIT, Moveout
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
    changes = ("its stretch mute now survives later filters",)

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
        return replace(
            setup, moved_out=not self.inverse, mute_windows=setup.mute_windows + 2 * (not self.inverse)
        )

    def apply(self, gather: Traces, setup: Setup, sums: Sums) -> Traces:
        live, headers, samples = gather.is_live, gather.headers, gather.samples.copy()
        # A dead trace may be rebuilt later, so its mute moves too.
        if self.inverse:
            moveout = Moveout(headers, gather.axis, setup.velocity, math.inf)
            samples[live] = moveout.undo(gather.samples)[live]
            mute = None if gather.mute is None else moveout.recorded_mute(gather.mute)
        else:
            moveout = Moveout(headers, gather.axis, setup.velocity, self.stretch_limit, gather.mute)
            samples[live] = moveout.apply(np.where(live[:, None], gather.samples, 0))[live]
            mute = moveout.corrected_mute()
        return replace(gather, mute=mute).with_samples(samples)
