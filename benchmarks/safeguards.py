"""The processor time that the safeguards add to each method, in memory, on a 3D survey of 50,000 traces."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import hpcseis
from benchmarks.common import Row
from benchmarks.interferometry import model

# Every function that is there only to judge. None calls another.
CHECKS = (
    "interferometry.stacks.Stacks.judge",
    "interferometry.stacks.Stacks.outcome",
    "interferometry.search_rounds.find_skips",
    "interferometry.flow.find_skips",
    "statics.driver._Patches.judge",
    "statics.driver.find_skips",
    "migration.adaptive.driver.Adaptation._judge",
    "migration.adaptive.driver.Adaptation._doubtful_steps",
    "migration.adaptive.driver.Adaptation._moved",
)


def added_share(work: Callable[[], object]) -> float:
    """The time in the checks over the time outside them, in one call."""
    seconds = []

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keys: Any) -> Any:
            start, result = time.process_time(), check(*arguments, **keys)
            seconds.append(time.process_time() - start)
            return result

        return call

    with ExitStack() as patches:
        for name in (f"hpcseis.methods.{each}" for each in CHECKS):
            patches.enter_context(patch(name, timed(resolve_name(name))))
        start = time.process_time()
        work()
        return sum(seconds) / (time.process_time() - start - sum(seconds))


def measure() -> Iterator[Row]:
    survey = model(400)
    traces, velocity, canvas = survey.traces(), survey.velocity(), survey.layout.canvas()
    methods: dict[str, Callable[[hpcseis.Traces], object]] = {
        "residual `statics`": lambda some: hpcseis.residual_statics(some, velocity),
        "`interferometry`": lambda some: hpcseis.interferometry(some, velocity),
        "adaptive migration": lambda some: hpcseis.migrate_adaptive(some, canvas, velocity, max_dip=20.0),
    }
    for name, method in methods.items():
        method(traces[:1000])  # compiles
        share = added_share(lambda method=method: method(traces))  # type: ignore[misc]
        yield Row(f"Time that the safeguards add to {name}", 100 * share, "%", at_most=15)
