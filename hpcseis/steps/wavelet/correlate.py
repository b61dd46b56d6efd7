"""`correlate`"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.formats.input import pilot as pilots
from hpcseis.formats.input.dataset import Dataset
from hpcseis.formats.segy.vibroseis import stated_sweep
from hpcseis.methods.wavelet import correlation
from hpcseis.methods.wavelet.resampling import resample
from hpcseis.options import JobPath
from hpcseis.report import charts, plots
from hpcseis.report.charts import Chart
from hpcseis.report.content import Section
from hpcseis.steps.base import GatherStep
from hpcseis.steps.setup import Setup
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import State, Traces

_TRIED = 32  # traces on which the sweep is tried before work starts
_RINGING = 0.1  # s, for which a recorder's filters may prolong a pilot
_SPREAD = 1.5  # correlation that spreads the energy by more than this has not compressed a sweep


@dataclass(frozen=True)
class Sweep:
    samples: np.ndarray
    origin: str
    channel: int | None = None  # each record has its own pilot here, and `samples` is the first of them
    auxiliary: bool = False  # then a seismic channel of that number is no pilot


class Correlate(GatherStep):
    """Correlate vibroseis records with their sweep. The result is as long as the listening time.

    With no keys, the sweep is the pilot or the linear sweep that the SEG-Y headers name. Only `denoise`
    belongs before this step.
    """

    keeps_scale = False
    ffts = 2.0

    sweep: tuple[NonNegativeFloat, NonNegativeFloat] | None = None
    """The first and last frequency (Hz) of a linear sweep."""
    length: PositiveFloat | None = None
    """Of the sweep (s). By default the headers', or as long as the pilot sweeps."""
    taper: NonNegativeFloat | None = None
    """The length (s) of the linear taper at each end of a linear sweep. By default the headers', or none."""
    pilot_channel: int | None = None
    """The channel on which each record holds its own pilot."""
    pilot_file: JobPath | None = None
    """One pilot for all records: the first trace of a seismic file, or text with one sample a line."""
    minimum_phase: bool = False
    """Give the wavelet the minimum phase that `decon` assumes, in place of zero phase."""
    force: bool = False
    """Correlate even if the headers or the traces say that it has been done."""

    @model_validator(mode="after")
    def _one_sweep(self) -> Self:
        if sum(key is not None for key in (self.sweep, self.pilot_channel, self.pilot_file)) > 1:
            raise ValueError("give only one of `sweep`, `pilot_channel` and `pilot_file`")
        if self.taper is not None and (self.pilot_channel is not None or self.pilot_file):
            raise ValueError("a pilot has its own tapers, so leave out `taper`")
        return self

    def check(self, setup: Setup) -> None:
        if setup.mute_windows or setup.moved_out or setup.gained or (setup.resampled and not setup.wavelet):
            cause = "an earlier step has muted, gained, stretched or resampled the sweeps in the records"
            raise InputError(cause, "move `correlate` before that step")
        force = "leave this step out, or if that is wrong set force = true"
        if not self.force and (setup.wavelet or stated_sweep(setup.dataset.files).correlated):
            who = (
                "an earlier step has done it" if setup.wavelet else "their headers say so (byte 3249 or 125)"
            )
            raise InputError(f"the records are correlated already: {who}", force)
        sweep, dataset = sweep_of(self, setup.dataset), setup.dataset
        correlation.listening_axis(setup.axis, sweep.samples)
        tried = setup.geometry.sample["index"][:: len(setup.geometry.sample) // _TRIED + 1]
        if not self.force and correlation.spreading(dataset.samples(tried), sweep.samples) > _SPREAD:
            cause = f"{sweep.origin} spreads the arrivals out, so the records seem to be correlated already"
            raise InputError(cause, force)

    def after(self, setup: Setup) -> Setup:
        axis = correlation.listening_axis(setup.axis, sweep_of(self, setup.dataset).samples)
        return replace(setup, resampled=axis, wavelet="minimum" if self.minimum_phase else "zero")

    def apply(self, gather: Traces, setup: Setup, sums: Sums) -> Traces:
        sweep, headers = sweep_of(self, setup.dataset), gather.headers.copy()
        pilot = sweep.samples
        if sweep.channel is not None:
            rows = pilots.pilot_rows(headers, sweep.channel, sweep.auxiliary)
            headers["state"][rows] = State.AUXILIARY
            # As recorded: `denoise` takes a pilot on a seismic channel for a noisy trace, and mends it.
            recorded = setup.dataset.samples(headers["index"][rows[:1]])
            own = [_from_shot(each, setup.dataset.axis)[: len(pilot)] for each in recorded]
            if own and not correlation.is_dead(own[0]):
                pilot = own[0]
            elif (headers["state"] == State.LIVE).any():
                sums.add("without a pilot", 1)
        live, axis = headers["state"] == State.LIVE, self.after(setup).axis
        samples = np.zeros((len(gather), axis.samples), np.float32)
        samples[live], _ = correlation.correlate(
            gather.samples[live], gather.axis, pilot, to_minimum_phase=self.minimum_phase
        )
        return Traces(samples, headers, axis)

    def describe(self, examples: list[tuple[Traces, Traces]], sums: Sums, setup: Setup) -> Section:
        sweep, interval = sweep_of(self, setup.dataset), setup.axis.interval
        section, axis = super().describe(examples, sums, setup), TimeAxis(interval, len(sweep.samples))
        section.facts = [
            ("Sweep", f"{sweep.origin}, {axis.end:g} s long"),
            ("Listening time", f"{self.after(setup).axis.end:g} s"),
        ]
        if count := sums.count("without a pilot"):
            section.warnings.append(
                f"{count:,} records have no live pilot on channel {sweep.channel}, and were correlated with "
                "the first record's: if their sweep differs, leave them out with input.exclude_shots"
            )
        half = min(axis.samples // 4, 50)
        wavelet, lags = correlation.correlate(
            np.pad(sweep.samples, half),
            TimeAxis(interval, axis.samples + 2 * half, -half * interval),
            sweep.samples,
            to_minimum_phase=self.minimum_phase,
        )
        shown = [
            Chart("Sweep", "Time (s)", "Amplitude", {"": (axis.times, sweep.samples)}),
            plots.spectra({"": sweep.samples[None]}, axis),
            Chart("Wavelet", "Time (ms)", "Amplitude", {"": (1000 * lags.times, wavelet)}),
        ]
        section.figures.append(charts.lines("The sweep", "Each reflection becomes this wavelet.", shown))
        return section


@lru_cache(maxsize=4)
def sweep_of(step: Correlate, dataset: Dataset) -> Sweep:
    """The keys come first, then a pilot that the headers point to, and last the sweep that they describe."""
    stated, axis, channel = stated_sweep(dataset.files), dataset.axis, step.pilot_channel
    length = step.length or stated.length
    if step.pilot_file:
        pilot, interval = pilots.read_pilot(step.pilot_file)
        if len(pilot) < 8 or correlation.is_dead(pilot):
            raise InputError(
                "the pilot is dead or empty", "give the file of a live one", file=step.pilot_file
            )
        if interval and not np.isclose(interval, axis.interval):
            pilot, _ = resample(pilot, TimeAxis(interval, len(pilot)), axis.interval)
        return Sweep(_swept_part(pilot, length, axis), f"the pilot of {step.pilot_file.name}")
    if channel is None and step.sweep is None and step.taper is None:
        channel = stated.pilot_channel or pilots.coded_pilot_channel(dataset)
    if channel is not None:
        recorded, auxiliary = pilots.first_pilot(dataset, channel)
        pilot = _from_shot(recorded, axis)
        # An export may drop the auxiliary traces, and leave byte 3241 to point at a geophone.
        if auxiliary or step.pilot_channel is not None or not _outlasts(pilot, length, axis):
            origin = f"the pilot on channel {channel}"
            return Sweep(_swept_part(pilot, length, axis), origin, channel, auxiliary)
    frequencies = step.sweep or stated.frequencies
    if not (frequencies and length and (step.sweep or stated.linear)):
        cause = "give no linear sweep" if stated.linear else "say that the sweep is not linear"
        raise InputError(
            f"the headers {cause}, and name no pilot",
            "give `sweep` = [first, last] in Hz and its `length`, or a `pilot_channel` or `pilot_file`",
        )
    tapers = stated.tapers if step.taper is None else (step.taper, step.taper)
    samples = correlation.linear_sweep(
        frequencies, length, tapers, axis, stated.cosine and step.taper is None
    )
    return Sweep(samples, f"a linear sweep from {frequencies[0]:g} to {frequencies[1]:g} Hz")


def _from_shot(pilot: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """A pilot that was recorded with the traces, from time zero on."""
    before = round(-axis.start / axis.interval)
    return pilot[before:] if before >= 0 else np.pad(pilot, (-before, 0))


def _outlasts(trace: np.ndarray, length: float | None, axis: TimeAxis) -> bool:
    """Whether it goes on after a sweep of this length has ended, as a geophone does and a pilot does not."""
    return length is not None and correlation.sweep_samples(trace) * axis.interval > length + _RINGING


def _swept_part(pilot: np.ndarray, length: float | None, axis: TimeAxis) -> np.ndarray:
    count = round(length / axis.interval) + 1 if length else correlation.sweep_samples(pilot)
    return np.pad(pilot[:count], (0, max(0, min(count, axis.samples) - len(pilot))))
