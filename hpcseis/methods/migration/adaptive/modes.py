"""The two adaptive sums behind the face of a `Migrator`, and the null test of either."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hpcseis.methods.migration.adaptive.beams import ReadBins
from hpcseis.methods.migration.adaptive.noise import destroy_signal
from hpcseis.methods.migration.adaptive.null import likeness
from hpcseis.methods.migration.adaptive.pair import PairMigrator
from hpcseis.methods.migration.adaptive.station import NULL, StationOperators
from hpcseis.methods.migration.adaptive.wiener import FilterDesign
from hpcseis.methods.migration.migrator import Migrator, Prepared
from hpcseis.survey.traces import Traces


class Summer(Protocol):
    """A `Migrator`, or something that takes its place."""

    def prepare(self, traces: Traces) -> Any: ...

    def add(self, prepared: Any, bins: np.ndarray, image: np.ndarray) -> None: ...


@dataclass(frozen=True)
class StationMigrator:
    """Takes the place of a `Migrator`: each trace first goes through the operators of its two stations."""

    migrator: Migrator
    design: FilterDesign
    operators: StationOperators

    def prepare(self, traces: Traces) -> Prepared:
        return self.migrator.prepare(self.operators.apply(traces.live()))

    def add(self, prepared: Prepared, bins: np.ndarray, image: np.ndarray) -> None:
        self.migrator.add(prepared, bins, image)


Adapted = PairMigrator | StationMigrator


def adapt(
    migrator: Migrator, design: FilterDesign, pilot: ReadBins, operators: StationOperators | None
) -> Adapted:
    """The sum by station where there are operators, and otherwise by pair."""
    return (
        StationMigrator(migrator, design, operators) if operators else PairMigrator(migrator, design, pilot)
    )


def design_for(
    mode: str, migrator: Migrator, period: float, length: float | None, prewhitening: float
) -> FilterDesign:
    """The filters of a mode. Those of "pair" work on the resampled trace, and their length sets its cost."""
    if mode == "pair":
        return FilterDesign.fitting(migrator.bank.axis, period, length, prewhitening, most=33)
    return FilterDesign.fitting(migrator.input_axis, period, length, prewhitening, most=65)


def null_sums(adapted: Adapted, sample: Traces, bins: np.ndarray, pilot: ReadBins) -> np.ndarray:
    """What a block of the null test's sample adds to the `likeness` at some bins."""
    plain = adapted.migrator

    def image(summer: Summer, traces: Traces) -> np.ndarray:
        samples = np.zeros((len(bins), plain.image_axis.samples), np.float32)
        summer.add(summer.prepare(traces), bins, samples)
        return samples

    noise = destroy_signal(sample, adapted.design)
    if isinstance(adapted, StationMigrator):
        invented = image(
            plain, noise.with_samples(adapted.operators.apply(noise, NULL).samples - noise.samples)
        )
    else:
        invented = image(adapted, noise) - image(plain, noise)
    return likeness(invented, image(plain, sample), pilot(bins))
