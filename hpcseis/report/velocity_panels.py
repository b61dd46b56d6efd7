"""The semblance panels on which velocities were picked."""

import numpy as np

from hpcseis.methods.velocity.picking import Peaks, PickedVelocity
from hpcseis.report.content import Figure
from hpcseis.report.raster import Panel, Ruler, draw
from hpcseis.report.sheet import COLOURS, sheet


def semblance_panels(picked: PickedVelocity, units: str) -> Figure:
    """The mean of all velocity spectra, and up to three of them, with their peaks and functions."""
    count, scan = len(picked.spectra), picked.scan
    shown: list[tuple[str, np.ndarray, Peaks, np.ndarray]] = []
    if count > 1:
        shown.append((f"Mean of {count}", picked.mean, picked.trend_peaks, picked.trend))
    for n in np.unique(((np.arange(3) + 0.5) * count / 3).astype(int)):
        place = "x {:.0f}, y {:.0f}".format(*picked.spectra[n].point)
        shown.append((place, picked.spectra[n].support, picked.peaks[n], picked.values[n]))
    velocities = np.linspace(0.5 * picked.values.min(), 1.4 * picked.values.max(), 240)
    rulers = Ruler(f"RMS velocity ({units}/s)", velocities), Ruler("Time (s)", scan.times)
    with sheet(4.6) as page:
        row = page.row([1] * len(shown), shared=range(1, len(shown)))
        for axes, (name, support, peaks, function) in zip(row, shown, strict=True):
            even = np.array([np.interp(velocities, scan.velocities, at, np.nan, np.nan) for at in support])
            draw(axes, Panel(name, even.T, *rulers), (0, max(float(np.nanmax(even)), 1.0)), "YlOrBr")
            axes.set_autoscale_on(False)
            axes.plot(function, picked.times, color=COLOURS[0])
            axes.plot(peaks.velocities, peaks.times, "o", color="white", mec="black", ms=3.5, mew=0.7)
        caption = (
            "Dark where a hyperbola lines up across the offsets. Dots are the peaks that were found, and "
            "the line is the automatic pick. It should pass through the dark spots. A wide spot says "
            "little about velocity, and hardly pulls on the line."
        )
        return page.finish("Semblance panels", caption)
