"""`denoise`"""

from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from hpcseis.errors import InputError
from hpcseis.execution.executor import Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.denoise.bursts import THRESHOLD
from hpcseis.methods.denoise.flow import FAULTS, Fault, Mender, denoise_survey, dominant_period
from hpcseis.methods.denoise.hum import MAINS
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report import charts, plots
from hpcseis.report.content import Section
from hpcseis.steps.base import Result, SurveyStep
from hpcseis.steps.lines import LineSource, check_lines, split_lines
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage

_WORDS = {
    "spikes": "Spikes interpolated",
    "hum": "Hum subtracted",
    "bursts": "Bursts mended",
    "noisy": "Noisy traces mended",
    "reversed": "Reversed traces turned",
}
_NAMED = 8  # receivers in one list
_TOO_MANY = 0.2  # of the traces with bursts or noise: then their neighbours are no standard


class Denoise(SurveyStep):
    """Mend spikes, mains hum, noise bursts, and noisy and reversed channels. Other traces stay as they are.

    Each trace is compared with its neighbours on the receiver line, by time and frequency. Put it first:
    a filter smears spikes, and a gain hides bursts.
    """

    ffts = 15.0

    mend: tuple[Fault, ...] = Field(FAULTS, min_length=1)
    """The faults to mend."""
    threshold: float = Field(THRESHOLD, ge=1.5)
    """Amplitude over that of the neighbours, above which a burst or a channel is noise."""
    mains: float | None = Field(None, ge=5)
    """The frequency of the hum (Hz). By default both 50 and 60 are looked for."""
    lines: LineSource = "coordinates"
    """Whether receiver lines are found from the coordinates or read from the headers or SPS files."""

    def check(self, setup: Setup) -> None:
        check_lines(setup, self.lines)
        setup.require_recorded_times()
        if self.mains and self.mains >= setup.axis.nyquist:
            cause = f"mains = {self.mains:g} Hz, but the traces end at {setup.axis.nyquist:g} Hz"
            raise InputError(cause, "give the lowest frequency of the hum, or leave `mains` out")

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        setup, mains = stage.setup, (self.mains,) if self.mains else MAINS
        lines = partial(split_lines, setup=setup, source=self.lines)
        period = stage.world.on_leader(lambda: dominant_period(traces))
        # Earlier steps have passed spiked traces by, so those would no longer fit in among the rest.
        mender = Mender(lines, period, self.mend, self.threshold, mains, revives=len(stage.history) <= 1)
        mended, sums = denoise_survey(stage, traces, len(setup.geometry.receivers), mender)
        return Result(lambda: self._describe(traces, mended, sums, mains, setup), mended)

    def _describe(
        self, before: Store, after: Store, sums: Sums, mains: tuple[float, ...], setup: Setup
    ) -> Section:
        geometry, live = setup.geometry, max(1, int(sums["traces"].sum()))
        counts = dict(zip(FAULTS, sums["receivers"].sum(axis=1).astype(int), strict=True))
        shares = dict(zip(FAULTS, sums["receivers"][:, :-1] / sums["traces"][:-1].clip(1), strict=True))
        untouched = live - sums.count("mended")
        section = Section("", [("Traces left as they were", f"{untouched:,} ({untouched / live:.1%})")])
        for fault in (fault for fault in FAULTS if fault in self.mend):
            fact = f"{counts[fault]:,} traces"
            if fault == "spikes" and sums.count("revived"):
                fact += f", of which {sums.count('revived'):,} had been set aside and are live again"
            if fault == "hum" and counts[fault]:
                fact += f", mostly at multiples of {mains[sums['mains'].argmax()]:g} Hz"
            section.facts.append((_WORDS[fault], fact))
        for fault, title in (("reversed", "Reversed"), ("noisy", "Noisy"), ("hum", "Humming")):
            stations = np.flatnonzero((shares[fault] > 0.5) & (sums["traces"][:-1] > 2))
            if len(stations):
                places = [f"({x:.1f}, {y:.1f})" for x, y in geometry.receivers[stations[:_NAMED], :2]]
                more = f" and {len(stations) - _NAMED:,} more" if len(stations) > _NAMED else ""
                section.facts.append((f"{title} receivers", f"at {', '.join(places)}{more}"))
        if (noisy := (counts["bursts"] + counts["noisy"]) / live) > _TOO_MANY:
            section.warnings.append(
                f"{noisy:.0%} of the traces were taken for noisy, so signal may have been lost. Check the "
                "geometry and the figures, and raise `threshold`"
            )
        for number in _examples(sums["gathers"]):
            shot, mended = before.ensemble(number), after.ensemble(number)
            if mended.is_live.any():
                # Traces that had been set aside are shown as they were recorded.
                shot = replace(shot, headers=mended.headers)
                title = f"Record {shot.headers['record'][0]}"
                section.figures.append(plots.before_after(title, "", shot, mended, geometry.units))
        if sums.count("mended") and geometry.has_coordinates:
            noise = np.minimum(shares["spikes"] + shares["bursts"] + shares["noisy"], 1)
            kinds = {"Spikes and noise": noise, "Hum": shares["hum"], "Reversed": shares["reversed"]}
            items = {
                name: (geometry.receivers[:, :2], 100 * part) for name, part in kinds.items() if part.any()
            }
            caption = "A receiver that is bad in most shots has a fault of its own."
            figure = charts.station_maps(
                "Faults by receiver", caption, items, "Traces (%)", geometry.units, signed=False
            )
            section.figures.append(figure)
        return section


def _examples(counts: np.ndarray) -> list[int]:
    """Of counts [fault, gather]: the shot with the most kinds of fault, and the one with the most noise."""
    return list(
        dict.fromkeys([int(np.sqrt(counts).sum(axis=0).argmax()), int(counts[2:4].sum(axis=0).argmax())])
    )
