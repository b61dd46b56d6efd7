"""Sorting traces into other ensembles, through the transpose."""

import numpy as np

from hpcseis.execution import communicator
from hpcseis.execution.executor import Key
from hpcseis.formats.hdf5.checkpoint_file import Values
from hpcseis.parallel.mpi.transpose import transpose
from hpcseis.parallel.mpi.world import Vote, stopped
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.trace_store import TraceSource, TraceStore
from hpcseis.parallel.workspace import Workspace
from hpcseis.survey.traces import Traces

Tally = tuple[np.ndarray, np.ndarray]  # keys in order, and how many traces have each


def regroup(
    space: Workspace,
    name: str,
    source: TraceSource,
    key: Key,
    share: float = 0.0,
    sizes: np.ndarray | None = None,
) -> TraceStore:
    """Sort traces into one ensemble for each integer that `key(headers)` gives. Collective and resumable.

    Ranks read neighbouring chunks and send each trace to the rank that owns its ensemble, which appends it
    on disk. Within an ensemble traces keep their order, on any number of ranks. Give `sizes` where the keys
    are known to be 0, 1, 2... with that many traces each.
    """
    world, report = space.world, space.progress(share)
    space.names.claim(name)
    counted = space.once(f"{name}.keys", lambda: _count(space, source, key, sizes))
    header = counted["header"].dtype
    store = space.traces(name, counted["sizes"], source.axis, counted["keys"], header, source.mute_windows)
    stored = space.load(name)
    if not stored or stored["token"] != store.file.token:
        stored = {"position": 0, "filled": np.zeros(len(store.keys), np.int64)}
    position, filled = stored["position"], stored["filled"]
    record = np.dtype(
        [
            ("header", header),
            ("samples", np.float32, (source.axis.samples,)),
            ("ensemble", "i8"),
            ("mute", "f8", (source.mute_windows, 2)),
        ]
    )
    chunk = space.budget.rows(record.itemsize)

    def save() -> None:
        store.file.sync()
        values = {"position": position, "filled": world.reduce(filled, np.maximum), "token": store.file.token}
        space.save(name, values, keep_previous=position < len(source))

    while position < len(source):
        turn = min(chunk * world.size, len(source) - position)
        mine = communicator.own_range(turn, world)
        records = np.empty(len(mine), record)
        if len(mine):
            traces = source.read(position + mine.start, position + mine.stop)
            with spent("transposing"):
                ensembles = np.searchsorted(store.keys, key(traces.headers))
                place = np.argsort(np.lexsort((ensembles, ensembles % world.size)))
                records["header"][place], records["samples"][place] = traces.headers, traces.samples
                records["ensemble"][place] = ensembles
                if traces.mute is not None:
                    records["mute"][place] = traces.mute
        for arrived in transpose(world, records, records["ensemble"] % world.size, space.budget.round):
            _append(store, filled, arrived)
        position += turn
        outcome = world.vote(Vote(due=space.pacer.due))
        saving = bool(outcome.due or outcome.stop) or position == len(source)
        if saving:
            space.pacer.checkpoint(save)
        report(position / len(source), saving)
        if outcome.stop:
            raise stopped()
    report(1.0, True)
    return store


def _append(store: TraceStore, filled: np.ndarray, arrived: np.ndarray) -> None:
    order = np.argsort(arrived["ensemble"], kind="stable")
    ensembles = arrived["ensemble"][order]
    rows = np.empty(len(order), np.int64)
    within = np.arange(len(order)) - np.searchsorted(ensembles, ensembles)
    rows[order] = store.starts[ensembles] + filled[ensembles] + within
    np.add.at(filled, ensembles, 1)
    mute = arrived["mute"] if store.mute_windows else None
    store.put(rows, Traces(arrived["samples"], arrived["header"], store.axis, mute))


def _count(space: Workspace, source: TraceSource, key: Key, sizes: np.ndarray | None) -> Values:
    header = source.headers(0, min(1, len(source)))
    if sizes is not None:
        return {"keys": np.arange(len(sizes)), "sizes": sizes, "header": header}
    tally: Tally = (np.zeros(0, np.int64), np.zeros(0, np.int64))
    mine, chunk = communicator.own_range(len(source), space.world), space.budget.rows(4 * header.itemsize)
    for start in mine[::chunk]:
        keys = key(source.headers(start, min(start + chunk, mine.stop)))
        tally = _combined(tally, (keys, np.ones(len(keys), np.int64)))
    keys, sizes = space.world.reduce(tally, _combined)
    return {"keys": keys, "sizes": sizes, "header": header}


def _combined(one: Tally, other: Tally) -> Tally:
    keys, place = np.unique(np.concatenate([one[0], other[0]]), return_inverse=True)
    return keys, np.bincount(place, np.concatenate([one[1], other[1]])).astype(np.int64)
