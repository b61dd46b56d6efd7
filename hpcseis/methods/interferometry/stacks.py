"""The stacks of one run: their semblance, the pilots that are made of them, and how they compare."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from hpcseis.execution.executor import Executor, ReadRows, Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.interferometry import search, stack, structure
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.safeguard.held_out import Verdict, add_samples, judged_regions
from hpcseis.methods.safeguard.structure import Moved, add_sections, mapped_regions
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.residual import Statics

_ANCHOR = 3.0  # the weight of the anchor in a pilot, where it is as good as the latest
_COHERENT = 0.02  # the least semblance of a stack that shows any structure
_FEWEST_HELD_OUT = 12  # traces. With fewer, the traces of the estimate have to be their own judges.


@dataclass(frozen=True)
class Stacked:
    """A stack of the traces as they stand."""

    name: str
    read: ReadRows  # [cell, plane, column]
    semblance: np.ndarray  # in the gate: of the traces in the estimate, and of those held out
    files: list[Any]


class Stacks:
    """Makes and compares stacks. `unit` is the share of the step's time that one pass takes."""

    def __init__(self, executor: Executor, design: Design, unit: float) -> None:
        self.executor, self.design, self.unit = executor, design, unit
        self._tiles = structure.tiles(design)
        self._sizes = np.array([len(along) * len(across) for along, across in self._tiles])
        self._gate = stack.block_means(design.gate)
        self._regions = judged_regions(design.geometry)
        self.judges = int(design.is_held_out(design.geometry.sample).sum() >= _FEWEST_HELD_OUT)  # the plane

    def _cells(self, tile: int) -> np.ndarray:
        return structure.cell_numbers(self._tiles[tile], self.design)

    def make(
        self,
        name: str,
        store: Store,
        statics: Statics | None = None,
        envelope: bool = False,
        planned: bool = True,
    ) -> Stacked:
        view = partial(search.view, design=self.design, statics=statics, envelope=envelope)
        stacker = stack.Stacker(self.design, view)
        image = self.executor.sum_image(name, store, stacker, 0.4 * planned * self.unit)

        def work(tile: int, totals: Sums) -> None:
            sums = stack.coherence_sums(image.read_layers(self._cells(tile))) @ self._gate
            totals.array("coherence", (len(self._tiles), 2, 2))[tile] = sums.sum(axis=0)

        sums = self.executor.sweep(f"{name}-semblance", self._sizes, work)["coherence"].sum(axis=0)
        return Stacked(name, image.read_layers, sums[:, 0] / np.maximum(sums[:, 1], 1e-30), [image])

    def period(self, stacked: Stacked) -> float:
        """The dominant period of a stack in the gate, s."""
        axis = self.design.axis

        def work(tile: int, sums: Sums) -> None:
            total = stack.split(stacked.read(self._cells(tile))[:, 0])[0]
            total = total[:, : axis.samples] * self.design.gate
            sums.add("power", (abs(fft.rfft(total.astype(float), 2 * axis.samples)) ** 2).sum(axis=0))

        power = self.executor.sweep("period", self._sizes, work)["power"]
        return Band.from_power(power, axis.interval).period

    def discard(self, stacked: Stacked) -> None:
        self.executor.discard(*stacked.files)

    def pilot(
        self, stacked: Stacked, anchor: Stacked | None = None, widen: float = 1.0, planned: bool = True
    ) -> structure.StructurePilot:
        """The pilot of a stack, held in place by an earlier stack.

        Gathers look the same wherever the structure lies, so iterating could let it wander. The `anchor` is
        mixed in to hold it, as far as that stack was coherent.
        """
        design, name = self.design, f"{stacked.name}-pilot-{len(stacked.files)}"
        shape = design.cells.bins, structure.pilot_width(design.axis.samples)
        table = self.executor.rows(name, {"pilot": (shape, np.float32)})
        stacked.files.append(table)

        def read(cells: np.ndarray) -> np.ndarray:
            now = stacked.read(cells)[:, 0]
            if anchor is None or anchor is stacked:
                return now
            weight = _ANCHOR * np.clip(anchor.semblance[0] / max(stacked.semblance[0], 1e-9), 0, 1) ** 2
            return now + np.float32(weight / (1 + weight)) * (anchor.read(cells)[:, 0] - now)

        def work(tile: int, totals: Sums) -> None:
            table.put(
                "pilot", self._cells(tile), structure.smooth_tile(self._tiles[tile], read, design, widen)
            )

        self.executor.sweep(name, self._sizes, work, [table], 0.1 * planned * self.unit)
        return structure.StructurePilot(partial(table.take, "pilot"), design, widen)

    def _compare(
        self, sums: Sums, name: str, cells: np.ndarray, pair: list[np.ndarray], gate: np.ndarray
    ) -> None:
        before, after = (each[:, self.judges] @ gate for each in pair)  # [cell, (products, powers)]
        weights = np.minimum(before[:, 1], after[:, 1])
        old, new = (each[:, 0] / np.maximum(each[:, 1], 1e-30) for each in (before, after))
        add_samples(sums, self._regions, self.design.cells.centres(cells), old, new, weights, name)

    def judge(self, stage: str, before: Stacked, after: Stacked) -> Verdict:
        """The semblance of each cell's held-out traces, in the gate."""

        def work(tile: int, sums: Sums) -> None:
            cells = self._cells(tile)
            pair = [stack.coherence_sums(each.read(cells)) for each in (before, after)]
            self._compare(sums, "held out", cells, pair, self._gate)

        sums = self.executor.sweep(f"{after.name}-judged", self._sizes, work)
        return Verdict.of(stage, self._regions, sums)

    def outcome(self, before: Stacked, after: Stacked) -> tuple[list[Verdict], Moved]:
        """The result against the input, inside the gate and outside it, and how far the structure moved.

        That is measured over the whole record, since the correction covers it.
        """
        design, mapped = self.design, mapped_regions(self.design.geometry)
        gates = {"The result": self._gate}
        if design.settings.gate:
            gates["Outside the gate, the result"] = 1 - self._gate

        def work(tile: int, sums: Sums) -> None:
            cells = self._cells(tile)
            planes = [each.read(cells) for each in (before, after)]
            pair = [stack.coherence_sums(each) for each in planes]
            for name, gate in gates.items():
                self._compare(sums, name, cells, pair, gate)
            sums.add("whole", np.array([each[:, 0].sum(axis=(0, 2)) for each in pair]))
            old, new = (stack.split(each[:, 0])[0] for each in planes)
            add_sections(sums, mapped, design.cells.centres(cells), old, new, design.period_samples)

        sums = self.executor.sweep("outcome", self._sizes, work)
        verdicts = [Verdict.of(name, self._regions, sums, name) for name in gates]
        products, powers = sums["whole"].T
        old, new = products / np.maximum(powers, 1e-30)
        kept = np.sqrt(min(old / new, 1.0)) if min(old, new) > _COHERENT else 0.0
        return verdicts, replace(Moved.of_sections(mapped, sums, design.period), expected=float(kept))
