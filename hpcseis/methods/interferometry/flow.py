"""The order of the work: a search for statics, then iterations of a pilot and a pass for each end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcseis.execution.executor import Executor, ReadRows, Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.interferometry import estimate, search, stack, structure
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.functions import Pass, SurfaceFunctions, table_shapes
from hpcseis.methods.interferometry.raypath_pilot import RaypathPilots
from hpcseis.methods.interferometry.station import Station
from hpcseis.methods.interferometry.sweeps import Sweeps
from hpcseis.methods.statics.residual import Statics
from hpcseis.survey.traces import End

# Sees each station of a pass, given by its number from 1, before it is corrected.
Watcher = Callable[[int, Station, estimate.Pilot, Sums], None]

_SEARCH_BLOCK = 256
_WORTH_SEARCHING = 1.15  # the least ratio of semblances for which the wide search is believed
_ANCHOR = 3.0


@dataclass(frozen=True)
class Stacked:
    """A stack of the traces as they stand."""

    name: str
    read: ReadRows  # [cell, plane, column]
    semblance: np.ndarray  # of the traces in the estimate, and of those held out
    files: list[Any]


@dataclass(frozen=True)
class FlowResult:
    store: Store  # in source gathers
    functions: SurfaceFunctions
    before: Stacked
    after: Stacked
    semblances: np.ndarray  # [the input and then each iteration, (estimate, held out)]
    searched_widely: bool
    totals: list[Sums]  # of each pass; "traces" counts the live ones and those that it changed


class Flow:
    """One run. It makes the same calls on the executor every time, so an interrupted run can go on."""

    def __init__(self, executor: Executor, design: Design, watch: Watcher | None = None) -> None:
        self.executor, self.design, self.watch = executor, design, watch
        settings = design.settings
        # Shares of the whole time, in units of one pass with the structure pilot.
        self._pilot_cost = 8.0 * (settings.pilot == "raypath")
        passes = settings.iterations * len(settings.passes)
        self._unit = 0.9 / (passes * (0.85 + self._pilot_cost) + 0.5 * (settings.iterations + 3))
        self._tiles = structure.tiles(design)
        self._tile_sizes = np.array([len(along) * len(across) for along, across in self._tiles])

    def run(self, source: Store) -> FlowResult:
        executor, design, settings = self.executor, self.design, self.design.settings
        before = stacked = self._stack("stack-0", source)
        ends = design.stations("source"), design.stations("receiver")
        statics, widely = Statics(*(np.zeros(len(stations)) for stations in ends)), False
        if design.max_static > 0:
            statics, stacked, widely = self._search(source, before)
        radial = design.radial if settings.domain == "radial" else None
        functions = SurfaceFunctions(
            design.axis, *ends, design.grid, design.operators.half, radial, statics, []
        )
        sweeps, semblances, totals = Sweeps(executor, source, statics), [before.semblance], []
        for iteration in range(1, settings.iterations + 1):
            pilot = self._pilot(stacked, before) if settings.pilot == "structure" else None
            # Every second iteration runs backwards, which halves the sorting.
            for end in settings.passes[:: 1 if iteration % 2 else -1]:
                sweeps.sort(end, 0.3 * self._unit)
                totals.append(self._pass(sweeps, end, pilot, functions))
            if stacked is not before:
                executor.discard(*stacked.files)
            stacked = self._stack(f"stack-{iteration}", sweeps.store)
            semblances.append(stacked.semblance)
        corrected = sweeps.in_source_gathers()
        return FlowResult(corrected, functions, before, stacked, np.array(semblances), widely, totals)

    def _stack(
        self,
        name: str,
        store: Store,
        statics: Statics | None = None,
        envelope: bool = False,
        planned: bool = True,
    ) -> Stacked:
        design, tiles = self.design, self._tiles
        view = partial(search.view, design=design, statics=statics, envelope=envelope)
        image = self.executor.sum_image(name, store, stack.Stacker(design, view), 0.4 * planned * self._unit)
        read = image.read_layers

        def work(tile: int, totals: Sums) -> None:
            sums = stack.coherence_sums(read(structure.cell_numbers(tiles[tile], design)))
            totals.array("coherence", (len(tiles), 2, 2))[tile] = sums

        sums = self.executor.sweep(f"{name}-semblance", self._tile_sizes, work, [], 0.0)["coherence"].sum(
            axis=0
        )
        return Stacked(name, read, sums[:, 0] / np.maximum(sums[:, 1], 1e-30), [image])

    def _pilot(
        self, stacked: Stacked, before: Stacked | None = None, widen: float = 1.0, planned: bool = True
    ) -> structure.StructurePilot:
        """The pilot of a stack, anchored to the stack `before` any correction.

        Gathers look the same wherever the structure lies, so iterating could let it wander. The input's
        stack is mixed in to hold it, as far as that stack was coherent.
        """
        design, name = self.design, f"{stacked.name}-pilot"
        shape = design.cells.bins, structure.pilot_width(design.axis.samples)
        table = self.executor.rows(name, {"pilot": (shape, np.float32)})
        stacked.files.append(table)

        def read(cells: np.ndarray) -> np.ndarray:
            now = stacked.read(cells)[:, 0]
            if before is None or before is stacked:
                return now
            weight = _ANCHOR * np.clip(before.semblance[0] / max(stacked.semblance[0], 1e-9), 0, 1) ** 2
            return now + np.float32(weight / (1 + weight)) * (before.read(cells)[:, 0] - now)

        def work(unit: int, totals: Sums) -> None:
            tile = self._tiles[unit]
            table.put(
                "pilot",
                structure.cell_numbers(tile, design),
                structure.smooth_tile(tile, read, design, widen),
            )

        self.executor.sweep(name, self._tile_sizes, work, [table], 0.1 * planned * self._unit)
        return structure.StructurePilot(partial(table.take, "pilot"), design, widen)

    def _search(self, store: Store, before: Stacked) -> tuple[Statics, Stacked, bool]:
        """The statics, the stack with them applied, and whether it took the wide search to find them."""
        executor, design, finder = self.executor, self.design, search.Search(self.design)
        starts = np.r_[np.arange(0, store.starts[-1], _SEARCH_BLOCK), store.starts[-1]]

        def improve(statics: Statics | None, stacked: Stacked, kind: search.Round) -> tuple[Statics, bool]:
            planned = stacked is before
            pilot = self._pilot(stacked, widen=kind.widen, planned=planned)

            def work(unit: int, totals: Sums) -> None:
                if len(traces := store.take(np.arange(*starts[unit : unit + 2])).live()):
                    finder.add(
                        search.view(traces, design, statics, kind.envelope), traces.headers, pilot, totals
                    )

            sums = executor.sweep(
                f"{stacked.name}-search", np.diff(starts), work, [], 0.5 * planned * self._unit
            )
            return finder.update(statics, sums, kind)

        plain, scattered = improve(None, before, search.PLAIN)
        near = self._stack("stack-statics", store, plain)
        if not scattered:
            return plain, near, False
        statics = None
        for number, kind in enumerate(search.WIDE, 1):
            stacked = self._stack(f"stack-wide-{number}", store, statics, kind.envelope, planned=False)
            statics = improve(statics, stacked, kind)[0]
            executor.discard(*stacked.files)
        assert statics is not None
        wide = self._stack("stack-wide", store, statics, planned=False)
        better = bool(wide.semblance[0] > _WORTH_SEARCHING * abs(near.semblance[0]))
        used, held = wide.semblance - near.semblance
        # So much freedom can stack noise better too, but only on the traces of the estimate.
        better &= bool(held >= 0.5 * used or not near.semblance[1])
        executor.discard(*(near if better else wide).files)
        return (statics, wide, True) if better else (plain, near, False)

    def _pass(
        self,
        sweeps: Sweeps,
        end: End,
        stack_pilot: structure.StructurePilot | None,
        functions: SurfaceFunctions,
    ) -> Sums:
        """Estimate and remove the surface functions of one end, and add them to `functions`."""
        executor, design, store, number = self.executor, self.design, sweeps.store, sweeps.number
        name, statics = f"pass-{number}", sweeps.statics
        shapes = table_shapes(len(design.stations(end)), design.grid, functions.half)
        table = executor.rows(f"{name}-functions", shapes)
        pilots = stack_pilot or RaypathPilots(
            executor, name, store, end, design, statics, self._pilot_cost * self._unit
        )

        def work(station: Station, out: Store, totals: Sums) -> None:
            pilot = pilots.of(station.number) if isinstance(pilots, RaypathPilots) else pilots
            if self.watch:
                self.watch(number, station, pilot, totals)
            found = design.operators.design(*estimate.correlations(station, pilot, design))
            found["delay"] *= design.axis.interval
            for key, values in found.items():
                table.put(key, np.array([station.number]), values[None])
            changed = functions.correct(station, found["filter"], out, design.model)
            totals.array("traces", 2)[:] += len(station.live), changed

        result = sweeps.run(work, [table], 0.7 * self._unit)
        if isinstance(pilots, RaypathPilots):
            executor.discard(pilots.store)
        functions.passes.append(Pass(end, table, store.keys[store.keys >= 0]))
        return result
