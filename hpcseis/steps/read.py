"""The step that every job starts with."""

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.quality import screen
from hpcseis.report import plots
from hpcseis.report.content import Section
from hpcseis.steps.base import GatherStep
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import State, Traces

_COPIES = 4  # of a gather, that even the simplest step holds at once


class Read(GatherStep):
    """Puts each source gather in an order that owes nothing to the files, and sets bad traces aside."""

    examples = 3

    def check(self, setup: Setup) -> None:
        largest = int(setup.geometry.gather_sizes.max())
        if (needed := _COPIES * largest * 4 * setup.axis.samples / 1e6) > setup.budget.memory_mb:
            raise InputError(
                f"the largest source gather has {largest:,} traces, and working on it takes {needed:,.0f} MB",
                f"raise run.memory_mb from {setup.budget.memory_mb:g}; if no shot has that many traces, "
                "`hpcseis scan` shows what the headers hold",
            )

    def apply(self, gather: Traces, setup: Setup, sums: Sums) -> Traces:
        order = np.lexsort([gather.headers[name] for name in ("index", "channel", "receiver")])
        if (np.diff(order) != 1).any():
            gather = gather[order]
        headers = gather.headers.copy()
        headers["state"] = screen(gather)
        sums.add("states", np.bincount(headers["state"], minlength=len(State)))
        return Traces(gather.samples, headers, gather.axis)

    def describe(self, examples: list[tuple[Traces, Traces]], sums: Sums, setup: Setup) -> Section:
        counts = {state: int(sums["states"][state]) for state in State}
        words = {state: state.name.lower().replace("_", " ") for state in State}
        section = Section(
            "", [(f"{words[state].capitalize()} traces", f"{n:,}") for state, n in counts.items() if n]
        )
        if aside := [f"{n:,} {words[state]}" for state, n in counts.items() if n and state != State.LIVE]:
            until = " (until `denoise`, as the first step, mends them)" if counts[State.SPIKED] else ""
            section.warnings.append(f"traces kept out of every estimate and sum: {', '.join(aside)}{until}")
        if shown := {f"Record {after.headers['record'][0]}": after for _, after in examples}:
            section.figures.append(plots.gathers("Shot gathers", "As recorded.", shown, setup.geometry.units))
        return section
