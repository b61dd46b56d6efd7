"""What the report shows of an adaptive migration."""

import numpy as np
from scipy import fft, ndimage

from hpcseis.methods.migration.adaptive.null import LARGE_SHARE, NullTest
from hpcseis.methods.migration.adaptive.station import REAL, ByEnd, StationOperators
from hpcseis.methods.spectrum import Band
from hpcseis.report import charts, plots
from hpcseis.report.content import Figure
from hpcseis.report.raster import Panel, Ruler
from hpcseis.report.slices import Slices
from hpcseis.survey.traces import ENDS


def comparison(pilot: Slices, image: Slices, units: str, band: Band, same_scale: bool) -> list[Figure]:
    """Both images with their difference, and their spectra trace by trace."""
    note = ""
    if not same_scale and image.inline.any() and pilot.inline.any():
        factor = float(pilot.inline.astype(float).std() / image.inline.astype(float).std())
        image, note = (
            image * factor,
            f" The adaptive image is multiplied by {factor:.3g}, to the pilot's rms.",
        )
    shown = {"Pilot": pilot, "Adaptive": image, "Difference": image - pilot}
    caption = "Events should sharpen, and stay where they were." + note
    return [
        plots.images("Pilot and adaptive image", caption, shown, units),
        _spectra(pilot, image, units, band),
    ]


def _spectra(pilot: Slices, image: Slices, units: str, band: Band) -> Figure:
    hertz = fft.rfftfreq(pilot.axis.samples, pilot.axis.interval)
    kept = max(2, int(np.searchsorted(hertz, 1.15 * band.high)))
    amplitudes = {
        name: ndimage.uniform_filter1d(abs(fft.rfft(cut.inline.astype(float))), kept // 60 * 2 + 1)[:, :kept]
        for name, cut in (("Pilot", pilot), ("Adaptive", image))
    }
    peak = max(np.percentile(values, 99.5) for values in amplitudes.values()) or 1.0
    along = Ruler(
        f"Distance along the {'line' if pilot.level is None else 'inline'} ({units})", pilot.distances(0)
    )
    panels = [
        Panel(
            name, 20 * np.log10(np.maximum(values / peak, 1e-6)), along, Ruler("Frequency (Hz)", hertz[:kept])
        )
        for name, values in amplitudes.items()
    ]
    caption = "The amplitude spectrum of each image trace, on one scale. A gain shows at high frequencies."
    return plots.panels(
        "Spectra, trace by trace", caption, panels, limits=(-40, 0), colours="magma", bar="dB", height=3.2
    )


def null_figure(test: NullTest, operators: StationOperators | None, interval: float) -> Figure:
    """The null test by frequency, and beside it how far station operators could be trusted."""
    centres = np.round((test.edges[1:] + test.edges[:-1]) / 2)
    limits = (min(-5.0, 110 * test.shares.min()), max(100.0, 110 * test.shares.max()))
    series = {"Share": (centres, 100 * test.shares)}
    drawn = [
        charts.Chart(
            "Drawn from noise",
            "Frequency (Hz)",
            "Share of the pilot (%)",
            series,
            "bars",
            limits,
            100 * LARGE_SHARE,
        )
    ]
    caption = (
        f"{test.traces:,} traces were migrated again with their signal destroyed. At frequencies where that "
        "reproduces more of the pilot than the dashed line, do not trust what adapting has added."
    )
    if operators:
        hertz = np.linspace(0, 0.5 / interval, operators.trust[ENDS[0]].shape[-1])
        kept = hertz <= 1.3 * test.edges[-1]
        trust = {
            f"{side.capitalize()}s": (hertz[kept], 100 * operators.trust[side][REAL].mean(axis=0)[kept])
            for side in ENDS
        }
        drawn.append(
            charts.Chart("Stations corrected", "Frequency (Hz)", "Share (%)", trust, y_limits=(0, 105))
        )
        caption += (
            " A station's phase is left alone at frequencies where its traces do not resemble the pilot."
        )
    return charts.lines("Null test", caption, drawn)


def delay_maps(
    operators: StationOperators, positions: ByEnd, interval: float, power: np.ndarray, units: str
) -> Figure:
    """The delay that each operator takes out, in the band of the traces' `power`."""
    items = {
        f"{side.capitalize()}s": (positions[side], 1e3 * interval * operators.delays(side, power))
        for side in ENDS
    }
    caption = "The delay that each operator takes out of the bulk of the signal. Some may lack the evidence."
    return charts.station_maps("Station operators", caption, items, "Delay (ms)", units)
