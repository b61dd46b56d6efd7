"""A first job in the making: the steps chosen so far, and the sample on which others are tried."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcseis.methods.spectrum import Band
from hpcseis.methods.tuning.judge import Judge
from hpcseis.methods.tuning.reflections import Reflections, supergathers
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces

WORTH_IT = 0.04  # the gain in the score for which a filter or a mute is added
# The places of a job, in the order of docs/land-flow.md. Trials may fill them in any order.
PLACES = (
    "denoise",
    "first_breaks",
    "fan_filter",
    "top mute",
    "air wave mute",
    "bottom mute",
    "bandpass",
    "agc",
    "statics",
    "pick_velocity",
    "interferometry",
    "pick_velocity again",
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


class Tuning:
    """A trial is a function that takes this, scores some candidates and settles one place of the job."""

    def __init__(self, shots: Traces, survey: Geometry) -> None:
        """`shots` are a sample of the `survey`, with `index` counting through them."""
        self.shots, self.survey, self.sample = shots, survey, survey
        if survey.has_coordinates and shots.is_live.any():
            self.sample = Geometry.of(shots.headers, survey.units, 2 if survey.dimensions == 2 else None)
        self.whole = len(shots) >= 0.9 * survey.gather_sizes.sum()
        self.speed_unit = f"{survey.units}/s"
        self.warnings: list[str] = []
        self.velocity: tuple[float, str] | None = (
            None  # for [velocity] if none can be picked, with its source
        )
        self.breaks: np.ndarray | None = None  # the first break of each trace, if they can be trusted
        self.reflections: Reflections | None = None
        self._judge: Judge | None = None
        self._choices: dict[str, Choice] = {}

    @property
    def choices(self) -> list[Choice]:
        return [self._choices[place] for place in PLACES if place in self._choices]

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

    def follow(self, reflections: Reflections) -> None:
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

    def keep_if_it_gains(self, place: str, candidates: Sequence[Choice], key: str, least: float) -> None:
        """Settle on the best candidate if the stack gains the share `least` by it. They differ in `key`."""
        without, *scores = self.scores(place, [None, *candidates])
        gains = np.array(scores) / without - 1
        tried = compared(candidates, key, gains)
        best = candidates[gains.argmax()]
        if gains.max() >= least:
            self.settle(place, best.backed_by(**{key: f"signal in the stack: {tried}"}))
        else:
            self.settle(place, best.left_out(f"the stack gains too little signal by it ({key}: {tried})"))

    def band(self) -> Band:
        """Where the energy lies after the steps so far."""
        live = np.flatnonzero(self.shots.is_live)
        return Band.of(self.processed(live[:: len(live) // 400 + 1]).samples, self.shots.axis.interval)


def compared(candidates: Sequence[Choice], key: str, gains: np.ndarray) -> str:
    """As "+4% at 600, -2% at 900"."""
    values = (np.ravel(each.keys[key])[-1] for each in candidates)
    return ", ".join(
        f"{round(100 * gain):+}% at {value:g}" for gain, value in zip(gains, values, strict=True)
    )


def rounded(value: float, digits: int = 2) -> float:
    """As a person would write it in a job."""
    return float(f"{value:.{digits}g}")
