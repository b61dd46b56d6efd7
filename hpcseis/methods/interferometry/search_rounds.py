"""The rounds of the search for whole-trace statics, and the safeguards on what they find."""

from dataclasses import dataclass, replace

import numpy as np

from hpcseis.execution.executor import Scope, in_blocks
from hpcseis.execution.sums import Sums
from hpcseis.methods.interferometry import search
from hpcseis.methods.interferometry.stacks import Stacked, Stacks
from hpcseis.methods.safeguard.cycle_skips import find_skips
from hpcseis.methods.safeguard.findings import Findings
from hpcseis.methods.safeguard.regions import station_points
from hpcseis.methods.safeguard.witnesses import Witnesses
from hpcseis.methods.statics.residual import Statics

_BLOCK = 256
# Ratios of semblance:
_WORTH_SEARCHING = 1.15  # the least for which the wide search is believed
_BLURRED = 1.25  # a first round that gains so much had a poor pilot
_WORTH_BRIDGING = 1.03  # the least for which one more round is kept
_MENDING = 1.06  # a round that gains so much is mending a tear, and the next may gain half as much


@dataclass(frozen=True)
class FoundStatics:
    statics: Statics
    stacked: Stacked  # with them applied
    widely: bool = False  # it took the wide search
    bridged: bool = False  # the input's stack was torn, so this one shows the structure better


class SearchRounds:
    """Searches the traces of `witnesses`, whose stack is `before`."""

    def __init__(self, stacks: Stacks, witnesses: Witnesses, before: Stacked) -> None:
        self.stacks, self.witnesses, self.before = stacks, witnesses, before
        self.store, self.finder = witnesses.traces, search.Search(stacks.design)

    def run(self, findings: Findings) -> FoundStatics:
        statics, scattered = self._round(None, self.before, search.PLAIN)
        found = FoundStatics(statics, self.stacks.make("stack-statics", self.store, statics))
        if scattered:
            found = self._widely(found)
        if not found.widely:
            found = self._bridged(found)
        return self._judged(self._unwrapped(found, findings), findings)

    def _round(self, statics: Statics | None, stacked: Stacked, kind: search.Round) -> tuple[Statics, bool]:
        stacks, store, planned = self.stacks, self.store, stacked is self.before
        pilot, blocks = (
            stacks.pilot(stacked, widen=kind.widen, planned=planned),
            in_blocks(len(store), _BLOCK),
        )

        def work(unit: int, totals: Sums) -> None:
            if len(traces := store.read(blocks[unit].start, blocks[unit].stop).live()):
                samples = search.view(traces, stacks.design, statics, kind.envelope)
                self.finder.add(samples, traces, pilot, totals)

        costs, share = np.array([len(block) for block in blocks]), 0.5 * planned * stacks.unit
        sums = stacks.executor.sweep(f"{stacked.name}-search", costs, work, [], share)
        return self.finder.update(statics, sums, kind)

    def _with(self, name: str, statics: Statics) -> FoundStatics:
        return FoundStatics(statics, self.stacks.make(f"stack-{name}", self.store, statics, planned=False))

    def _instead(self, loser: FoundStatics, winner: FoundStatics) -> FoundStatics:
        self.stacks.discard(loser.stacked)
        return winner

    def _widely(self, near: FoundStatics) -> FoundStatics:
        statics = None
        for number, kind in enumerate(search.WIDE, 1):
            stacked = self.stacks.make(f"stack-wide-{number}", self.store, statics, kind.envelope, False)
            statics = self._round(statics, stacked, kind)[0]
            self.stacks.discard(stacked)
        assert statics is not None
        wide = replace(self._with("wide", statics), widely=True)
        old, new = near.stacked.semblance, wide.stacked.semblance
        used, held = new - old
        # So much freedom can stack noise better too, but only on the traces of the estimate.
        better = new[0] > _WORTH_SEARCHING * abs(old[0]) and (held >= 0.5 * used or not old[1])
        return self._instead(near, wide) if better else self._instead(wide, near)

    def _bridged(self, found: FoundStatics) -> FoundStatics:
        """More rounds against a wider pilot, where delays that neighbours share may have torn the stack.

        Near and far offsets then disagree by up to a period, and the stack jumps from one to the other. The
        usual pilot follows that tear, and surface functions would sharpen it into a fault.
        """
        judges = self.stacks.judges
        blurred = found.stacked.semblance[judges] > _BLURRED * abs(self.before.semblance[judges])
        if not (blurred and self.finder.is_smooth(found.statics)):
            return found
        for number, kind in enumerate(search.BRIDGING, 1):
            tried = self._with(f"bridged-{number}", self._round(found.statics, found.stacked, kind)[0])
            old, new = found.stacked.semblance[judges], tried.stacked.semblance[judges]
            if new < _WORTH_BRIDGING * old:
                return self._instead(tried, found)
            mending = bool(new > _MENDING * old)
            found = self._instead(found, replace(tried, bridged=found.bridged or mending))
            if not mending:
                break
        return found

    def _unwrapped(self, found: FoundStatics, findings: Findings) -> FoundStatics:
        skips = find_skips(Scope(self.stacks.executor, "statics"), self.witnesses, found.statics.joined)
        if not len(skips.unwrapped):
            return found
        findings.unwrapped += len(skips.unwrapped)
        mended = self._with("unwrapped", self.finder.limited(skips.shifts))
        return self._instead(found, replace(found, statics=mended.statics, stacked=mended.stacked))

    def _judged(self, found: FoundStatics, findings: Findings) -> FoundStatics:
        verdict = self.stacks.judge("The search for statics", self.before, found.stacked)
        findings.stages.append(verdict)
        if not verdict.failed.any():
            return found
        kept = verdict.kept(station_points(findings.geometry))
        statics = self.finder.limited(found.statics.joined * kept)
        return self._instead(
            found, self._with("kept", statics) if kept.any() else FoundStatics(statics, self.before)
        )
