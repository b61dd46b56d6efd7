"""What the headers say has been done to the traces, or is still to be done."""

from hpcseis.formats.input.files import Files
from hpcseis.formats.input.header_scan import HeaderScan
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy.sample_formats import FORMATS
from hpcseis.formats.segy.vibroseis import stated_sweep

MOST_WEIGHTING = 48  # a larger power of two is a leftover


def is_weighted(scan: HeaderScan, files: Files, options: InputOptions) -> bool:
    """Programs that convert to floats often apply the factor and leave it in the header, so those stay."""
    if options.weighting is not None:
        return options.weighting
    low, high = scan.done.get("weighting", (0, 0))
    integers = all("int" in FORMATS[layout.sample_format].name for layout in files.layouts)
    return integers and -MOST_WEIGHTING <= low < high <= MOST_WEIGHTING


def applied_static(scan: HeaderScan) -> float:
    """The largest static that has been applied already, in seconds."""
    return float(max(map(abs, scan.done.get("total_static", (0, 0)))))


def history_problems(scan: HeaderScan, files: Files, options: InputOptions) -> list[Problem]:
    problems, sweep = [], stated_sweep(files)
    # Records of dynamite are marked as not correlated too. They have no sweep.
    if sweep.correlated is False and (sweep.length or sweep.frequencies):
        cause = "the headers give a vibrator's sweep, and say that the records are not correlated with it"
        problems.append(
            Problem(cause, 'unless they are, start the job with op = "correlate"', step="correlate")
        )
    if static := applied_static(scan):
        cause = f"statics of up to {1e3 * static:g} ms have been applied already, as byte 103 says"
        problems.append(
            Problem(cause, "do not apply them again; if it is wrong, set input.headers.total_static = 0")
        )
    low, high = scan.done.get("weighting", (0, 0))
    if low < high and options.weighting is None:
        cause = f"the trace weighting factor (byte 169) varies from {low:g} to {high:g}, and is "
        if is_weighted(scan, files, options):
            problems.append(
                Problem(cause + "applied", "set input.weighting = false if that is wrong", "weighting")
            )
        else:
            fix = "set input.weighting = true to apply it, or false if it has been"
            problems.append(Problem(cause + "not applied", fix))
    low, high = scan.done.get("gain", (0, 0))
    if low < high:
        cause = f"the recorder's gain (byte 121) varies from {low:g} to {high:g} dB, and is not taken out"
        problems.append(Problem(cause, "balance the traces with a `gain` or `agc` step"))
    return problems
