"""A first job in the making: the steps chosen so far, and the sample on which others are tried."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcseis.methods.first_breaks.in_memory import FirstBreaks
from hpcseis.methods.spectrum import Band
from hpcseis.methods.tuning.judge import Judge
from hpcseis.methods.tuning.reflections import StackingEvents, supergathers
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces

WORTH_IT = 0.04  # the gain in the score for which a filter or a mute is added
# The score grows with any whitening. On wave-equation lines, 7% of it brought the image no nearer the earth.
WORTH_WHITENING = 0.12
_CLEARLY = 1.12  # times as spiky. Where the wrong phase is taken out of a Ricker wavelet, it is 1.27.
# The places of a job, in the order of docs/land-flow.md. Trials may fill them in any order.
PLACES = (
    "correlate",
    "denoise",
    "first_breaks",
    "resample",
    "fan_filter",
    "inverse_q",
    "decon",
    "top mute",
    "air wave mute",
    "bottom mute",
    "bandpass",
    "agc",
    "statics",
    "pick_velocity",
    "interferometry",
    "pick_velocity again",
    "refine_velocity",
    "result",
)


@dataclass(frozen=True)
class Choice:
    """One step of the job, or one that is left out."""

    op: str
    why: str  # what it is for, or why it is left out
    keys: Mapping[str, Any] = field(default_factory=dict)
    evidence: Mapping[str, str] = field(default_factory=dict)  # one short line for each key that was chosen
    apply: Callable[[Traces], Traces] | None = None  # what it does to the sample, if later trials see that
    on_shots: bool = False  # `apply` needs whole shots, so it comes before all steps that do not
    kept: bool = True

    def backed_by(self, **evidence: str) -> "Choice":
        return replace(self, evidence={**self.evidence, **evidence})

    def left_out(self, why: str) -> "Choice":
        return replace(self, why=why, kept=False, apply=None)


@dataclass(frozen=True)
class Velocity:
    """The job's [velocity] table, where `pick_velocity` cannot give one."""

    values: list[float]
    source: str
    times: list[float] | None = None


class Tuning:
    """A trial is a function that takes this, scores some candidates and settles one place of the job."""

    def __init__(self, shots: Traces, survey: Geometry, recorded: TimeAxis | None = None) -> None:
        """`shots` are a sample of the `survey`, with `index` counting through them.

        The job's traces are on the `recorded` axis, where that is longer or finer than the sample's.
        """
        self.recorded = recorded or shots.axis
        self.shots, self.survey, self.sample = shots, survey, survey
        if survey.has_coordinates and shots.is_live.any():
            self.sample = Geometry.of(shots.headers, survey.units, 2 if survey.dimensions == 2 else None)
        self.whole = len(shots) >= 0.9 * survey.gather_sizes.sum()
        self.speed_unit = f"{survey.units}/s"
        self.warnings: list[str] = []
        self.velocity: Velocity | None = None
        self.refusal = ""  # why the first breaks gave no statics
        self.shifted = False  # statics have been applied already
        self.zero_phase = False  # the wavelet is symmetric, as that of a vibrator
        self.picks: FirstBreaks | None = None  # if they can be trusted
        self.reflections: StackingEvents | None = None
        self._judge: Judge | None = None
        self._choices: dict[str, Choice] = {}

    @property
    def choices(self) -> list[Choice]:
        return [self._choices[place] for place in PLACES if place in self._choices]

    @property
    def breaks(self) -> np.ndarray | None:
        """The time of the first break on each trace."""
        return np.nan_to_num(self.picks.expected) if self.picks else None

    @property
    def images(self) -> bool:
        """Whether the survey can be migrated at all."""
        live = self.shots.is_live.sum() > 1 and self.recorded.from_zero().samples > 1
        return bool(self.survey.has_coordinates and self.survey.has_offsets and live)

    @property
    def omissions(self) -> list[str]:
        """What is left out, and why."""
        left_out = (place for place in PLACES if self.left_out(place))
        return [f"{place} is left out: {self.left_out(place)}" for place in left_out]

    def chosen(self, place: str) -> Choice | None:
        choice = self._choices.get(place)
        return choice if choice and choice.kept else None

    def left_out(self, place: str) -> str:
        """Why a place is empty, if a trial has said."""
        choice = self._choices.get(place)
        return choice.why if choice and not choice.kept else ""

    def settle(self, place: str, choice: Choice) -> None:
        """Put a step in its place, or the reason why there is none."""
        assert place in PLACES
        if choice.on_shots and choice.apply:
            self.shots, choice = choice.apply(self.shots), replace(choice, apply=None)
        self._choices[place] = choice

    def gathers(self) -> list[np.ndarray]:
        """The rows of `shots` in each supergather."""
        return supergathers(self.shots, self.sample)

    def follow(self, reflections: StackingEvents) -> None:
        """From now on, score the stack of these reflections."""
        self.reflections, self._judge = reflections, Judge(self.shots, self.gathers(), reflections)

    def processed(self, rows: np.ndarray, changes: Mapping[str, Choice | None] = {}) -> Traces:
        """Some of the shots' traces after the steps so far, with other steps or None at some places."""
        plan = {**self._choices, **changes}
        steps = [choice for place in PLACES if (choice := plan.get(place))]
        traces = self.shots
        for on_shots in (True, False):
            for step in steps:
                if step.apply and step.on_shots == on_shots:
                    traces = step.apply(traces)
            traces = traces.take(rows) if on_shots else traces
        return traces

    def scores(self, place: str, candidates: Sequence[Choice | None]) -> np.ndarray:
        """The score of the stack with each candidate in `place`. None leaves the place empty."""
        assert self._judge is not None
        scores = [self._judge.score(self.processed(self._judge.rows, {place: each})) for each in candidates]
        return np.maximum(scores, 1e-6)

    def spikiest(self, place: str, candidates: Sequence[Choice]) -> Choice:
        """The candidate that leaves the shortest wavelet. The first wins unless it is clearly beaten."""
        assert self._judge is not None
        judge = self._judge
        first, *rest = (judge.spikiness(self.processed(judge.rows, {place: each})) for each in candidates)
        return candidates[int(np.argmax([_CLEARLY * first, *rest]))]

    def keep_if_it_gains(self, place: str, candidates: Sequence[Choice], key: str, least: float) -> None:
        """Settle on the best candidate if the stack gains the share `least` by it. They differ in `key`."""
        without, *scores = self.scores(place, [None, *candidates])
        gains = np.array(scores) / without - 1
        tried = compared(candidates, key, gains)
        best = candidates[gains.argmax()]
        if gains.max() >= least:
            self.settle(place, best.backed_by(**{key: f"signal in the stack: {tried}"}))
        else:
            tried = f"{key}: {tried}" if len(candidates) > 1 else tried
            self.settle(place, best.left_out(f"the stack gains too little signal by it ({tried})"))

    def band(self) -> Band:
        """Where the energy lies after the steps so far."""
        live = np.flatnonzero(self.shots.is_live)
        return Band.of(self.processed(live[:: len(live) // 400 + 1]).samples, self.shots.axis.interval)


def compared(candidates: Sequence[Choice], key: str, gains: np.ndarray) -> str:
    """As "+4% at 600, -2% at 900"."""
    if len(candidates) == 1:
        return f"{round(100 * gains[0]):+}%"
    values = (np.ravel(each.keys[key])[-1] for each in candidates)
    return ", ".join(
        f"{round(100 * gain):+}% at {value:g}" for gain, value in zip(gains, values, strict=True)
    )


def rounded(value: float, digits: int = 2) -> float:
    """As a person would write it in a job."""
    return float(f"{value:.{digits}g}")
