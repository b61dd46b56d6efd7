"""Taking traces through the passes: while their functions are estimated, or with saved ones."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hpcseis.methods.interferometry.bench import Bench, Store, Table, Totals
from hpcseis.methods.interferometry.functions import Pass, SurfaceFunctions
from hpcseis.methods.interferometry.station import Station
from hpcseis.methods.statics.residual import Statics
from hpcseis.survey.traces import ENDS, HEADER, End
from hpcseis.survey.velocity import VelocityModel


class Sweeps:
    """Takes traces through one pass after another, and sorts them only where the end changes."""

    def __init__(self, bench: Bench, store: Store, statics: Statics) -> None:
        self.bench, self.store = bench, store
        self.statics: Statics | None = statics  # still to be applied: the first pass does that
        self.number = 1  # of the next pass
        self._order: End | None = None

    def sort(self, end: End, share: float) -> None:
        if end != self._order:
            self._replace(self.bench.by_station(f"by-{end}-{self.number}", self.store, end, share))
            self._order = end

    def run(
        self, work: Callable[[Station, Store, Totals], None], tables: list[Table], share: float
    ) -> Totals:
        """One pass in the present order, in which `work` writes each station's traces to a new store."""
        store, name, sizes = self.store, f"pass-{self.number}", np.diff(self.store.starts)
        out = self.bench.store(name, sizes, store.keys, store.axis, HEADER)

        def unit(ensemble: int, totals: Totals) -> None:
            assert self._order is not None
            station = Station(store, ensemble, self._order, self.statics)
            if station.number < 0:  # auxiliary traces and others that have no station
                station.rewrite(out, [], lambda traces: traces.samples)
            else:
                work(station, out, totals)

        self.bench.last_reading(store)
        totals = self.bench.sweep(name, sizes + 50, unit, [out, *tables], share)
        self._replace(out)
        self.statics, self.number = None, self.number + 1
        return totals

    def _replace(self, store: Store) -> None:
        self.bench.discard(self.store)
        self.store = store


def replay(
    bench: Bench,
    source: Store,
    functions: SurfaceFunctions,
    rows: dict[End, np.ndarray],
    model: VelocityModel | None,
) -> Store:
    """Apply saved functions, whose `match` gave `rows`. The result is in the order of the last pass."""
    shifts = (np.where(rows[end] < 0, 0, getattr(functions.statics, end)[rows[end]]) for end in ENDS)
    sweeps, share = Sweeps(bench, source, Statics(*shifts)), 0.45 / len(functions.passes)

    def work(each: Pass, station: Station, out: Store, totals: Totals) -> None:
        filters = each.take("filter", rows[each.end][[station.number]], functions.shapes(each.end))[0]
        functions.correct(station, filters, out, model)

    for each in functions.passes:
        sweeps.sort(each.end, share)
        sweeps.run(partial(work, each), [], share)
    return sweeps.store
