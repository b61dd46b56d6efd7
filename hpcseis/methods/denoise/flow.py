"""Denoising a survey: one look at every shot for hum and polarity, and one pass that mends them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from hpcseis.execution.executor import Executor, Store, traces_like
from hpcseis.execution.sums import Sums
from hpcseis.execution.trace_table import TraceTable
from hpcseis.methods import quality
from hpcseis.methods.denoise import bursts, hum, polarity
from hpcseis.methods.denoise.levelled import levelling, silent, spectra_of
from hpcseis.methods.denoise.spikes import mend_spikes
from hpcseis.methods.denoise.spread import ShotLines
from hpcseis.methods.spectrum import Band
from hpcseis.survey.traces import State, Traces

Fault = Literal["spikes", "hum", "bursts", "noisy", "reversed"]
FAULTS: tuple[Fault, ...] = get_args(Fault)
FLAGS = np.dtype([(name, bool) for name in FAULTS])
# What the first look finds: the frequency of suspected hum or 0, and a polarity of -1 or 1 if it is plain.
SIGNS = np.dtype([("tone", "<f8"), ("polarity", "i1")])
Lines = Callable[[np.ndarray], list[np.ndarray]]
"""Gives, for the headers of a shot, the rows on each receiver line in order along it."""

_FEWEST_SAMPLES = 32
_LOUDEST = 1e12  # times a gather's usual peak: its square has to fit single precision


@dataclass(frozen=True)
class Mender:
    """Mends one shot at a time."""

    lines: Lines
    period: float  # the dominant one, in samples
    faults: Collection[Fault] = FAULTS
    threshold: float = bursts.THRESHOLD
    mains: tuple[float, ...] = hum.MAINS
    revives: bool = True  # spiked traces are as recorded, like the rest, and so may join them once mended

    def look(self, gather: Traces, votes: np.ndarray) -> np.ndarray:
        """The SIGNS [trace] of a shot. What it says of the polarity of its receivers is added to `votes`."""
        signs, spread = np.zeros(len(gather), SIGNS), self._spread(gather, gather.is_live)
        if not len(spread):
            return signs
        signs["tone"][spread.rows], spectra = self._tones(_centred(gather.samples, spread.rows)[0], gather)
        if "reversed" in self.faults:
            evidence = polarity.Evidence.of(spectra, spread, self.period)
            evidence.vote(votes, gather.headers["receiver"][spread.rows])
            signs["polarity"][spread.rows] = evidence.plain
        return signs

    def mend(
        self, gather: Traces, signs: np.ndarray, reversed_receivers: np.ndarray
    ) -> tuple[Traces, np.ndarray]:
        """The mended shot and its FLAGS [trace]. Traces without a fault keep their exact samples."""
        flags = np.zeros(len(gather), FLAGS)
        gather = replace(gather, samples=gather.samples.copy(), headers=gather.headers.copy())
        spread, flags["spikes"] = self._mend_spikes(gather)
        if not len(spread):
            return gather, flags
        rows, axis = spread.rows, gather.axis
        # One shot overrules the others where it leaves no doubt, as after a geophone was put right.
        plain, suspected = signs["polarity"][rows], reversed_receivers[gather.headers["receiver"][rows]]
        flags["reversed"][rows] = np.where(plain, plain < 0, suspected)
        gather.samples[flags["reversed"]] *= -1

        (samples, bias, scale), tones = _centred(gather.samples, rows), signs["tone"][rows]
        if (spiked := flags["spikes"][rows]).any():
            tones[spiked] = self._tones(samples[spiked], gather)[0]
        if tones.any():
            flags["hum"][rows] = hum.remove_hum(
                samples, tones, axis, _block(self.period, axis.samples), self.mains
            )
        if "bursts" in self.faults or "noisy" in self.faults:
            share = bursts.mend_bursts(samples, spread, axis, self.period, self.threshold, self.faults)
            flags["noisy"][rows] = share >= bursts.NOISY
            flags["bursts"][rows] = (share > 0) & (share < bursts.NOISY)
        changed = (flags["hum"] | flags["bursts"] | flags["noisy"])[rows]
        rows, samples = rows[changed], (samples[changed] + bias[changed]) * scale
        gather.samples[rows] = np.where(silent(gather.samples[rows]), 0, samples)
        return gather.with_samples(gather.samples), flags

    def _spread(self, gather: Traces, usable: np.ndarray) -> ShotLines:
        usable = usable & (gather.axis.samples >= _FEWEST_SAMPLES)
        return ShotLines.of(gather.headers["offset"], self.lines(gather.headers), usable)

    def _tones(self, samples: np.ndarray, gather: Traces) -> tuple[np.ndarray, np.ndarray]:
        """The hum that is suspected in each trace, and the spectra of the levelled traces."""
        spectra = spectra_of(samples * levelling(samples, _block(self.period, gather.axis.samples)))
        return hum.suspected(spectra, gather.axis, self.mains if "hum" in self.faults else ()), spectra

    def _mend_spikes(self, gather: Traces) -> tuple[ShotLines, np.ndarray]:
        """In place. Returns the spread of the traces that are then live, and which of them had spikes."""
        states = gather.headers["state"]
        aside = (states == State.SPIKED) & self.revives & ("spikes" in self.faults)
        spread, had = self._spread(gather, gather.is_live | aside), np.zeros(len(gather), bool)
        if "spikes" in self.faults and len(spread):
            samples = gather.samples[spread.rows]
            had[spread.rows] = found = mend_spikes(samples, spread)
            gather.samples[spread.rows[found]] = samples[found]
        if aside.any():
            states[aside & had] = State.LIVE
            states[aside] = quality.screen(gather)[aside]
            spread = spread if gather.is_live[aside].all() else self._spread(gather, gather.is_live)
        return spread, had & gather.is_live


def denoise_survey(
    executor: Executor, gathers: Store, receivers: int, mender: Mender, flags: np.ndarray | None = None
) -> tuple[Store, Sums]:
    """The mended source gathers, and counts of the traces that were mended.

    The counts are "receivers" [fault, receiver] and "gathers" [fault, gather], beside "traces" [receiver] of
    all live ones, "mended", "revived", and "mains" [frequency]. In memory, `flags` [index] are filled in too.
    A receiver of -1, which stands for none, is the last.
    """
    sizes, signs = gathers.sizes, TraceTable.create(executor, "signs", gathers, SIGNS)

    def look(number: int, sums: Sums) -> None:
        gather = gathers.ensemble(number)
        signs.write(gather.headers, mender.look(gather, sums.array("votes", (polarity.VOTES, receivers + 1))))

    reversed_receivers = polarity.verdicts(executor.sweep("look", sizes, look, [signs.file], 0.3)["votes"])
    result = traces_like(executor, "traces", gathers)

    def mend(number: int, sums: Sums) -> None:
        gather = gathers.ensemble(number)
        mended, found = mender.mend(gather, own := signs.of(gather.headers), reversed_receivers)
        result.write_ensemble(number, mended)
        table, stations = found.view(bool).reshape(len(found), len(FAULTS)), gather.headers["receiver"]
        row, fault = np.nonzero(table)
        np.add.at(sums.array("receivers", (len(FAULTS), receivers + 1)), (fault, stations[row]), 1)
        np.add.at(sums.array("traces", receivers + 1), stations[mended.is_live], 1)
        sums.array("gathers", (len(FAULTS), len(sizes)))[:, number] += table.sum(axis=0)
        sums.add("mended", table.any(axis=1).sum())
        sums.add("revived", mended.is_live.sum() - gather.is_live.sum())
        multiples = own["tone"][found["hum"] & (own["tone"] > 0), None] / mender.mains
        sums.add("mains", np.isclose(multiples, multiples.round()).sum(axis=0))
        if flags is not None:
            flags[gather.headers["index"]] = found

    sums = executor.sweep("mend", sizes, mend, [result], 0.65)
    executor.discard(signs.file)
    return result, sums


def dominant_period(gathers: Store) -> float:
    """In samples, of traces from all over a survey, whose quiet parts count as much as the loud."""
    some = gathers.take(np.unique(np.linspace(0, len(gathers) - 1, 257).astype(int))).live().samples
    if not len(some) or some.shape[1] < _FEWEST_SAMPLES:
        return 8.0
    some = _centred(some, np.arange(len(some)))[0]
    block = _block(Band.of(some, 1.0).period, some.shape[1])
    return float(np.clip(Band.of(some * levelling(some, block), 1.0).period, 3, some.shape[1] / 6))


def _block(period: float, samples: int) -> int:
    return int(np.clip(2 * period, 8, samples / 4))


def _centred(samples: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Some traces, divided by their usual peak and less their bias; that bias [trace, 1]; and that peak."""
    scale = float(np.median(abs(samples[rows[:: len(rows) // 16 + 1]]).max(axis=1))) or 1.0
    samples = samples.take(rows, axis=0)
    with np.errstate(over="ignore"):
        samples /= np.float32(scale)
    pieces = samples[:, : samples.shape[1] // 15 * 15].reshape(len(samples), 15, -1)
    if not np.vdot(samples, samples) < _LOUDEST**2:
        samples.clip(-_LOUDEST, _LOUDEST, out=samples)
    # The plain mean would spread one loud swing over the quiet rest of the trace.
    bias = np.sort(np.einsum("tps->tp", pieces), axis=1)[:, 7:8] / pieces.shape[2]
    gaps = np.flatnonzero((samples == 0).any(axis=1))
    heard = ~silent(samples[gaps])
    samples -= bias
    samples[gaps] *= heard
    return samples, bias, scale
