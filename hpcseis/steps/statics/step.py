"""`statics`"""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.statics import residual as method
from hpcseis.methods.statics.driver import Estimate, estimate_residuals
from hpcseis.methods.statics.field import elevation_statics, weathering_at_receivers, weathering_at_shots
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.steps.statics.describe import StaticsReport


class StaticsStep(SurveyStep):
    """Shift each trace in time by one amount for its source and one for its receiver.

    Statics from elevations or from the headers come first. Residual statics are then found by correlating
    each station's traces with a pilot that follows the structure. Takes and returns traces without NMO.
    """

    uses_velocity = True

    datum: float | None = None
    """The elevation to which all stations are moved, from their elevations and shot depths in the headers."""
    replacement_velocity: float | None = Field(None, ge=10)
    """The P velocity between the stations and the datum, in the survey's unit per second."""
    uphole: bool = False
    """With `datum`, also remove the weathering delay at the receivers, as the shots' uphole times give it."""
    headers: Literal["off", "add", "subtract"] = "off"
    """Add the source and receiver statics at bytes 99 and 101 to the trace's times, or subtract them."""
    residual: bool = True
    """Estimate surface-consistent residual statics. This needs a velocity."""
    max_shift: float | None = Field(None, gt=0)
    """The largest residual static of one station, s. By default one dominant period."""
    gate: tuple[float, float] | None = None
    """The first and last zero-offset time that is correlated, s. By default the whole record."""
    iterations: int = Field(method.ITERATIONS, ge=1, le=100)
    """How often the pilot is rebuilt and the residual statics are updated."""
    file: OutputName | None = None
    """A CSV table of each station's statics, relative to the output directory."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.datum is None) != (self.replacement_velocity is None):
            raise ValueError("give `datum` and `replacement_velocity` together")
        if self.uphole and self.datum is None:
            raise ValueError("`uphole` needs `datum` and `replacement_velocity`")
        if not self.residual and self.datum is None and self.headers == "off":
            raise ValueError("there is nothing to do: give `datum` or `headers`, or leave `residual` on")
        return self

    def check(self, setup: Setup) -> None:
        setup.require_recorded_times()
        sample = setup.geometry.sample
        if self.residual or self.uphole or self.file:
            setup.geometry.require_coordinates()
        if self.residual:
            _ = setup.velocity
            method.check_gate(self.gate, self.max_shift, setup.axis)
        if self.datum is not None and setup.datum is not None:
            cause = f"an earlier step has already moved the stations to the datum {setup.datum:g}"
            raise InputError(cause, "give `datum` in one statics step only")
        needs = [
            (
                self.datum is not None,
                "datum",
                "elevations (bytes 41-52)",
                ("source_z", "receiver_z", "source_depth"),
            ),
            (self.uphole, "uphole", "uphole times (byte 95)", ("uphole",)),
            (
                self.headers != "off",
                "headers",
                "statics (bytes 99-102)",
                ("source_static", "receiver_static"),
            ),
        ]
        for wanted, key, what, words in needs:
            if wanted and not any(sample[word].any() for word in words):
                fix = f"remove `{key}`, or say where they are with a header map or SPS files in [input]"
                raise InputError(f"`{key}` needs {what}, and the input has none", fix)
        if self.uphole and not weathering_at_shots(sample, 1.0, len(setup.geometry.sources))[1].any():
            raise InputError(
                "`uphole` needs shot depths (byte 49), and the input has none", "remove `uphole`"
            )
        largest, length = abs(self._field(sample, setup).sum(axis=0)).max(initial=0), np.ptp(setup.axis.times)
        if largest > length / 2:
            low, high = sample["receiver_z"].min(), sample["receiver_z"].max()
            fix = f"choose a datum near the stations, at {low:g} to {high:g} {setup.geometry.units}"
            raise InputError(f"the statics reach {largest:.3g} s, on a record of {length:.3g} s", fix)

    def after(self, setup: Setup) -> Setup:
        return setup if self.datum is None else replace(setup, datum=self.datum)

    def seconds(self, setup: Setup) -> float:
        return super().seconds(setup) * (1 + 3 * self.iterations * self.residual)

    def disk(self, setup: Setup) -> int:
        return setup.data_bytes * (1 + self.residual)

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        setup = stage.setup
        weathering = self._weathering(stage, traces) if self.uphole else None
        estimate = self._estimate(stage, traces, weathering) if self.residual else None
        report, out = StaticsReport(setup, traces), stage.traces_like("traces", traces)

        def correct(number: int, sums: Sums) -> None:
            gather = traces.ensemble(number)
            field = self._field(gather.headers, setup, weathering)
            shifts = field.sum(axis=0) + (estimate.statics.of(gather.headers) if estimate else 0)
            corrected = method.apply_shifts(gather, shifts)
            out.write_ensemble(number, corrected)
            report.add(gather, corrected, field, sums)

        sums = stage.sweep("correct", traces.sizes, correct, [out], share=0.1 if estimate else 0.9)
        if self.file:

            def write(path: Path) -> None:
                path.write_text(report.table(sums, estimate), encoding="utf-8")

            stage.export_file(self.file, write)
        return Result(lambda: report.section(sums, estimate, out), out)

    def _field(self, headers: np.ndarray, setup: Setup, weathering: np.ndarray | None = None) -> np.ndarray:
        """Seconds [(source, receiver), trace] that are known before any trace is looked at."""
        sign = {"off": 0, "add": 1, "subtract": -1}[self.headers]
        shifts = sign * np.array([headers["source_static"], headers["receiver_static"]], float)
        vp_vs = setup.model.vp_vs if setup.model else None
        if self.datum is not None and self.replacement_velocity is not None:
            shifts += elevation_statics(headers, self.datum, self.replacement_velocity, vp_vs)
        if weathering is not None:
            shifts[1] -= weathering[headers["receiver"]]
        return shifts

    def _weathering(self, stage: Stage, traces: TraceStore) -> np.ndarray:
        geometry = stage.setup.geometry

        def measure(number: int, sums: Sums) -> None:
            assert self.replacement_velocity is not None
            headers = traces.headers(traces.starts[number], traces.starts[number + 1])
            sums.add("shots", weathering_at_shots(headers, self.replacement_velocity, len(geometry.sources)))

        at_shots = stage.sweep("upholes", traces.sizes, measure)["shots"]
        if not at_shots[1].any():
            raise InputError("no live trace has an uphole time and a shot depth", "remove `uphole`")
        direction = geometry.canvas().axes[0] if geometry.dimensions == 2 else None
        return weathering_at_receivers(at_shots, geometry.sources, geometry.receivers, direction)

    def _estimate(self, stage: Stage, traces: TraceStore, weathering: np.ndarray | None) -> Estimate:
        setup, geometry = stage.setup, stage.setup.geometry
        stations = len(geometry.sources), len(geometry.receivers)
        solver = method.ResidualStatics(
            stations,
            geometry.canvas(),
            setup.axis,
            setup.velocity,
            stage.band,
            max_shift=self.max_shift,
            gate=self.gate,
        )
        return estimate_residuals(
            stage,
            traces,
            solver,
            self.iterations,
            lambda headers: self._field(headers, setup, weathering).sum(axis=0),
        )
