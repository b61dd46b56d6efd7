"""Whether the records still hold a vibrator's sweep, which has to be compressed before anything is tried."""

from pathlib import Path

from hpcseis.commands.scan import InputScan
from hpcseis.errors import InputError
from hpcseis.formats.segy.vibroseis import stated_sweep
from hpcseis.methods.tuning.tuning import Choice
from hpcseis.parallel.budget import Budget
from hpcseis.steps.setup import Setup
from hpcseis.steps.wavelet.correlate import Correlate, Sweep, sweep_of


def correlation(scan: InputScan) -> tuple[Choice | None, Sweep | None]:
    """The `correlate` step and its sweep. Impulsive or correlated records have neither."""
    step, stated = Correlate(), stated_sweep(scan.dataset.files)
    try:
        step.check(Setup(scan.dataset, scan.geometry, Path(), Budget()))
    except InputError as error:
        # Dynamite records say "not correlated" too, but they describe no sweep.
        if stated.correlated is False and (stated.frequencies or stated.length or stated.pilot_channel):
            why = f"the headers speak of an uncorrelated sweep, but {error.cause}; {error.fix}"
            return Choice("correlate", why, kept=False), None
        return None, None
    sweep = sweep_of(step, scan.dataset)
    length = (len(sweep.samples) - 1) * scan.dataset.axis.interval
    return Choice("correlate", f"Compress the sweep: {sweep.origin}, {length:g} s long."), sweep
